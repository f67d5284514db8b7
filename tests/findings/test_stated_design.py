"""Trials whose design is not the stated one, and those that only look so."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from ope_trulr import evaluate, scan_log

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")


def trial(treated, reward, **more):
    return pd.DataFrame({"action": np.where(treated, "B", "A"), "reward": reward * 1, "propensity": 0.5, **more})


def said(result):
    return " ".join(result.to_dict()["warnings"])


def row(result):
    return result.to_frame().iloc[0]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("name", "asked"), [("week", {}), ("shift", {"time": "shift"}), ("county", {})])
def test_a_split_that_changed_is_named_and_claims_nothing(rng, name, asked, lazy, tmp_path, on_engine):
    part = np.repeat(np.arange(8), 900)
    late = part >= 4
    treated = rng.random(part.size) < np.where(late, 0.7, 0.3)
    log = trial(treated, rng.random(part.size) < np.where(late, 0.4, 0.1), **{name: part})
    log.to_parquet(path := tmp_path / "log.parquet")
    result = evaluate(scan_log(path) if lazy else log, baseline="A", **asked)
    assert f"The column {name!r} predicts" in said(result) and result.recommendation.action == "wait"

    remedied = evaluate(log.assign(propensity=np.where(treated == late, 0.7, 0.3)), baseline="A")
    assert "predicts" not in said(remedied) and abs(row(remedied)["lift"]) < 0.03


def test_columns_that_follow_the_action_are_no_fault(rng):
    n = 8000
    treated, age = rng.random(n) < 0.5, rng.normal(size=n)
    visit = rng.random(n) < 0.3 + 0.2 * treated
    bought = visit & (rng.random(n) < 0.5)
    leaning = expit(1 + age)
    log = trial(
        treated,
        bought,
        visit=visit * 1,
        spend=bought * rng.gamma(2, 20, n),
        price=5 + 3 * treated,
        new=np.where(treated, leaning, 1 - leaning),
        pick=(treated == (age > -1)) * 1,
    )
    for result in (evaluate(log, baseline="A"), evaluate(["new", "pick"], log)):
        assert "predicts" not in said(result) and result.recommendation.action == "ship"


def schools(count, seed):
    rng = np.random.default_rng([count, seed])
    school = np.repeat(np.arange(count), 120)
    rate = rng.uniform(0.1, 0.6, count)[school]
    return trial(rng.permutation(count)[school] % 2, rng.random(school.size) < rate, school=school)


@pytest.mark.parametrize("count", [4, 8, 20])
def test_few_clusters_get_about_the_interval_of_a_t_test_on_their_means(count):
    for seed in range(4):
        log = schools(count, seed)
        means = log.groupby(["action", "school"])["reward"].mean()
        low, high = stats.ttest_ind(means["B"], means["A"]).confidence_interval()
        found, named = (evaluate(log, baseline="A", **asked) for asked in ({}, {"groups": "school"}))
        assert "'school'" in said(found) and not row(found)["grade"].startswith("proven")
        width = row(named)["approximate_lift_high"] - row(named)["approximate_lift_low"]
        assert 0.85 * min(high - low, 1) < width < 1.5 * (high - low)


def test_a_group_of_two_columns(rng, cli, tmp_path, on_engine):
    log = schools(40, 0)
    log = log.assign(district=log["school"] // 5, number=log["school"] % 5)
    right = row(evaluate(log, baseline="A", groups="school"))["approximate_lift_low"]
    log.drop(columns="school").to_csv(path := tmp_path / "log.csv", index=False)
    for source in (log, scan_log(path)):
        ours = row(evaluate(source, baseline="A", groups=["district", "number"]))
        assert ours["approximate_lift_low"] == pytest.approx(right, abs=1e-3)
    shell = cli.json(path, "--baseline=A", "--group=district", "--group=number")
    assert shell["results"][0]["approximate_lift_low"] == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(("lost_of_b", "is_named"), [(0.08, True), (0.02, False)])
def test_dropped_rows_that_lean_name_their_arm(rng, lost_of_b, is_named, tmp_path):
    treated = rng.random(3000) < 0.5
    reward = np.where(rng.random(3000) < np.where(treated, lost_of_b, 0.02), np.nan, rng.normal(size=3000))
    trial(treated, reward).to_csv(path := tmp_path / "log.csv", index=False)
    assert ("lean to the action 'B'" in said(evaluate(path, baseline="A", drop_invalid=True))) == is_named


@pytest.mark.parametrize("allocation", ["A=4,B=1,C=1", {"A": 4, "B": 1, "C": 1}])
def test_an_allocation_is_a_column_of_propensities(rng, allocation):
    shares = pd.Series({"A": 4 / 6, "B": 1 / 6, "C": 1 / 6})
    log = pd.DataFrame({"action": rng.choice(shares.index, 3000, p=shares), "reward": rng.integers(2, size=3000)})
    stated = evaluate(log, baseline="A", propensity=allocation).to_frame()
    right = evaluate(log.assign(propensity=log["action"].map(shares)), baseline="A").to_frame()
    pd.testing.assert_frame_equal(stated[["lift", "lift_low"]], right[["lift", "lift_low"]])
    assert "A=4,B=1" in said(evaluate(log, baseline="A", propensity="uniform"))
    with pytest.raises(ValueError, match="C"):
        evaluate(log, baseline="A", propensity="A=4,B=1")
