"""The letter data, and generators of logs whose true value is known.

Each generator returns a bunch with `X` (the contexts), `log` (a data frame), `target`, `behavior` and
`true_value`.
"""

from ._bandit import make_bandit_feedback, make_digits_log
from ._letter import fetch_letter
from ._options import AsianCall, LogPricePaths
from ._rankings import make_ranking_log
from ._settings import (
    make_continuous_log,
    make_episode_log,
    make_many_actions_log,
    make_observational_log,
    make_slate_log,
)

__all__ = [
    "AsianCall",
    "LogPricePaths",
    "fetch_letter",
    "make_bandit_feedback",
    "make_continuous_log",
    "make_digits_log",
    "make_episode_log",
    "make_many_actions_log",
    "make_observational_log",
    "make_ranking_log",
    "make_slate_log",
]
