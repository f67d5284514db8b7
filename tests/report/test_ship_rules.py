import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure
from scipy import stats

from ope_trulr import ConstantPolicy, DeterministicPolicy, compare, evaluate, plots, read_log, scan_log, select
from ope_trulr._inference.asymptotic.joint import effective_comparisons

ARMS = [ConstantPolicy(arm) for arm in ("old", "a", "b")]
RULE = {"baseline": "old", "outcomes": ["reward", "refund"], "greater_is_better": {"refund": False}}


def trial(gains=(0, 0.1, 0.05), harms=(0, 0, 0), n=18_000, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(3, size=n)
    columns = {"action": np.array(["old", "a", "b"])[arm], "propensity": 1 / 3}
    columns["reward"] = 1 * (rng.random(n) < 0.2 + np.take(gains, arm))
    return pd.DataFrame(columns | {"refund": 1 * (rng.random(n) < 0.3 + np.take(harms, arm))})


@pytest.mark.parametrize(
    ("gains", "harms", "margin", "action", "candidate", "words"),
    [
        ((0, 0.1, 0.05), (0, 0, 0), 0.2, "ship", "a", "refund is proven safe"),
        ((0, 0.1, 0.05), (0, 0.15, 0), 0.2, "ship", "b", "reward rises from"),
        ((0, 0.1, 0.05), (0, 0.15, 0.15), 0.2, "keep", None, "With b, refund rises from"),
        ((0, -0.1, -0.05), (0, 0, 0), 0.2, "keep", None, "proven worse"),
        ((0, 0.1, 0.05), (0, 0, 0), 0.01, "wait", None, "more rows would tell, if nothing has changed"),
        ((0, 0.1, 0.05), (0, 0, 0), None, "wait", None, "margins={'refund': 0.02}"),
        ((0, 0, 0), (0, 0, 0), 0.2, "wait", None, "Can't tell"),
    ],
)
@pytest.mark.slow
def test_one_recommendation_everywhere(gains, harms, margin, action, candidate, words, cli, tmp_path):
    log = trial(gains, harms)
    advice = evaluate(ARMS, log, margins=margin and {"refund": margin}, **RULE).recommendation
    assert (advice.action, advice.candidate) == (action, candidate) and words in advice.reason
    log.to_csv(path := tmp_path / "log.csv", index=False)
    asked = ["evaluate", path, "--target-always", "a", "--target-always", "b", "--baseline", "old", "--cost", "refund"]
    asked += ["--estimator", "adaptive", *["--margin", f"refund={100 * (margin or 0)}%"] * bool(margin)]
    gated = cli.run(*asked, "--require", "proven", "--json", "--report", tmp_path / "r.html")
    advice = type(advice)(advice, reason=advice.reason.replace("margins={'refund': 0.02}", "--margin refund=2%"))
    assert json.loads(gated.stdout)["recommendation"] == advice and gated.exit_code == (action != "ship")
    shown = cli.run(*asked, "--report", tmp_path / "r.md")
    assert " ".join(shown.stdout.split()).startswith(str(advice)) and shown.exit_code == 0
    assert (tmp_path / "r.md").read_text().startswith(f"## {advice.headline}\n")
    assert f"<h1>{advice.headline}</h1>" in (tmp_path / "r.html").read_text().replace("&#39;", "'")


def test_a_candidate_that_changes_nothing_is_not_shipped():
    log = trial(n=3000)
    shown = repr(evaluate({"old": ARMS[0], "same": ARMS[0]}, log, baseline="old"))
    assert shown.startswith("Keep old.\nsame changes no decision.")
    assert shown.count(f"{log['reward'][log['action'] == 'old'].mean():.1%} ") == 2


def test_a_gate_for_proof_refuses_likely_evidence(cli, tmp_path):
    trial().assign(reward=lambda log: 2.5 * log["reward"]).to_csv(path := tmp_path / "log.csv", index=False)
    asked = ["evaluate", path, "--target-always", "a", "--baseline", "old", "--require"]
    assert [cli.run(*asked, grade).exit_code for grade in ("likely", "proven", "sure")] == [0, 1, 2]


def test_guardrails_with_margins_cost_the_goal_nothing():
    log = trial(harms=(0, 0.03, 0.15))
    ruled, alone = compare(ARMS, log, margins={"refund": 0.3}, **RULE), compare(ARMS, log, baseline="old")
    ends = ["lift_low", "lift_high", "approximate_lift_low"]
    assert ruled.xs("reward", level="outcome")[ends].to_numpy() == pytest.approx(alone[ends].to_numpy())
    refunds = ruled.xs("refund", level="outcome")
    assert refunds.loc["a", "grade"].endswith("worse") and select(ruled) == "a"
    assert refunds["safety"].tolist() == ["proven safe", "proven safe", "proven harmful"]
    assert refunds["safe"].tolist() == (refunds["relative_lift_high"] < 0.3).tolist()


def safe(n, seed, harm=0.0):
    log = trial(harms=(0, harm, 0), n=n, seed=seed)
    return compare(ARMS[:2], log, margins={"refund": 0.15}, **RULE).loc[("a", "refund")]


@pytest.mark.slow
def test_the_rows_needed_show_an_unchanged_guardrail_safe():
    needed = 600 + int(np.median([safe(600, seed)["rows_needed"] for seed in range(5)]))
    assert 0.65 < np.mean([safe(needed, seed)["safe"] for seed in range(30)]) < 0.97


@pytest.mark.slow
def test_harm_at_the_margin_is_seldom_called_safe():
    assert sum(safe(3000, seed, harm=0.045)["safe"] for seed in range(60)) <= 4


@pytest.mark.parametrize(("count", "correlation"), [(2, 0.0), (3, 0.5), (4, 0.95)])
def test_the_joint_level_is_the_multivariate_normals(count, correlation):
    matrix = np.full((count, count), correlation) + (1 - correlation) * np.eye(count)
    limit = np.full(count, stats.norm.isf(0.025 / effective_comparisons(matrix, 0.05)))
    assert stats.multivariate_normal(cov=matrix, seed=0).cdf(limit, lower_limit=-limit) == pytest.approx(
        0.95, abs=0.001
    )


@pytest.mark.parametrize("reader", [read_log, scan_log])
@pytest.mark.parametrize("groups", [None, "user"])
def test_copies_of_a_candidate_cost_an_approximate_interval_nothing(table, reader, groups):
    log, names = reader(table.assign(again=table["good"], third=table["good"])), ["good", "again", "third"]
    one, three = (compare(each, log, groups=groups).loc["good"] for each in (names[:1], names))
    assert three["approximate_lift_high"] == pytest.approx(one["approximate_lift_high"], abs=1e-6)
    assert three["lift_low"] < one["lift_low"]


def test_arms_against_a_control_get_dunnetts_intervals(rng):
    log = trial().assign(reward=rng.normal(size=18_000))
    arms = [log["reward"][log["action"] == arm] for arm in ("a", "b", "old")]
    low, high = stats.dunnett(*arms[:2], control=arms[2], rng=0).confidence_interval()
    table = compare(ARMS, log, baseline="old").drop(index="old")
    assert (table["lift_high"] - table["lift_low"]).to_numpy() == pytest.approx(high - low, rel=0.01)


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_the_share_of_changed_decisions(reader):
    log = trial().assign(first="old", second=np.where(np.arange(18_000) % 10 == 0, "a", "old"))
    policies = {name: DeterministicPolicy(name) for name in ("first", "second")}
    row = compare(policies, reader(log), baseline="first").loc["second"]
    assert row["changed_share"] == pytest.approx(0.1, abs=0.01)
    assert row["lift_per_change_low"] < 0.1 < row["lift_per_change_high"] < 0.2
    assert compare(policies, reader(log)).loc["first", "changed_share"] == pytest.approx(
        np.mean(log["action"] != "old")
    )


def test_treating_nobody_gives_the_effect_on_the_treated(outside):
    options = {"action": "treat", "reward": "re78", "propensity": 185 / 445, "propensity_of": 1}
    row = compare([ConstantPolicy(0)], read_log(outside("trials/nsw.csv"), **options)).iloc[0]
    assert (row["changed_share"], row["lift_per_change"]) == pytest.approx((185 / 445, -1794), rel=1e-3)


@pytest.mark.parametrize("engine", [False, True])
@pytest.mark.slow
def test_a_measurement_is_cut_into_bins_in_order(engine):
    rng = np.random.default_rng(1)
    log = trial(gains=(0, 0, 0)).assign(age=rng.integers(5, 105, 18_000), store=np.arange(18_000) % 25)
    log["reward"] |= (log["action"] == "a") & (log["age"] >= 85)
    source = scan_log(pl.LazyFrame(log)) if engine else log
    result = evaluate(ARMS[:2], source, baseline="old", by="age")
    table = result.to_frame().xs("a", level="candidate").droplevel("estimator")
    edges = [float(re.match(r"\d+", label)[0]) for label in table.index[1:]]
    assert edges == pytest.approx([25, 45, 65, 85], abs=1) and table["grade"].iloc[-1] == "proven better"
    rows = log[log["action"] == "a"]
    means = rows.groupby(np.searchsorted(edges, rows["age"], side="right"))["reward"].mean()
    assert table["value"].to_numpy() == pytest.approx(means.to_numpy())
    assert result.recommendation == evaluate(ARMS[:2], source, baseline="old").recommendation
    ax = plots.plot_segments(result, Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    assert [line.get_xdata()[0] for line in ax.lines[:5]] == table["lift"].tolist()
    counts = [len(evaluate(ARMS[1:2], source, by="store", bins=bins).to_frame()) for bins in (None, 3)]
    assert counts == [25, 3]


def test_harm_in_a_segment_is_named_beside_the_advice():
    log = trial().assign(site=np.where(np.arange(18_000) < 1500, "north", "south"))
    log.loc[(log["site"] == "north") & (log["action"] == "a"), "reward"] = 0
    advice = evaluate(ARMS[:2], log, baseline="old", by="site").recommendation
    assert advice.action == "ship" and "By site, it does harm in north" in advice.reason


def test_text_from_a_log_stays_text_in_markdown(tmp_path):
    names = ["<img src=x> | *a* _b_ `c`", "[x](http://e.test) @all #12 www.e.test\n# &lt; ~~d~~ \\"]
    candidates = dict(zip(names, ARMS[1:], strict=True))
    result = evaluate(candidates, trial(n=3000).assign(site=["1. x", "</details>"] * 1500), by="site")
    result.write_report(tmp_path / "report.md")
    html = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render((tmp_path / "report.md").read_text())
    tags = set(re.findall(r"<(\w+)", html))
    assert tags <= {"h2", "h3", "p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td", "details", "summary"}
    assert html.count("</details>") == 2 and "<td>&lt;img src=x&gt; | *a* _b_ `c`</td>" in html
    assert not re.search(r"@all|#12|http://|www\.e", html)


@pytest.mark.slow
def test_the_report_leads_with_the_answer_and_unfolds_on_paper(tmp_path, page):
    log = trial()
    evaluate(ARMS, log, margins={"refund": 0.2}, **RULE).write_report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    old, new = (log["reward"][log["action"] == arm].mean() for arm in ("old", "a"))
    assert f"reward rises from {old:.1%} to {new:.1%}" in page.inner_text("header")
    assert f"{old:.1%}" in page.inner_text("#values") and "proven safe" in page.inner_text("#guardrails")
    seen = "[...document.querySelectorAll('img, #assumptions')].filter(each => each.checkVisibility()).length"
    assert page.evaluate(seen) == 1
    page.emulate_media(media="print")
    assert page.evaluate(seen) == page.locator("img").count() + 1


@pytest.mark.parametrize(
    ("margins", "message"),
    [({"refnd": 0.1}, "Did you mean 'refund'"), ({"refund": 2}, "must be a share"), ([0.1], "must be a share")],
)
def test_bad_margins(margins, message):
    with pytest.raises(ValueError, match=message):
        compare(ARMS, trial(n=300), margins=margins, **RULE)
