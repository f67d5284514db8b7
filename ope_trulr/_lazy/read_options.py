"""The keywords that `scan_log`, `read_log` and `evaluate` share: their types, and what they mean."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypedDict, TypeVar

from numpy.typing import ArrayLike

from .._columns.formats.paths import Location
from .._columns.opening import Source
from .._logs.roles import Kind

F = TypeVar("F", bound=Callable[..., object])


class ReadOptions(TypedDict, total=False):
    """The keywords of `scan_log` that `read_log` and `evaluate` do not spell out."""

    eligible: str | None
    sample_weight: str | None
    count: str | None
    sd: str | float | None
    episode: str | None
    step: str | None
    slate: str | None
    position: str | None
    impressions: bool
    require: Mapping[str, Kind] | None
    action_dist: ArrayLike | None
    continuous: bool
    drop_invalid: bool
    decimal: str | None
    encoding: str | None
    sheet: str | None
    propensity_of: Hashable
    log_probabilities: bool
    join: Source | None
    on: str | Sequence[str] | None
    vw_predictions: Location | Sequence[Location] | None
    features: bool
    reward_events: Source | None
    missing_reward: float | None
    totals: bool
    table: str | None
    query: str | None


_PARAMETERS = """\
    Parameters
    ----------
    source : path, glob, folder, "-", list of those, frame, or the dictionary of Open Bandit Pipeline or SCOPE-RL
        Files are recognised by content and read by DuckDB. A DuckDB relation, Polars LazyFrame, Dask
        frame or Spark frame stays on its engine.
    reward, propensity, action, sample_weight : str, optional
        Their columns. Usual names are found unasked, and a path such as "outcome.click" opens a nested one.
        For `propensity` and `action`, True insists on finding one, and False leaves it alone unless a "uniform"
        target must count the actions.
        With `reward=False`, `read_log` reads a table of contexts alone.
        `propensity` may also be a number, "uniform" for an even choice among the actions, a column of lists or dicts
        with every action's probability, or a pattern of columns such as "p_{action}". A column of that name wins.
        A planned allocation is a dict such as {"A": 4, "B": 1}, or the text "A=4,B=1". A reward or an outcome that
        holds words is named with the one that counts as 1, as in "status=Accepted".
    eligible : str, optional
        The actions on offer in each row: a column of lists, or a pattern of 0/1 columns.
    count : str, optional
        Where a row sums up several independent events that are alike in every column: the column of their number.
    sd : str or number, optional
        Where the reward is the mean of those events, or with `totals` their sum: their standard deviation.
    episode, step, slate, position : str, optional
        Their columns, for `Episodes` or `Slates`, where they have other names.
    impressions : bool, default False
        Rows are items on offer, for `Rankings`. An empty position is read as -1, and its reward as 0. A row with a list
        of items is opened into a row for each. `reward_events` and `join` are matched by slate and item, unless `on`
        says otherwise. `evaluate` sets this itself.
    target : str or list of str, optional
        Columns of candidates' probabilities, to be checked with the rest. None takes those with a usual name.
        As for `propensity`, they may hold lists or dicts, or be patterns.
    outcomes : list of str, optional
        Further rewards, to be checked with the rest. Where the log has no other reward, the first is taken for it.
        A metric's name, such as "p95(latency)", stands for its columns, here and as the reward.
    require : dict, optional
        Further columns that every row needs, each with its kind: "label", "number", "action", "target",
        "target if present", or "context", which may have gaps.
    action_dist : array, optional
        With such a dictionary: the candidate, which becomes the column `target`.
    continuous : bool, default False
        Propensities are densities, and may exceed 1.
    drop_invalid : bool, default False
        Drop and count rows with a bad cell, in place of stopping at the first.
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : str, optional
        For files that leave these in doubt.
    propensity_of : label, optional
        Of two actions, the one whose probability the propensity column holds, whichever was taken.
    log_probabilities : bool, default False
        The propensity and the targets are natural logarithms. `read_log` converts the targets that are named.
    join : file or frame, optional
    on : str or list of str, optional
        Further columns, such as a candidate's scores, and the id by which they are matched to the log's rows.
    vw_predictions : path or list of paths, optional
        What `vw -p` wrote for this log. Each becomes a target column with the file's name.
    features : bool, default True
        Whether to make columns of the features in a Vowpal Wabbit or RLlib log, which takes time.
    reward_events : file or frame, optional
        Events such as orders. The reward and any `outcomes` are summed from them by the id `on`, and an id with none
        earns 0. Where they hold no reward, they are counted.
    time : str, optional
        With `reward_events`: the column with the time of the decision. Earlier events are left out. Usual names are
        found unasked.
    missing_reward : float, optional
        What an empty reward or outcome means, such as 0 where nothing was bought.
    totals : bool, default False
        The reward and any `outcomes` are numbers of successes among the row's `count`.
    table, query : str, optional
        What to read of an SQLite or DuckDB file that has several tables.
"""


def describes_reading(function: F) -> F:
    function.__doc__ = function.__doc__ and function.__doc__.replace("{parameters}", _PARAMETERS.strip())
    return function
