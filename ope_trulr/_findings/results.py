"""The findings against one result, which depend on its groups and times too."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._memo import Memo, as_key
from .._samples.assumptions import Finding
from .._samples.sample import Sample, once_per_sample
from .._samples.strata import Term
from .._samples.weighted import Column
from .._scores.estimand import Estimand
from .inspection import selected_rows
from .late_rewards import late_rewards
from .tilt import tilt_findings


def ratio_less_one(w: Column, h: Column, u: Column) -> Column:
    return w - 1


def ratio_stretch(estimand: Estimand, sample: Sample) -> float:
    """The factor by which dependent rows raise the standard error of the mean ratio. It may take an engine a pass."""
    if estimand.groups is None:
        return max((each.stretch.ratio for each in sample.assumptions.checks.findings(None)), default=1.0)
    stratum = sample.strata[0]
    sums, counts = estimand.points((Term(stratum, ratio_less_one, factor=1 / stratum.weight),))
    independent = stratum.weighted.buckets.ratio_error * sample.n
    return max(float(np.sqrt(sums**2 @ counts)) / independent, 1.0) if independent else 1.0


def _sample_findings(estimand: Estimand, sample: Sample) -> list[Finding]:
    assumptions = sample.assumptions
    found = [
        *assumptions.premises.findings,
        *assumptions.checks.findings(estimand.grouping),
        *late_rewards(replace(estimand, sample=sample)),
        *(tilt_findings(sample.tilt) if sample.tilt else ()),
    ]
    if sample.units.kind == "row" and not (assumptions.premises.caveats or sample.rewards.is_derived):
        rows, mass = sample.rewards.rows, assumptions.unsupported_mass
        if selected_rows(rows, mass, 1.0):
            found = selected_rows(rows, mass, ratio_stretch(estimand, sample)) + found
    explained = any(each.caveat and each.explains and not each.last_resort for each in found)
    return [each for each in found if not (explained and each.last_resort)]


@once_per_sample
def _found_so_far(sample: Sample) -> Memo:
    return Memo()


def _collected(estimand: Estimand, only: Sample | None) -> list[Finding]:
    found, key = [], (as_key(estimand.grouping), as_key(estimand.timeline))
    for sample in estimand.samples if only is None else [only]:
        found += _found_so_far(sample).once(key, partial(_sample_findings, estimand, sample))
    return found


def findings_of(estimand: Estimand, only: Sample | None = None) -> list[Finding]:
    """Against the assumptions of all the estimand's samples, or `only` one."""
    return estimand.found.once(("findings", only), partial(_collected, estimand, only))
