"""The letter bandit, as the paper states it and as its tables seem to have been made."""

from __future__ import annotations

import math
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from .._estimators.adaptive_estimator import AdaptiveEstimator
from .._estimators.weighted_estimators import TruLREstimator
from .._ratios.policies import ClassifierPolicy
from .._types import Array, Classifier, Record
from ..datasets import fetch_letter, make_bandit_feedback
from ..plots import plot_mse
from .paper_values import LETTER, LETTER_SIZES
from .study import DELTA, Outcome, Panel, Run, mse_table, truncated_means

_REWARDS: dict[str, tuple[float, tuple[Literal["optimal", "simple", "moment"], ...]]] = {
    "binary": (1.3, ("optimal", "simple")),
    "normal": (1.2, ("moment", "simple")),
}


class _Remembered:
    """A classifier's predictions, looked up by row number, so that replications need not predict again."""

    def __init__(self, classifier: Classifier, X: Array) -> None:
        self.classes_, self._predictions = classifier.classes_, classifier.predict(X)

    def predict(self, rows: Array) -> Array:
        return self._predictions[rows]


def _errors(
    policies: tuple[ClassifierPolicy, ClassifierPolicy],
    y: Array,
    reward: str,
    taus: Array,
    rng: np.random.Generator,
    count: int,
) -> Array:
    behavior, target = policies
    shape = count, max(LETTER_SIZES)
    data = make_bandit_feedback(
        np.arange(y.size), y, behavior, target, n_samples=math.prod(shape), reward=reward, random_state=rng
    )
    chosen = target.predict_proba(data.X).to_numpy()[np.arange(len(data.log)), data.log["action"]]
    w, h = (np.reshape(v, shape) for v in (chosen / data.log["propensity"].to_numpy(), data.log["reward"].to_numpy()))
    adaptive = [[[AdaptiveEstimator().fit(w[i, :n], h[i, :n]).estimate() for n in LETTER_SIZES]] for i in range(count)]
    return np.concatenate([truncated_means(w, h, LETTER_SIZES, taus), adaptive], axis=1) - data.true_value


def _plot_gain(table: pd.DataFrame, ax: Axes) -> None:
    lr = table["n"].map(table[table["estimator"] == "LR"].set_index("n")["mse"])
    plot_mse(table.assign(mse=lr / table["mse"]).drop(columns="mse_se"), ax).set_ylabel("LR's MSE over this one's")


def run_letter(run: Run) -> Outcome:
    X, letters = fetch_letter(return_X_y=True)
    codes = np.unique(letters, return_inverse=True)[1]
    X_train, X_eval, y_train, y = train_test_split(X, codes, train_size=0.3, random_state=run.seed)
    first, second = (
        _Remembered(RandomForestClassifier(random_state=run.seed + i).fit(X_train, y_train), X_eval) for i in (0, 1)
    )
    tables, figures = [], dict[str, list[Panel]]()
    for setup, model in (("as stated", first), ("two classifiers", second)):
        behavior, target = policies = ClassifierPolicy(first, 0.5), ClassifierPolicy(model, 0.99)
        whole = make_bandit_feedback(np.arange(y.size), y, behavior, random_state=0)
        for reward, (alpha, boundaries) in _REWARDS.items():
            shared: Record = {"target": target, "behavior": behavior, "alpha": alpha, "delta": DELTA}
            fitted = [TruLREstimator(name, **shared).fit(whole.X, whole.log).tau_ for name in boundaries]
            taus = np.outer([math.inf, *fitted], (np.array(LETTER_SIZES) / y.size) ** (1 / alpha))
            draw = partial(_errors, policies, y, reward, taus)
            errors = run.replicate(f"{setup}, {reward}", draw, run.size(2000, 5000), 100)
            table = mse_table(errors, ["LR", *boundaries, "Adaptive"], LETTER_SIZES, setup=setup, reward=reward)
            printed = [LETTER[reward, name] for name in ("LR", *boundaries)]
            table["paper"] = pd.Series(np.ravel(printed) / 1000)
            tables.append(table)
            title = f"{reward} rewards, {setup}"
            figures[f"letter-{reward}-{setup.replace(' ', '-')}"] = [
                (title, partial(plot_mse, table)),
                (title, partial(_plot_gain, table)),
            ]
    table = pd.concat(tables, ignore_index=True)
    notes = [
        "'as stated' is the paper's own description: one classifier serves both policies, no ratio passes "
        "1.907, and TruLR equals LR wherever its boundary is above that, so the paper's tables cannot come from it.",
        "'two classifiers' gives each policy its own random forest, where the paper's pattern appears.",
    ]
    return Outcome(table, table[table["n"].isin([100, 400, 1000])], figures, notes)
