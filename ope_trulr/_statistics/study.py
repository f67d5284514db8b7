"""An estimator's checked parameters, and its fits to one source."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._checks import warn
from .._memo import Memo, as_key
from .._models.given import Predictions
from .._notes import Option
from .._samples.assumptions import Grouping
from .._samples.sample import Sample
from .._samples.strata import Total
from .._scores.estimand import Estimand
from .._settings.implied import setting_in
from .._units.assemble import Assembly, assemble
from .._units.sampling import Sampling
from .._units.source import Source
from .fit import Averaging, Fit


@dataclass(frozen=True)
class Spec:
    """One estimator's checked parameters."""

    name: str
    sampling: Sampling
    averaging: Averaging

    def varied(self, **changes: Any) -> Spec:
        """With these changes to its `sampling`."""
        return replace(self, sampling=replace(self.sampling, **changes))

    def without_predictions(self) -> Spec:
        """Given predictions are of one outcome, and no other."""
        if not isinstance(self.sampling.reward_model, Predictions):
            return self
        if self.averaging.needs_model:
            raise ValueError("This rule leaves rows to a model, and Predictions are of one outcome. Pass a regressor.")
        return self.varied(reward_model=None)


def _warn_of(sample: Sample) -> None:
    for finding in sample.assumptions.premises.findings:
        if finding.warns:
            warn(str(finding.message))
    if all(stratum.weighted.unrelated and not stratum.rescaled for stratum in sample.strata):
        remedy = "Check the target and the action labels."
        if sample.assumptions.simulated:
            remedy += f" If the ratios are known only up to a constant, pass {Option('unnormalized', True)}."
        warn(
            f"Every ratio is 0: the target never does what was logged, so the log cannot answer this question. {remedy}"
        )


class Study:
    """Estimators that ask the same of the source share one sample, and with it every sum already taken."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._made = Memo()
        self._sums: dict[tuple[Total, bool], object] = {}

    def completed(self, sampling: Sampling) -> Sampling:
        """With the setting that the log's format implies."""
        stated = sampling.setting
        setting = self._made.once(as_key(stated), lambda: setting_in(self.source.reading.implied, stated))
        return sampling if setting is stated else replace(sampling, setting=setting)

    def prepare(self, samplings: Iterable[Sampling]) -> None:
        """So that they share each pass over the rows. Any that is at fault meets its error later, under its name."""
        with contextlib.suppress(ValueError):
            self.source.prepare(list(map(self.completed, samplings)))

    def _assemble(self, sampling: Sampling) -> Assembly:
        assembly = assemble(self.source, self.completed(sampling))
        _warn_of(assembly.sample)
        return assembly

    def assembly(self, sampling: Sampling) -> Assembly:
        return self._made.once(sampling.key, lambda: self._assemble(sampling))

    def fit(self, spec: Spec) -> Fit:
        return Fit.of(self.assembly(spec.sampling), spec.averaging, spec.name)

    def estimand(self, sample: Sample, groups: Grouping) -> Estimand:
        """The sample's value. All of one study's must have the same groups, as they share their sums."""
        return self._made.once(sample, lambda: replace(Estimand.of(sample, groups), sums=self._sums))
