"""Whether a sample bears out a stated `unseen_reward`, and whether it needs one. docs/simulation.md has the method."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from .._notes import Note, Option
from .._samples.assumptions import Finding
from .._samples.sample import Sample
from .._samples.tilt import Tilt, term_scale, term_sizes
from .._samples.weighted import Rows
from .._scores.pareto import HEAVY_TAIL, fit_tail, tail_length
from .._types import Array

_CAUTION, _UNRELIABLE = 30, 3
"""Effective terms. These leave a relative error of about 18% and 60%, as the verdict on any other sample allows."""
_FEW_ROWS = 10
"""Behind the terms' variance. Set on tilted normal, exponential and binomial tails, and on lognormal terms."""
_RARE = 0.05
"""An event of a greater probability needs no tilted sampler."""
_OUTLIERS, _NEIGHBOURS, _FALSE_ALARM = (1, 2, 4, 8), 40, 1e-3
_AIM = "Aim the sampler at the likeliest part of the event, and use a mixture if the event has several regions."


def largest_terms(tilt: Tilt) -> Array:
    """Ascending, and without those that are 0."""
    largest = tilt.terms.largest_ratios(min(max(tail_length(tilt.terms.n), 2 * _NEIGHBOURS) + 1, tilt.terms.n))
    return largest[largest > 0]


def pareto_shape(tilt: Tilt) -> float | None:
    largest = largest_terms(tilt)[-tail_length(tilt.terms.n) - 1 :]
    return (fit_tail(largest) or (None,))[0] if largest.size else None


def _rows_behind_variance(tilt: Tilt, largest: Array) -> float:
    """(sum t^2)^2 / sum t^4. It stays small at any n under a heavy tail, and grows with n under a bounded one."""
    squares = float(tilt.terms.buckets.ww.sum()) / largest[-1] ** 2
    return squares**2 / float(np.sum((largest / largest[-1]) ** 4))


def _outliers(largest: Array) -> int:
    """How many of the largest terms stand apart from the rest; 0 if none do.

    In a Pareto tail, i times the gap between the logarithms of the i-th and the next largest term is exponential, with
    one mean for all i. So the first gaps' mean over the next ones' has an F distribution, and is smaller under any
    lighter tail. Tied terms, as on a lattice, share the gap that follows them.
    """
    values, ties = np.unique(largest, return_counts=True)
    if largest.size < _OUTLIERS[-1] + _NEIGHBOURS + 1 or values.size < 2:
        return 0
    ranks, gaps = np.cumsum(ties[::-1])[:-1], -np.diff(np.log(values[::-1]))
    spacings = np.repeat(ranks * gaps / ties[:0:-1], ties[:0:-1])
    for count in _OUTLIERS:
        first, following = spacings[:count], spacings[count : count + _NEIGHBOURS]
        if not following.size:
            break
        if fdtrc(2 * count, 2 * following.size, first.mean() / following.mean()) < _FALSE_ALARM / len(_OUTLIERS):
            return int(np.argmax(first)) + 1
    return 0


def tilt_findings(tilt: Tilt) -> list[Finding]:
    """Where the statement is in doubt, an interval reaches as far as the logged rewards do."""
    largest, size, reach = largest_terms(tilt), tilt.terms.buckets.effective_size, (tilt.reach(-1), tilt.reach(1))
    if not largest.size:
        message = Note(
            "No row earns anything but {unseen}, so the sampler never reached the event. {aim}",
            unseen=Option("unseen_reward"),
            aim=_AIM,
        )
        return [Finding("unreliable", message)]
    shape, caveat = pareto_shape(tilt), f"the sample contradicts {Option('unseen_reward')}"
    if count := _outliers(largest):
        message = Note(
            "{which} far above the rest in ratio times reward. That hints at a region of the event which the sampler "
            "seldom reaches, so the estimate may lack most of it. {aim}",
            which="One row stands" if count == 1 else f"{count} rows stand",
            aim=_AIM,
        )
        return [Finding("unreliable", message, caveat, reach=reach)]
    if shape is not None and shape > HEAVY_TAIL and _rows_behind_variance(tilt, largest) < _FEW_ROWS:
        message = Note(
            "Ratio times reward has a heavy tail (Pareto k = {shape:.2f}, effective size {size:.3g}), so the sampler "
            "seems to miss the region that matters most. {aim}",
            shape=shape,
            size=size,
            aim=_AIM,
        )
        return [Finding("unreliable", message, caveat, reach=reach)]
    if size >= _CAUTION:
        return []
    message = Note("The estimate rests on about {size:.2g} effective rows of the event. Draw more. " + _AIM, size=size)
    return [Finding("caution", message) if size >= _UNRELIABLE else Finding("unreliable", message, reach=reach)]


def looks_tilted(sample: Sample) -> bool:
    """Whether nearly all the weight earns one reward, while the other rewards are sampled well."""
    rows = sample.rewards.rows
    if not isinstance(rows, Rows):
        return False
    common = 0.0 if sample.constant_reward is not None else float(rows.rewards[rows.ratios.argmax()])
    if np.mean(rows.ratios * (rows.rewards != common)) >= _RARE:
        return False
    terms = term_sizes(rows.ratios, rows.rewards, common, term_scale(rows, common))
    return rows.with_ratios(np.asarray(terms)).buckets.effective_size >= _CAUTION
