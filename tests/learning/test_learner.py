import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ope_trulr import AdaptiveEstimator, Episodes, EstimatedPolicy, PolicyLearner, compare
from ope_trulr._learning.objectives import OBJECTIVES
from ope_trulr._learning.splits import Splitter

OFFERS = ROOT / "datasets/offers.csv"
CONTEXTS = ["--context", "age", "--context", "region"]


@pytest.fixture(scope="module")
def offers():
    log = pd.read_csv(OFFERS)
    best = np.where(log["age"] < 40, "app", np.where(log["region"] == "north", "call", "letter"))
    return log[["age", "region"]], log, best


def linear(seed, n=1500, effect=0.35):
    """Action 1 is best where the first context is positive."""
    rng = np.random.default_rng(seed)
    X, action = rng.normal(size=(n, 3)), (rng.random(n) < 0.3).astype(int)
    reward = rng.random(n) < 0.3 + effect * (action == (X[:, 0] > 0))
    return X, pd.DataFrame({"action": action, "reward": 1.0 * reward, "propensity": np.where(action, 0.3, 0.7)})


def accuracy(learner, X):
    return np.mean(learner.predict(X) == (X[:, 0] > 0))


@pytest.mark.slow
def test_the_default_learns_from_text_and_gaps_and_certifies_on_unseen_rows(offers):
    X, log, best = offers
    learner = PolicyLearner(random_state=0).fit(X, log)
    assert np.mean(learner.predict(X) == best) > 0.85 and learner.verdict_.startswith("A better policy was found")
    assert (learner.test_rows_.size, np.intersect1d(learner.train_rows_, learner.test_rows_).size) == (1000, 0)
    held_out = X.iloc[learner.test_rows_], log.iloc[learner.test_rows_]
    again = compare({"learned": learner.policy_}, *held_out, confidence_level=0.955)  # Single actions get the rest.
    pd.testing.assert_frame_equal(learner.comparison_, again)
    assert (pickle.loads(pickle.dumps(learner)).predict(X[["region", "age"]]) == learner.predict(X)).all()
    on_all = compare({"learned": learner.policy_}, X, log).iloc[0]
    assert (on_all["guaranteed"], on_all["grade"]) == (False, "can't tell")


def test_held_out_rows_change_nothing_but_the_comparison():
    X, log = linear(0)
    first = PolicyLearner(LogisticRegression(), random_state=0).fit(X, log)
    log.loc[first.test_rows_, "reward"] = 1 - log["reward"]
    second = PolicyLearner(LogisticRegression(), random_state=0).fit(X, log)
    pd.testing.assert_frame_equal(first.validation_, second.validation_)
    assert (first.predict(X) == second.predict(X)).all() and second.verdict_.startswith("No better policy was shown")


@pytest.mark.parametrize("objective", OBJECTIVES[3:])
@pytest.mark.parametrize("model", [LogisticRegression(), Ridge()])
def test_each_unbiased_objective_finds_the_best_policy(objective, model):
    X, log = linear(1)
    assert accuracy(PolicyLearner(model, objective=objective, random_state=0).fit(X, log), X) > 0.85


@pytest.mark.parametrize("model", [LinearSVC(), KNeighborsClassifier(25), DecisionTreeRegressor(max_depth=1)])
def test_any_model_and_offset_costs(model):
    X, log = linear(2)
    costs = log.assign(reward=100 - log["reward"] + np.random.default_rng(0).normal(0, 0.1, len(log)))
    learner = PolicyLearner(model, greater_is_better=False, random_state=0).fit(X, costs)
    assert accuracy(learner, X) > 0.8 and learner.comparison_["grade"].iloc[0] == "likely better"
    assert learner.validation_["value"].iloc[0] == pytest.approx(99.35, abs=0.1)


@pytest.mark.slow
def test_with_no_signal_it_stays_near_the_logger_and_certifies_nothing():
    learners = [PolicyLearner(Ridge(), random_state=seed).fit(*linear(seed, 400, 0)) for seed in range(15)]
    assert not any(learner.comparison_["grade"].iloc[0] == "proven better" for learner in learners)
    assert np.mean([learner.predict(linear(0)[0]).mean() for learner in learners]) < 0.4


def test_pipelines_and_searches(offers):
    X, log = linear(3)
    pipeline = make_pipeline(StandardScaler(), PolicyLearner(Ridge(), objective="weighted", random_state=0))
    search = GridSearchCV(pipeline, {"policylearner__estimator__alpha": [1e9, 1]}, cv=2).fit(X, log)
    assert search.best_params_ == {"policylearner__estimator__alpha": 1} and search.best_score_ == pytest.approx(
        0.65, abs=0.05
    )
    assert (
        accuracy(PolicyLearner(Ridge(), objective="weighted", random_state=0).fit(sparse.csr_array(X), log), X) > 0.85
    )
    own = make_pipeline(
        make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["region"]), remainder=StandardScaler()),
        LogisticRegression(),
    )
    X, log, best = offers
    assert np.mean(PolicyLearner(own, objective="truncated", random_state=0).fit(X, log).predict(X) == best) > 0.85


def test_counts_and_an_estimated_logger():
    summed = pd.DataFrame({"x": [0, 0, 0, 0, 1, 1, 1, 1], "action": [0, 0, 1, 1] * 2, "reward": [0, 1] * 4})
    summed = summed.assign(propensity=0.5, events_in_row=[50, 250, 250, 50, 250, 50, 50, 250])
    learner = PolicyLearner(Ridge(), random_state=0).fit(summed[["x"]], summed)
    assert learner.predict(pd.DataFrame({"x": [0, 1]})).tolist() == [0, 1] and learner.diagnostics_.n == 300
    X, log = linear(4)
    evaluator = AdaptiveEstimator(behavior=EstimatedPolicy(LogisticRegression(), doubly_robust=False))
    learner = PolicyLearner(Ridge(), evaluator=evaluator, random_state=0).fit(X, log.drop(columns="propensity"))
    assert accuracy(learner, X) > 0.85 and "not certified" in learner.verdict_


@given(st.integers(0, 99), st.integers(2, 200), st.booleans())
def test_splits_keep_groups_whole_and_look_forward(seed, groups, timed):
    rng = np.random.default_rng(seed)
    splitter = Splitter(
        np.unique(rng.integers(groups, size=200), return_inverse=True)[1],
        rng.integers(30, size=200) if timed else None,
        rng,
    )
    for teach, judge in [splitter.hold_out(0.25), *splitter.folds(3)]:
        assert not set(splitter.groups[teach]) & set(splitter.groups[judge])
        assert not timed or splitter.times[teach].max(initial=-1) < splitter.times[judge].min(initial=99)


def test_time_and_groups_reach_the_split_and_the_interval(offers):
    X, log, _ = offers
    users, tree = np.arange(len(log)) // 4, DecisionTreeClassifier(max_depth=2)
    learner = PolicyLearner(tree, random_state=0).fit(X, log, groups=users, time="date")
    assert log["date"][learner.train_rows_].max() < log["date"][learner.test_rows_].min()
    assert (
        "Groups are independent" in str(learner.comparison_["assumptions"].iloc[0])
        and "sign_changed" in learner.comparison_
    )


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"objective": "truncate"}, {}, "Did you mean 'truncated'"),
        ({"test_size": 0.001}, {}, "to compare on"),
        ({"evaluator": AdaptiveEstimator(setting=Episodes())}, {}, "no episodes"),
        ({}, {"action": 1}, "no choice"),
        ({}, {"propensity": 0.0}, "propensity is 0"),
    ],
)
def test_bad_input(options, change, message):
    X, log = linear(0, 200)
    with pytest.raises(ValueError, match=message):
        PolicyLearner(Ridge(), **options).fit(X, log.assign(**change))


def test_the_shell_shows_a_trees_rules(cli):
    shown = cli.run("learn", OFFERS, *CONTEXTS, "--model", "tree", "--depth", 2, "--time", "date").stdout
    assert shown.startswith("A better policy was found, and certified on 1,000 held-out rows.")
    assert "If age is at most 39.5, choose 'app'." in shown
    assert "If age is above 39.5 and region is 'north', choose 'call'." in shown
    assert "must be known before the action" in cli.run("learn", OFFERS, "--context", "reward").stderr


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl"])
@pytest.mark.slow
def test_the_shell_writes_choices_that_evaluate_reads(cli, offers, tmp_path, suffix):
    X, log, best = offers
    names = {"app": "=1+1", "call": "@call", "letter": "007"}
    log = log.replace({"action": names})
    (
        log[:3000].to_csv(old := tmp_path / "old.csv", index=False),
        log[3000:].to_csv(new := tmp_path / "new.csv", index=False),
    )
    out, learn = tmp_path / f"out.{suffix}", ["learn", old, *CONTEXTS, "--model", "tree", "--depth", 2, "--out"]
    assert cli.run(*learn, out, "--apply", new).exit_code == 0
    right = (log["action"] == pd.Series(best).map(names)) * log["reward"] / log["propensity"]
    assert cli.values(out, "--target-action", "learned")["lr"] == pytest.approx(right[3000:].mean())
    if suffix == "xlsx":
        assert {(c.value, c.data_type) for c in openpyxl.load_workbook(out).active["G"][1:]} == {
            (n, "s") for n in names.values()
        }
    if suffix == "csv":
        assert set(pd.read_csv(out, dtype=str)["learned"]) == {"'=1+1", "'@call", "007"}
        X.to_csv(new, index=False)
        assert cli.run(*learn, out, "--apply", new).exit_code == 0 and list(pd.read_csv(out)) == [
            "age",
            "region",
            "learned",
        ]
        assert cli.run(*learn, out).exit_code == 0
        for more in ([], ["--method", "normal"]):
            assert cli.json(out, "--target-action", "learned", *more)["results"][0]["grade"] == "can't tell"
        apart = cli.json(out, "--target-action", "learned", "--by", "learned_trained_on", "--estimator", "adaptive")
        assert [row["grade"] for row in apart["results"]] == ["proven better", "can't tell"]
