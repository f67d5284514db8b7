"""From --replay to candidates that learn."""

from __future__ import annotations

from collections.abc import Callable

from .. import BetaThompson, EpsilonGreedy, LinearThompson, LinUCB, ReplayPolicy
from .._checks import check_choice
from .options import Options

_LEARNERS: dict[str, tuple[Callable[..., object], tuple[str, ...]]] = {
    "linucb": (LinUCB, ("alpha",)),
    "thompson": (LinearThompson, ("scale",)),
    "beta-thompson": (BetaThompson, ("successes", "failures")),
    "epsilon-greedy": (EpsilonGreedy, ("epsilon",)),
}


def _learner(text: str) -> object:
    """As in linucb, or linucb:alpha=0.5."""
    name, _, given = text.partition(":")
    kind, parameters = _LEARNERS[check_choice(name.strip().lower().replace("_", "-"), "--replay", _LEARNERS)]
    settings = {}
    for setting in filter(None, given.split(",")):
        parameter, _, value = setting.partition("=")
        parameter = check_choice(parameter.strip(), f"A setting of {name}", parameters)
        try:
            settings[parameter] = float(value)
        except ValueError:
            raise ValueError(f"--replay takes a number, as in {name}:{parameter}=0.5; got {text!r}.") from None
    return kind(**settings)


def replayed(text: str, options: Options) -> ReplayPolicy:
    assert options.horizon is not None
    return ReplayPolicy(
        _learner(text),
        horizon=options.horizon,
        batch_size=options.batch_size or 1,
        ratio_cap=options.ratio_cap,
        shuffles=options.shuffles,
        n_jobs=options.n_jobs,
    )
