"""From the options of `evaluate` to the keywords of the one call that answers it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from .. import (
    ConstantPolicy,
    DeterministicPolicy,
    EstimatedPolicy,
    Predictions,
    TablePolicy,
    read_policy,
)
from .._checks import suggest
from .._text import listing, normal
from .._types import Record
from .options import Options
from .setting import rankings_for, setting_for

Kind = Literal["label", "number", "action", "target if present", "context"]


if TYPE_CHECKING:
    from .. import RankingPolicy, ReplayPolicy

    _Candidate = DeterministicPolicy | TablePolicy | RankingPolicy | ReplayPolicy


def _rankers(scores: list[str], temperature: float | None) -> list[tuple[str, RankingPolicy]]:
    if not scores:
        return []
    from .. import RankingPolicy

    return [(name, RankingPolicy(name, temperature=temperature or 0.0)) for name in scores]


def _learners(options: Options) -> list[tuple[str, ReplayPolicy]]:
    if not options.replay:
        return []
    from .replay import replayed

    return [(name, replayed(name, options)) for name in options.replay]


def _candidates(options: Options) -> dict[str, _Candidate] | None:
    """Those beside the columns that the reader is told of."""
    tables = [
        (Path(path).name, read_policy(path, action=options.action, position=options.position))
        for path in options.target_table
    ]
    policies: list[tuple[str, _Candidate]] = [
        *((name, DeterministicPolicy(name)) for name in options.target_action),
        *((name, ConstantPolicy(name)) for name in options.target_always),
        *tables,
        *_rankers(options.target_score, options.target_temperature),
        *_learners(options),
    ]
    columns = dict.fromkeys([*options.target, *(Path(path).name for path in options.vw_predictions)])
    names = [*columns, *(name for name, _ in policies)]
    if len(set(names)) < len(names):
        raise ValueError(f"Two candidates have the same name among {listing(names)}. Drop one.")
    return dict(policies) or None


def _baseline(options: Options) -> str | None:
    """A candidate from a file goes by the file's name."""
    is_file = options.baseline in (*options.target_table, *options.vw_predictions)
    return Path(str(options.baseline)).name if is_file else options.baseline


def _margins(options: Options) -> dict[str, str] | str | None:
    if len(options.margin) == 1 and "=" not in options.margin[0]:
        return options.margin[0]
    margins = {}
    for given in options.margin:
        name, _, share = given.rpartition("=")
        if not name or name in margins:
            raise ValueError(f"--margin takes each outcome once, as in latency=2%; got {given!r}.")
        margins[name] = share
    return margins or None


def _outcomes(options: Options) -> Record:
    rewards = list(dict.fromkeys(options.reward))
    named = rewards + options.cost
    if len(set(map(normal, named))) < len(named):
        raise ValueError(f"An outcome is named twice among {listing(named)}. Drop one.")
    directions = dict.fromkeys(rewards or ["reward"], not options.lower_is_better) | dict.fromkeys(options.cost, False)
    return {
        "reward": rewards[0] if rewards else True,
        "outcomes": rewards[1:] + options.cost or None,
        "greater_is_better": directions,
        "margins": _margins(options),
    }


def estimator_keywords(options: Options) -> Record:
    """Those that the demonstration takes too."""
    predictions = options.predicted and Predictions(options.predicted, options.expected or None)
    return {
        "estimators": options.estimator or "all",
        "reward_model": predictions or options.reward_model,
        "behavior": EstimatedPolicy() if options.estimate_propensity else None,
        "reward_range": options.reward_range,
        "max_ratio": options.max_ratio,
        "max_mean_reward": options.max_mean_reward,
        "max_group_size": options.max_group_size,
        "unseen_reward": options.unseen_reward,
        "confidence_level": options.confidence_level,
        "method": options.method,
    }


def _reader_keywords(options: Options) -> Record:
    categories: dict[str, Kind] = {}
    if options.category:
        categories = dict.fromkeys(options.context, "context")
        categories[options.category] = "label"
    return options.reading() | {
        "action": options.action or bool(options.category) or None,
        "target": options.target or None,
        "vw_predictions": options.vw_predictions,
        "episode": options.episode,
        "step": options.episode and options.step,
        "slate": options.slate,
        "position": options.slate and options.position,
        "continuous": options.continuous or bool(options.action_range),
        "require": categories,
    }


def _ranking_keywords(options: Options) -> Record:
    loggers = dict(_rankers(options.logger_score, options.temperature))
    return {
        "setting": rankings_for(options),
        "behavior": loggers if len(loggers) > 1 else next(iter(loggers.values()), None),
        "propensity": None,
        "position": options.position,
    }


def keywords_of(options: Options) -> Record:
    learns = options.estimate_propensity or options.reward_model or options.predicted or options.replay
    question = {
        "candidates": _candidates(options),
        "X": options.logs,
        "baseline": _baseline(options),
        "by": options.by,
        "bins": options.bins,
        "groups": options.groups,
        "time": options.time,
        "before": options.before,
        "contexts": options.context if learns else (),
        "action_features": options.action_features,
        "setting": partial(setting_for, options),
    }
    keywords = question | _outcomes(options) | _reader_keywords(options) | estimator_keywords(options)
    return keywords | _ranking_keywords(options) if options.target_score else keywords


def column_named(name: str, table: pd.DataFrame, where: str) -> str:
    found = [own for own in table.columns if own == name] or [
        own for own in table.columns if normal(own) == normal(name)
    ]
    if not found:
        raise ValueError(
            f"{where} has no column {name!r}.{suggest(name, table.columns)} Its columns: {listing(list(table))}."
        )
    return found[0]
