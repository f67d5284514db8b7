import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    CVaR,
    Episodes,
    EstimatedPolicy,
    LREstimator,
    Quantile,
    RatioMetric,
    TruLREstimator,
    compare,
    evaluate,
    plots,
    read_log,
    scan_log,
)

ARMS = {"new": ConstantPolicy(1), "old": ConstantPolicy(0)}
METRICS = [RatioMetric("revenue", "orders"), Quantile(0.9, "latency"), CVaR(0.9, "latency"), CVaR(0.2, "latency")]


def trial(seed, n=3000):
    """Latency is normal with a standard deviation of 10, and a mean of 100 or 103."""
    rng = np.random.default_rng(seed)
    action, level = rng.integers(2, size=n), rng.normal(size=n)
    orders = rng.poisson(0.5, n)
    columns = {"action": action, "propensity": 0.5, "reward": 1 * (orders > 0), "orders": orders, "level": level}
    columns |= {
        "revenue": rng.gamma(2 * orders, 10 + action),
        "latency": 100 + 3 * action + 8 * level + rng.normal(0, 6, n),
    }
    return pd.DataFrame(columns | {"user": np.arange(n) // 3, "half": np.arange(n) % 2})


def by_hand(rows):
    latency = np.sort(rows["latency"].to_numpy())
    upper, lower = (np.quantile(latency, q, method="inverted_cdf") for q in (0.9, 0.2))
    tails = upper + np.maximum(latency - upper, 0).mean() / 0.1, lower - np.maximum(lower - latency, 0).mean() / 0.2
    return np.array([rows["revenue"].sum() / rows["orders"].sum(), upper, *tails])


@pytest.mark.parametrize("estimator", [AdaptiveEstimator(), LREstimator(), TruLREstimator()])
@pytest.mark.slow
def test_on_a_trial_each_metric_is_the_arms_own(estimator):
    log = trial(0)
    new, old, everyone = by_hand(log[log["action"] == 1]), by_hand(log[log["action"] == 0]), by_hand(log)
    table = compare(ARMS, log, baseline="old", outcomes=METRICS, estimator=estimator).loc["new"]
    assert table.index.tolist() == ["revenue/orders", "p90(latency)", "cvar90(latency)", "cvar20(latency)"]
    assert table["value"].to_numpy() == pytest.approx(new) and table["lift"].to_numpy() == pytest.approx(new - old)
    assert table.notna().all().all() and table["guaranteed"].tolist() == [False, True, False, False]
    named = compare(ARMS, log, outcomes=table.index.tolist(), estimator=estimator).loc["new"]
    assert named["lift"].to_numpy() == pytest.approx(new - everyone)
    for metric, value in zip(METRICS, new, strict=True):
        fitted = clone(estimator).set_params(target=ARMS["new"], statistic=metric).fit(log)
        assert (fitted.estimate(), fitted.score(log)) == pytest.approx((value, value))
        assert fitted.interval() == pytest.approx(tuple(table.loc[str(metric), ["low", "high"]]))


def test_a_ratio_has_the_delta_methods_interval():
    log, variances = trial(1, 20_000), []
    for _, rows in log.groupby("action"):
        ratio = rows["revenue"].sum() / rows["orders"].sum()
        variances.append((rows["revenue"] - ratio * rows["orders"]).var() / rows["orders"].mean() ** 2 / len(rows))
    for method in ("auto", "normal"):
        row = compare(ARMS, log, baseline="old", outcomes=METRICS[:1], method=method).iloc[0]
        assert row["lift_high"] - row["lift_low"] == pytest.approx(2 * 1.96 * sum(variances) ** 0.5, rel=0.03)


def test_a_quantile_is_close_to_the_interval_from_order_statistics(rng):
    values = np.sort(rng.standard_cauchy(4000))
    low, high = stats.quantile_test(values, p=0.9).confidence_interval()
    fitted = AdaptiveEstimator(statistic=Quantile(0.9), max_ratio=1).fit(np.ones(4000), values)
    sure, approximate = fitted.interval(), fitted.interval(method="approximate")
    ranks = np.searchsorted(values, [low, high, *approximate, *sure]).reshape(3, 2)
    assert np.abs(ranks[1] - ranks[0]).max() <= 3 and 1 <= np.ptp(ranks[2]) / np.ptp(ranks[0]) < 1.4
    assert sure.guaranteed and not any(sentence.startswith("Rewards") for sentence in sure.assumptions)
    one_sided = fitted.interval(alternative="greater")
    assert sure.low <= one_sided.low < fitted.estimate() and one_sided.high == np.inf


def test_intervals_cover_known_truths():
    """The target is N(0.5, 1), seen through draws of N(0, 1). The last statistic is of a count, which has ties."""
    tail = stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2
    cases = [
        (Quantile(0.8), np.array, 0.5 + stats.norm.ppf(0.8)),
        (CVaR(0.8), np.array, 0.5 + tail),
        (Quantile(0.7), np.floor, 1),
    ]
    covered = []
    for seed in range(60):
        x = np.random.default_rng(seed).normal(size=1000)
        fits = [AdaptiveEstimator(statistic=each).fit(np.exp(0.5 * x - 0.125), h(x)) for each, h, _ in cases]
        ends = [(fit.interval(method="approximate"), truth) for fit, (*_, truth) in zip(fits, cases, strict=True)]
        covered.append([low <= truth <= high for (low, high), truth in [*ends, (fits[0].interval(), cases[0][2])]])
    assert np.all(np.mean(covered, axis=0) >= [0.9, 0.9, 0.9, 0.95])


def test_a_guarantee_allows_for_weight_that_the_log_never_shows(rng):
    """A fifth of the target's decisions are never logged, and might earn anything."""
    fitted = LREstimator(statistic=Quantile(0.9)).fit(np.full(2000, 0.8), rng.random(2000))
    low, high = fitted.interval(method="betting")
    assert 0.8 < low < 0.875 and high == np.inf


def test_too_few_rows_give_no_upper_end_and_the_shell_says_null(cli, tmp_path):
    trial(0, 80).to_csv(path := tmp_path / "log.csv", index=False)
    asked = [path, "--target-always", 1, "--baseline", 0, "--cost", "p99(latency)", "--margin", "p99(latency)=5%"]
    found = cli.json(*asked, "--report", tmp_path / "report.html")
    row = next(row for row in found["results"] if row["outcome"] == "p99(latency)")
    assert (row["high"], row["approximate_high"], row["safe"]) == (None, None, False)
    assert "nan" not in cli.run("evaluate", *asked, "--verbose").stdout


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 30)), min_size=2, max_size=8), st.floats(0.05, 0.95))
@pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
def test_counted_rows_give_the_quantile_of_their_events(rows, q):
    table = pd.DataFrame(rows, columns=["reward", "n"]).assign(propensity=0.5, new=0.5)
    events = np.sort(np.repeat(table["reward"], table["n"]))
    fitted = LREstimator(target="new", statistic=Quantile(q)).fit(read_log(table, count="n"))
    low, high = fitted.interval()
    assert low <= fitted.estimate() == events[int(np.ceil(q * events.size - 1e-6)) - 1] <= high


@pytest.mark.parametrize(
    "options",
    [{}, {"baseline": "old", "groups": "user"}, {"baseline": "old", "by": "half"}],
    ids=["plain", "groups", "by"],
)
@pytest.mark.slow
def test_an_engine_gives_what_memory_does(options):
    log = trial(2)
    eager, lazy = (
        evaluate(ARMS, each, outcomes=METRICS[:3], **options).to_frame() for each in (log, scan_log(pl.LazyFrame(log)))
    )
    ends = ["value", "lift", "low", "high", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]
    width = (eager["high"] - eager["low"]).to_numpy()[:, None]
    assert np.all(np.abs(lazy[ends].to_numpy() - eager[ends].to_numpy()) <= 0.05 * width)


@pytest.mark.parametrize("small_files", [0, 10**6])
@pytest.mark.slow
def test_the_shell_takes_names_and_a_column_of_that_name_wins(cli, tmp_path, monkeypatch, small_files):
    monkeypatch.setattr("ope_trulr._questions.engines.SMALL_FILES", small_files)
    log = trial(0).drop(columns="reward").assign(**{"orders/half": 7.0 + np.arange(3000) % 2})
    log.to_csv(path := tmp_path / "log.csv", index=False)
    expected, asked = by_hand(log[log["action"] == 1]), [path, "--target-always", 1, "--estimator", "snips"]
    more = ["--cost", "p90(Latency)", "--cost", "cvar90(latency)", "--reward", "orders/half"]
    found = cli.json(*asked, "--reward", "revenue/orders", *more)["results"]
    assert [found[i]["value"] for i in (0, 2, 3)] == pytest.approx(expected[:3], rel=1e-4) and 7 < found[1]["value"] < 8
    (alone,) = cli.json(*asked, "--cost", "p90(latency)")["results"]
    assert (alone["value"], alone["grade"]) == (pytest.approx(expected[1], rel=1e-4), "likely worse")
    assert "Did you mean 'latency'" in cli.error(*asked, "--cost", "p90(latncy)")


def test_an_outcomes_column_may_have_a_number_for_a_name():
    log = trial(0).rename(columns={"latency": 7})
    table = compare(ARMS, log, outcomes=[7], greater_is_better={7: False})
    assert table.loc[("new", 7), "value"] == pytest.approx(log[7][log["action"] == 1].mean())


def test_groups_widen_and_a_model_narrows():
    log = trial(3)
    plain = AdaptiveEstimator(target=ARMS["new"], statistic=CVaR(0.5, "latency"))
    width, thrice = np.ptp(plain.fit(log).interval()), log.loc[log.index.repeat(3)]
    assert np.ptp(plain.fit(thrice).interval(groups=thrice.index)) == pytest.approx(width, rel=0.1)
    modelled = clone(plain).set_params(reward_model=Ridge()).fit(log[["level"]], log)
    assert np.ptp(modelled.interval()) < 0.92 * width


@pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
def test_with_an_estimated_logger(rng):
    X = rng.normal(size=(4000, 1))
    action = 1 * (rng.random(4000) < stats.norm.cdf(X[:, 0] / 2))
    log = pd.DataFrame({"action": action, "reward": X[:, 0] + action})
    estimator = AdaptiveEstimator(behavior=EstimatedPolicy(LogisticRegression()), statistic=Quantile(0.5))
    row = compare(ARMS, X, log, baseline="old", estimator=estimator).loc["new"]
    assert row["lift_low"] < 1 < row["lift_high"] < 1.4 and not row["guaranteed"]


def test_the_plot_shows_each_policys_distribution():
    log = trial(0).assign(reward=lambda log: log["latency"])
    fitted = {name: AdaptiveEstimator(target=policy).fit(log) for name, policy in ARMS.items()}
    ax = plots.plot_distribution(fitted, Figure().subplots())
    medians = [np.interp(50, line.get_ydata(), line.get_xdata()) for line in ax.lines]
    assert medians == pytest.approx([log["reward"].median(), *log.groupby("action")["reward"].median()[::-1]], abs=0.05)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["logging policy", "new", "old"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: Quantile(95), "q must be a number in"),
        (lambda log: compare(ARMS, log, outcomes=[CVaR(0.9)], method="betting"), "no 'betting' interval"),
        (lambda log: compare(ARMS, log.assign(orders=0), outcomes=METRICS[:1]), "'orders' averages 0"),
        (lambda log: LREstimator(target="uniform", statistic="p95").fit(log), "statistic must be"),
        (lambda log: LREstimator(target="uniform", statistic=CVaR(0.9)).fit(log).error_bound(), "bounds a mean"),
        (
            lambda log: LREstimator(target="uniform", statistic=CVaR(0.9), setting=Episodes()).fit(
                log.assign(episode=log["user"], step=log.index % 3)
            ),
            "for single rows",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(trial(0, 300))
