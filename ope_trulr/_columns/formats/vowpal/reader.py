"""From events to tables, with a row for each decision."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...._types import Record
from ...cells import raw_sql
from ...table import Implied, Table
from ...workspace import Workspace
from ..paths import Location
from ..records import Pending, Row, stage_rows
from .dsjson import LateRewards, json_events
from .events import Event, Kind
from .predictions import PredictionFile
from .text import text_events

_SAMPLE, _MOST_FEATURES = 5000, 200
_COLUMNS = ["action", "reward", "propensity"]
_SLATE_RATIOS = {"ccb": "cascade", "slates": "whole"}


def _number(cell: object) -> object:
    """What is no number stays as it is, for the usual check to report."""
    try:
        return float(cell) if isinstance(cell, str | int | float) and "_" not in str(cell) else cell
    except (OverflowError, ValueError):
        return cell


def _choose_features(sample: list[Event], space: Workspace) -> Record:
    """The most frequent of those that vary, and any that are named, each with the value that its absence means."""
    counts, values = Counter[str](), dict[str, set[float | str]]()
    for name, value in itertools.chain.from_iterable(event.features().items() for event in sample):
        counts[name] += 1
        values.setdefault(name, set()).add(value)
    varying = [name for name, count in counts.most_common() if count < len(sample) or len(values[name]) > 1]
    if len(varying) > _MOST_FEATURES:
        space.note(f"Of {len(varying):,} features, the {_MOST_FEATURES} most frequent are columns.")
    chosen = [*varying[:_MOST_FEATURES], *(name for name in space.wanted if name in counts)]
    return {name: None if any(isinstance(value, str) for value in values[name]) else 0.0 for name in chosen}


class _Reader:
    """What the files of one log share."""

    def __init__(self, predictions: Sequence[Location], space: Workspace) -> None:
        self.space, self.predictions = space, [PredictionFile(path, space) for path in predictions]
        self.features: Record | None = None
        self.slates, self.sizes, self.weighted = itertools.count(), set[int](), False
        self.kind: Kind | None = None

    def _first_words(self, sample: list[Event], name: str) -> tuple[bool, bool]:
        """Whether a bare first word is taken for a listed action, and whether for the candidate's."""
        pairs = [(event.first_word, event.decisions[0].action) for event in sample if event.first_word]
        if any(first == logged for first, logged in pairs):  # No list names an action twice.
            return False, True
        if not pairs or any(event.lists_actions for event in sample):
            return True, False
        self.space.warn(
            f"{name}: the action before each label is read as a second one on offer, which `uniform` spreads over. "
            "If the file is for vw --eval, it is the candidate's choice instead, and that is in the column target."
        )
        return True, True

    def _shared_cells(self, event: Event, where: str) -> Record:
        if self.kind not in (None, event.kind):
            raise ValueError(f"{where} logs another kind of event than the lines before it. Evaluate them apart.")
        self.kind, cells = event.kind, dict(event.cells)
        self.weighted |= cells.get("sample_weight", 1) != 1
        if event.kind in _SLATE_RATIOS:
            cells["slate"] = next(self.slates)
            self.sizes.add(len(event.decisions))
        if self.features:
            own = event.features()
            cells |= {name: own.get(name, absent) for name, absent in self.features.items()}
        return cells

    def rows(self, events: Iterator[Event], name: str) -> Iterator[Row]:
        sample = list(itertools.islice(events, _SAMPLE))
        listed, evaluated = self._first_words(sample, name)
        if self.features is None and sample and self.space.features:
            self.features = _choose_features(sample, self.space)
        for event in itertools.chain(sample, events):
            where = f"{name}, line {event.line}"
            predicted = [file.take(event, where) for file in self.predictions]
            if not event.decisions:
                self.space.skipped["unlabelled events skipped"] += 1
                continue
            shared = self._shared_cells(event, where)
            for position, decision in enumerate(event.decisions):
                cost = _number(decision.cost)
                cells = {"action": decision.action, "reward": 0.0 - cost if isinstance(cost, float) else cost}
                cells["propensity"] = _number(decision.propensity)
                cells["n_actions"] = decision.offered if listed or not event.first_word else None
                cells |= {f"propensity[{each}]": chance for each, chance in (decision.chances or {}).items()}
                if event.first_word and evaluated:
                    cells["target"] = int(event.first_word == decision.action)
                if "slate" in shared:
                    cells["position"] = position
                for each in predicted:
                    cells |= each[position]
                yield event.line, cells | shared

    def finished(self, table: Table) -> Table:
        cells = {name: f"c{i}" for i, name in enumerate(table.names)}
        if "n_actions" in cells:  # An event that lists no actions was offered as many as any other.
            most = table.relation.aggregate(f"max({raw_sql(table, table.names.index('n_actions'))}::BIGINT)")
            cells["n_actions"] = f"coalesce({cells['n_actions']}, '{most.fetchall()[0][0]}')"
        if not self.weighted:
            cells.pop("sample_weight", None)
        relation = table.relation.project("".join(f"{cell} AS c{i}, " for i, cell in enumerate(cells.values())) + "row")
        size = next(iter(self.sizes)) if len(self.sizes) == 1 else None
        return replace(
            table,
            names=list(cells),
            relation=relation,
            continuous=self.kind == "continuous",
            implied=Implied("slate", _SLATE_RATIOS[self.kind], size) if self.kind in _SLATE_RATIOS else None,
            features=tuple(self.features or ()),
        )


def read_vowpal(files: list[Pending], predictions: Sequence[Location], space: Workspace) -> list[Table]:
    if not files:
        if predictions:
            raise ValueError("Predictions from vw -p go with a Vowpal Wabbit log. For another, join scores by an id.")
        return []
    reader, late = _Reader(predictions, space), LateRewards([file for file in files if file.format == "dsjson"])
    tables = []
    for file in files:
        events = json_events(file, late, space) if file.format == "dsjson" else text_events(file, space)
        tables.append(stage_rows(reader.rows(events, file.name), _COLUMNS, file.name, space))
    for each in reader.predictions:
        each.finish()
    space.note("Vowpal Wabbit logs costs: reward is minus cost.")
    if reader.weighted:
        space.note("Events with pdrop each stand for 1 / (1 - pdrop) events.")
    if late.joined:
        space.note(f"{len(late.joined):,} late rewards were joined by event id. An event with no reward earns 0.")
    space.skipped["late RewardValue lines skipped, for want of an unrewarded event"] += late.lines - len(late.joined)
    filled = [table for table in tables if table.relation.limit(1).fetchall()]
    return [reader.finished(table) for table in filled or tables[:1]]
