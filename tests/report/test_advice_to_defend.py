"""The usual figures, and advice that says what it passed over and what it rests on."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import LogisticRegression

from ope_trulr import EstimatedPolicy, PolicyLearner, compare, evaluate
from ope_trulr._notes import Note
from ope_trulr._text import plain


def draw_trial(seed, n, effects, draw="normal"):
    rng = np.random.default_rng(seed)
    action = rng.integers(len(effects), size=n)
    shift = np.take(effects, action)
    reward = (rng.random(n) < 0.2 + shift) * 1.0 if draw == "clicks" else 5 + shift + getattr(rng, draw)(size=n)
    return pd.DataFrame({"action": action, "reward": reward, "propensity": 1 / len(effects), "x": rng.normal(size=n)})


@pytest.mark.parametrize(("draw", "effect"), [("normal", 0.1), ("exponential", 0.07), ("clicks", 0.04), ("normal", 0)])
def test_two_arms_get_welchs_figures(draw, effect):
    log = draw_trial(0, 2000, [0, effect], draw)
    treated, control = (log.loc[log["action"] == arm, "reward"] for arm in (1, 0))
    welch, table = stats.ttest_ind(treated, control, equal_var=False), compare(1, log, baseline=0)
    assert table.loc[1, "lift_standard_error"] == pytest.approx(
        (treated.mean() - control.mean()) / welch.statistic, 0.01
    )
    assert stats.norm.isf(table.loc[1, "p_value"] / 2) == pytest.approx(abs(welch.statistic), abs=0.06)
    assert table["matching_rows"].tolist() == [len(treated), len(control)]
    assert table.loc[0, ["lift_standard_error", "p_value"]].tolist() == [0, 1]


@pytest.mark.parametrize("n", [12, 30, 100])
def test_a_small_trial_gets_the_difference_of_its_means(n):
    log = draw_trial(0, n, [0, 0.5])
    means = log.groupby("action")["reward"].mean()
    assert evaluate(log, baseline=0).to_frame()["lift"].iloc[0] == pytest.approx(means[1] - means[0])


def test_several_arms_get_dunnetts_p_value():
    log = draw_trial(3, 4000, [0, 0.1, 0.08, 0.05])
    control, *arms = (rows["reward"] for _, rows in log.groupby("action"))
    ours = evaluate(log, baseline=0).to_frame()["p_value"].to_numpy()[:3]
    dunnett = stats.dunnett(*arms, control=control, rng=0).pvalue
    assert (dunnett < 0.2).any() and ours[dunnett < 0.2] == pytest.approx(dunnett[dunnett < 0.2], rel=0.25)


def test_the_standard_error_allows_for_groups():
    users = draw_trial(0, 500, [0, 0.1]).rename_axis("user").reset_index()
    repeated = evaluate(users.loc[users.index.repeat(4)], baseline=0, groups="user").to_frame()
    single = evaluate(users, baseline=0).to_frame()
    assert repeated["lift_standard_error"].iloc[0] == pytest.approx(single["lift_standard_error"].iloc[0], rel=0.01)


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from(["normal", "exponential", "clicks"]),
    st.sampled_from([{}, {"method": "normal"}, {"outcomes": ["p50(x)"]}, {"by": "x", "bins": 2}, {"estimator": "lr"}]),
    st.sampled_from([0.8, 0.95]),
)
def test_the_p_value_agrees_with_the_interval(seed, draw, asked, level):
    log = draw_trial(seed, 900, [0, 0.08, 0.12], draw)
    table = evaluate(log, baseline=0, confidence_level=level, **asked).to_frame()
    holds_zero = (table["approximate_lift_low"] <= 0) & (table["approximate_lift_high"] >= 0)
    assert (holds_zero == (table["p_value"] >= 1 - level)).all() and table["p_value"].between(0, 1).all()


@pytest.mark.parametrize("outcome", ["reward", "p50(reward)"])
def test_the_interval_at_the_p_values_level_just_reaches_zero(outcome):
    log = draw_trial(1, 3000, [0, 0.1], "exponential")
    row = compare(1, log, baseline=0, outcomes=outcome, method="approximate").iloc[0]
    again = compare(1, log, baseline=0, outcomes=outcome, method="approximate", confidence_level=1 - row["p_value"])
    assert abs(again["lift_low"].iloc[0]) < 0.03 * row["lift"]


def test_figures_are_plain_labelled_and_rounded_one_way():
    log = draw_trial(0, 3000, [0, 0.004, 0.9]).assign(reward=lambda log: 3000 * (log["reward"] - 5))
    result = evaluate(log, baseline=0)
    text, table = " ".join(repr(result).split()), result.to_frame().droplevel("estimator")
    assert f"{table.loc[2, 'lift']:+,.0f}" in table.loc[2, "summary"] and f"{table.loc[2, 'lift']:+,.0f}" in text
    assert not re.search(r"\de[+-]\d", text) and "absolute lift" in text and "relative lift" in text
    assert len(set(re.findall(r"^[12] +(\S+) .* (?:tell|better)$", repr(result), re.M))) == 1
    assert all(f"{rows:,}" in text for rows in log["action"].value_counts())


@given(st.floats(1e-6, 1e14), st.sampled_from([-1, 1]))
def test_a_plain_figure_keeps_its_digits(size, sign):
    text = str(Note("{figure:+.3g}", figure=sign * size))
    assert "e" not in text and float(text.replace(",", "")) == pytest.approx(sign * size, rel=0.0051)
    assert text.lstrip("+") == plain(sign * size)


@pytest.fixture(scope="module")
def guarded():
    """Arm 1 gains most, and raises refunds by a fifth."""
    log = draw_trial(0, 30_000, [0, 0.1, 0.05], "clicks")
    refund = np.random.default_rng(1).random(len(log)) < np.where(log["action"] == 1, 0.48, 0.4)
    return log.assign(action=np.take(["old", "bold", "mild"], log["action"]), refund=refund * 1)


def ruled(log, margin, **more):
    asked = {"outcomes": ["reward", "refund"], "greater_is_better": {"refund": False}, "margins": margin}
    return evaluate(log, baseline="old", **asked, **more)


@pytest.mark.parametrize(("margin", "why"), [("8%", "harmful at the margin of 8%"), ("20%", "not ruled out")])
def test_the_leader_that_is_passed_over_is_named(guarded, margin, why):
    advice = ruled(guarded, margin).recommendation
    assert advice.candidate == "mild"
    assert re.search(f"bold has the best estimate for reward.*passed over: it moves refund.*{why}", advice.reason)
    assert "passed over" not in ruled(guarded, "50%").recommendation.reason


def test_segments_keep_the_whole_log_in_view(guarded):
    whole, split = ruled(guarded, "8%"), ruled(guarded, "8%", by="x", bins=2)
    assert repr(split.overall) == repr(whole) and split.to_dict()["overall"] == whole.to_dict()["results"]
    tables = repr(whole).split("\n\n")[1:3]
    assert all(table in repr(split) for table in tables) and split._repr_html_().count("refund") > 2


@pytest.mark.slow
def test_the_grid_draws_each_interval_against_its_margin(guarded, page, tmp_path):
    ruled(guarded, "8%").write_report(tmp_path / "r.html")
    page.goto((tmp_path / "r.html").as_uri())
    assert page.locator(".grid thead th").all_inner_texts() == ["Outcome", "bold", "mild"]
    for arm, is_inside in (("bold", True), ("mild", False)):
        cell = page.locator(f".grid tbody tr:nth-child(2) td[data-label={arm}]")
        bar, harm = (cell.locator(part).bounding_box() for part in (".ends", ".harm"))
        assert bar["x"] > harm["x"] if is_inside else bar["x"] + bar["width"] < harm["x"] + 3
    assert "in use now" not in page.content()
    page.set_viewport_size({"width": 360, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth <= 360")


def test_only_the_logger_is_in_use_now(guarded):
    assert not re.search(r"\bnow\b", repr(evaluate(guarded, baseline="old")), re.I)
    assert '"Now" is under uniform' in repr(evaluate("bold", guarded, baseline="uniform"))


def test_estimated_propensities_are_in_the_headline_and_not_green(tmp_path):
    log = draw_trial(0, 2000, [0, 0.4, 0.5]).drop(columns="propensity")
    logger = EstimatedPolicy(LogisticRegression(), doubly_robust=False)
    result = evaluate(log, baseline=0, behavior=logger, contexts="x")
    assert result.recommendation.action == "ship" and "no hidden confounder" in result.recommendation.headline
    result.write_report(tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text()
    assert '<header class="unsure">' in html and 'class="better"' not in html
    plots = Counter(re.findall(r'alt="(Each context|The estimated probability|The lift.{1,6}s interval under)', html))
    assert sorted(plots.values()) == [1, 1, 2]


def test_the_learner_does_not_keep_a_baseline_that_a_single_action_beats():
    log = draw_trial(5, 6000, [0, 0.045, 0], "clicks")
    learner = PolicyLearner(LogisticRegression(), objective="weighted", baseline=0, test_size=0.05, random_state=0)
    advice, whole = learner.fit(log[["x"]], log).recommendation_, evaluate(log, baseline=0).recommendation
    assert learner.comparison_.loc["learned", "grade"] == "can't tell"
    assert (advice.action, advice.candidate, advice.grade) == ("ship", "1", whole.grade) and whole.candidate == "1"
    assert learner.verdict_ == str(advice)
    unaffordable = learner.set_params(objective="auto", estimator=None, costs={1: 5}, budget=0.01).fit(log[["x"]], log)
    assert unaffordable.recommendation_.action == "keep"


@pytest.mark.parametrize("targeting_pays", [False, True])
@pytest.mark.slow
def test_a_budget_is_compared_with_spending_it_at_random(targeting_pays, tmp_path):
    rng, n = np.random.default_rng(0), 12_000
    X = pd.DataFrame({"age": rng.uniform(20, 70, n), "town": rng.choice(["Oslo", "Bergen"], n)})
    action, gain = rng.choice(["none", "call"], n), np.where(X["age"] > 50, 0.5, 0) if targeting_pays else 0.3
    log = pd.DataFrame(
        {"action": action, "reward": (rng.random(n) < 0.2 + gain * (action == "call")) * 1, "propensity": 0.5}
    )
    learner = PolicyLearner(baseline="none", costs={"call": 2}, budget=0.6, random_state=0).fit(X, log)
    share = learner.action_shares_["call"]
    at_random = 0.2 + share * np.mean(gain)
    assert share == pytest.approx(0.3, abs=0.03)
    assert learner.random_comparison_["value"].iloc[1] == pytest.approx(at_random, abs=0.025)
    assert learner.recommendation_.action == "ship"
    assert ("at random" in learner.recommendation_.headline) != targeting_pays

    learner.write_report(tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text()
    assert all(text in html for text in ("age, town", "call costs 2", "budget is 0.6", "Mean age", "town is Oslo"))
    called = X.iloc[learner.test_rows_].loc[lambda rows: learner.predict(rows) == "call", "age"]
    assert f'data-label="call">{plain(called.mean())}<' in html
