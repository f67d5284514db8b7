"""Whatever predicts the action is found, and clean logs raise no alarm."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Ridge

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    DeterministicPolicy,
    Episodes,
    EvaluationWarning,
    compare,
    evaluate,
    read_log,
    scan_log,
)
from ope_trulr._estimators.base import fit_of
from ope_trulr._findings.randomisation import Levels, Randomisation
from ope_trulr._findings.rows import Actions, CheckedRows
from ope_trulr._questions import engines

MAIL = ConstantPolicy("mail")
ARMS = np.array(["none", "mail", "sms"])


def arms(rng, n=12_000, chances=(0.5, 0.3, 0.2), lift=0.0):
    code = rng.choice(len(chances), n, p=chances)
    reward = rng.random(n) < 0.2 + lift * (code == 1)
    return pd.DataFrame({"action": ARMS[code], "reward": reward * 1, "propensity": np.take(chances, code)})


def judged(*data, target=MAIL, **options):
    found = evaluate({"new": target}, *data, **options).to_dict()["results"]
    return found[0] | {"said": " ".join(warning for each in found for warning in each["diagnostics"]["warnings"])}


@pytest.fixture(params=["memory", "engine"])
def reader(request, monkeypatch):
    monkeypatch.setattr(engines, "SMALL_FILES", 0)
    return read_log if request.param == "memory" else scan_log


def two_arms(taken, **more):
    return Randomisation(
        CheckedRows(
            2.0 * taken, np.zeros(taken.size), np.full(taken.size, 0.5), Actions(taken, pd.Index([0, 1])), **more
        ),
        True,
    )


def test_on_a_table_of_two_by_two_it_is_pearsons_test():
    taken, flag = np.repeat([1, 0, 1, 0], [550, 450, 450, 550]), np.repeat(["x", "y"], 1000)
    expected = stats.chi2_contingency(pd.crosstab(taken, flag), correction=False).pvalue
    assert two_arms(taken).predicts_action(Levels.of(flag)) == pytest.approx(expected)


@given(st.integers(0, 1000), st.integers(2, 5))
def test_copies_in_a_cluster_count_as_one_row_and_counts_as_many(seed, copies):
    rng = np.random.default_rng(seed)
    taken, flag, each = rng.integers(2, size=200), rng.choice(["x", "y", "z"], 200), np.repeat(np.arange(200), copies)
    once = two_arms(taken).predicts_action(Levels.of(flag))
    assert two_arms(taken[each], clusters=each).predicts_action(Levels.of(flag[each])) == pytest.approx(once)
    counted = two_arms(taken, counts=np.full(200, copies)).predicts_action(Levels.of(flag))
    assert two_arms(taken[each]).predicts_action(Levels.of(flag[each])) == pytest.approx(counted)


def test_rows_lost_from_one_arm_make_no_winner(reader, rng):
    log = arms(rng, 40_000)
    lost = (log["action"] == "mail") & (log["reward"] == 0) & (rng.random(len(log)) < 0.1)
    row = judged(reader(log[~lost]))
    assert "sample-ratio mismatch" in row["said"] and "'mail'" in row["said"]
    assert (row["grade"], row["guaranteed"]) == ("can't tell", False)
    large = log.assign(reward=log["reward"] | ((log["action"] == "mail") & (rng.random(len(log)) < 0.7)))
    assert judged(reader(large[~lost]))["grade"] == "likely better"


def test_the_allowance_covers_a_small_arm_that_lost_its_misses(rng):
    log = arms(rng, 60_000, (0.85, 0.05, 0.1))
    log["reward"] = rng.random(len(log)) < 0.7
    row = judged(log[(log["action"] != "mail") | log["reward"] | (rng.random(len(log)) < 0.6)])
    assert "mismatch" in row["said"] and row["lift"] > 0.07 and row["lift_low"] < 0


@pytest.mark.parametrize("faulty", [False, True])
def test_a_long_log_is_judged_whole_however_it_is_sorted(faulty, reader, rng):
    log = arms(rng, 260_000, lift=0.02).sort_values("action")
    row = judged(reader(log[2000 * faulty :]))
    assert ("mismatch" in row["said"], row["guaranteed"]) == (faulty, not faulty)


def test_a_model_does_without_a_context_measured_after_the_action(rng):
    log, before = arms(rng), rng.normal(size=12_000)
    visits = rng.poisson(np.where(log["action"] == "mail", 3, 2))
    log["reward"] = visits + 2 * before + rng.normal(size=len(log))
    estimator = AdaptiveEstimator(reward_model=Ridge())
    for X in (pd.DataFrame({"before": before, "visits": visits}), np.column_stack([before, visits])):
        with pytest.warns(EvaluationWarning, match="context '(visits|x1)' predicts"):
            row = compare([MAIL], X, log, estimator=estimator).iloc[0]
        assert row["lift_low"] < 0.7 < row["lift_high"] and row["status"] == "caution"
        assert row["lift_standard_error"] < 0.85 * compare([MAIL], log)["lift_standard_error"].item()


def test_a_candidate_is_at_fault_only_if_it_reads_the_later_context(rng):
    log = arms(rng, lift=0.1)
    X = pd.DataFrame(
        {"age": rng.normal(size=len(log)), "opened": (log["action"] == "mail") & (rng.random(len(log)) < 0.3)}
    )
    by_age, by_opening = (DeterministicPolicy(lambda X, c=c: np.where(X[c] > 0, "mail", "none")) for c in X)
    assert judged(X, log, target=by_age)["status"] == "ok"
    row = judged(X, log, target=by_opening)
    assert (row["status"], row["grade"]) == ("unreliable", "can't tell") and "'opened'" in row["said"]


def test_segments_measured_after_the_action_are_not_graded(reader, rng):
    log = arms(rng, 30_000, lift=0.1).assign(region=rng.choice(list("nesw"), 30_000))
    log["came_back"] = rng.random(len(log)) < np.where(log["action"] == "mail", 0.36, 0.3)
    assert (evaluate([MAIL], reader(log), by="region").to_frame()["grade"] == "proven better").all()
    row = judged(reader(log), by="came_back")
    assert (row["status"], row["grade"]) == ("unreliable", "can't tell") and "'came_back'" in row["said"]
    with pytest.raises(ValueError, match="'arm' is the logged action"):
        evaluate([MAIL], reader(log.rename(columns={"action": "arm"})), by="arm")


def test_actions_that_some_contexts_never_get_are_no_mismatch(rng):
    has_phone = rng.random(20_000) < 0.5
    code = rng.integers(np.where(has_phone, 3, 2))
    log = pd.DataFrame({"action": ARMS[code], "reward": rng.integers(2, size=code.size), "has_phone": has_phone})
    assert judged(log.assign(propensity=1 / (2 + has_phone)), by="has_phone")["said"] == ""


@pytest.mark.parametrize("groups", ["person", None])
def test_carry_over_is_found_and_episodes_mend_it(groups, reader, rng):
    sent = rng.integers(2, size=(5000, 4))
    reward = rng.random(sent.shape) < 0.4 + 0.05 * sent - 0.08 * (sent.cumsum(axis=1) - sent)
    log = pd.DataFrame({"action": ARMS[sent.ravel()], "reward": reward.ravel() * 1, "propensity": 0.5})
    log = log.assign(person=np.arange(len(log)) // 4, step=np.arange(len(log)) % 4)
    row = judged(reader(log), groups=groups)
    assert row["grade"] == "can't tell" and "Episodes" in row["said"] and "'person'" in row["said"]
    row = judged(read_log(log, episode="person"), estimators={"": AdaptiveEstimator(setting=Episodes(horizon=4))})
    assert row["grade"].endswith("worse") and row["lift_low"] < 0.1 - 0.24 < row["lift_high"]


@pytest.mark.slow
def test_clean_trials_split_by_user_seldom_raise_an_alarm(rng):
    alarms = 0
    for _ in range(50):
        user = np.repeat(np.arange(800), np.ceil(rng.lognormal(1, 1.5, 800)).astype(int))
        log = arms(rng, 800, (0.7, 0.3)).iloc[user].assign(user=user, plan=rng.choice(list("ab"), 800)[user])
        log["reward"] = rng.random(user.size) < rng.beta(2, 5, 800)[user]
        with warnings.catch_warnings(action="ignore"):
            said = judged(log, groups="user", by="plan")["said"]
        alarms += any(words in said for words in ("should average 1", "predicts", "mismatch", "carry-over", "rounded"))
    assert alarms <= 2


@pytest.mark.parametrize("actions", [2, 3])
def test_an_engines_summed_rows_give_the_same_residuals(actions, rng):
    chances = rng.dirichlet([6, 1, 2][:actions], 50_000) * 0.9 + 0.1 / actions
    code = (chances.cumsum(axis=1) < rng.random((50_000, 1))).sum(axis=1)
    log = pd.DataFrame({"action": ARMS[code], "reward": rng.integers(2, size=code.size)})
    log["propensity"] = chances[np.arange(code.size), code]
    means = []
    for each in (log, scan_log(log)):
        checks = fit_of(AdaptiveEstimator(target=MAIL).fit(each)).sample.assumptions.checks
        checks = checks.checks if each is log else checks
        whole = Randomisation(checks.source.every_row(None), True)
        means.append({residual.action: whole.mean(residual.values) for residual in whole.residuals})
    assert len(means[0]) > 1 and means[1] == pytest.approx(means[0], abs=1e-9)
