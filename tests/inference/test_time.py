import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsRegressor

from ope_trulr import AdaptiveEstimator, Episodes, LREstimator, compare, plots, scan_log
from ope_trulr._inference.betting.wealth import cushion_bound
from ope_trulr._samples.points import Points
from ope_trulr._times import parse_times


def log_of(rates, seed, rows=100):
    """`rates` has both actions' for each day. The candidate takes the first 9 times in 10."""
    rng, day = np.random.default_rng(seed), np.repeat(np.arange(len(rates)), rows)
    action = rng.integers(2, size=day.size)
    reward = 1.0 * (rng.random(day.size) < rates[day, action])
    return pd.DataFrame({"day": day, "action": action, "reward": reward, "propensity": 0.5, "new": 0.9 - 0.8 * action})


STEADY, TURNS = np.tile([0.5, 0.3], (30, 1)), np.repeat([[0.6, 0.3], [0.2, 0.5]], [20, 10], axis=0)


@pytest.mark.parametrize("after_a_win", [0.05, 0.4, 0.7])
def test_the_running_average_is_covered_at_every_step_by_enumeration(after_a_win):
    """Each chance depends on the last outcome, as under a logger that learns."""
    steps, error, missed = 11, 0.5, 0.0
    bounds = {
        (n, k): cushion_bound(Points(np.array([0.0, 1]), np.array([n - k, k])), error, 0.3, 1)
        for n in range(1, steps + 1)
        for k in range(n + 1)
    }
    for path in itertools.product((0, 1), repeat=steps):
        chances = np.array([0.4, *(after_a_win if won else 0.4 for won in path[:-1])])
        if any(bounds[n, sum(path[:n])] > chances[:n].mean() for n in range(1, steps + 1)):
            missed += np.prod(np.where(path, chances, 1 - chances))
    assert 0 < missed <= error


def test_blocks_cover_the_long_run_where_days_wander():
    covered, plain = [], []
    for seed in range(40):
        rng, shocks = np.random.default_rng(seed), np.zeros(61)
        for day in range(1, 61):
            shocks[day] = 0.6 * shocks[day - 1] + rng.normal(0, 0.1)
        rates = np.clip(0.5 + np.column_stack([shocks, shocks]), 0, 1)
        fitted = AdaptiveEstimator(target="new").fit(log_of(rates, seed))
        guaranteed = fitted.interval(time="day")
        assert guaranteed.guaranteed and guaranteed.low < rates.mean() < guaranteed.high
        for found, time in ((covered, "day"), (plain, None)):
            low, high = fitted.interval(method="approximate", time=time)
            found.append(low < 0.5 < high)
    assert np.mean(covered) >= 0.9 > 0.7 > np.mean(plain)


def test_a_steady_log_costs_little_and_raises_no_alarm():
    rows = pd.concat(compare(["new"], log_of(STEADY, seed), time="day") for seed in range(20))
    plain = compare(["new"], log_of(STEADY, 0)).iloc[0]
    assert not rows["sign_changed"].any() and (rows["status"] == "ok").all() and rows["block_length"].median() == 1
    assert (rows["high"] - rows["low"]).mean() < 1.7 * (plain["high"] - plain["low"])
    assert (rows["low"] <= rows["approximate_low"]).all() and (rows["grade"] == "proven better").all()


@pytest.mark.usefixtures("on_engine")
@pytest.mark.slow
def test_a_change_of_sign_is_said_everywhere(cli, tmp_path):
    log = log_of(TURNS, 0, 300).sample(frac=1, random_state=0)
    log["date"] = (pd.Timestamp("2026-03-01") + pd.to_timedelta(log["day"], "D")).dt.strftime("%d/%m/%Y")
    row = compare(["new"], log, time="date").iloc[0]
    assert row["sign_changed"] and "from positive before about 2026-03-21 to negative" in row["summary"]
    assert row["lift_low"] < np.mean(TURNS @ [0.4, -0.4]) < row["lift_high"] and row["drift_p_value"] < 1e-9
    assert LREstimator(target="new").fit(log).diagnostics(time=log["day"].to_numpy()).sign_changed
    log.to_csv(path := tmp_path / "log.csv", index=False)
    result = cli.json(path, "--target", "new", "--time", "date", "--report", tmp_path / "page.html")
    assert result["results"][0]["low"] == pytest.approx(row["low"]) and "changed sign" in result["warnings"][0]
    page = (tmp_path / "page.html").read_text()
    assert "Wait: the lift has changed sign" in page and "anytime band" in page
    assert result["recommendation"]["action"] == "wait"
    lazy = compare(["new"], scan_log(path), time="date").iloc[0]
    numbers = ["lift_low", "approximate_high", "block_length"]
    assert lazy[numbers].tolist() == pytest.approx(row[numbers].tolist(), abs=1e-3) and lazy["sign_changed"]


def test_the_band_holds_the_running_lift_and_ends_at_the_anytime_interval():
    log = log_of(TURNS, 1)
    ax = plots.plot_lift_over_time(AdaptiveEstimator(target="new").fit(log, time="day"))
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    running = np.cumsum(TURNS @ [0.4, -0.4]) / np.arange(1, 31)
    assert (band["min"] < running).all() and (running < band["max"]).all()
    row = compare(["new"], log, time="day", method="anytime").iloc[0]
    assert band.iloc[-1].tolist() == pytest.approx([row["lift_low"], row["lift_high"]], abs=1e-4) and row["guaranteed"]


@pytest.mark.slow
def test_daily_looks_make_no_more_false_calls_under_anytime():
    def calls(method, seed):
        log = log_of(np.full((12, 2), 0.4), seed)
        looks = (
            compare(["new"], log[log["day"] <= day], method=method, confidence_level=0.8) for day in range(0, 12, 2)
        )
        return any(row["grade"].iloc[0] != "can't tell" for row in looks)

    assert (
        np.mean([calls("anytime", seed) for seed in range(20)])
        <= 0.2
        < np.mean([calls("auto", seed) for seed in range(20)])
    )


def test_cross_fitting_keeps_neighbours_in_time_together(rng):
    """A model that looks up the reward of the next row in time would seem skilled."""
    hour = rng.permutation(2000) // 20
    log = pd.DataFrame({"hour": hour, "reward": rng.normal(size=100)[hour], "propensity": 0.5, "new": rng.random(2000)})
    estimator = AdaptiveEstimator(target="new", reward_model=KNeighborsRegressor(1))
    assert estimator.fit(log[["hour"]], log).reward_model_weight_ > 0.9
    assert estimator.fit(log[["hour"]], log, time="hour").reward_model_weight_ < 0.3


@pytest.mark.usefixtures("on_engine")
def test_episodes_take_the_time_of_their_first_step():
    log = log_of(TURNS, 2, 200).assign(episode=lambda f: f.index // 2, step=lambda f: f.index % 2)
    estimator = AdaptiveEstimator(setting=Episodes(horizon=2))
    rows = [compare(["new"], each, estimator=estimator, time="day").iloc[0] for each in (log, scan_log(log))]
    assert rows[0]["sign_changed"] and rows[0]["drift_p_value"] == pytest.approx(rows[1]["drift_p_value"])


@pytest.mark.parametrize(
    "times",
    [
        ["9", "10", "10.5"],
        ["day 9", "Day 10", "day 100"],
        ["2026-01-31", "2026-02-01T00:30:00+00:00", "2026-01-31 20:00-05:00"],
        ["13/01/2026", "02/02/2026", "01/03/2026"],
        ["1/13/26", "2/2/26 9:00 AM", "2/2/26 1:00 PM"],
        ["02.01.2026", "01.02.2026", "01.03.2026"],
        ["Dec 30, 2025", "2 Jan 2026", "February 1 2026"],
        ["2026/1/9", "2026/1/10", "2026/10/1"],
        ["2025-W52", "2026-W02", "2026-W10"],
        [datetime.date(2026, 1, 9), datetime.date(2026, 1, 10), datetime.date(2026, 2, 1)],
        pd.period_range("2025-12", periods=3, freq="M"),
        pd.date_range("2026-01-01", periods=3, tz="Asia/Tokyo"),
    ],
)
def test_times_as_people_write_them(times):
    assert np.argsort(parse_times(np.array(list(times), dtype=object)[[1, 2, 0]], "when").values).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2026", "02/01/2026"], "depends on which part is the day"),
        (["13/01/2026", "01/14/2026"], "in two places"),
        (["Monday", "Tuesday"], "'Monday'"),
        (["2026-01-01", "soon"], "'soon'"),
    ],
)
def test_times_that_cannot_be_ordered(times, message):
    with pytest.raises(ValueError, match=message):
        parse_times(np.array(times, dtype=object), "when")


def test_the_open_bandit_log(cli, outside):
    row = cli.json(outside("obd/bts_men.csv"), "--target", "uniform", "--time", "timestamp")["results"][0]
    assert row["guaranteed"] and row["low"] < 0.0046 < row["high"] and not row["sign_changed"]
