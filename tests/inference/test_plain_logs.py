"""On plain logs the answer is the textbook's, and the sharper guarantees survive worlds that are made to break them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from ope_trulr import AdaptiveEstimator, ConstantPolicy, Episodes, FunctionPolicy, Predictions, compare, scan_log

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
ARMS = [ConstantPolicy(1), ConstantPolicy(0)]


def trial(rng, rates, n, **more):
    action = rng.integers(2, size=n)
    return pd.DataFrame(
        {"action": action, "reward": (rng.random(n) < np.take(rates, action)) * 1, "propensity": 0.5, **more}
    )


def effect(log, **options):
    return compare(ARMS, log, baseline=0, **options).iloc[0]


def width(row, kind=""):
    return row[f"{kind}lift_high"] - row[f"{kind}lift_low"]


def holds(row, truth, kind="", name="lift"):
    return row[f"{kind}{name}_low"] <= truth <= row[f"{kind}{name}_high"]


def welch(log, new, old):
    arms = [log["reward"][log["action"] == arm] for arm in (new, old)]
    return arms[0].mean() - arms[1].mean(), np.ptp(stats.ttest_ind(*arms, equal_var=False).confidence_interval())


@pytest.mark.parametrize("rate", [0.01, 0.2, 0.6, 0.97])
def test_a_trial_gets_welchs_answer_and_a_proof_for_little_more(rate, rng):
    log = trial(rng, [rate, rate + 0.01], 30_000)
    row, (difference, textbook) = effect(log), welch(log, 1, 0)
    assert row["lift"] == pytest.approx(difference, abs=1e-4 * textbook) and row["guaranteed"]
    assert 0.99 * textbook < width(row, "approximate_") < 1.03 * textbook and width(row) < 1.15 * textbook


def test_hillstroms_trial_at_the_shell(cli, outside):
    path = outside("trials/hillstrom.csv.gz")
    options = "--action", "segment", "--reward", "conversion", "--propensity", "uniform"
    row = cli.json(path, *options, "--target-always", "Mens E-Mail", "--baseline", "No E-Mail")["results"][0]
    log = pd.read_csv(path).rename(columns={"segment": "action", "conversion": "reward"})
    difference, textbook = welch(log, "Mens E-Mail", "No E-Mail")
    assert (row["target"], row["grade"]) == ("Mens E-Mail", "proven better")
    assert row["lift"] == pytest.approx(difference) and width(row) < 1.15 * textbook


def test_smoothing_does_not_lean_toward_the_confounded_answer(rng):
    gaps = []
    for _ in range(30):
        health = rng.normal(size=1000)
        treated = 0.15 + 0.7 * expit(-3 * health)
        action = (rng.random(1000) < treated) * 1
        reward, chance = health + action + rng.normal(size=1000), np.where(action, treated, 1 - treated)
        row = effect(pd.DataFrame({"action": action, "reward": reward, "propensity": chance}))
        new, old = (np.average(reward, weights=(action == arm) / chance) for arm in (1, 0))
        gaps.append((row["lift"] - (new - old)) / (width(row, "approximate_") / 3.92))
    assert abs(np.mean(gaps)) < 0.05


def test_a_rare_reward_that_falls_with_the_ratio_is_not_borrowed_back(rng):
    errors = []
    for _ in range(60):
        ratios = rng.lognormal(-3.1, 2.5, 3000)
        clicks = rng.random(3000) < 0.06 / (1 + (ratios / 0.03) ** 1.5)
        errors.append([AdaptiveEstimator().fit(ratios, clicks).estimate(), np.average(clicks, weights=ratios)])
    truth = stats.lognorm(2.5, scale=np.exp(-3.1 + 2.5**2)).expect(lambda w: 0.06 / (1 + (w / 0.03) ** 1.5))
    ours, snips = np.mean((np.array(errors) - truth) ** 2, axis=0)
    assert ours < 5 * snips


def test_the_approximate_lift_allows_for_a_logger_that_shuns_the_best_actions(rng):
    chances, ratios = np.array([0.98, 0.018, 0.0019, 0.0001]), np.array([0, 10, 200, 4400])
    rates, held = np.array([0.004, 0.008, 0.015, 0.025]), 0
    for _ in range(60):
        kind = rng.choice(4, 4000, p=chances)
        row = compare({"new": ratios[kind]}, None, (rng.random(4000) < rates[kind]) * 1).iloc[0]
        held += holds(row, chances * (ratios - 1) @ rates, "approximate_")
    assert held >= 54


@pytest.mark.parametrize(("rates", "n"), [((0.02, 0.1), 300), ((0.5, 0.9), 30), ((0.01, 0.03), 3000)])
@pytest.mark.slow
def test_proven_lifts_and_percentages_hold(rates, n, rng):
    rows = [effect(trial(rng, rates, n), confidence_level=0.8) for _ in range(120)]
    truths = {"lift": rates[1] - rates[0], "relative_lift": rates[1] / rates[0] - 1}
    for name, truth in truths.items():
        assert np.mean([holds(row, truth, name=name) for row in rows]) >= 0.8
    assert min(row["relative_lift_low"] for row in rows) >= -1


@pytest.mark.slow
def test_approximate_percentages_allow_for_the_baselines_error(rng):
    rows = [effect(trial(rng, (0.1, 0.3), 1000), method="approximate") for _ in range(200)]
    assert 0.92 <= np.mean([holds(row, 2, name="relative_lift") for row in rows]) <= 0.99


@pytest.mark.slow
def test_contexts_that_the_log_may_never_meet_are_paid_for(rng):
    """In a few contexts the logger all but never takes the candidate's action, which alone is rewarded there."""
    mass, held = 0.004, 0
    logger = FunctionPolicy(lambda X: np.where(X == 1, [1 - 1e-6, 1e-6], 0.5), actions=2)
    candidate = FunctionPolicy(lambda X: np.where(X == 1, [0, 1], [0.49, 0.51]), actions=2)
    for _ in range(100):
        odd = rng.random(300) < mass
        log = trial(rng, (0.5, 0.5), 300).drop(columns="propensity")
        log.loc[odd, ["action", "reward"]] = 0
        row = compare([candidate], odd[:, None] * 1, log, estimator=AdaptiveEstimator(behavior=logger)).iloc[0]
        held += row["guaranteed"] and holds(row, mass)
    assert held >= 95


@pytest.mark.parametrize("quality", ["good", "reversed"])
@pytest.mark.slow
def test_predictions_from_other_rows_narrow_the_guarantee_and_cannot_break_it(quality, rng):
    rows, plain = [], []
    for _ in range(40):
        action, rate = rng.integers(2, size=2000), rng.choice([0.02, 0.93], 2000)
        log = pd.DataFrame(
            {"action": action, "reward": (rng.random(2000) < rate + 0.05 * action) * 1, "propensity": 0.5}
        )
        log[["q0", "q1"]] = np.c_[rate, rate + 0.05] if quality == "good" else np.c_[1 - rate, 0.95 - rate]
        estimator = AdaptiveEstimator(reward_model=Predictions({0: "q0", 1: "q1"}))
        rows.append(effect(log, estimator=estimator))
        plain.append(width(effect(log)))
    assert sum(holds(row, 0.05) for row in rows) >= 37
    assert np.mean([width(row) for row in rows]) < (0.65 if quality == "good" else 1.25) * np.mean(plain)
    assert width(effect(scan_log(log), estimator=estimator)) == pytest.approx(width(rows[-1]), rel=0.01)


def test_predictions_outside_the_range_stay_out_of_the_guarantee(rng):
    log = trial(rng, (0.3, 0.4), 2000, q0=-3.0, q1=0.4)
    row = effect(log, estimator=AdaptiveEstimator(reward_model=Predictions({0: "q0", 1: "q1"})))
    assert width(row) == pytest.approx(width(effect(log)))


@pytest.mark.slow
def test_the_guarantee_for_episodes_holds(rng):
    held = 0
    for _ in range(60):
        log = trial(rng, (0.1, 0.7), 400, episode=np.arange(400) // 4, step=np.arange(400) % 4)
        estimator = AdaptiveEstimator(setting=Episodes(horizon=4))
        row = compare(["new"], log.assign(new=0.3 + 0.4 * log["action"]), estimator=estimator).iloc[0]
        held += row["guaranteed"] and holds(row, 4 * 0.2 * 0.6)
    assert held >= 56


def test_unequal_groups_are_named_and_their_largest_size_can_be_stated(rng, cli, tmp_path):
    user = np.repeat(np.arange(1501), [*[4] * 1500, 900])
    log = trial(rng, (0.1, 0.16), user.size, user=user)
    logged, stated = (
        effect(log, groups="user", estimator=AdaptiveEstimator(max_group_size=size)) for size in (None, 5000)
    )
    assert logged["grade"] == "likely better" and "the largest group is 196 times the average" in logged["summary"]
    assert width(stated) > 1.5 * width(logged) and width(stated, "approximate_") == width(logged, "approximate_")
    log.to_csv(path := tmp_path / "log.csv", index=False)
    options = path, "--target-always", 1, "--group", "user", "--max-group-size"
    fitted = AdaptiveEstimator(target=ARMS[0], max_group_size=5000).fit(log)
    assert "larger than 5,000 rows" in " ".join(fitted.interval(groups="user").assumptions)
    assert "900 rows, above --max-group-size (100)" in cli.error(*options, 100)


@pytest.mark.parametrize("method", ["auto", "betting", "approximate"])
def test_a_row_without_a_guarantee_has_one_relative_interval(method, rng):
    for _ in range(15):
        row = effect(trial(rng, (0.03, 0.045), 4000, sample_weight=rng.choice([1, 2.5], 4000)), method=method)
        assert (row["grade"] == "likely better") == (row["relative_lift_low"] > 0) and "weights" in row["caveat"]
        assert method == "betting" or (row["lift_low"] > 0) == (row["relative_lift_low"] > 0)


def test_a_withheld_grade_gives_its_reason(rng):
    log = trial(rng, (0.2, 0.4), 4000)
    row = compare([ConstantPolicy(1)], log.assign(reward=log["reward"] * 2.5, propensity=0.3)).iloc[0]
    assert row["grade"] == "can't tell" and row["approximate_lift_low"] > 0
    assert "leaves out 0, but it cannot be trusted. The " in row["summary"]


def test_a_log_that_only_looks_well_covered(rng):
    """A twentieth of the weight lies on rows that most logs lack, and those rows earn far less."""
    ratio, chance, rate = np.array([[0.02, 0.4995, 0.05], [1.88, 0.5, 0.95], [100, 0.0005, 0.15]]).T
    truth, held = ratio * chance @ rate, []
    for _ in range(100):
        kind = rng.choice(3, 300, p=chance)
        low, high = (
            AdaptiveEstimator().fit(ratio[kind], 1 * (rng.random(300) < rate[kind])).interval(method="approximate")
        )
        held.append(low <= truth <= high)
    assert np.mean(held) >= 0.8
