"""Ordinary logs on which a claim could be false, and their healthy twins, which must raise no alarm."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from ope_trulr import (
    AdaptiveEstimator,
    ClassifierPolicy,
    DeterministicPolicy,
    EstimatedPolicy,
    EvaluationWarning,
    LREstimator,
    TablePolicy,
    compare,
    read_log,
    scan_log,
)

LOGGERS = {"old": TablePolicy({"a": 0.85, "b": 0.15}), "new": TablePolicy({"a": 0.25, "b": 0.75})}
ALWAYS_B = TablePolicy({"a": 0.0, "b": 1.0})


def judged(target, *data, **options):
    return compare({"candidate": target}, *data, **options).iloc[0]


def two_sources(rng, drift, gain=0.0, chances=(0.15, 0.75)):
    late = np.arange(20_000) >= 8000
    b = rng.random(late.size) < np.where(late, chances[1], chances[0])
    reward = rng.random(late.size) < 0.1 + drift * late + gain * b
    return pd.DataFrame({"action": np.where(b, "b", "a"), "reward": reward, "source": np.where(late, "new", "old")})


@pytest.mark.parametrize("combine", ["pooled", "per-source"])
@pytest.mark.slow
def test_drift_between_loggers_is_no_lift(combine, rng):
    estimator = AdaptiveEstimator(behavior=LOGGERS, combine=combine)
    rows = pd.DataFrame([judged(ALWAYS_B, two_sources(rng, 0.08), estimator=estimator) for _ in range(12)])
    assert (rows["decision"] == "can't tell").all() and (rows["grade"] != "can't tell").sum() <= 2
    assert ((rows["low"] < 0.148) & (rows["high"] > 0.148)).all() and abs(rows["lift"].mean()) < 0.005
    assert judged(ALWAYS_B, two_sources(rng, 0.08, gain=0.06), estimator=estimator)["grade"] == "proven better"


def test_loggers_are_pooled_until_their_rows_differ(rng):
    estimator = LREstimator(target=ALWAYS_B, behavior=LOGGERS)
    alike, apart = two_sources(rng, 0, gain=0.05), two_sources(rng, 0.08)
    assert estimator.fit(alike).estimate() == pytest.approx(np.mean((alike["action"] == "b") / 0.51 * alike["reward"]))
    assert estimator.diagnostics().status == "ok"
    own = (apart["action"] == "b") / np.where(apart["source"] == "new", 0.75, 0.15)
    assert estimator.fit(apart).estimate() == pytest.approx(np.mean(own * apart["reward"]))
    assert "not pooled" in estimator.diagnostics().verdict


def test_loggers_that_only_cover_the_target_together_must_be_alike(rng):
    loggers = {"old": TablePolicy({"a": 1.0, "b": 0.0}), "new": LOGGERS["new"]}
    estimator = AdaptiveEstimator(behavior=loggers)
    row = judged(ALWAYS_B, two_sources(rng, 0, 0.06, (0, 0.75)), estimator=estimator)
    assert row["grade"] == "proven better" and any("alike in every logger" in each for each in row["assumptions"])
    row = judged(ALWAYS_B, two_sources(rng, 0.08, 0, (0, 0.75)), estimator=estimator)
    assert (row["grade"], row["status"], row["rows_needed"]) == ("can't tell", "unreliable", np.inf)


def people(rng, count=1500, heavy=80):
    """One in fifty has many rows, and a higher rate. The value per row is 0.2796."""
    busy = rng.random(count) < 0.02
    person = rng.permutation(np.repeat(np.arange(count), np.where(busy, heavy, 2)))
    action = rng.integers(2, size=person.size)
    reward = rng.random(person.size) < np.where(busy[person], 0.5, 0.1)
    return pd.DataFrame({"Customer ID": person, "reward": reward, "propensity": 0.5, "new": 0.2 + 0.6 * action})


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_repeated_people_void_the_guarantee_until_grouped(reader, rng):
    log = people(rng)
    plain, unnamed = (judged("new", reader(each)) for each in (log, log.drop(columns="Customer ID")))
    assert (plain["guaranteed"], plain["status"]) == (False, "caution") and "Customer ID" in plain["caveat"]
    assert plain["high"] - plain["low"] > 2 * (unnamed["approximate_high"] - unnamed["approximate_low"])
    grouped = judged("new", reader(log), groups="Customer ID")
    assert (grouped["guaranteed"], grouped["status"]) == (True, "ok")
    assert any("The value is per row" in each for each in grouped["assumptions"])


def test_people_who_are_all_alike_raise_no_alarm(rng):
    for rate in (0.002, 0.3) * 10:
        log = people(rng)
        assert judged("new", log.assign(reward=rng.random(len(log)) < rate))["guaranteed"]


@pytest.mark.slow
def test_groups_whose_size_goes_with_the_outcome_are_covered(rng):
    truth = (0.98 * 2 * 0.1 + 0.02 * 80 * 0.5) / (0.98 * 2 + 0.02 * 80)
    rows = pd.DataFrame([judged("new", people(rng, 600), groups="Customer ID") for _ in range(60)])
    assert ((rows["low"] < truth) & (truth < rows["high"])).sum() >= 58
    assert ((rows["approximate_low"] < truth) & (truth < rows["approximate_high"])).sum() >= 55


def test_unequal_groups_and_weights_still_see_a_plain_gain(rng):
    log = people(rng, 5000, heavy=200)
    log["reward"] = rng.random(len(log)) < np.where(log["new"] > 0.5, 0.4, 0.1)
    assert judged("new", log, groups="Customer ID")["grade"] == "proven better"
    near = log.assign(new=0.5 + (log["new"] - 0.5) / 50, sample_weight=rng.uniform(1, 3, len(log)))
    for method in ("auto", "approximate", "normal"):
        row = judged("new", near, method=method)
        assert row["grade"] == "likely better" and row["lift_low"] < 0.0018 < row["lift_high"]


def drawn_with(chance, stated, target, rng, n=100_000):
    action = rng.choice(chance.size, n, p=chance)
    reward = rng.random(n) < np.where(chance < 0.1, 0.5, 0.05)[action]
    return pd.DataFrame({"action": action, "reward": reward, "propensity": stated[action], "new": target[action]})


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_rounded_propensities_are_allowed_for(reader, rng):
    chance = np.array([0.0145, 0.0345, 0.4755, 0.4755])
    for target in (chance, np.array([0.2, 0.1, 0.3, 0.4])):
        row = judged("new", reader(drawn_with(chance, chance.round(2), target, rng)))
        assert (row["guaranteed"], row["caveat"]) == (False, "the propensities look rounded")
        assert row["lift_low"] < (target - chance) @ np.where(chance < 0.1, 0.5, 0.05) < row["lift_high"]
    exact = np.array([0.02, 0.03, 0.47, 0.48])
    row = judged("new", reader(drawn_with(exact, exact, np.array([0.04, 0.03, 0.47, 0.46]), rng)))
    assert (row["grade"], row["status"]) == ("proven better", "ok")


@pytest.mark.parametrize(("effect", "grade"), [(0, "can't tell"), (0.5, "likely better")])
@pytest.mark.slow
def test_estimated_propensities_invent_no_effect_and_find_a_real_one(effect, grade, rng):
    logger = EstimatedPolicy(RandomForestClassifier(20, min_samples_leaf=20, random_state=0))
    for _ in range(3):
        X = rng.normal(size=(2500, 6))
        need = X[:, :3].sum(axis=1) * 0.6
        treated = (rng.random(len(X)) < expit(need)) * 1
        log = pd.DataFrame(
            {"action": treated, "reward": need + effect * treated + rng.normal(0, 0.4, len(X)), "all": 1}
        )
        row = judged(DeterministicPolicy("all"), X, log, estimator=AdaptiveEstimator(behavior=logger))
        assert row["grade"] == grade and row["lift_low"] < effect / 2 < row["lift_high"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        DecisionTreeClassifier(max_depth=4, random_state=0),
        RandomForestClassifier(5, min_samples_leaf=30, random_state=0),
        LogisticRegression(),
        make_pipeline(StandardScaler(), KNeighborsClassifier(15)),
    ],
)
def test_a_candidate_fitted_to_the_log_is_found_out(model, weighted, rng):
    def draw():
        log = pd.DataFrame({"action": rng.integers(4, size=3000), "reward": rng.random(3000) < 0.1, "propensity": 0.25})
        return rng.normal(size=(3000, 12)), log

    X, log = draw()
    if weighted and not hasattr(model, "steps"):
        model.fit(X, log["action"], sample_weight=log["reward"] / log["propensity"])
    else:
        model.fit(X[log["reward"]], log["action"][log["reward"]])
    row = judged(ClassifierPolicy(model), X, log)
    assert (row["grade"], row["status"], row["guaranteed"]) == ("can't tell", "unreliable", False)
    assert judged(ClassifierPolicy(model), *draw())["guaranteed"]


@pytest.mark.parametrize("rates", [(0.01, 0.03), (0.03, 0.01)])
def test_down_sampled_negatives_are_found_out_and_mended_by_weights(rates, rng):
    action = rng.integers(2, size=400_000)
    log = pd.DataFrame({"reward": rng.random(action.size) < np.take(rates, action), "propensity": 0.5})
    log["new"] = 0.1 + 0.8 * action
    assert judged("new", log)["status"] == "ok"
    kept = log[log["reward"] | (rng.random(len(log)) < 0.05)]
    row = judged("new", kept)
    assert (row["grade"], row["guaranteed"]) == ("can't tell", False)
    assert "down-sampled" in AdaptiveEstimator(target="new").fit(kept).diagnostics().verdict
    row = judged("new", kept.assign(sample_weight=np.where(kept["reward"], 1, 20)))
    assert row["approximate_low"] < 0.1 * rates[0] + 0.9 * rates[1] < row["approximate_high"] and row["status"] == "ok"


@pytest.mark.parametrize("in_memory", [[], ["--group", "shop"]])
def test_the_range_is_inferred_once_for_all_segments(in_memory, cli, tmp_path, rng):
    day = np.repeat([1, 2], [2000, 100])
    revenue = np.where(day == 1, 100 * (rng.random(day.size) < 0.02), 0)
    log = pd.DataFrame({"reward": revenue, "propensity": 0.5, "target": 0.5, "day": day, "shop": np.arange(day.size)})
    log.to_csv(path := tmp_path / "log.csv")
    quiet = cli.json(path, "--by", "day", "--estimator", "adaptive", *in_memory)["results"][1]
    assert not quiet["guaranteed"] and quiet["high"] > 2
    log.assign(reward=revenue // 100).to_csv(path)
    quiet = cli.json(path, "--by", "day", "--estimator", "adaptive", *in_memory)["results"][1]
    assert quiet["guaranteed"] and any("inferred" in each for each in quiet["assumptions"])


def few_heavy_rows(rng):
    heavy = rng.random(8000) < 0.025
    return np.where(heavy, 20, 0.5 / 0.975), rng.random(8000) < np.where(heavy, 0.015, 0.005), 0.01


def long_tailed_revenue(rng):
    return rng.uniform(0, 2, 15_000), (rng.random(15_000) < 0.05) * rng.lognormal(0, 1.8, 15_000), 0.05 * np.exp(1.62)


def peaked_logger(rng):
    scores = np.random.default_rng(1).normal(size=(2, 300, 10))
    logger, target, rate = (
        softmax(2.5 * scores[0], axis=1),
        softmax(2 * scores[1], axis=1),
        expit(scores[1] - scores[0]),
    )
    cell = rng.choice(3000, 5000, p=logger.ravel() / 300)
    return (target / logger).ravel()[cell], rng.random(5000) < rate.ravel()[cell], (target * rate).sum() / 300


@pytest.mark.parametrize("draw", [few_heavy_rows, long_tailed_revenue, peaked_logger])
@pytest.mark.slow
def test_ok_seldom_stands_beside_an_interval_that_misses(draw, rng):
    false = 0
    for _ in range(100):
        ratios, rewards, truth = draw(rng)
        fitted = AdaptiveEstimator().fit(ratios, rewards)
        low, high = fitted.interval(method="approximate")
        false += fitted.diagnostics().status == "ok" and not low <= truth <= high
        assert fitted.interval().low <= low and high <= fitted.interval().high
    assert false <= 5


def test_the_approximate_interval_is_inside_the_guaranteed_one_on_open_bandit_data(outside):
    row = judged("uniform", scan_log(outside("obd/bts_men.csv")))
    assert row["low"] <= row["approximate_low"] < 0.0046 < row["approximate_high"] <= row["high"]
    assert row["lift_low"] <= row["approximate_lift_low"] < row["approximate_lift_high"] <= row["lift_high"]


def test_the_verdict_follows_the_real_error(rng):
    errors, flagged = [], []
    for n, rate in [(300, 0.02), (300, 0.5), (3000, 0.005), (3000, 0.2), (30_000, 0.05)] * 40:
        fitted = AdaptiveEstimator().fit(rng.lognormal(-0.5, 1, n), rng.random(n) < rate)
        errors.append(abs(fitted.estimate() / rate - 1))
        flagged.append(fitted.diagnostics().status != "ok")
    errors, flagged = np.array(errors), np.array(flagged)
    assert flagged[errors > 0.25].mean() >= 0.9 and flagged[errors < 0.1].mean() <= 0.2


def test_an_estimator_that_strays_is_flagged_where_the_adaptive_one_is_not(rng):
    ratios, rewards = rng.uniform(0.5, 1.5, 5000), rng.random(5000) < 0.3
    ratios[7], rewards[7] = 800, True
    assert "row 7" in LREstimator().fit(ratios, rewards).diagnostics().verdict
    assert AdaptiveEstimator().fit(ratios, rewards).diagnostics().status == "ok"


def test_weights_and_rewards_that_look_summed_up_are_named(rng):
    log = pd.DataFrame({"reward": [1, 0, 1, 0], "propensity": 0.5, "new": [0.3, 0.3, 0.7, 0.7], "n": [9, 91, 20, 80]})
    fitted = AdaptiveEstimator(target="new")
    for reader in (read_log, scan_log):
        assert "count=" in fitted.fit(reader(log, sample_weight="n")).diagnostics().verdict
        assert "totals" in fitted.fit(reader(log.assign(reward=[1, 9, 3, 7]), count="n")).diagnostics().verdict
        assert fitted.fit(reader(log.assign(n=log["n"] * 10), count="n")).diagnostics().status == "ok"


def test_limits_that_the_log_refutes_are_set_aside(rng):
    rare = rng.random(20_000) < 0.1
    ratios, rewards = np.where(rare, 5, 0.5 / 0.9), rng.random(rare.size) < np.where(rare, 0.1, 0.01)
    for limits, scale in (({"max_mean_reward": 0.05}, 1), ({"max_ratio": 5}, 0.8)):
        with pytest.warns(EvaluationWarning, match="set aside"):
            fitted = AdaptiveEstimator(**limits).fit(scale * ratios, rewards)
        assert fitted.interval() == AdaptiveEstimator().fit(scale * ratios, rewards).interval()
        assert fitted.diagnostics().status != "ok"
    with pytest.raises(ValueError, match=f"ratio 5 at row {rare.argmax()} is above max_ratio"):
        AdaptiveEstimator(max_ratio=4.9).fit(ratios, rewards)
    with pytest.raises(ValueError, match="reward_range"):
        AdaptiveEstimator(max_mean_reward=1).fit(ratios, 3 * rewards)


@pytest.mark.parametrize(
    "model", [DecisionTreeClassifier(max_depth=3), RandomForestClassifier(3), KNeighborsClassifier()]
)
def test_a_model_that_saw_the_contexts_but_not_the_log_is_no_fault(model, rng):
    X, action = rng.normal(size=(2000, 3)), rng.integers(2, size=2000)
    best = (X[:, 0] + rng.normal(size=2000) > 0) * 1
    log = pd.DataFrame({"action": action, "reward": action == best, "propensity": 0.5})
    model.set_params(**({"random_state": 0} if hasattr(model, "random_state") else {}))
    assert judged(ClassifierPolicy(model.fit(X, best)), X, log)["grade"] == "proven better"


def test_a_tree_fitted_to_dense_rewards_is_found_out(rng):
    X = rng.normal(size=(2000, 3))
    log = pd.DataFrame({"action": rng.integers(3, size=2000), "reward": rng.uniform(1, 2, 2000), "propensity": 1 / 3})
    tree = DecisionTreeClassifier(max_depth=3, random_state=0).fit(X, log["action"], sample_weight=3 * log["reward"])
    assert "fitted to this log" in judged(ClassifierPolicy(tree), X, log)["caveat"]


def test_features_named_after_people_and_missing_weight_keep_the_guarantee(rng):
    days, action = rng.integers(60, size=20_000), rng.integers(2, size=20_000)
    log = pd.DataFrame({"reward": rng.random(days.size) < days / 100 + 0.4 * action, "propensity": 0.5})
    log = log.assign(days_since_visit=days, member=days > 30, device=days // 4, new=0.8 - 0.7 * action)
    assert judged("new", log)["grade"] == "proven worse"
