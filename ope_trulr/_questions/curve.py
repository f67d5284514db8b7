"""The value against a parameter, from one sample, with a band that holds at all the points at once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import pandas as pd

from .._checks import check_choice, check_number
from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._estimators.base import OffPolicyEstimator, spec_of, statistic_of
from .._inference.asymptotic.joint import effective_comparisons
from .._keywords import checks_keywords
from .._models.given import Predictions, for_candidate
from .._progress import shows_progress
from .._ratios.policy import unwrapped
from .._ratios.request import Target, TargetLike
from .._statistics.study import Spec
from .._types import Features, Labels
from .._units.memory import source_of
from .._units.reading import Passed
from .._units.source import LogLike
from .curve_points import at, find_curve


def _for_target(spec: Spec, parameter: float, target: Target) -> Spec:
    if isinstance(given := spec.sampling.reward_model, Predictions):
        return spec.varied(target=target, reward_model=for_candidate(given, parameter, several=True))
    return spec.varied(target=target)


@checks_keywords()
@shows_progress("Finding the curve")
def value_curve(
    targets: Mapping[float, TargetLike],
    X: Features | LogLike | None = None,
    y: LogLike | None = None,
    *,
    estimator: OffPolicyEstimator | None = None,
    confidence_level: float = 0.95,
    method: Literal["approximate", "betting"] = "approximate",
    source: Labels | None = None,
    groups: str | Labels | None = None,
    time: str | Labels | None = None,
) -> pd.DataFrame:
    """The value of each of many targets, from one sample, against the number that tells them apart.

    Parameters
    ----------
    targets : dict from number to target
        Such as densities by their mean, or policies by `theta`, `epsilon` or a threshold.
    X, y, source : as for `fit`
    estimator : estimator, default AdaptiveEstimator()
        Its other parameters, such as `behavior`, `statistic` or `unseen_reward`, apply to every target.
    confidence_level : float, default 0.95
        The chance that the band holds at all the points at once.
    method : {"approximate", "betting"}
        The approximate band allows for the correlation between the points. The betting band is guaranteed for bounded
        rewards, and splits the chance of a miss evenly.
    groups, time : as for `interval`

    Returns
    -------
    A data frame with a row per number, in ascending order: the `value`, the band from `low` to `high`, and whether it
    is `guaranteed`. `reliable` is False where the sample stops being able to tell; `status`, `verdict` and
    `effective_sample_size` are as in the diagnostics. `plots.plot_value_curve` draws it.

    See Also
    --------
    compare : For candidates that no number orders.
    plots.plot_value_curve : Draws the curve.

    Examples
    --------
    >>> from scipy import stats
    >>> x = stats.norm().rvs(20_000, random_state=0)
    >>> targets = {mean: stats.norm(mean) for mean in (0, 1, 5)}
    >>> curve = value_curve(targets, x, x**2, estimator=AdaptiveEstimator(behavior=stats.norm()))
    >>> curve["value"].round(1).tolist()[:2], curve["reliable"].tolist()
    ([1.0, 2.0], [True, True, False])
    """
    if not isinstance(targets, Mapping) or not targets:
        raise ValueError("targets must be a dict from each value of the parameter to its target, with at least one.")
    for parameter in targets:
        check_number(parameter, "Each key of targets")
    error = 1 - check_number(confidence_level, "confidence_level", 0, 1)
    check_choice(method, "method", ("approximate", "betting"))
    template = AdaptiveEstimator() if estimator is None else estimator
    spec = spec_of(template).varied(groups=groups, time=time)
    specs = {parameter: _for_target(spec, parameter, unwrapped(targets[parameter])) for parameter in sorted(targets)}
    points, correlations = find_curve(statistic_of(template), specs, source_of(Passed(X, y, source=source)), method)
    comparisons = len(points) if correlations is None else effective_comparisons(correlations, error)
    rows = []
    for parameter, point in zip(specs, points, strict=True):
        with at(parameter):
            rows.append(point(1 - error / comparisons))
    curve = pd.DataFrame(rows, index=pd.Index(list(specs), name="parameter"))
    curve.insert(3, "reliable", curve["status"] == "ok")
    return curve
