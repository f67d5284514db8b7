"""The meta-estimator: hold rows out, choose an objective, train, and certify."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_count, check_number, warn
from .._decisions.figures import is_rate
from .._decisions.records import as_table
from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._estimators.base import OffPolicyEstimator, spec_of
from .._findings.contexts import with_columns
from .._labels import coded, match
from .._logs.log import Log
from .._logs.offers import Eligible
from .._logs.reading import Reading
from .._models.encoding import distinct_text, raw_or_encoded
from .._models.outside import refuse_frozen
from .._models.threads import threads_for
from .._notes import Option
from .._progress import shows_progress
from .._ranking import advise, contenders_in
from .._ratios.policies import DeterministicPolicy
from .._ratios.policy import HoldsPolicy, Policy, unwrapped
from .._ratios.request import Logger
from .._report.learnt import Learnt
from .._report.recommendation import Recommendation
from .._statistics.study import Study
from .._storage import Storable
from .._types import Array, Features, Labels, Model, RandomState, Record, meets
from .._units.memory import InMemory
from .._units.reading import Passed, read_log
from .._units.sampling import Sampling
from .._units.setting import DECISIONS
from .._units.source import LogLike
from .budget import costs_by_action
from .certificate import Examination, reference_of
from .conclusion import Conclusion
from .objectives import LESSONS, OBJECTIVES, REWARD_MODEL, SINGLE_ACTION
from .options import options_of
from .recipients import action_shares, recipients
from .rows import Rows, log_with_offers
from .rule import LearnedRule, as_contexts
from .screening import screen
from .selection import STACKS, Recipe
from .training import Trained, Training, default_models
from .words import rules_of

Objective: TypeAlias = Literal[
    "auto",
    "single action",
    "logger",
    "near logger",
    "rewarded",
    "truncated",
    "weighted",
    "doubly robust",
    "reward model",
]
WhereFitted: TypeAlias = Any
"""None, but only under parameters that the user chose, so a type checker need not ask for a test."""
_SINCE_FORMAT_1 = ("baseline", "costs", "budget")


class PolicyLearner(Storable, HoldsPolicy, BaseEstimator):
    """Learns a policy from a log, and compares it with the logger or a baseline on rows that it never saw.

    Parameters
    ----------
    estimator : untrained classifier or regressor, optional
        By default, a logistic regression and extra trees are both tried. Text and missing values in the contexts are
        encoded for a model that cannot take them.
    objective : str, default "auto"
        "auto" takes the one with the highest lower bound on validation rows, or in a tie the best single action. Or one
        of "single action", "logger", "near logger", "rewarded", "truncated", "weighted", "doubly robust" and "reward
        model"; docs/learning.md defines them.
    baseline : policy, action or column name, optional
        The lift is over this, and not over the logging policy. A column holds its probability of each logged action.
    costs : dict by action, optional
        What each action costs, in any unit. One that is left out costs nothing.
    budget : float, optional
        The mean cost per row that the policy may spend.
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
    recommendation_ : Recommendation
        Its `candidate` is "learned"; or a single action, where only the whole log shows that something is better.
    policy_ : DeterministicPolicy
        It is trained on all but the held-out rows. The fitted learner stands for it wherever a policy goes.
    comparison_ : data frame
        As from `compare`, on the held-out rows, with the candidate "learned" and any baseline.
    best_action_ : label
        The best single action on the training rows, of those that the budget allows.
    action_comparison_ : data frame
        The same as `comparison_`, with that action as the baseline.
    frontier_ : data frame, or None
        With `costs`: the `spend` and the `value` on the held-out rows, for each `budget` in a range. `low` and `high`
        hold for all the points at once, so you may pick one by them, and get its policy from `policy_at`.
    random_comparison_ : data frame, or None
        With `costs`, unless the policy takes one action: the same, over giving its actions as often at random.
    action_shares_ : series
        The share of the held-out rows that gets each action.
    verdict_ : str
        The recommendation as text.
    diagnostics_ : Diagnostics
        Of the comparison.
    objective_ : str
    validation_ : data frame
        Each model's and objective's value and bound on the validation rows, the chosen one first.
    train_rows_, test_rows_ : arrays
        Positions in the log.
    rules_ : list of str, or None
        For a single action or a shallow `DecisionTreeClassifier`, the policy in words.
    classes_ : array
        The actions.

    See Also
    --------
    evaluate : Judges a policy that you already have.
    ClassifierPolicy : Adds exploration to the learnt policy.
    plots.plot_frontier : What each budget buys.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X = pd.DataFrame({"age": [20, 20, 60, 60] * 100})
    >>> log = pd.DataFrame({"action": ["app", "post"] * 200, "reward": [1, 0, 0, 1] * 100, "propensity": 0.5})
    >>> learner = PolicyLearner(DecisionTreeClassifier(max_depth=1), random_state=0).fit(X, log)
    >>> learner.rules_, learner.comparison_.loc["learned", "grade"]
    (["If age is at most 40, choose 'app'.", "If age is above 40, choose 'post'."], 'proven better')
    """

    frontier_: pd.DataFrame | WhereFitted
    random_comparison_: pd.DataFrame | WhereFitted
    rules_: list[str] | WhereFitted

    def __init__(
        self,
        estimator: Model | None = None,
        *,
        objective: Objective = "auto",
        baseline: Policy | HoldsPolicy | Hashable | None = None,
        costs: Mapping[Any, float] | None = None,
        budget: float | None = None,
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
        self.baseline, self.costs, self.budget = baseline, costs, budget

    def __setstate__(self, state: Record) -> None:
        super().__setstate__(dict.fromkeys(_SINCE_FORMAT_1) | state)

    def __sklearn_clone__(self) -> Self:
        """A fitted learner would lose its training as the baseline, so its policy takes its place."""
        plain = copy.copy(self)
        plain.baseline = unwrapped(self.baseline)
        return BaseEstimator.__sklearn_clone__(plain)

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
        check_choice(self.objective, "objective", ("auto", *OBJECTIVES, SINGLE_ACTION))
        if self.budget is not None and self.costs is None:
            raise ValueError(f"{Option('budget')} needs {Option('costs')}: what each action costs.")
        if self.costs is not None and self.objective not in ("auto", REWARD_MODEL):
            raise ValueError(
                f'Costs are weighed against predicted rewards, so objective must be "auto" or "{REWARD_MODEL}".'
            )
        if self.objective != "auto":
            return [(self.objective,)]
        if self._is_tree:
            return [(name,) for name in LESSONS]
        # Alone, these two have so little noise that they win the bound even where a sum with them is better.
        return [*((name,) for name in OBJECTIVES if name not in ("logger", "near logger")), *STACKS]

    def _train(self, X: Features, training: Training, costs: Array | None) -> tuple[Trained, bool]:
        """With whether its model takes the contexts encoded."""
        if self.objective == SINGLE_ACTION:
            return training.single_action(), False
        own = self.estimator
        models = (
            default_models(training.log, training.splitter.rng, costs is not None)
            if own is None
            else {type(own).__name__: own}
        )

        def attempt(encoded: bool) -> tuple[Trained, bool]:
            features = training.log.numbers if encoded else X
            with warnings.catch_warnings():
                if own is None:
                    warnings.simplefilter("ignore", ConvergenceWarning)
                if costs is None:
                    return training.best(models, self._recipes(), features), encoded
                trained = training.priced(models, features, costs)
            return trained._replace(prefers_single=trained.prefers_single and self.objective == "auto"), encoded

        with threads_for(*training.log.numbers.shape):
            return attempt(True) if own is None or self._is_tree else raw_or_encoded(attempt)

    def _read(self, passed: Passed) -> tuple[Log, dict[Hashable, Logger], Sampling]:
        if not (self.estimator is None or meets(self.estimator, Model)):
            raise ValueError(f"estimator must be a classifier or a regressor; got {type(self.estimator).__name__}.")
        refuse_frozen(self.estimator, "estimator", "To evaluate a trained model, wrap it in ClassifierPolicy.")
        sampling = Study(InMemory(passed)).completed(spec_of(self._evaluator).sampling)
        if sampling.setting != DECISIONS:
            raise ValueError(
                "PolicyLearner chooses one of a few actions in each row. It takes no episodes, slates or other setting."
            )
        return *read_log(passed, replace(sampling, needs_events=True)), sampling

    @shows_progress("Learning")
    def fit(
        self,
        X: Features,
        y: LogLike,
        *,
        groups: str | Labels | None = None,
        time: str | Labels | None = None,
        sample_weight: Array | None = None,
        eligible: Eligible | None = None,
    ) -> Self:
        """Learn and compare.

        Parameters
        ----------
        X : contexts
        y : the log, with columns `action`, `reward` and `propensity`
        groups : column name or array, optional
            A group's rows, such as one user's, are all on one side of every split. By default, groups are looked
            for among the columns. A search passes them on only with metadata routing; see docs/scikit-learn.md.
        time : column name or array, optional
            Numbers or dates. The latest rows are held out, and validation looks only forward.
        sample_weight : array, optional
            As for an estimator's `fit`.
        eligible : optional
            The actions on offer in each row, as for a policy's `predict_proba`. By default, those that the log records.
        """
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None. Pass the log as y.")
        self._recipes()
        X, rng = as_contexts(X), np.random.default_rng(self.random_state)
        log, loggers, sampling = self._read(Passed(X, log_with_offers(X, y, eligible), sample_weight))
        rows = Rows.of(log, groups, time)
        screening = screen(log, loggers, sampling, rows.groups)
        rows = replace(rows, X=with_columns(rows.X, screening.fixed), groups=screening.groups)
        actions = coded(log.contexts.actions, sort=True)[1]
        reference = reference_of(unwrapped(self.baseline), rows.log, actions)
        costs = None if self.costs is None else pd.Series(costs_by_action(self.costs, actions), actions)
        budget = None if self.budget is None else check_number(self.budget, "budget", 0, closed="[")

        splitter = rows.splitter(rng)
        train, test = splitter.hold_out(check_number(self.test_size, "test_size", 0, 1))
        taught, labels, encoder = rows.for_training(train, test)
        sign, logger = 1 if self.greater_is_better else -1, taught.logger(sampling)
        experience, folds = taught.experience(sampling, encoder, labels, sign), check_count(self.cv, "cv", 2)
        training = Training(experience, splitter.take(train), folds, sign, logger.ignores_contexts)
        own_costs = None if costs is None else costs.to_numpy()[match(labels, actions)]
        trained, encoded = self._train(taught.X, training, own_costs)
        rule = LearnedRule.of(log, train, labels, trained.chooser, encoder if encoded else None)
        offers_in = eligible if isinstance(eligible, str) else None
        rule = replace(rule, fixed=screening.fixed, ranking=trained.ranking, offers_in=offers_in)
        options = options_of(rule, trained, budget)

        warned = [*screening.warnings, *(str(each.message) for each in (distinct_text(X) if encoded else ()))]
        for message in warned:
            warn(message)
        held_out = Examination(
            rows.take(test), rows.log, self._evaluator, self.confidence_level, self.greater_is_better
        )
        found = Conclusion(options, held_out, rows, reference, logger, costs, budget)
        self.comparison_ = as_table(found.results, ["candidate"])
        self.action_comparison_ = as_table(found.over_single, ["candidate"])
        self.random_comparison_ = as_table(found.over_random, ["candidate"]) if found.over_random else None
        self._recommendation = dict(found.recommendation(self.objective == SINGLE_ACTION, warned))
        self.verdict_ = str(self.recommendation_)
        self.action_shares_ = action_shares(held_out.rows, found.chosen, rule.classes_)
        means, are_shares = recipients(held_out.rows, found.chosen)
        self._for_report = {
            "outcome": Reading.of(rows.log).columns.get("reward", "reward"),
            "is_rate": is_rate(found.results[0]),
            "costs": costs,
            "means": means,
            "are_shares": are_shares,
        }
        self.diagnostics_, self.best_action_ = found.results[0].diagnosis.diagnostics, found.best_action
        self.frontier_ = None if own_costs is None else held_out.frontier(options.frontier, own_costs, reference)
        self._frontier = {spent: DeterministicPolicy(each) for spent, each in options.frontier.items()}
        self.objective_ = SINGLE_ACTION if options.advises_single else trained.objective
        self.validation_ = trained.validation
        self.train_rows_, self.test_rows_ = (
            each if log.origin is None else np.unique(log.origin[each]) for each in (train, test)
        )
        self.classes_, self.n_features_in_ = rule.classes_, rule.width
        self.rules_ = rules_of(options.advised, self._is_tree, experience.offered is not None)
        if rule.columns is not None and all(isinstance(name, str) for name in rule.columns):
            self.feature_names_in_ = rule.columns.to_numpy(dtype=object)
        self.policy_ = found.policy
        return self

    @property
    def recommendation_(self) -> Recommendation:
        check_is_fitted(self, "_recommendation")
        return Recommendation(self._recommendation)

    def predict(self, X: Features, *, eligible: Eligible | None = None) -> Array:
        """The learnt policy's action among those that are `eligible`, whether or not it was shown to be better."""
        check_is_fitted(self, "policy_")
        assert isinstance(self.policy_.choice, LearnedRule)
        return self.policy_.choice.predict(X, eligible=eligible)

    def _held_policy(self) -> DeterministicPolicy:
        check_is_fitted(self, "policy_")
        return self.policy_

    def predict_proba(self, X: Features, *, eligible: Eligible | None = None) -> pd.DataFrame:
        """As for a policy: 1 for the chosen action, and 0 for the others."""
        return self._held_policy().predict_proba(X, eligible=eligible)

    def sample(
        self, X: Features, *, eligible: Eligible | None = None, random_state: RandomState = None
    ) -> pd.DataFrame:
        """As for a policy: a log that lacks only its rewards. To explore, wrap the learner in a `ClassifierPolicy`."""
        return self._held_policy().sample(X, eligible=eligible, random_state=random_state)

    def policy_at(self, budget: float) -> DeterministicPolicy:
        """The policy at the last point of `frontier_` whose budget is at most this."""
        check_is_fitted(self, "policy_")
        if self.costs is None or not self._frontier:
            raise ValueError("This learner has no frontier. Fit it with costs.")
        limit = check_number(budget, "budget", min(self._frontier), closed="[")
        return self._frontier[max(each for each in self._frontier if each <= limit)]

    def score(
        self, X: Features, y: LogLike, sample_weight: Array | None = None, *, eligible: Eligible | None = None
    ) -> float:
        """The learnt policy's estimated value on another log, for searches. A cost is negated."""
        check_is_fitted(self, "policy_")
        X, evaluator = as_contexts(X), self._evaluator.set_params(target=self.policy_)
        value = evaluator.fit(X, log_with_offers(X, y, eligible), sample_weight=sample_weight).estimate()
        return value if self.greater_is_better else -value

    def write_report(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write one self-contained page with the recommendation and any frontier. Its footer shows the `command`."""
        from .._report.learning import write_learning_report

        check_is_fitted(self, "policy_")
        write_learning_report(self._learnt(), Path(path), command)

    def _learnt(self) -> Learnt:
        """One that an earlier release stored lacks some attributes."""
        stored = vars(self)
        advice = advise(contenders_in(self.comparison_))
        from_table = {"action": advice.action, "grade": advice.certainty and advice.certainty.value}
        in_words = {"headline": "The recommendation", "reason": self.verdict_}
        tables = (stored.get(name) for name in ("comparison_", "action_comparison_", "random_comparison_"))
        return Learnt(
            recommendation=Recommendation(stored.get("_recommendation") or from_table | in_words),
            comparisons=[table for table in tables if table is not None],
            frontier=stored.get("frontier_"),
            budget=self.budget,
            rules=self.rules_,
            warnings=self.diagnostics_.warnings,
            confidence_level=self.confidence_level,
            contexts=list(stored.get("feature_names_in_", ())) or self.n_features_in_,
            shares=stored.get("action_shares_"),
            **stored.get("_for_report", {}),
        )
