"""The meta-estimator: hold rows out, choose an objective, train, and certify."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_count, check_number, warn
from .._columns.names import COUNT
from .._decisions.family import Family, Whole
from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._estimators.base import OffPolicyEstimator, plan_of
from .._findings.contexts import with_columns
from .._findings.reuse import Marks, digest
from .._labels import coded, match
from .._lazy.lazy_log import LazyLog
from .._logs.contexts import take_rows
from .._logs.log import Log, coded_times
from .._models.encoding import Encoder, distinct_text, raw_or_encoded
from .._models.logger import EstimatedPolicy, learn_logger
from .._models.outside import refuse_frozen
from .._ratios.from_policies import logged_propensity
from .._ratios.policies import DeterministicPolicy
from .._ratios.request import Logger, Request
from .._samples.assumptions import Assumptions
from .._types import Array, Features, Labels, Model, RandomState, Record, meets
from .._units.plan import Plan
from .._units.reading import Data, LogLike, read_log
from .choosers import Classified, learn
from .objectives import LESSONS, OBJECTIVES, Experience
from .rule import LearnedRule, as_contexts
from .screening import screen
from .selection import STACKS, Recipe, Stack, as_table, name_of, validate
from .splits import Splitter
from .words import rules_in_words

_FEWEST_ROWS, _MOST_VALIDATED = 10, 100_000


def _default_models(rows: int, rng: np.random.Generator) -> dict[str, Model]:
    from sklearn.ensemble import ExtraTreesClassifier
    from sklearn.linear_model import LogisticRegression

    leaf, seed = max(3, rows // 5000), int(rng.integers(2**31))
    return {
        "linear": LogisticRegression(),
        "forest": ExtraTreesClassifier(50, min_samples_leaf=leaf, max_features=0.4, random_state=seed, n_jobs=-1),
    }


@dataclass(frozen=True)
class _Rows:
    """A log with a row per event, and what orders and groups it."""

    X: Features
    log: pd.DataFrame
    groups: Array | None
    time: Array | None

    @classmethod
    def of(cls, log: Log, groups: str | Labels | None, time: str | Labels | None) -> _Rows:
        if log.contexts.log is None or log.contexts.X is None:
            raise ValueError("y must be the log: a data frame with columns action, reward and propensity.")
        frame = log.contexts.log.drop(columns=COUNT, errors="ignore")
        frame = frame if log.weights is None else frame.assign(sample_weight=log.weights)
        labels = (
            None if each is None else log.row_labels(each, name) for each, name in ((groups, "groups"), (time, "time"))
        )
        return cls(log.contexts.X, frame, *labels)

    def take(self, rows: Array) -> _Rows:
        labels = (None if each is None else each[rows] for each in (self.groups, self.time))
        return _Rows(take_rows(self.X, rows), self.log.iloc[rows], *labels)

    def splitter(self, rng: np.random.Generator) -> Splitter:
        groups = np.arange(len(self.log)) if self.groups is None else pd.factorize(self.groups)[0]
        if self.time is None:
            return Splitter(groups, None, rng)
        codes, times = coded_times(self.time, self.time)
        return Splitter(groups, times.values[codes], rng)

    def experience(self, plan: Plan, encoder: Encoder, labels: pd.Index, sign: int) -> Experience:
        (log, loggers), assumptions = read_log(Data(self.X, self.log, time=self.time), plan), Assumptions(quiet=True)
        if isinstance(plan.behavior, EstimatedPolicy):
            loggers = {None: learn_logger(plan.behavior, log, assumptions).policy}
        propensities = logged_propensity(Request(log, None, loggers, plan.pooled, assumptions=assumptions))[0]
        weights = np.ones(log.n) if log.weights is None else np.maximum(log.weights / log.weights.mean(), 1e-12)
        actions = match(log.contexts.actions, labels)
        return Experience(
            encoder(self.X), actions, sign * log.rewards, np.maximum(propensities, 1e-12), weights, len(labels)
        )


class _Trained(NamedTuple):
    stack: Stack
    encoded: bool
    recipe: Recipe
    validation: pd.DataFrame


def _verdict(row: Record, held_out: int) -> str:
    leads = {
        "proven better": f"A better policy was found, and certified on {held_out:,} held-out rows.",
        "likely better": f"The learnt policy looks better on {held_out:,} held-out rows, but is not certified.",
    }
    lead = leads.get(
        row["grade"], f"No better policy was shown on {held_out:,} held-out rows: keep the logging policy."
    )
    return f"{lead} {row['summary']}"


class PolicyLearner(BaseEstimator):
    """Learns a policy from a log, and compares it with the logger on rows that it never saw.

    Parameters
    ----------
    estimator : untrained classifier or regressor, optional
        By default, a logistic regression and extra trees are both tried. Text and missing values in the contexts are
        encoded for a model that cannot take them.
    objective : str, default "auto"
        "auto" takes the one with the highest lower bound on validation rows. Or one of "logger", "near logger",
        "rewarded", "truncated", "weighted", "doubly robust" and "reward model"; docs/learning.md defines them.
    test_size : float between 0 and 1, default 0.25
        The share of rows that is held out for the comparison.
    cv : int, default 3
        Folds of the other rows, on which objectives are compared.
    evaluator : estimator, default AdaptiveEstimator()
        Makes the comparison. Its parameters, such as `reward_range`, `max_ratio` and `behavior`, describe the log.
    confidence_level : float, default 0.95
    greater_is_better : bool, default True
        False where the reward is a cost.
    random_state : seed or generator, optional
        Choose it beforehand: trying seeds until one certifies voids the certificate.

    Attributes
    ----------
    policy_ : DeterministicPolicy
        A target for any estimator. It is trained on all but the held-out rows.
    comparison_ : data frame
        As from `compare`, on the held-out rows, with the one candidate "learned".
    verdict_ : str
        Whether a better policy was shown, in words.
    diagnostics_ : Diagnostics
        Of the comparison.
    objective_ : str
    validation_ : data frame
        Each model's and objective's value and bound on the validation rows, the chosen one first.
    train_rows_, test_rows_ : arrays
        Positions in the log.
    rules_ : list of str, or None
        For a shallow `DecisionTreeClassifier`, the policy in words.
    classes_ : array
        The actions.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = pd.DataFrame({"age": [20, 20, 60, 60] * 100})
    >>> log = pd.DataFrame({"action": ["app", "post"] * 200, "reward": [1, 0, 0, 1] * 100, "propensity": 0.5})
    >>> learner = PolicyLearner(DecisionTreeClassifier(max_depth=1), random_state=0).fit(X, log)
    >>> learner.rules_, learner.comparison_.loc["learned", "grade"]
    (["If age is at most 40, choose 'app'.", "If age is above 40, choose 'post'."], 'proven better')
    """

    def __init__(
        self,
        estimator: Model | None = None,
        *,
        objective: str = "auto",
        test_size: float = 0.25,
        cv: int = 3,
        evaluator: OffPolicyEstimator | None = None,
        confidence_level: float = 0.95,
        greater_is_better: bool = True,
        random_state: RandomState = None,
    ) -> None:
        self.estimator, self.objective, self.test_size, self.cv = estimator, objective, test_size, cv
        self.evaluator, self.confidence_level = evaluator, confidence_level
        self.greater_is_better, self.random_state = greater_is_better, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags

    @property
    def _evaluator(self) -> OffPolicyEstimator:
        if not isinstance(self.evaluator, OffPolicyEstimator | None):
            raise ValueError(f"evaluator must be an estimator such as AdaptiveEstimator(); got {self.evaluator!r}.")
        return AdaptiveEstimator() if self.evaluator is None else clone(self.evaluator)

    @property
    def _is_tree(self) -> bool:
        return isinstance(self.estimator, DecisionTreeClassifier)

    def _recipes(self) -> list[Recipe]:
        """One tree stays one tree, so that its rules can be read."""
        if check_choice(self.objective, "objective", ("auto", *OBJECTIVES)) != "auto":
            return [(self.objective,)]
        if self._is_tree:
            return [(name,) for name in LESSONS]
        # Alone, these two have so little noise that they win the bound even where a sum with them is better.
        return [*((name,) for name in OBJECTIVES if name not in ("logger", "near logger")), *STACKS]

    def _train(self, X: Features, log: Experience, splitter: Splitter, encoded: bool) -> _Trained:
        rng, n = splitter.rng, log.rewards.size
        models = _default_models(n, rng) if self.estimator is None else {type(self.estimator).__name__: self.estimator}
        features, recipes = log.numbers if encoded else X, self._recipes()
        some = np.sort(rng.permutation(n)[:_MOST_VALIDATED])
        splitter = splitter.take(some)
        if not (folds := list(splitter.folds(check_count(self.cv, "cv", 2)))):
            raise ValueError("Too few groups or times are left to validate on. Pass a longer log.")
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            given = recipes, take_rows(features, some), log.take(some), splitter, folds
            results = {name: validate(model, *given) for name, model in models.items()}
        table = as_table(results, 1 if self.greater_is_better else -1)
        name, recipe = table.index[0][0], next(each for each in recipes if name_of(each) == table.index[0][1])
        with warnings.catch_warnings():
            if self.estimator is None:
                warnings.simplefilter("ignore", ConvergenceWarning)
            choosers = [learn(models[name], objective, features, log) for objective in recipe]
        return _Trained(Stack(choosers, [results[name].spreads[each] for each in recipe]), encoded, recipe, table)

    def _read(self, data: Data) -> tuple[Log, dict[Hashable, Logger], Plan]:
        if not (self.estimator is None or meets(self.estimator, Model)):
            raise ValueError(f"estimator must be a classifier or a regressor; got {type(self.estimator).__name__}.")
        refuse_frozen(self.estimator, "estimator", "To evaluate a trained model, wrap it in ClassifierPolicy.")
        plan = data.complete(plan_of(self._evaluator))
        if plan.gathering or plan.actions:
            raise ValueError(
                "PolicyLearner chooses one of a few actions in each row. It takes no episodes, slates or other setting."
            )
        return *read_log(data, replace(plan, needs_events=True)), plan

    def fit(
        self,
        X: Features,
        y: LogLike,
        *,
        groups: str | Labels | None = None,
        time: str | Labels | None = None,
        sample_weight: Array | None = None,
    ) -> Self:
        """Learn and compare.

        Parameters
        ----------
        X : contexts
        y : the log, with columns `action`, `reward` and `propensity`
        groups : column name or array, optional
            A group's rows, such as one user's, are all on one side of every split. By default, groups are looked
            for among the columns. A search passes them on only with metadata routing; see docs/learning.md.
        time : column name or array, optional
            Numbers or dates. The latest rows are held out, and validation looks only forward.
        sample_weight : array, optional
            As for an estimator's `fit`.
        """
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None. Pass the log as y.")
        self._recipes()
        X, rng = as_contexts(X), np.random.default_rng(self.random_state)
        log, loggers, plan = self._read(Data(X, y.collect() if isinstance(y, LazyLog) else y, sample_weight))
        rows = _Rows.of(log, groups, time)
        screening = screen(log, loggers, plan, rows.groups)
        rows = replace(rows, X=with_columns(rows.X, screening.fixed), groups=screening.groups)
        splitter = rows.splitter(rng)
        train, test = splitter.hold_out(check_number(self.test_size, "test_size", 0, 1))
        if min(train.size, test.size) < _FEWEST_ROWS:
            raise ValueError(
                f"The split leaves {train.size} rows to learn from and {test.size} to compare on, and each needs "
                f"{_FEWEST_ROWS}. Pass a log with more rows, groups or times, or change test_size."
            )
        taught, held_out = rows.take(train), rows.take(test)
        labels, encoder = coded(log.contexts.actions[train], sort=True)[1], Encoder(taught.X)
        if len(labels) < 2:
            raise ValueError(
                f"Every training row has the action {labels[0]!r}, so there is no choice. Log with exploration."
            )
        if not encoder.names:
            raise ValueError(
                "No context has a value that repeats, so nothing can be learnt. Pass other columns than ids."
            )
        experience = taught.experience(plan, encoder, labels, 1 if self.greater_is_better else -1)

        def attempt(encoded: bool) -> _Trained:
            return self._train(taught.X, experience, splitter.take(train), encoded)

        trained = attempt(True) if self.estimator is None or self._is_tree else raw_or_encoded(attempt)
        columns = X.columns if isinstance(X, pd.DataFrame) else None
        digests = frozenset(digest(log.contexts.actions[each], log.rewards[each]) for each in (slice(None), train))
        rule = LearnedRule(
            trained.stack,
            encoder if trained.encoded else None,
            columns,
            X.shape[1],
            labels.to_numpy(),
            digests,
            screening.fixed,
            Marks.of(log.contexts.features, log.contexts.actions, log.rewards, train),
        )
        warned = [*screening.warnings, *(each.message for each in (distinct_text(X) if trained.encoded else ()))]
        for message in warned:
            warn(message)
        self._certify(DeterministicPolicy(rule), held_out, rows.log, warned)

        self.objective_, self.validation_ = name_of(trained.recipe), trained.validation
        self.train_rows_, self.test_rows_ = (
            each if log.origin is None else np.unique(log.origin[each]) for each in (train, test)
        )
        self.classes_, self.n_features_in_, chooser = rule.classes_, rule.width, trained.stack.choosers[0]
        self.rules_ = (
            rules_in_words(chooser, encoder, rule.classes_)
            if self._is_tree and isinstance(chooser, Classified)
            else None
        )
        if columns is not None and all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = columns.to_numpy(dtype=object)
        return self

    def _certify(self, policy: DeterministicPolicy, rows: _Rows, whole: pd.DataFrame, warned: list[str]) -> None:
        """The `whole` log shows whether rewards are all 0 or 1."""
        options = self.confidence_level, "auto", rows.groups, None, None, self.greater_is_better, rows.time
        family = Family.of({"learned": policy}, {"": self._evaluator}, *options)
        (result,) = family.run({None: Data(rows.X, rows.log)}, Whole(Data(None, whole), None))
        self.policy_, self.diagnostics_ = policy, result.diagnostics
        self.verdict_ = " ".join([_verdict(result.row, len(rows.log)), *warned])
        self.comparison_ = pd.DataFrame([result.row], pd.Index(["learned"], name="candidate"))

    def predict(self, X: Features) -> Array:
        """The learnt policy's action in each context, whether or not it was shown to be better."""
        check_is_fitted(self, "policy_")
        assert isinstance(self.policy_.choice, LearnedRule)
        return self.policy_.choice.predict(X)

    def score(self, X: Features, y: LogLike, sample_weight: Array | None = None) -> float:
        """The learnt policy's estimated value on another log, for searches. A cost is negated."""
        check_is_fitted(self, "policy_")
        fitted = self._evaluator.set_params(target=self.policy_).fit(as_contexts(X), y, sample_weight=sample_weight)
        return fitted.estimate() if self.greater_is_better else -fitted.estimate()
