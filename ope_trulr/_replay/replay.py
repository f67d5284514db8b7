"""All the runs of one learner on one log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from .._labels import coded, examples, match, union
from .._logs.log import Log, coded_times
from .._logs.offers import choice_set, offers
from .._models.threads import one_thread
from .._progress import announce
from .._ratios.action_tables import ActionTable
from .._ratios.replaying import Experience
from .._seeds import own_stream
from .._types import Array, RandomState
from .players import Player, Situations, player_for
from .reach import Caps, Reach, out_of_reach
from .run import LearnerFailed, Rows, Run, Schedule, run
from .scored import Scored, Terms

_LAG = 0.02
"""The share of the horizon by which the scored states may be too early, on average. The value then moves by at most
this share of all that the learner gains."""


@dataclass(frozen=True)
class Order:
    """A `ReplayPolicy`'s checked parameters."""

    learner: object
    horizon: int
    batch_size: int
    ratio_cap: float | None
    shuffles: int | None
    n_jobs: int | None
    random_state: RandomState

    @property
    def name(self) -> str:
        return type(self.learner).__name__


def _logged_actions(log: Log) -> pd.Index:
    logged, offered = coded(log.contexts.coded("action")[1], sort=True)[1], offers(log.contexts)
    return logged if offered is None else union(logged, offered.columns)


def _rewards(experience: Experience) -> Array:
    """Learners seek high rewards."""
    rewards = experience.log.rewards
    if experience.greater_is_better:
        return rewards
    return 1 - rewards if rewards.min() >= 0 and rewards.max() <= 1 else -rewards


def _inverses(experience: Experience) -> Array:
    """A sample weight carries a row to the population that the learner would meet."""
    weights = experience.log.weights
    return (1.0 if weights is None else weights / weights.mean()) / experience.propensities


def _times(log: Log) -> Array | None:
    if log.time is None:
        return None
    codes, times = coded_times(log.unit_times(log.time), log.time)
    return times.values[codes]


def _dealt(size: int, runs: int, times: Array | None, rng: np.random.Generator) -> Iterator[Array]:
    """Every row goes to one run, at random. Given the times, each run meets its own in their order."""
    for rows in np.array_split(rng.permutation(size), runs):
        yield rows if times is None else rows[np.argsort(times[rows], kind="stable")]


@dataclass(frozen=True)
class _Replay:
    order: Order
    player: Player
    situations: Situations
    actions: Array
    experience: Experience

    def _runs(self, reach: Reach, shuffles: int) -> Iterator[Run]:
        order, log = self.order, self.experience.log
        acceptance = np.minimum(_inverses(self.experience) / reach.cap, 1)
        rows = Rows(np.arange(log.n), self.situations, self.actions, _rewards(self.experience), acceptance)
        schedule, times = Schedule(order.horizon, order.batch_size, reach.rows_per_decision), _times(log)
        rng = own_stream(0 if order.random_state is None else order.random_state)
        tasks = (
            delayed(run)(self.player, rows[own], schedule, np.random.default_rng(rng.integers(2**63)))
            for _ in range(shuffles)
            for own in _dealt(log.n, reach.runs_per_shuffle(order.horizon), times, rng)
        )
        return Parallel(order.n_jobs, return_as="generator")(tasks)

    def scored(self, reach: Reach) -> tuple[Scored, float]:
        """With the share of the rows that were accepted, among those tried."""
        order, size = self.order, self.experience.log.n
        shuffles, per_shuffle = order.shuffles or reach.shuffles(order.horizon), reach.runs_per_shuffle(order.horizon)
        total, chosen = np.zeros((size, len(self.player.actions))), np.empty((shuffles, size))
        decisions, runs = np.empty((2, shuffles, size), dtype=np.int32)
        accepted = tried = 0

        stage = f"The log can replay {reach.longest_horizon:,} decisions. Replaying {order.horizon:,} of {order.name}"
        announce(stage)
        for number, each in enumerate(self._runs(reach, shuffles)):
            shuffle, rows, actions = number // per_shuffle, each.positions, self.actions[each.positions]
            total[rows] += each.choices
            chosen[shuffle, rows] = np.where(actions >= 0, each.choices[np.arange(rows.size), actions], 0.0)
            decisions[shuffle, rows], runs[shuffle, rows] = each.decisions, number
            accepted, tried = accepted + each.accepted, tried + each.tried
            announce(f"{stage}: {number + 1} of {shuffles * per_shuffle} runs")

        capped = chosen.mean(axis=0) * np.maximum(_inverses(self.experience) - reach.cap, 0)
        capped_share = min(float(capped.mean()), 1.0)
        terms = Terms(order.horizon, order.batch_size, reach, capped_share, self.experience.greater_is_better)
        table = ActionTable(self.player.actions, total / total.sum(axis=1, keepdims=True))
        return Scored(table, chosen, decisions, runs, terms), accepted / max(tried, 1)


def _kept_pace(scored: Scored) -> bool:
    horizon = scored.terms.horizon
    return (horizon - 1) / 2 - scored.decisions.mean() <= 1 + _LAG * horizon


def _prepared(order: Order, experience: Experience) -> _Replay:
    log, contexts = experience.log, experience.log.contexts
    logged, X = _logged_actions(log), None if contexts.X is None else contexts.features
    player, X = player_for(order.learner, X, log.n, logged)
    codes, labels = contexts.coded("action")
    actions = match(labels, player.actions)[codes]
    if (actions < 0).all():
        raise ValueError(
            f"The actions of {order.name} are {examples(player.actions)}, and the log's are {examples(logged)}. Use "
            "the same labels in both."
        )
    return _Replay(order, player, Situations(X, choice_set(contexts, player.actions)), actions, experience)


def _keeping_pace(replay: _Replay, reach: Reach) -> Scored:
    """A learner that favours capped or unlogged actions needs more rows than was planned, and gets a second plan."""
    horizon = replay.order.horizon
    for _ in range(2):
        scored, rate = replay.scored(reach)
        if _kept_pace(scored):
            return scored
        reach = reach.at_rate(rate)
        if horizon > reach.longest_horizon:
            break
    remedy = (
        f"{replay.order.name} often chooses what the logger seldom or never did. Log with more exploration, and check "
        "that no context was measured after the action."
    )
    if horizon <= reach.longest_horizon:  # Its rate falls as it goes, so only the decisions so far are within reach.
        reach = reach.at_rate(float(scored.decisions.mean()) / reach.rows)
    raise out_of_reach(reach, horizon, remedy)


def replay(order: Order, experience: Experience) -> Scored:
    prepared = _prepared(order, experience)
    reach = Caps(_inverses(experience)).chosen(order.horizon, order.ratio_cap)
    try:
        with one_thread():
            return _keeping_pace(prepared, reach)
    except LearnerFailed as failure:
        (row, doing, cause), origin = failure.args, experience.log.origin
        place = experience.name_row(row if origin is None else int(origin[row]))
        raise ValueError(f"The learner {order.name} failed while {doing} at {place}: {cause}.") from failure
    finally:
        announce(None)
