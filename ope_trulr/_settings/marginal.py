"""Very many actions: ratios over an action's category in place of the action."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from .._checks import check_count, divide_ratio
from .._labels import coded, match, union
from .._logs.contexts import Contexts
from .._ratios.action_tables import locate
from .._ratios.choices import Listed, Unlisted
from .._ratios.from_policies import policy_pairs
from .._ratios.policy_pairs import PolicyPair
from .._ratios.probabilities import logged_propensity, target_rows
from .._ratios.request import Request, RowRatios
from .._samples.assumptions import Support, assumed
from .._types import Array, ByLabel, Labels
from .._units.setting import Setting, Traits

_ONLY_THE_CATEGORY = assumed(
    "An action matters to the reward only through its category.",
    "it assumes that an action matters only through its category",
)


class MarginalActions(BaseEstimator, Setting):
    """The action matters to the reward only through its category, or through its embedding's cluster.

    Where `target` and `behavior` both list their actions, a row's ratio is that of their probabilities of
    its category. With logged probabilities alone, give `within`.

    This is the marginalised IPS of Saito and Joachims, arXiv 2202.06317.

    Parameters
    ----------
    categories : mapping, series or array from action to category; or a column's name
    embeddings : data frame or array with a row per action
        In place of `categories`: actions are grouped by k-means.
    n_clusters : int, default 20
    within : list of columns, optional
        Average the rows' own ratios over each category and each value of these columns. They must hold
        everything about the context that bears on the reward; an empty list says that nothing does.

    See Also
    --------
    Episodes, Slates : Either takes this as its `actions`.
    """

    def __init__(
        self,
        categories: ByLabel | str | None = None,
        *,
        embeddings: ByLabel | None = None,
        n_clusters: int = 20,
        within: Sequence[str] | None = None,
    ) -> None:
        self.categories, self.embeddings, self.n_clusters, self.within = categories, embeddings, n_clusters, within

    @property
    def _within(self) -> list[str]:
        return [self.within] if isinstance(self.within, str) else list(self.within or ())

    def traits(self) -> Traits:
        named = [self.categories] if isinstance(self.categories, str) else []
        return Traits(columns=(*named, *self._within))

    def row_ratios(self, request: Request) -> RowRatios:
        by_action, propensities = _by_action(self, request.contexts), logged_propensity(request)
        if self.within is not None:
            rows = _from_logged_ratios(request, propensities.values, by_action, self._within)
        elif propensities.are_behaviors and (pairs := policy_pairs(request)):
            rows = _from_policies(request, pairs, by_action)
        else:
            raise ValueError(
                "Marginal ratios need target and behavior as policies that list their actions. With logged "
                "probabilities alone, pass within=[...], the context columns that bear on the reward."
            )
        return rows.assuming(propensities.premises + _ONLY_THE_CATEGORY)


def _by_action(setting: MarginalActions, contexts: Contexts) -> pd.Series:
    if (setting.categories is None) == (setting.embeddings is None):
        raise ValueError("MarginalActions needs either categories or embeddings, and not both.")
    if setting.embeddings is not None:
        from sklearn.cluster import KMeans

        points = pd.DataFrame(setting.embeddings)
        clusters = KMeans(check_count(setting.n_clusters, "n_clusters"), n_init=10, random_state=0)
        return pd.Series(clusters.fit_predict(points.to_numpy()), points.index)
    if not isinstance(setting.categories, str):
        return pd.Series(setting.categories)
    pairs = pd.DataFrame({n: contexts.labels(c) for n, c in enumerate(("action", setting.categories))})
    mapping = pairs.drop_duplicates().set_index(0)[1]
    if not mapping.index.is_unique:
        action = mapping.index[mapping.index.duplicated()][0]
        raise ValueError(f"Action {action} is in two categories in {setting.categories!r}. Give each just one.")
    return mapping


def _categories(by_action: pd.Series, actions: Labels) -> tuple[Array, pd.Index]:
    """Each action's code, and the categories."""
    by_action = by_action.dropna()
    places = match(actions, by_action.index)
    if (places < 0).any():
        unknown = np.asarray(actions)[places < 0][0]
        raise ValueError(f"Action {unknown} has no category. Pass a mapping that covers every action.")
    return coded(by_action.to_numpy()[places])


def _from_policies(request: Request, pairs: list[PolicyPair], by_action: pd.Series) -> RowRatios:
    contexts, logged = request.contexts, request.contexts.labels("action")
    actions = union(*(pair.actions for pair in pairs))
    category, labels = _categories(by_action, actions)
    member = sparse.csr_array((np.ones(category.size), (np.arange(category.size), category)))
    own = category[locate(actions, logged, contexts)]

    def tables() -> Iterator[tuple[Array, Array, Array]]:
        for pair in pairs:
            for rows, target, behavior in pair.tables():
                columns = member[match(pair.actions, actions)]
                yield pair.contexts.positions[rows], target @ columns, behavior @ columns

    def choices() -> Listed:
        table = np.empty((contexts.n, len(labels)))
        for rows, target, _ in tables():
            table[rows] = target
        return Listed(labels, own, table)

    probability, propensity, unsupported = np.empty(contexts.n), np.empty(contexts.n), 0.0
    for rows, target, behavior in tables():
        at = np.arange(rows.size), own[rows]
        probability[rows], propensity[rows] = target[at], behavior[at]
        unsupported += float(target[behavior == 0].sum())
    support = Support(unsupported / contexts.n)
    return RowRatios(divide_ratio(probability, propensity), choices, propensity, support=support)


def _from_logged_ratios(request: Request, propensities: Array, by_action: pd.Series, within: list[str]) -> RowRatios:
    log, target = request.log, request.of_target(target_rows)
    keys = [_categories(by_action, log.contexts.labels("action"))[0], *map(log.contexts.labels, within)]
    if log.layout is not None:
        keys.append(log.layout.places)
    weights = np.ones(log.n) if log.weights is None else log.weights
    weighted = pd.DataFrame({"ratio": weights * divide_ratio(target.probabilities, propensities), "one": weights})
    sums = weighted.groupby(keys).transform("sum")
    return RowRatios((sums["ratio"] / sums["one"]).fillna(0).to_numpy(), Unlisted, propensities, target.premises)
