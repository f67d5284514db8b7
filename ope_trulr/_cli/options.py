"""The commands' options, as typed values."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from .spelling import flag

if TYPE_CHECKING:
    from .. import LazyLog
    from .._types import Record

Pair = tuple[float, float] | None

_NEEDS = {
    "join": ["on", "target_score"],
    "reward_events": ["on", "target_score"],
    "on": ["join", "reward_events"],
    "before": ["time"],
    "bins": ["by"],
    **{
        name: ["target_score"] for name in ("target_temperature", "logger_score", "examination", "clicks", "same_query")
    },
    "temperature": ["logger_score"],
    "action_features": ["reward_model", "target_score"],
    "bandwidth": ["target_action", "target_always"],
    "max_group_size": ["group"],
    "context": ["category", "estimate_propensity", "reward_model", "predicted", "replay"],
    "replay": ["horizon"],
    **{name: ["replay"] for name in ("batch_size", "ratio_cap", "shuffles", "n_jobs")},
    "predicted": ["expected", "target_score"],
    "expected": ["predicted"],
}
_NEEDS_UNLESS_IMPLIED = {
    "discount": ["episode"],
    "return_range": ["episode"],
    "horizon": ["episode", "slate", "replay", "target_score"],
    "ratios": ["episode", "slate", "target_score"],
    "estimate_propensity": ["context"],
    "reward_model": ["context", "action_features", "target_score"],
}
_EXCLUDE = [
    ("episode", "slate"),
    ("reward_model", "predicted"),
    ("episode", "target_score"),
    ("clicks", "ratios"),
    ("estimate_propensity", "target_score"),
]
_READING = (
    "reward cost propensity action target target_action target_table baseline by group time count sd sample_weight "
    "episode slate category reward_model predicted propensity_of log_probabilities vw_predictions join "
    "target_score margin target_always eligible reward_events missing_reward totals table query replay"
)
_PASSED_ON = (
    "sample_weight count sd totals propensity_of log_probabilities drop_invalid decimal encoding sheet table query "
    "eligible join reward_events on missing_reward"
)


def parse_share(text: str | None, option: str) -> float:
    try:
        return float(str(text).removesuffix("%")) / (100 if str(text).endswith("%") else 1)
    except ValueError:
        raise ValueError(
            f"{option} needs a share, such as 5% or 0.05" + (f"; got {text!r}." if text else ".")
        ) from None


@dataclass(frozen=True)
class LogOptions:
    """Those that `evaluate` and `learn` share."""

    logs: list[str]
    propensity: str | None
    action: str | None
    lower_is_better: bool
    json: bool
    group: list[str]
    time: str | None
    before: str | None
    confidence_level: float
    reward_range: Pair
    max_ratio: float | None
    max_mean_reward: float | None
    max_group_size: int | None
    estimate_propensity: bool
    propensity_of: str | None
    log_probabilities: bool
    count: str | None
    sd: str | None
    sample_weight: str | None
    drop_invalid: bool
    decimal: str | None
    encoding: str | None
    sheet: str | None
    table: str | None
    query: str | None
    eligible: str | None
    join: str | None
    reward_events: str | None
    on: list[str]
    missing_reward: float | None
    totals: bool
    overridden: list[str]
    """A warning for each value that a repeated option has lost."""

    @property
    def groups(self) -> str | list[str] | None:
        """Several columns together name a group."""
        columns = list(dict.fromkeys(self.group or ()))
        return columns if len(columns) > 1 else next(iter(columns), None)

    def reading(self) -> Record:
        """The keywords of `scan_log` that both commands set alike."""
        return {name: getattr(self, name) for name in _PASSED_ON.split()} | {
            "propensity": self.propensity or not self.estimate_propensity
        }


@dataclass(frozen=True)
class Options(LogOptions):
    """`app.py` describes each."""

    reward: list[str]
    cost: list[str]
    target: list[str]
    target_action: list[str]
    target_always: list[str]
    target_table: list[str]
    vw_predictions: list[str]
    baseline: str | None
    estimator: list[str]
    report: Path | None
    require: str | None
    verbose: bool
    margin: list[str]
    bins: int | None
    method: str
    by: list[str]
    episode: str | None
    step: str
    discount: float | None
    return_range: Pair
    slate: str | None
    position: str
    horizon: int | None
    ratios: str | None
    continuous: bool
    action_range: Pair
    bandwidth: float | None
    category: str | None
    context: list[str]
    reward_model: str | None
    predicted: str | None
    expected: list[str]
    progress: bool
    unseen_reward: float | None
    action_features: str | None
    target_score: list[str]
    target_temperature: float | None
    logger_score: list[str]
    temperature: float | None
    examination: str | None
    clicks: str | None
    same_query: str | None
    replay: list[str]
    batch_size: int | None
    ratio_cap: float | None
    shuffles: int | None
    n_jobs: int | None

    def given(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and value is not False and value not in ([], "")

    def completed(self, log: LazyLog) -> Options:
        """With what the log's format implies."""
        from .. import Episodes, Slates

        options, setting = self, log.setting
        if isinstance(setting, Episodes) and not self.slate:
            options = replace(self, episode=self.episode or "episode", horizon=self.horizon or setting.horizon)
        elif isinstance(setting, Slates) and not self.episode:
            options = replace(self, slate=self.slate or "slate", horizon=self.horizon or setting.size)
            options = replace(options, ratios=self.ratios or setting.ratios)
        if (self.reward_model or self.estimate_propensity) and not self.context:
            options = replace(options, context=log.features)
        _check(options, _NEEDS_UNLESS_IMPLIED)
        return options

    def __post_init__(self) -> None:
        for field in fields(self):  # A repeatable option that was left out comes as None.
            if field.type == "list[str]":
                object.__setattr__(self, field.name, list(getattr(self, field.name) or []))
        _check(self, _NEEDS if self.logs else _NEEDS | _NEEDS_UNLESS_IMPLIED)
        for pair in _EXCLUDE:
            if all(map(self.given, pair)):
                raise ValueError(f"{' and '.join(map(flag, pair))} do not combine. Choose one.")
        if not self.logs and (reading := next(filter(self.given, _READING.split()), None)):
            raise ValueError(f"{flag(reading)} needs a log. Name a file, or - for standard input.")


@dataclass(frozen=True)
class LearnOptions(LogOptions):
    """`app.py` describes each."""

    context: list[str] | None
    reward: str | None
    model: str
    depth: int
    out: Path | None
    apply: str | None
    test_size: float
    seed: int
    action_cost: list[str] | None
    budget: float | None
    baseline: str | None
    baseline_action: str | None
    report: Path | None


def _check(options: Options, needs: dict[str, list[str]]) -> None:
    for name, needed in needs.items():
        if options.given(name) and not any(map(options.given, needed)):
            usual = [each for each in needed if each != "target_score"] or needed  # Rankings need less.
            raise ValueError(f"{flag(name)} needs {' or '.join(map(flag, usual))}.")
