"""What the settings share. A setting says how a log's rows become likelihood ratios."""

from __future__ import annotations

from sklearn.base import BaseEstimator

from .._inference.sample import Sample
from .row_ratios import Request


class Setting(BaseEstimator):
    def _sample(self, request: Request) -> Sample:
        raise NotImplementedError
