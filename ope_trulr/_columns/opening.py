"""From whatever the user passes to the engine that holds its rows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import narwhals as nw
from narwhals.typing import IntoFrame
from numpy.typing import ArrayLike

from .._checks import check_choice
from .._notes import Option
from .._text import normal
from .eager import as_frame
from .engines import Engine, Frame
from .file_engine import Files
from .formats import ranked_lists
from .formats.files import read_files
from .formats.frames import read_frame
from .formats.open_bandit import from_bandit_feedback, is_slate_feedback, read_slate_feedback
from .formats.paths import Location
from .formats.rllib_columns import holds_rllib_steps, read_rllib_steps
from .formats.scope_rl import is_scope_rl, read_scope_rl
from .frame_engine import Foreign
from .joining import join_scores
from .names import ITEMS, USUAL, among
from .reward_events import Crediting, with_lazy_events, with_reward_events
from .summaries import without_summaries
from .table import Table
from .workspace import Workspace

Source: TypeAlias = Location | Sequence[Location] | IntoFrame | Mapping[str, ArrayLike]
_MOST_FILES_WITH_SUMMARIES = 100


class NamedColumns(NamedTuple):
    slate: str | None
    action: str | None
    position: str | None


@dataclass(frozen=True)
class Opening:
    """The options that act before columns get their roles."""

    decimal: str | None = None
    action_dist: ArrayLike | None = None
    predictions: Sequence[Location] = ()
    join: Source | None = None
    on: list[str] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    """Columns that a row of totals or means would sum up."""
    reward_events: Source | None = None
    crediting: Crediting = field(default_factory=lambda: Crediting([]))
    lists: NamedColumns | None = None
    """Where the log is of impressions."""

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.lists is None and (self.join is None and self.reward_events is None) != (not self.on):
            raise ValueError(
                f"{Option('join')} or {Option('reward_events')}, and {Option('on')}, go together: the second file, and "
                "the id column of both."
            )

    def takes_reward_from(self, log: Table, second: Table) -> bool:
        wanted = USUAL["reward"] if (reward := self.crediting.reward) is None else [normal(reward)]
        return bool(among(wanted, second.names)) and not among(wanted, log.names)


def _tables(source: Source, space: Workspace, opening: Opening, name: str = "The data frame") -> list[Table]:
    action_dist = opening.action_dist
    if isinstance(source, Mapping) and is_scope_rl(source):
        return [read_scope_rl(source, action_dist, space)]
    if isinstance(source, Mapping) and is_slate_feedback(source):
        return [read_slate_feedback(source, action_dist, space)]
    if isinstance(source, Mapping) and (action_dist is not None or "n_rounds" in source or "n_actions" in source):
        source = from_bandit_feedback(source, action_dist)
    elif action_dist is not None:
        raise ValueError("action_dist goes with a bandit_feedback dictionary. Pass that as the source.")
    sources = list(source) if isinstance(source, list | tuple) else [source]
    paths = [each for each in sources if isinstance(each, str | os.PathLike)]
    if (paths and len(paths) == len(sources)) or opening.predictions:
        return read_files(paths, space, opening.predictions)
    if (frame := as_frame(source)) is None:
        raise ValueError(f"A log is a path, a list of paths, or a data frame; got {type(source).__name__}.")
    return [read_frame(frame, space, name)]


def _on_own_engine(log: Frame, space: Workspace, opening: Opening) -> Foreign:
    if opening.join is not None or opening.action_dist is not None or opening.predictions:
        raise ValueError("A lazy frame takes no join, action_dist or vw_predictions. Add columns on its engine.")
    if opening.reward_events is None:
        return Foreign(log)
    events = nw.from_native(opening.reward_events, pass_through=True)
    if not isinstance(events, nw.LazyFrame) or events.implementation != log.implementation:
        raise ValueError("With a lazy frame as the log, reward_events must be a frame on the same engine.")
    return Foreign(with_lazy_events(log, events, opening.crediting, space))


def _second_file(source: Source, name: str, space: Workspace) -> list[Table]:
    with space.second_file():
        return _tables(source, space, Opening(), name)


def _matched_by_item(opening: Opening, names: Sequence[str]) -> tuple[Opening, ranked_lists.ListColumns]:
    """Events are matched by slate and item, and by default so is a joined file."""
    assert opening.lists is not None
    columns = ranked_lists.ListColumns.among(names, *opening.lists)
    on = [columns.action if name not in names and normal(name) in ITEMS else name for name in opening.on]
    credited = on if len(on) > 1 else [columns.slate, columns.action]
    crediting = replace(opening.crediting, on=credited)
    return replace(opening, on=on if on and opening.join is not None else credited, crediting=crediting), columns


def _impressions(tables: list[Table], space: Workspace, opening: Opening) -> list[Table]:
    (opening, columns), asked = _matched_by_item(opening, tables[0].names), opening.crediting
    outcomes = [asked.reward or "click", *asked.outcomes]
    events = [] if opening.reward_events is None else _second_file(opening.reward_events, "events", space)
    if all(map(ranked_lists.is_metarank, tables)):
        events = events or list(map(ranked_lists.metarank_interactions, tables))
        tables = [ranked_lists.metarank_rankings(table, space) for table in tables]
    listed = outcomes if asked.reward else [*USUAL["reward"], *asked.outcomes]
    tables = [ranked_lists.item_rows(table, columns, listed, space) for table in tables]
    if opening.join is not None:
        scores = [
            ranked_lists.with_log_ids(each, columns, space) for each in _second_file(opening.join, "scores", space)
        ]
        tables = join_scores(tables, scores, opening.on, space, opening.takes_reward_from(tables[0], scores[0]))
    if not events:
        return tables
    events = [ranked_lists.with_log_ids(each, columns, space) for each in events]
    events = [ranked_lists.with_event_types(each, columns, outcomes, space) for each in events]
    return with_reward_events(tables, events, opening.crediting, opening.decimal, space)


def _impressions_on_own_engine(log: Frame, space: Workspace, opening: Opening) -> Foreign:
    schema = log.collect_schema()
    opening, columns = _matched_by_item(opening, schema.names())
    if schema.get(columns.action) in (nw.List, nw.Array):
        raise ValueError(
            f"{columns.action!r} holds lists, which a lazy frame must open on its own engine. Explode them into a row "
            "for each item, or pass the files themselves."
        )
    return _on_own_engine(log, space, opening)


def open_engine(source: Source, space: Workspace, opening: Opening) -> Engine:
    if isinstance(lazy := nw.from_native(source, pass_through=True), nw.LazyFrame):
        return (_on_own_engine if opening.lists is None else _impressions_on_own_engine)(lazy, space, opening)
    tables = _tables(source, space, opening)
    if opening.lists is not None:
        return Files(_impressions(tables, space, opening), space, opening.decimal)
    if all(map(holds_rllib_steps, tables)):
        tables = read_rllib_steps(tables, space)
    if len(tables) <= _MOST_FILES_WITH_SUMMARIES:
        tables = [t if t.from_tool else without_summaries(t, opening.numeric, opening.decimal, space) for t in tables]
    if opening.join is not None:
        scores = _second_file(opening.join, "scores", space)
        tables = join_scores(tables, scores, opening.on, space, opening.takes_reward_from(tables[0], scores[0]))
    if opening.reward_events is not None:
        events = _second_file(opening.reward_events, "events", space)
        tables = with_reward_events(tables, events, opening.crediting, opening.decimal, space)
    return Files(tables, space, opening.decimal)
