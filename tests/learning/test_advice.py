import json

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from conftest import ROOT
from matplotlib.figure import Figure
from scipy.optimize import linprog
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from ope_trulr import ClassifierPolicy, ConstantPolicy, PolicyLearner, UniformPolicy, compare, plots, read_log

ACTIONS = np.array(["call", "mail", "none"])
COSTS = {"call": 3, "mail": 1}
OFFERS = ROOT / "datasets/offers.csv"


def means(X):
    return np.column_stack([1 + X[:, 0], 0.4 + 0.5 * X[:, 1], np.zeros(len(X))]) + X[:, 2:]


def trial(seed, n=3000, truth=means, offered=None):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    log = UniformPolicy(ACTIONS).sample(X, eligible=offered, random_state=rng).drop(columns="probabilities")
    return X, log.assign(reward=truth(X)[np.arange(n), np.searchsorted(ACTIONS, log["action"])] + rng.normal(size=n))


def flat(effect):
    return lambda X: np.array([0, effect, 0]) + X[:, 2:]


def value(choices, X):
    return means(X)[np.arange(len(X)), np.searchsorted(ACTIONS, choices)].mean()


FRESH = np.random.default_rng(99).normal(size=(20_000, 3))


def test_one_action_for_all_wins_a_tie_and_a_randomiser_is_named():
    learners = [PolicyLearner(Ridge(), random_state=seed).fit(*trial(seed, 1200, flat(0.25))) for seed in range(6)]
    assert all((each.predict(FRESH) == "mail").all() and each.best_action_ == "mail" for each in learners)
    assert learners[0].rules_ == ["Always choose 'mail'."] and learners[0].objective_ == "single action"
    unproven = [each.verdict_ for each in learners if each.comparison_["grade"].item() == "can't tell"]
    assert unproven and all("keep" not in v and "On all 1,200 rows" in v for v in unproven)
    leads = ("is a randomiser", "Ship a single action, always 'mail'", "but always 'mail' looks better")
    assert all(any(lead in v for lead in leads) for v in unproven)


def test_a_logger_that_uses_contexts_is_kept_and_said_to_randomise(rng):
    X = rng.normal(size=(600, 2))
    log = ClassifierPolicy(LogisticRegression().fit(X, X[:, 0] > 0), 0.8).sample(X, random_state=rng)
    learner = PolicyLearner(Ridge(), random_state=0).fit(X, log.assign(reward=rng.integers(2, size=600)))
    assert "keep the logging policy. Note that it is a randomiser" in learner.verdict_


def test_the_lift_is_over_the_best_single_action_too_and_over_any_baseline():
    X, log = trial(0)
    learner = PolicyLearner(Ridge(), baseline="none", random_state=0).fit(X, log)
    held_out = X[learner.test_rows_], log.iloc[learner.test_rows_]
    for table, action in ((learner.comparison_, "none"), (learner.action_comparison_, "call")):
        again = compare({"learned": learner.policy_, "b": ConstantPolicy(action)}, *held_out, baseline="b")
        assert table.loc["learned", "lift_low"] == pytest.approx(again.loc["learned", "lift_low"], rel=0.01)
    assert "Beside the best single action: likely better" in learner.verdict_
    even = clone(learner).set_params(baseline=UniformPolicy(ACTIONS), objective="single action")
    assert "keep the baseline. Note that it is a randomiser" in even.fit(*trial(1, 300, flat(0))).verdict_


def test_on_actg175_it_advises_the_best_drug(outside):
    log = read_log(outside("trials/actg175.csv"), action="arms", reward="cd420", propensity="uniform")
    X = log[["age", "wtkg", "karnof", "cd40", "cd80"]]
    assert all((PolicyLearner(Ridge(), random_state=seed).fit(X, log).predict(X) == 1).all() for seed in range(3))


@pytest.mark.parametrize("model", [Ridge(), DecisionTreeClassifier(max_depth=2, random_state=0)])
def test_it_never_picks_what_is_not_on_offer(model, rng):
    flags = rng.random((len(FRESH), 3)) < [0.3, 0.8, 1]
    offered = pd.DataFrame(flags, columns=ACTIONS)
    X, log = trial(0, offered=offered[:3000])
    learner = make_pipeline(StandardScaler(), PolicyLearner(model, random_state=0))
    chosen = learner.fit(X, log, policylearner__eligible=offered[:3000]).predict(FRESH, eligible=offered)
    assert flags[np.arange(len(FRESH)), np.searchsorted(ACTIONS, chosen)].all()
    assert value(chosen, FRESH) > 0.8 * np.where(flags, means(FRESH), -np.inf).max(axis=1).mean()
    assert not learner[-1].diagnostics_.unsupported_mass and learner[-1].diagnostics_.status == "ok"
    exploring = ClassifierPolicy(learner, 0.9)
    assert (exploring.predict(FRESH, eligible=offered) == chosen).all()
    with pytest.raises(ValueError, match="is not among those that eligible offers"):
        PolicyLearner(model).fit(X, log, eligible=offered[1:3001])


def test_offers_among_the_contexts_are_named_once(rng):
    flags = pd.DataFrame(rng.random((900, 3)) < [0.3, 0.8, 1], columns=ACTIONS)
    X, log = trial(1, 900, offered=flags)
    rows = pd.DataFrame(X, columns=list("uvw")).join(flags.add_prefix("has_"))
    learner = PolicyLearner(Ridge(), random_state=0).fit(rows, log, eligible="has_{action}")
    for chosen in (learner.predict(rows), learner.policy_.sample(rows)["action"]):
        assert flags.to_numpy()[np.arange(900), np.searchsorted(ACTIONS, chosen)].all()


def best_gain(X, budget):
    """By the dual of the linear programme, whose one variable is the price."""
    n, truth, costs = len(X), means(X), [3, 1, 0]
    rows = np.column_stack([-np.tile(costs, n), -np.repeat(np.eye(n), 3, axis=0)])
    found = linprog([budget, *[1 / n] * n], rows, -truth.ravel(), bounds=[(0, None)] + [(None, None)] * n)
    return found.fun - truth[:, 2].mean()


@pytest.fixture(scope="module")
def budgeted():
    return PolicyLearner(LinearRegression(), costs=COSTS, budget=0.5, random_state=0).fit(*trial(0, 8000))


def spend(policy):
    return pd.Series(policy.predict(FRESH)).map(COSTS).fillna(0).mean()


def test_a_budget_is_kept_and_buys_most_of_the_best_gain(budgeted):
    assert 0.45 < spend(budgeted) <= 0.5
    gain = value(budgeted.predict(FRESH), FRESH) - means(FRESH)[:, 2].mean()
    assert gain > 0.9 * best_gain(FRESH[:1000], 0.5)
    assert budgeted.best_action_ == "none" and "a budget of 0.5" in budgeted.verdict_


def test_a_model_that_memorises_keeps_the_budget_too():
    model = ExtraTreesRegressor(10, random_state=0)
    assert 0.4 < spend(PolicyLearner(model, costs=COSTS, budget=0.5, random_state=0).fit(*trial(0))) <= 0.51


def test_the_band_holds_every_point_and_a_picked_one_can_be_had(budgeted):
    frontier = budgeted.frontier_
    truths = [value(budgeted.policy_at(budget).predict(FRESH), FRESH) for budget in frontier["budget"]]
    assert (frontier["low"] < truths).all() and (frontier["high"] > truths).all() and frontier["spend"].iloc[0] == 0
    (own,), alone = frontier[frontier["budget"] == 0.5].to_dict("records"), budgeted.comparison_.iloc[0]
    assert own["value"] == pytest.approx(alone["value"]) and own["high"] - own["low"] > 1.3 * (
        alone["high"] - alone["low"]
    )
    picked = frontier["budget"].iloc[7]
    again = clone(budgeted).set_params(budget=float(f"{picked:g}")).fit(*trial(0, 8000))
    assert (again.predict(FRESH) == budgeted.policy_at(picked).predict(FRESH)).all()
    ax = plots.plot_frontier(budgeted, Figure().subplots())
    assert sorted(ax.lines[0].get_ydata()) == sorted(frontier["value"]) and ax.lines[-1].get_label() == "budget 0.5"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 1}, "needs costs"),
        ({"costs": {"cal": 1}}, "Did you mean 'call'"),
        ({"costs": {"call": -1}}, "The cost of 'call'"),
        ({"costs": COSTS, "objective": "weighted"}, "reward model"),
        ({"costs": dict.fromkeys(ACTIONS, 2), "budget": 1}, "The cheapest actions cost 2"),
        ({"baseline": "nnoe"}, "Did you mean 'none'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        PolicyLearner(Ridge(), **options).fit(*trial(0, 200))


@pytest.mark.parametrize("options", [{}, {"costs": {"call": 2}, "budget": 0.2}])
@pytest.mark.slow
def test_a_learner_and_its_policy_survive_joblib_and_skops(options, tmp_path):
    log = read_log(OFFERS)[:1200]
    X = (
        log[["age", "region", "date"]]
        .astype({"region": "category"})
        .assign(later=log["action"].where(log.index % 3 == 0).astype("category"))
    )
    with pytest.warns(UserWarning, match="'later' predicts"):
        learner = PolicyLearner(random_state=0, **options).fit(X, log)
    joblib.dump(learner, tmp_path / "learner")
    stored = skops.io.dumps(learner)
    for copy in (joblib.load(tmp_path / "learner"), skops.io.loads(stored, skops.io.get_untrusted_types(data=stored))):
        assert copy.policy_.sample(X).equals(learner.policy_.sample(X)) and copy.verdict_ == learner.verdict_
        pd.testing.assert_frame_equal(copy.comparison_, learner.comparison_)
        pd.testing.assert_frame_equal(copy.validation_, learner.validation_)


@pytest.mark.slow
def test_the_shell_takes_offers_costs_and_a_baseline(cli, tmp_path, rng, page):
    lists = [ACTIONS[row].tolist() for row in rng.random((2000, 3)) < [0.5, 0.8, 1]]
    X, log = trial(0, 2000, offered=lists)
    rows = pd.DataFrame(X, columns=list("uvw")).assign(on=lists)
    rows.join(log).to_json(path := tmp_path / "log.jsonl", orient="records", lines=True)
    rows.to_csv(new := tmp_path / "new.csv", index=False)
    asked = ["learn", path, "--context", "u", "--context", "v", "--eligible", "on", "--model", "linear"]
    asked += ["--action-cost", "call=3", "--action-cost", "mail=1", "--budget", 0.4, "--baseline", "none"]
    found = json.loads(cli.run(*asked, "--json", "--out", own := tmp_path / "own.csv").stdout)
    assert (
        "against always 'none'" in found["verdict"] and found["best_action"] == "none" and len(found["frontier"]) > 10
    )
    shown = cli.run(
        *asked, "--apply", new, "--out", out := tmp_path / "out.csv", "--report", tmp_path / "r.html"
    ).stdout
    chosen = pd.read_csv(out)["learned"]
    assert "What a budget buys" in shown and chosen.equals(pd.read_csv(own)["learned"])
    assert all(choice in each for choice, each in zip(chosen, lists, strict=True))
    assert 0.3 < chosen.map(COSTS).fillna(0).mean() <= 0.4
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto((tmp_path / "r.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth <= 360 && document.images[0].naturalWidth > 0")
    assert page.locator("#frontier tbody tr").count() == len(found["frontier"])
    assert "as in call=4" in cli.run(*asked, "--action-cost", "none").stderr
