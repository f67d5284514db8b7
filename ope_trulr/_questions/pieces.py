"""A log in pieces of whole units, for a setting that can condense each piece before the next is read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import cast

from .._columns.eager import as_frame
from .._lazy.source import OnEngine
from .._logs.contexts import Contexts
from .._memo import as_key
from .._ratios.request import Logger
from .._types import meets
from .._units.memory import InMemory
from .._units.own_rows import Condenses
from .._units.reading import Passed, completed, with_action_features
from .._units.sampling import Sampling
from .._units.source import Source
from .needed_columns import needed_in_pieces
from .question import Question
from .segments import as_contexts


def _pieces(question: Question, source: Source, sampling: Sampling) -> Iterator[Contexts]:
    parts: Iterable[Passed]
    if isinstance(source, OnEngine):
        parts = map(Passed, needed_in_pieces(source.scan, question, sampling.gathering.kind))
    else:
        parts = [cast(InMemory, source).passed]
    for part in parts:
        if (frame := as_frame(completed(part, sampling, question.columns or [None]).log)) is None:
            raise ValueError(f"{type(sampling.setting).__name__} needs the log as a data frame with named columns.")
        X = part.contexts
        if X is None and question.scope.contexts:
            X = as_contexts(frame, question, source.reading.columns.get("reward", "reward"))
        yield with_action_features(Contexts(X, frame, len(frame)), sampling)


def condensed(question: Question, source: Source) -> tuple[Question, Source]:
    """It is the same question with the same answer. Anything that is given by row keeps the log whole."""
    sampling, *others = (spec.sampling for spec in question.specs.values())
    shared = {(type(each.setting), as_key(each.behavior), as_key(each.action_features)) for each in (sampling, *others)}
    if not meets(sampling.setting, Condenses) or len(shared) > 1 or question.has_arrays:
        return question, source
    loggers = sampling.loggers
    found = sampling.setting.condensed(
        _pieces(question, source, sampling), list(question.candidates.values()), list(loggers.values())
    )
    behaviors = dict[Hashable, Logger](zip(loggers, found.loggers, strict=True))
    behavior = behaviors.get(None, behaviors or None)
    specs = {name: spec.varied(behavior=behavior) for name, spec in question.specs.items()}
    found.log.attrs = source.reading.as_attrs()
    passed = Passed(None if question.scope.contexts else found.X, found.log)
    candidates = dict(zip(question.candidates, found.targets, strict=True))
    return replace(question, candidates=candidates, specs=specs), InMemory(passed)
