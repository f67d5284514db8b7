"""Every source of ratios, with every way of gathering rows and everything that can be subtracted.

In each row the context x is 0 or 1, the action has a quality q from 0 to 1, and the mean reward is x + 2 q. Every
target's mean quality is 0.75, and every logger's at most 0.5. In a sequence, the next x is 1 with probability q.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression, Ridge

import ope_trulr as ope

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")

N = 2500
LOGGER = np.array([[0.5, 0.2, 0.1, 0.2], [0.2, 0.3, 0.4, 0.1]])
TARGET = np.array([[0.05, 0.2, 0.5, 0.25], [0.2, 0.05, 0.15, 0.6]])
SOURCES = {
    "policy": {"target": ope.TablePolicy(TARGET, by="x")},
    "column": {"target": "new"},
    "density": {"target": ope.DensityPolicy(lambda X: stats.beta(np.full(len(X), 3), 1))},
    "kernel": {"target": ope.DeterministicPolicy("choice"), "actions": ope.ContinuousActions((0, 1), bandwidth=0.25)},
    "category": {
        "target": ope.TablePolicy(TARGET, by="x"),
        "behavior": ope.TablePolicy(LOGGER, by="x"),
        "actions": ope.MarginalActions([0, 0, 1, 1]),
    },
    "estimated": {
        "target": ope.TablePolicy(TARGET, by="x"),
        "behavior": ope.EstimatedPolicy(LogisticRegression(), doubly_robust=False),
    },
}
# Each gathering's setting, what else it has, and the true value. Weights and counts triple the rows whose x is 1.
GATHERINGS = {
    "rows": (None, (), 2.0),
    "groups": (None, ("groups",), 2.0),
    "weights": (None, ("sample_weight",), 2.25),
    "counts": (None, ("count",), 2.25),
    "episodes": (ope.Episodes(0.5), (), 2 + 0.5 * 2.25),
    "trajectories": (ope.Episodes(0.5, ratios="trajectory"), (), 2 + 0.5 * 2.25),
    "episodes, groups and weights": (ope.Episodes(0.5), ("groups", "sample_weight"), 2.25 + 0.5 * 2.25),
    "cascade slates": (ope.Slates("cascade"), (), 2 + 2.25),
    "whole slates, counted": (ope.Slates(), ("count",), 2.25 + 2.25),
}


def draw_step(x, continuous, rng):
    if continuous:
        action = quality = rng.random(N)
        columns = {"propensity": 1.0, "choice": 0.75}
    else:
        action = (LOGGER[x].cumsum(axis=1) < rng.random((N, 1))).sum(axis=1)
        quality, columns = action // 2, {"propensity": LOGGER[x, action], "new": TARGET[x, action]}
    return pd.DataFrame({"x": x, "action": action, "q": quality, "reward": rng.normal(x + 2 * quality, 0.3), **columns})


def draw_log(source, setting, extras):
    rng, continuous = np.random.default_rng(0), source in ("density", "kernel")
    steps = [draw_step(rng.integers(2, size=N), continuous, rng)]
    if setting is not None:
        steps.append(draw_step(rng.binomial(1, steps[0]["q"]), continuous, rng))
    for step, rows in enumerate(steps):
        ahead = getattr(setting, "discount", 1) * (step < len(steps) - 1)
        rows["predicted"] = rows["x"] + 2 * rows["q"] + ahead * (rows["q"] + 1.5)
        rows["expected"] = rows["x"] + 1.5 + ahead * 2.25
        rows[["episode", "slate"]], rows[["step", "position"]] = np.c_[rows.index, rows.index], step
        rows["shop"] = rows.index // 5
        for name in {"sample_weight", "count"}.intersection(extras):
            rows[name] = 1 + 2 * steps[0]["x"]
    log = pd.concat(steps, ignore_index=True)
    if setting is None:
        log = log.drop(columns=["episode", "slate", "step", "position"])
    if "count" in extras:
        log = ope.read_log(log, count="count", continuous=continuous)
    return log.drop(columns="propensity") if source == "estimated" else log


@pytest.mark.parametrize(
    "model", [None, Ridge(), ope.Predictions("predicted", "expected")], ids=["none", "fit", "given"]
)
@pytest.mark.parametrize("gathering", GATHERINGS)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.slow(but_every=7)
def test_every_cell_finds_the_true_value(source, gathering, model):
    (setting, extras, truth), options = GATHERINGS[gathering], dict(SOURCES[source])
    log, actions = draw_log(source, setting, extras), options.pop("actions", None)
    setting = actions if setting is None else type(setting)(**setting.get_params(deep=False) | {"actions": actions})
    fitted = ope.AdaptiveEstimator(setting=setting, reward_model=model, **options).fit(log[["x"]], log)
    groups = "shop" if {"groups", "count"} & set(extras) else None  # The events of a counted row share one draw here.
    usual, wide = (fitted.interval(level, groups=groups) for level in (0.95, 0.999))
    assert fitted.estimate() == pytest.approx(truth, rel=0.05)
    assert wide.low < truth < wide.high
    assert 0.75 * truth < usual.low < usual.high < 1.22 * truth  # The logger earns at most 0.75 of the truth.


LEARNED = SOURCES["estimated"]["behavior"]


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        ("density", {"behavior": LEARNED}, "no density of continuous actions"),
        ("kernel", {"behavior": LEARNED, "setting": ope.ContinuousActions((0, 1))}, "no density"),
        ("policy", {"setting": ope.Episodes(actions=ope.Slates())}, "gathered in one way only"),
        ("policy", {"setting": [ope.Episodes(), ope.MarginalActions([0, 0, 1, 1])]}, "nest them"),
        ("policy", {"setting": ope.Episodes(), "reward_model": LogisticRegression()}, "sums of rewards"),
        ("policy", {"setting": ope.Slates("pseudo-inverse")}, "negative"),
        ("column", {"reward_model": ope.Predictions({0: "x", 1: "x"})}, "probability of every action"),
    ],
)
def test_a_cell_without_meaning_is_refused_with_its_reason(source, options, reason):
    log = draw_log(source, ope.Episodes(), ())
    with pytest.raises(ValueError, match=reason):
        ope.AdaptiveEstimator(target=SOURCES[source]["target"], **options).fit(log[["x"]], log)
