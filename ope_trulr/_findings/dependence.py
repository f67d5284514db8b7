"""The dependence check: rows that share a column's value and are not independent, whatever the column is called.

Rows that share a feature's value earn alike too, and are independent all the same. So a column counts only if its rows
share their actions, which separate draws would not; or if it identifies something, by its name or by having many
values with few rows each. docs/assumptions.md gives the method.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import ndtri

from .._notes import Note, Option
from .._samples.assumptions import Finding, Stretch
from .._samples.weighted import Column, WeightedSample
from .._types import Array
from . import levels
from .randomisation import Randomisation
from .rows import RowSource, Score, gaps_apart

_PEOPLE = (
    "user|customer|client|visitor|account|member|patient|household|cookie|person|subject|player|student|"
    "subscriber|buyer|shopper|driver|rider|respondent|participant|cust|usr"
)
_IDENTIFIER = re.compile(
    rf"(.*[\W_])?({_PEOPLE}|session|visit|device)[\W_]?(id|uid|uuid|key|hash)"
    rf"|({_PEOPLE})([\W_]?(no|number|name))?|session|uid|e-?mail"
)
_FEWEST_PEOPLE, FEWEST_VALUES = 10, 30
"""A column with fewer values identifies nothing: if it is named after people, and if it is not."""
FEWEST_CLUSTERS = 4
"""Two for each of two arms. With fewer, a cluster cannot be told from its arm."""
_FEW_ROWS = 10
"""An id's typical value has at most so many rows."""
_DESIGN_EFFECT = 1.2
"""A smaller one turns a coverage of 95% into no less than 92.6%."""
_SHARED = 0.5
"""The correlation from which rows are said to share their action or reward."""


def names_people(column: object) -> bool:
    return bool(_IDENTIFIER.fullmatch(str(column).strip().casefold()))


def design_effect(scores: Array, clusters: Array) -> tuple[float, float]:
    """The variance of sums by cluster over that of independent rows, and its excess in standard errors."""
    scores = (scores - scores.mean()) / (np.ptp(scores) or 1)
    squares = np.bincount(clusters, scores**2)
    products = np.bincount(clusters, scores) ** 2 - squares
    noise = math.sqrt(2 * max(float(np.sum(squares**2 - np.bincount(clusters, (scores**2) ** 2))), 0))
    # A pair of rare rewards in one cluster, by chance, is not evidence: so one pair's worth is added to the noise.
    noise = math.hypot(noise, 2 * float(np.max(scores**2)))
    return (1 + float(products.sum() / squares.sum()), float(products.sum()) / noise) if noise else (1.0, 0.0)


def design_effects(ratios: Array, rewards: Array, clusters: Array, scores: Sequence[Score]) -> list[float]:
    return [design_effect(np.asarray(score(ratios, rewards)), clusters)[0] for score in scores]


def _correlation(values: Array, clusters: Array) -> float:
    """Between two rows of one cluster."""
    values, sizes = (values - values.mean()) / (np.ptp(values) or 1), np.bincount(clusters)
    squares, shared = np.bincount(clusters, values**2), sizes > 1
    products = (np.bincount(clusters, values) ** 2 - squares)[shared] / (sizes[shared] - 1)
    return float(products.sum() / squares[shared].sum()) if squares[shared].any() else 0.0


def effective_values(clusters: Array) -> float:
    """Kish's effective number of clusters."""
    return clusters.size**2 / float(np.sum(np.bincount(clusters).astype(float) ** 2))


def _sortable(values: pd.Series) -> pd.Series:
    """As numbers where they are or spell such, and else as text."""
    if (values := values.infer_objects()).dtype.kind in "biufmM":
        return pd.to_numeric(pd.Series(np.asarray(values)).infer_objects(), errors="coerce")
    text = values if isinstance(values.dtype, pd.StringDtype) else values.map(str)
    try:
        return pd.Series(pa.array(text).cast(pa.float64()).to_numpy())
    except ValueError:
        return text


class Key(NamedTuple):
    """A column whose values repeat."""

    name: str
    clusters: Array
    stretches: Array
    """Rows with neighbouring values share one of these."""
    has_few_rows: bool
    """For a typical value."""
    is_measured: bool
    """Whether it holds fractions, and so names nothing."""
    has_many_values: bool = True
    """With fewer, it counts only if its rows share their actions."""

    @classmethod
    def of(cls, name: str, column: Array) -> Key | None:
        try:
            codes, values = pd.factorize(pd.Series(column, copy=False))
        except TypeError:  # Such as lists.
            return None
        named, clusters = names_people(name), gaps_apart(codes)
        if (
            clusters.max() + 1 == codes.size
            or len(values) < FEWEST_CLUSTERS
            or (not named and np.mean(codes < 0) > 0.5)
        ):
            return None
        has_many = len(values) >= _FEWEST_PEOPLE if named else effective_values(clusters) >= FEWEST_VALUES
        order = _sortable(pd.Series(values))
        is_measured = order.dtype.kind == "f" and bool((order.dropna() % 1).any())
        if is_measured and order.dropna().between(0, 1).all():  # A probability goes with the context and the action.
            return None
        stretch = order.rank(method="first", na_option="bottom").to_numpy() // max(len(values) / 50, _FEW_ROWS)
        has_few_rows = np.median(np.bincount(codes[codes >= 0])) <= _FEW_ROWS
        stretches = np.where(codes < 0, 0, stretch[codes] + 1).astype(int)
        return cls(name, clusters, stretches, bool(has_few_rows), is_measured, has_many)

    @property
    def may_be_an_id(self) -> bool:
        return self.has_many_values and self.has_few_rows and not self.is_measured

    @property
    def identifies(self) -> bool:
        return self.may_be_an_id or (self.has_many_values and names_people(self.name))

    def detrended(self, scores: Array) -> Array:
        """Less their mean among neighbouring values, which removes what a measurement explains."""
        means = np.bincount(self.stretches, scores) / np.maximum(np.bincount(self.stretches), 1)
        return scores - means[self.stretches]


class KeyedRows(NamedTuple):
    """The rows on which one key is tested."""

    key: Key
    randomisation: Randomisation
    share: float = 1.0
    """Of each value's rows, that are among these."""


def _shares_draws(key: Key, randomisation: Randomisation) -> bool:
    """As where a test is split by user, or a join has repeated rows."""
    rows, actions = randomisation.rows, randomisation.rows.complete_actions
    # A property of the action, such as its name or price, is shared with the action.
    if actions is None:
        beyond_action = key.identifies or (key.is_measured and key.has_many_values)
    else:
        beyond_action = key.clusters.max() + 1 >= 2 * len(actions.labels)
    if not (beyond_action and randomisation.residuals):
        return False
    drawn = (residual := randomisation.residuals[0]).values
    if not residual.exact:  # Where a value's rows never show the action, the logger may never take it there.
        drawn = np.where(np.bincount(key.clusters, drawn > -1)[key.clusters] > 0, drawn, 0.0)
    shared = [drawn, *[rows.rewards] * key.is_measured]
    is_shared = all(_correlation(values, key.clusters) > _SHARED for values in shared)
    return is_shared and design_effect(drawn, key.clusters)[1] > -ndtri(levels.DEPENDENCE / 100)


def _is_inflated(scores: Array, keyed: KeyedRows, shares_draws: bool, threshold: float) -> bool:
    key = keyed.key
    if not (shares_draws or key.identifies):
        return False
    effect, z = design_effect(scores, key.clusters)
    least = 1 + (_DESIGN_EFFECT - 1) * keyed.share  # The excess grows with the rows of each value that are seen.
    if effect > least and not (shares_draws or names_people(key.name)):
        # Where neighbouring values are alike too, the column is a measurement, such as a count of seconds.
        whole, (effect, z) = effect, design_effect(key.detrended(scores), key.clusters)
        if effect - 1 < (whole - 1) / 2:
            return False
    return effect > least and z > threshold


def _scores(rows: WeightedSample) -> tuple[Score, Score, Score]:
    """Behind the value, the lift and the mean ratio."""
    cap, level = math.sqrt(rows.n), rows.buckets.mean_reward
    unit = float(np.ptp(rows.reward_extremes)) or 1.0

    def of_value(ratios: Column, rewards: Column) -> Column:
        return ratios.clip(None, cap) * ((rewards - level) / unit)

    def of_lift(ratios: Column, rewards: Column) -> Column:
        return (ratios.clip(None, cap) - 1) * ((rewards - level) / unit)

    def of_ratio(ratios: Column, rewards: Column) -> Column:
        return ratios.clip(None, cap)

    return of_value, of_lift, of_ratio


class Suspect(NamedTuple):
    key: Key
    shares_draws: bool
    matters: bool
    """False where rows share their actions, but that has moved nothing."""


def suspects_among(keys: list[KeyedRows], whole: WeightedSample) -> Iterator[Suspect]:
    for keyed in keys:
        rows = keyed.randomisation.rows
        centred = (rows.rewards - rows.rewards.mean()) / (np.ptp(rows.rewards) or 1)
        scores = rows.truncated_ratios * centred, (rows.truncated_ratios - 1) * centred, centred
        # A sum of products has a longer tail than the normal one, which a tenth of the level allows for.
        threshold = -ndtri(levels.DEPENDENCE / 10 / (len(keys) * len(scores)))
        shares_draws = _shares_draws(keyed.key, keyed.randomisation)
        if any(_is_inflated(each, keyed, shares_draws, threshold) for each in scores):
            yield Suspect(keyed.key, shares_draws, matters=True)
        elif shares_draws:
            # Even with independent rewards, they can move the mean ratio further than a guarantee allows for.
            yield Suspect(keyed.key, shares_draws, matters=abs(whole.buckets.truncated_score) > 2)


class Dependence(NamedTuple):
    key: Key
    stretch: Stretch
    matters: bool
    clusters: float = math.inf
    """Their effective number, which gives the degrees of freedom."""

    @property
    def finding(self) -> Finding:
        if not self.matters:
            return Finding(None, stretch=Stretch(ratio=self.stretch.ratio))
        name, factor = self.key.name, max(self.stretch.value, self.stretch.lift)
        widened = Note(", so the intervals are widened by a factor of up to {factor:.2g}", factor=factor)
        message = Note(
            "Rows that share a value of {name!r} are not independent{widened}. For a guarantee, pass {groups}. If they "
            "are copies of one event, as from a join or from overlapping files, remove the copies.",
            name=name,
            widened=widened if factor >= 1.05 else "",
            groups=Option("groups", name),
        )
        caveat = f"rows that share a value of {name!r} are not independent"
        return Finding("caution", message, caveat, stretch=self.stretch, explains=False, clusters=self.clusters)

    @property
    def importance(self) -> tuple[bool, float, bool, int]:
        """A column that repeats with the id, and by chance too, has fewer values and shares fewer draws."""
        size = round(2 * math.log2(max(self.stretch) * (1.5 if self.stretch.ratio > 1 else 1)))
        return self.matters, size, names_people(self.key.name), int(self.key.clusters.max())


def find_dependence(keys: list[KeyedRows], source: RowSource, whole: WeightedSample) -> Dependence | None:
    """The column under which the variance of the value or of the lift grows most. That is measured on all rows."""
    found = []
    for key, shares_draws, matters in suspects_among(keys, whole):
        value, lift, ratio = np.sqrt(np.maximum(source.design_effects(key.name, _scores(whole)), 1)).tolist()
        clusters = effective_values(key.clusters) / (source.share if key.identifies else 1)
        found.append(Dependence(key, Stretch(value, lift, ratio if shares_draws else 1.0), matters, clusters))
    return max(found, key=lambda each: each.importance, default=None)
