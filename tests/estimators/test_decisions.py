"""Grades, limits, baselines, outcomes and counts: in memory, on lazy logs and at the shell."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.linear_model import Ridge

from ope_trulr import (
    AdaptiveEstimator,
    DeterministicPolicy,
    Episodes,
    LREstimator,
    TablePolicy,
    TruLREstimator,
    UniformPolicy,
    compare,
    datasets,
    plots,
    read_log,
    scan_log,
    select,
)

LOGGER = np.array([0.6, 0.3, 0.1])
POLICIES = {"new": np.array([0.1, 0.85, 0.05]), "old": np.array([0.5, 0.4, 0.1]), "bad": np.array([0.1, 0.1, 0.8])}
CLICKS, COMPLAINTS = np.array([0.02, 0.03, 0.01]), np.array([0.1, 0.14, 0.1])
ENDS = ["value", "low", "high", "lift", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]


def draw(rng, n):
    """The action's column has no usual name, so that only a user can limit the ratios."""
    action = rng.choice(3, n, p=LOGGER)
    log = pd.DataFrame({"taken": action, "propensity": LOGGER[action], "shop": rng.integers(n // 3, size=n)})
    log["reward"], log["complaint"] = ((rng.random(n) < rates[action]) * 1 for rates in (CLICKS, COMPLAINTS))
    return log.assign(revenue=log["reward"] * rng.uniform(1, 9, n), **{k: p[action] for k, p in POLICIES.items()})


@pytest.fixture(scope="module")
def log():
    return draw(np.random.default_rng(3), 40_000)


@pytest.fixture(scope="module")
def path(log, tmp_path_factory):
    log.to_parquet(path := tmp_path_factory.mktemp("log") / "log.parquet")
    return path


def assert_alike(ours, theirs, share=0.02):
    width = (theirs["approximate_lift_high"] - theirs["approximate_lift_low"]).to_numpy()[:, None]
    assert np.all(np.abs(ours[ENDS].to_numpy() - theirs[ENDS].to_numpy()) <= share * width + 1e-6)
    assert ours["grade"].tolist() == theirs["grade"].tolist()


def test_each_grade_has_its_line(log):
    table = compare(["new", "bad", "propensity"], log)
    assert table["grade"].tolist() == ["proven better", "likely worse", "can't tell"]
    assert table["relative_lift"].to_numpy() == pytest.approx(table["lift"] / log["reward"].mean())
    new, bad, same = table["summary"]
    ends = table.loc["new", ["relative_lift", "relative_lift_low", "relative_lift_high"]]
    assert new == "Proven better: {:+.0%} ({:+.0%} to {:+.0%}) against the logging policy.".format(*ends)
    assert f"About {table.loc['bad', 'rows_needed']:,.0f} more rows" in bad and "exceed 8, max_ratio" in bad
    assert "no difference at all" in same and table["rows_needed"].tolist()[::2] == [0, np.inf]
    assert table.notna().all(axis=None) and all("propensities" in each[0] for each in table["assumptions"])


@pytest.mark.slow
def test_relative_and_paired_intervals_cover(rng):
    logged, new, old = (policy @ CLICKS for policy in (LOGGER, POLICIES["new"], POLICIES["old"]))
    held = np.zeros(4)
    for _ in range(80):
        log = draw(rng, 4000)
        plain = compare(["new"], log, method="approximate").iloc[0]
        paired = compare(["new", "old"], log, baseline="old").iloc[0]
        held += [
            plain["relative_lift_low"] < new / logged - 1 < plain["relative_lift_high"],
            paired["relative_lift_low"] < new / old - 1 < paired["relative_lift_high"],
            paired["lift_low"] < new - old < paired["lift_high"],
            paired["approximate_lift_low"] < new - old < paired["approximate_lift_high"],
        ]
    assert held.min() >= 72


@pytest.mark.parametrize(
    ("target", "n", "column"), [("new", 3000, "approximate_decision"), ("bad", 10_000, "decision")]
)
@pytest.mark.slow
def test_rows_needed_is_right_within_a_factor_of_two(target, n, column, rng):
    estimator = AdaptiveEstimator()

    def rows(size, repeats):
        return pd.DataFrame([compare([target], draw(rng, size), estimator=estimator).iloc[0] for _ in range(repeats)])

    first = rows(n, 40)
    waiting = first[first["grade"] == ("can't tell" if target == "new" else "likely worse")]
    total = n + waiting["rows_needed"].median()
    short, ample = ((rows(int(factor * total), 16)[column] != "can't tell").mean() for factor in (0.5, 2))
    assert short < 2 / 3 < ample


def test_no_number_of_rows_is_given_where_much_of_the_weight_is_missing(rng):
    log = draw(rng, 20_000)
    row = compare(["half"], log.assign(half=log["old"] / 2)).iloc[0]
    assert (row["grade"], row["rows_needed"]) == ("can't tell", np.inf) and "must explore more" in row["summary"]


@pytest.mark.parametrize(
    "limits", [{"max_ratio": 8}, {"max_mean_reward": 0.04}, {"max_ratio": 8, "max_mean_reward": 0.04}]
)
@pytest.mark.usefixtures("on_engine")
@pytest.mark.slow
def test_a_true_limit_proves_a_worse_candidate_and_keeps_the_coverage(limits, log, path, cli, rng):
    estimator = AdaptiveEstimator(**limits)
    plain, limited = compare(["bad"], log).iloc[0], compare(["bad"], log, estimator=estimator)
    assert limited.loc["bad", "grade"] == "proven worse" and len(limited.iloc[0]["assumptions"]) >= 6 + len(limits)
    assert plain["lift_high"] - plain["lift_low"] > 3 * np.ptp(limited.loc["bad", ["lift_low", "lift_high"]])
    assert_alike(compare(["bad"], scan_log(path), estimator=estimator), limited)
    flags = [word for name, limit in limits.items() for word in (f"--{name.replace('_', '-')}", limit)]
    assert_alike(pd.DataFrame(cli.json(path, "--target", "bad", "--estimator", "adaptive", *flags)["results"]), limited)
    rows = pd.concat([compare(["bad"], draw(rng, 1500), estimator=estimator) for _ in range(60)])
    truth = (POLICIES["bad"] - LOGGER) @ CLICKS
    assert ((rows["lift_low"] < truth) & (truth < rows["lift_high"])).sum() >= 56


def test_the_mean_limit_holds_where_all_the_unseen_weight_earns_it(rng):
    missed = 0
    for _ in range(100):
        heavy = rng.random(5000) < 2e-4
        ratios, clicks = np.where(heavy, 2500, 0.5 / 0.9998), rng.random(5000) < np.where(heavy, 0.05, 0.01)
        missed += AdaptiveEstimator(max_mean_reward=0.05).fit(ratios, clicks).interval().high < 0.03
    assert missed <= 5


def test_max_ratio_is_derived_where_the_policies_show_it(log):
    log = log.rename(columns={"taken": "action"})

    def row(behavior):
        return compare([TablePolicy(POLICIES["bad"])], log, estimator=AdaptiveEstimator(behavior=behavior)).iloc[0]

    derived = row(TablePolicy(LOGGER))
    assert derived["grade"] == "proven worse" and any("exceed 8.01" in each for each in derived["assumptions"])
    seen = row(TablePolicy(np.tile(LOGGER, (len(log), 1))))  # It shows only the logged contexts, which costs a little.
    assert derived["lift_high"] < seen["lift_high"] < 0 and not any("exceed" in each for each in seen["assumptions"])
    data = datasets.make_episode_log(50, random_state=0)
    with pytest.raises(ValueError, match="single rows"):
        AdaptiveEstimator(target=data.target, setting=Episodes(), max_ratio=9).fit(data.X, data.log)


@pytest.mark.parametrize("method", ["auto", "anytime", "approximate", "normal", "bootstrap"])
def test_a_baseline_is_paired(method, log):
    rows = log.iloc[:6000].assign(reward=log["complaint"], near=0.98 * log["new"] + 0.02 * log["old"])
    estimator = LREstimator(normalize=True, max_ratio=3)
    table = compare(["new", "near"], rows, estimator=estimator, baseline="near", method=method)
    new, near = table.iloc[0], table.iloc[1]
    assert new["lift"] == pytest.approx(new["value"] - near["value"]) and (near["lift"], near["grade"]) == (
        0,
        "baseline",
    )
    assert new["approximate_lift_high"] - new["approximate_lift_low"] < 0.1 * (new["high"] - new["low"])
    assert new["lift_low"] < 0.02 * (POLICIES["new"] - POLICIES["old"]) @ COMPLAINTS < new["lift_high"]
    assert new["approximate_decision"] == "better" and "against near" in new["summary"]


def test_a_baseline_with_episodes_and_a_reward_model(digits):
    data = datasets.make_episode_log(3000, horizon=4, discount=1, random_state=0)
    estimator = AdaptiveEstimator(setting=Episodes(horizon=4))
    row = compare({"t": data.target, "b": data.behavior}, data.X, data.log, estimator=estimator, baseline="b").iloc[0]
    truth = data.true_value - data.log["reward"].sum() / 3000
    assert row["approximate_lift_low"] < truth < row["approximate_lift_high"]
    candidates, estimator = {"t": digits.target, "u": UniformPolicy(10)}, AdaptiveEstimator(reward_model=Ridge())
    row = compare(candidates, digits.X, digits.log, estimator=estimator, baseline="u").iloc[0]
    assert row["grade"] == "proven better" and row["lift_low"] < digits.true_value - 0.1 < row["lift_high"]


def test_lower_is_better_flips_the_call_and_nothing_else(log):
    up, down = (compare(["new", "bad"], log, greater_is_better=direction) for direction in (True, False))
    assert down[ENDS].equals(up[ENDS]) and down["grade"].tolist() == ["proven worse", "likely better"]
    assert (select(up), select(down.assign(high=down["approximate_high"]))) == ("new", "bad")
    assert select(up.iloc[:, :16]) == "new"


def test_outcomes_share_the_correction_and_guardrails_steer_the_choice(log):
    options = {"outcomes": ["reward", "complaint"], "greater_is_better": {"complaint": False}}
    table = compare(["new", "propensity"], log, **options)
    alone = compare(["new"], log.assign(reward=log["complaint"]), confidence_level=1 - 0.05 / 4).iloc[0]
    assert table.loc[("new", "complaint"), "lift_low"] == pytest.approx(alone["lift_low"])
    assert table.loc["new", "grade"].tolist() == ["proven better", "proven worse"]
    assert select(table) == "propensity" and select(table.xs("reward", level="outcome")) == "new"
    assert plots.plot_candidates(table).get_yticklabels()[1].get_text() == "new on complaint"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "nwe"}, "Did you mean 'new'"),
        ({"outcomes": ["reward", "reward"]}, "just once"),
        ({"outcomes": ["complaints"]}, "Did you mean 'complaint'"),
        ({"greater_is_better": "no"}, "True or False"),
        ({"outcomes": ["reward"], "greater_is_better": {"revenue": False}}, "by outcome"),
    ],
)
def test_bad_questions_are_refused(options, message, log):
    with pytest.raises(ValueError, match=message):
        compare(["new", "old"], log, **options)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("baseline", [None, "old"])
@pytest.mark.slow(but_every=7)
def test_memory_lazy_logs_and_the_shell_agree(baseline, weighted, grouped, path, cli):
    reading = {"sample_weight": "bad"} if weighted else {}
    options = {"outcomes": ["reward", "revenue", "complaint"], "greater_is_better": {"complaint": False}}
    options |= {"baseline": baseline, "groups": "shop" if grouped else None}
    estimator = AdaptiveEstimator(reward_range=(0, 9))
    eager, lazy = (
        compare(["new", "old"], r(path, **reading), estimator=estimator, **options) for r in (read_log, scan_log)
    )
    flags = ["--target", "new", "--target", "old", "--estimator", "adaptive", "--reward-range", 0, 9]
    flags += ["--reward", "reward", "--reward", "revenue", "--cost", "complaint"]
    flags += (
        ["--baseline", "old"] * bool(baseline) + ["--group", "shop"] * grouped + ["--sample-weight", "bad"] * weighted
    )
    result = cli.json(path, *flags)
    shell = pd.DataFrame(result["results"]).set_index(["target", "outcome"])
    assert shell.index.tolist() == eager.index.tolist() and result["n"] == 40_000
    assert shell["assumptions"].map(tuple).tolist() == eager["assumptions"].tolist()
    assert "between 0 and 1." in " ".join(shell.iloc[0]["assumptions"])
    assert_alike(lazy, eager, 0.05)
    assert_alike(shell, eager, 0.05)


def test_the_terminal_and_the_report_give_the_line_and_its_assumptions(path, log, cli, tmp_path):
    flags = ["--target", "new", "--cost", "complaint", "--report", tmp_path / "report.html"]
    shown, page = cli.run("evaluate", path, *flags, "--verbose").stdout, (tmp_path / "report.html").read_text()
    table = compare(["new"], log, outcomes=["reward", "complaint"], greater_is_better={"complaint": False})
    for text in (" ".join(shown.split()), page):
        assert all(line in text for line in [*table["summary"], *table.iloc[0]["assumptions"]])
    assert "<h1>Keep the logging policy</h1>" in page and "With new, complaint rises from" in page
    cost = cli.json(path, "--reward", "complaint", "--lower-is-better", "--target", "new", "--target", "propensity")
    assert (cost["results"][0]["decision"], cost["selected"]) == ("worse", "propensity")
    assert cost["results"][-1]["rows_needed"] is None


@pytest.fixture(scope="module")
def summed(log):
    rows = log.iloc[:8000].assign(shop=log["shop"] % 40, revenue=log["revenue"].round())
    rows = rows.rename(columns={"taken": "action"})[["action", "propensity", "shop", "reward", "revenue", "new", "old"]]
    table = rows.groupby(list(rows.columns)).size().rename("events").reset_index()
    return rows, pd.concat([table.iloc[:1].assign(events=0, revenue=99), table], ignore_index=True)


@pytest.mark.parametrize("reader", [read_log, scan_log])
@pytest.mark.parametrize(
    "options", [{}, {"baseline": "old"}, {"groups": "shop"}, {"outcomes": ["revenue"]}, {"method": "anytime"}]
)
def test_counts_give_the_answer_of_the_expanded_log(reader, options, summed):
    rows, table = summed
    counted, expanded = (compare(["new", "old"], each, **options) for each in (reader(table, count="events"), rows))
    assert_alike(counted, expanded)
    assert counted["rows_needed"].to_numpy() == pytest.approx(expanded["rows_needed"], rel=0.15)


def test_counts_serve_every_estimator(summed):
    rows, table = summed
    table = read_log(table, count="events")
    for estimator in (LREstimator(rule="pareto"), TruLREstimator("moment", alpha=1.2), TruLREstimator(2.0)):
        counted, expanded = (clone(estimator).set_params(target="new").fit(each) for each in (table, rows))
        assert counted.estimate() == pytest.approx(expanded.estimate())
        for groups in (None, "shop"):
            normal = expanded.interval(method="normal", groups=groups)
            assert counted.interval(method="normal", groups=groups) == pytest.approx(normal)
        assert counted.diagnostics().n == 8000 and table["new"][counted.diagnostics().max_ratio_row] == 0.85
    assert pickle.loads(pickle.dumps(counted)).interval() == counted.interval()
    modelled = AdaptiveEstimator(target=DeterministicPolicy("one"), reward_model=Ridge()).fit(table.assign(one=1))
    low, high = modelled.interval(groups=table["shop"])
    assert low < CLICKS[1] < high and modelled.diagnostics().n == 8000


@settings(max_examples=15)
@given(st.lists(st.integers(1, 10**12), min_size=4, max_size=4))
def test_any_counts_give_the_weighted_mean_without_expanding(counts):
    table = pd.DataFrame({"reward": [1, 0, 1, 0], "propensity": 0.5, "new": [0.2, 0.2, 0.8, 0.8], "n": counts})
    for reader in (read_log, scan_log):
        row = compare(["new"], reader(table, count="n"), estimator=LREstimator()).iloc[0]
        assert row["value"] == pytest.approx((0.4 * counts[0] + 1.6 * counts[2]) / sum(counts)) and row.notna().all()


def test_counts_at_the_shell(summed, cli, tmp_path):
    rows, table = summed
    table.to_csv(path := tmp_path / "summed.csv", index=False)
    for more in ([], ["--group", "shop"], ["--by", "action"]):
        result = cli.json(path, "--count", "events", "--target", "new", "--estimator", "lr", *more)
        total = sum(row["value"] * row["n"] for row in result["results"])
        assert (result["n"], total) == (8000, pytest.approx((rows["new"] / rows["propensity"]) @ rows["reward"]))
    for bad in (2.5, -1, None):
        table.assign(events=table["events"].where(table.index != 3, bad)).to_csv(path, index=False)
        assert "row 4" in cli.error(path, "--count", "events", "--target", "new")


def test_a_bad_cell_in_a_further_outcome_is_never_dropped_unseen(log):
    spoilt = log.iloc[:500].assign(complaint=log["complaint"].where(log.index != 7))
    with pytest.raises(ValueError, match="row 7, column 'complaint'"):
        compare(["new"], scan_log(spoilt, drop_invalid=True), outcomes=["reward", "complaint"])
