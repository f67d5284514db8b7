"""Rows that belong together are found by what their columns hold."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.tree import DecisionTreeClassifier

from ope_trulr import (
    ClassifierPolicy,
    ConstantPolicy,
    EvaluationWarning,
    PolicyLearner,
    compare,
    read_log,
    scan_log,
)


def events(rng, n=5000):
    log = pd.DataFrame({"action": rng.integers(2, size=n), "reward": rng.random(n) < 0.3, "propensity": 0.5})
    return log.assign(ref=[f"e{i:x}" for i in rng.permutation(n)], height=rng.normal(170, 9, n))


def judged(log, **options):
    return compare([ConstantPolicy(1)], log, **options).iloc[0]


def width(row):
    return row["approximate_lift_high"] - row["approximate_lift_low"]


@pytest.mark.parametrize("reader", [read_log, scan_log])
@pytest.mark.parametrize("kept", ["ref", "height"])
def test_copies_of_rows_add_no_precision(kept, reader, rng):
    log = events(rng)[["action", "reward", "propensity", kept]]
    copied = judged(reader(pd.concat([log] * 4).sample(frac=1, random_state=0)))
    assert repr(kept) in copied["caveat"] and width(copied) == pytest.approx(width(judged(log)), rel=0.05)


def test_overlapping_files_are_named_at_the_shell(cli, tmp_path, rng):
    log = events(rng)
    log[:3500].to_csv(tmp_path / "monday.csv", index=False)
    log[1500:].to_csv(tmp_path / "tuesday.csv", index=False)
    assert "overlapping files" in " ".join(cli.json(tmp_path, "--target-always", 1)["warnings"])


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_a_test_split_by_town_is_found_though_each_has_many_rows(reader, rng):
    town = rng.integers(80, size=20_000)
    log = events(rng, 80).iloc[town].assign(reward=rng.random(town.size) < rng.beta(4, 8, 80)[town])
    log = log.drop(columns="height")
    found, grouped = judged(reader(log)), judged(reader(log), groups="ref")
    assert not found["guaranteed"] and width(found) == pytest.approx(width(grouped), rel=0.25)


def test_heavy_users_are_found_without_a_telling_name(rng):
    sizes = np.where(np.arange(3000) % 100 == 0, 80, 2)
    who = np.repeat(rng.permutation(3000), sizes)
    log = events(rng, who.size).assign(k=who, reward=rng.random(who.size) < np.repeat(sizes, sizes) / 150 + 0.05)
    assert "'k'" in judged(log)["caveat"]


def test_features_outcomes_and_properties_of_the_action_are_no_clusters(rng):
    n, action = 20_000, rng.integers(200, size=20_000)
    shop, income = rng.integers(300, size=n), rng.integers(6000, size=n)
    reward = rng.random(n) < rng.uniform(0, 0.3, 300)[shop] + income / 15_000 + rng.uniform(0, 0.3, 200)[action]
    log = pd.DataFrame({"action": action, "reward": reward, "propensity": 1 / 200, "shop": shop, "income": income})
    log = log.assign(title=[f"item {a}" for a in action], dwell=(reward * 900 + rng.exponential(600, n)).astype(int))
    assert compare(["new"], log.assign(new=(1 + action % 2) / 300)).iloc[0]["guaranteed"]


def tastes(rng, users=300, rows=30):
    """Each user likes one action, which their contexts do not predict for anyone else."""
    user = np.repeat(np.arange(users), rows)
    action, liked = rng.integers(2, size=user.size), rng.integers(2, size=users)[user]
    log = pd.DataFrame({"action": action, "reward": rng.random(user.size) < 0.1 + 0.5 * (action == liked)})
    return pd.DataFrame(rng.normal(size=(users, 3))[user], columns=list("abc")), log.assign(propensity=0.5), user


def test_a_search_that_loses_the_groups_certifies_nothing(rng):
    X, log, user = tastes(rng)
    learner = PolicyLearner(DecisionTreeClassifier(random_state=0), objective="rewarded", random_state=0)
    search = GridSearchCV(learner, {"estimator__max_depth": [None]}, cv=GroupKFold(2))
    with pytest.warns(EvaluationWarning, match="metadata routing"):
        lost = search.fit(X, log, groups=user).best_estimator_
    with config_context(enable_metadata_routing=True):
        learner.set_fit_request(groups=True)
        routed = search.fit(X, log, groups=user).best_estimator_
    for fitted in (lost, routed):
        assert not set(user[fitted.train_rows_]) & set(user[fitted.test_rows_])
        assert fitted.comparison_.iloc[0]["grade"] != "proven better"


def test_copies_of_whole_number_contexts_stay_on_one_side(rng):
    each = np.repeat(np.arange(1000), 3)
    X, log = rng.integers(10, size=(1000, 6))[each], events(rng, 1000).iloc[each, :3]
    with pytest.warns(EvaluationWarning, match="contexts and actions"):
        learner = PolicyLearner(DecisionTreeClassifier(random_state=0), random_state=0).fit(X, log)
    assert not set(each[learner.train_rows_]) & set(each[learner.test_rows_])


def test_the_learner_does_without_a_later_context(rng):
    log, age = events(rng), rng.normal(size=5000)
    log["reward"] = rng.random(5000) < 0.2 + 0.4 * (log["action"] == (age > 0))
    X = pd.DataFrame({"age": age, "minutes": log["action"] + 3 * log["reward"] + rng.normal(0, 0.3, 5000)})
    with pytest.warns(EvaluationWarning, match="'minutes' predicts"):
        learner = PolicyLearner(DecisionTreeClassifier(max_depth=1), random_state=0).fit(X, log)
    assert np.mean(learner.predict(X) == (age > 0)) > 0.95 and "'minutes'" in learner.verdict_
    assert np.array_equal(learner.predict(X), learner.predict(X.assign(minutes=-9.0)))


def test_a_learner_knows_its_rows_however_it_is_wrapped_and_they_are_ordered(rng):
    X, log = pd.DataFrame(rng.normal(size=(5000, 3)), columns=list("abc")), events(rng)
    learner = PolicyLearner(DecisionTreeClassifier(max_depth=8, random_state=0), random_state=0).fit(X, log)
    policy, some = ClassifierPolicy(learner, theta=0.9), rng.permutation(5000)[:2000]
    for rows in (np.arange(5000), some):
        assert "fitted to this log" in compare([policy], X.iloc[rows], log.iloc[rows]).iloc[0]["caveat"]
    assert compare([policy], X.iloc[learner.test_rows_], log.iloc[learner.test_rows_]).iloc[0]["guaranteed"]
    assert compare([policy], X, events(rng)).iloc[0]["guaranteed"]


@pytest.mark.parametrize("spell", [lambda i: b"\xff%d" % i, lambda i: None if i % 50 == 0 else f"u{i}", float])
def test_ids_may_be_bytes_or_have_gaps(spell, rng):
    each = np.repeat(np.arange(1500), 3)
    log = events(rng, 1500).iloc[each, :3].assign(ref=list(map(spell, each)), tags=[[1, 2]] * each.size)
    assert "'ref'" in judged(log)["caveat"] and "'ref'" in judged(scan_log(log))["caveat"]
    with pytest.warns(EvaluationWarning, match="a value of 'ref'"):
        PolicyLearner(DecisionTreeClassifier(max_depth=1), random_state=0).fit(rng.normal(size=(each.size, 1)), log)


def test_shared_draws_prove_nothing_even_where_users_are_all_alike(rng):
    for _ in range(20):
        user = np.repeat(np.arange(60), 200)
        log = events(rng, 60).iloc[user].assign(reward=rng.random(user.size) < 0.8)
        assert not judged(log)["grade"].startswith("proven")


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_a_metrics_own_column_marks_no_clusters(reader, rng):
    log = pd.DataFrame({"action": rng.integers(2, size=900), "reward": 0, "propensity": 0.5})
    log["wait"] = rng.gamma(3, 20, 900).round()
    table = compare([ConstantPolicy(1)], reader(log), outcomes=["p90(wait)"])
    assert table.iloc[0]["guaranteed"] and table.iloc[0]["status"] == "ok"
