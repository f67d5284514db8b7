import json

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from ope_trulr import ConstantPolicy, DeterministicPolicy, FunctionPolicy, compare, design_logger, read_log, scan_log
from ope_trulr._design.sequential import Contrast, is_proven_better


def tables(seed, count=3, actions=4, contexts=30):
    """A baseline and candidates, greedy or soft."""
    rng = np.random.default_rng(seed)
    old = rng.normal(size=(contexts, actions))
    scores = [old] + [old + (j + 1) / 2 * rng.normal(size=old.shape) for j in range(count)]
    return [np.eye(actions)[s.argmax(axis=1)] if rng.random() < 0.6 else softmax(3 * s, axis=1) for s in scores]


def designed(every, **options):
    policies = [FunctionPolicy(lambda X, t=t: t[X[:, 0]], actions=t.shape[1]) for t in every]
    X = np.arange(len(every[0]))[:, None]
    design = design_logger(policies, X, baseline=0, **options)
    return design, design.policy.predict_proba(X).to_numpy(), policies


def worst(logger, every):
    return max(np.mean(np.sum((t - every[0]) ** 2 / np.maximum(logger, 1e-300), axis=1)) for t in every[1:])


def changed(logger, baseline):
    return np.abs(logger - baseline).sum(axis=1).mean() / 2


@pytest.mark.parametrize(
    ("seed", "budget", "floor"), [(0, 0.05, 0), (1, 0.2, 0), (2, 0.1, 0.01), (3, 1, 0), (4, 0.02, 0)]
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_it_is_within_two_percent_of_a_convex_solver(seed, budget, floor):
    every = tables(seed)
    logger, scaled = designed(every, budget=budget, floor=floor)[1], cp.Variable(every[0].shape)
    scales = np.mean(every, axis=0) + floor + 1e-7  # The solver needs variables of like size.
    p, loads = cp.multiply(scales, scaled), [(t - every[0]) ** 2 / scales for t in every[1:]]
    variances = [load[load > 0] @ cp.inv_pos(scaled[load > 0]) / 30 for load in loads]
    rules = [cp.sum(p, axis=1) == 1, scaled >= floor / scales, cp.sum(cp.pos(p - every[0])) / 30 <= budget]
    assert worst(logger, every) == pytest.approx(
        cp.Problem(cp.Minimize(cp.maximum(*variances)), rules).solve(), rel=0.02
    )


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 4), st.floats(0.005, 1), st.booleans())
def test_it_keeps_its_limits_and_is_never_behind_the_mixture(seed, count, budget, floored):
    every, floor = tables(seed, count), floored * budget / 10
    design, logger, _ = designed(every, budget=budget, floor=floor)
    assert logger.sum(axis=1) == pytest.approx(1) and logger.min() >= floor * (1 - 1e-9)
    assert changed(logger, every[0]) <= budget * (1 + 1e-6)
    assert all(np.all(table <= design.max_ratio * logger) for table in every)
    blend = np.mean(every[1:], axis=0)
    share = min(budget / changed(blend, every[0]), count / (count + 1))
    assert floored or worst(logger, every) <= worst((1 - share) * every[0] + share * blend, every) * (1 + 1e-6)


def test_many_contexts_and_a_rare_difference():
    every = tables(5, 2, 12, 20_000)
    every.append(np.where(np.arange(20_000)[:, None] == 7, np.eye(12)[every[0][7].argmin()], every[0]))
    design, logger, _ = designed(every, budget=0.03)
    assert changed(logger, every[0]) == pytest.approx(0.03, rel=1e-3) and design.comparison["rows"].min() == 1
    assert np.all(every[-1] <= design.max_ratio * logger)


def test_the_comparison_has_the_exact_figures():
    """The candidate differs in a quarter of the contexts, where a budget of 5% buys a probability of 0.2."""
    X = pd.DataFrame({"old": list("aabc"), "new": list("aabd")})
    table, epsilon = design_logger(["old", "new"], X, baseline="old", budget=0.05).comparison, 0.05 * 4 / 3
    own = (1 / 0.2 + 1 / 0.8) / 4
    expected = [1, 1, (1 / 0.2 + 1 / 0.8) / own, (4 / epsilon + 1 / 0.95) / 4 / own]
    assert table["rows"].tolist() == pytest.approx(expected, rel=1e-4)
    assert table["reward_given_up"].tolist() == pytest.approx(0.05 * np.array(expected), rel=1e-4)


def customers(n, seed):
    age = np.random.default_rng(seed).integers(18, 80, n)
    choices = {"old": np.where(age < 30, "app", "post"), "new": np.where(age < 45, "app", "post")}
    return pd.DataFrame({"age": age, **choices, "bad": np.where(age < 60, choices["old"], "call")})


def rewarded(log, seed, effect=0.2):
    rate = np.where(log["action"] == "call", 0.05, 0.3 + effect * ((log["action"] == "app") & (log["age"] >= 30)))
    return log.assign(reward=1 * (np.random.default_rng(seed).random(len(log)) < rate))


def batch(design, n, seed, effect=0.2):
    rows = customers(n, seed)
    return rewarded(rows.join(design.policy.sample(rows, random_state=seed + 1000)), seed + 2000, effect)


def plan(names=("old", "new", "bad"), **options):
    return design_logger(list(names), customers(2000, 0), baseline="old", **{"budget": 0.1} | options)


@pytest.mark.slow
def test_rows_needed_has_its_power_and_the_log_its_guarantee():
    design, pair = plan(["old", "new"]), {name: DeterministicPolicy(name) for name in ("old", "new")}
    needed = design.rows_needed(0.15 * 15 / 62 / 0.3, 0.3)

    def power(factor):
        logs = (batch(design, round(factor * needed), seed, 0.15) for seed in range(80))
        return np.mean([compare(pair, log, baseline="old").loc["new", "grade"].endswith("better") for log in logs])

    assert power(1 / 1.3) < 0.8 < power(1.3)
    log = batch(design, 6 * needed, 0, 0.15)
    for options in ({}, {"method": "anytime"}, {"time": np.arange(len(log))}):
        assert compare(pair, log, baseline="old", **options).loc["new", "grade"] == "proven better"


def test_a_log_shows_where_rewards_are_noisy(rng):
    """For equal disagreement, the best probability is in proportion to the reward's standard deviation."""
    X = pd.DataFrame({"noisy": rng.integers(2, size=8000), "other": rng.normal(size=8000)})
    log = pd.DataFrame({"action": rng.choice(list("abc"), 8000), "propensity": 1 / 3})
    log["reward"] = rng.normal(0, np.where(log["action"] == "b", 2, 1) * np.where(X["noisy"], 3, 1))
    policies = [ConstantPolicy(action) for action in "abc"]
    design = design_logger(policies, X, baseline="a", budget=0.03, log=log)
    means = design.policy.predict_proba(X).groupby(X["noisy"]).mean()
    assert means.loc[1, "b"] / means.loc[0, "b"] == pytest.approx(3, rel=0.15)
    assert means["b"].mean() / means["c"].mean() == pytest.approx(4, rel=0.2)  # Their variances are made equal.
    stored = skops.io.dumps(design.policy)
    restored = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    assert restored.predict_proba(X).equals(design.policy.predict_proba(X))


@pytest.mark.slow
def test_the_loop_drops_the_worse_candidate_for_good_and_stops_at_the_better():
    design, log, dropped = plan(), None, []
    for seed in range(1, 30):
        log = pd.concat([log, batch(design, 1500, seed, 0.08)], ignore_index=True)
        dropped.append((design := plan(log=log)).ruled_out == ["bad"])
        if design.stop:
            break
    assert design.winner == "new" and design.verdict.startswith("Stop: 'new' is proven better")
    assert dropped == sorted(dropped) and sum(dropped) > 1
    assert not design.policy.predict_proba(customers(99, 0))["call"].any()
    assert plan(log=log.sort_values("action").assign(row=lambda log: log.index), time="row").verdict == design.verdict


def test_a_tie_ends_only_with_a_least_lift_and_a_cost_turns_the_test():
    log = batch(plan(), 12_000, 1, effect=0)
    assert not plan(log=log).stop
    ended = plan(log=log, min_lift=0.04)
    assert (ended.stop, ended.winner, ended.ruled_out) == (True, None, ["new", "bad"]) and "keep the" in ended.verdict
    assert (ended.policy.predict(log) == log["old"]).all()
    assert plan(log=log, greater_is_better=False).winner == "bad"
    assert "likely better" in plan(log=log.assign(reward=5 - 2.5 * log["reward"])).verdict


def test_the_reward_given_up_comes_from_the_log():
    table = plan(["old", "bad"], log=batch(plan(), 20_000, 1), greater_is_better=False).comparison
    assert table.loc["design", "reward_given_up"] == pytest.approx(-0.1 * 0.25, rel=0.15)


def test_a_fault_in_the_log_withholds_the_winner():
    log = batch(plan(), 12_000, 1, effect=0)
    lost = log[(log["reward"] == 1) | (log["action"] != "app") | (log["old"] == "app")]
    design = plan(log=lost)
    assert not design.stop and "cannot be trusted" in design.verdict


@pytest.mark.parametrize("rare", [0.05, 1e-4])
def test_repeated_looks_seldom_prove_a_lift_of_zero(rare):
    """The candidate gains a little where the logger explores, and loses it in contexts with a `rare` probability."""
    wrong = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        hidden = rng.random(600) < 0.2
        p = np.where(hidden, rare, 0.3)
        taken = rng.random(600) < p
        rewards = 1.0 * (rng.random(600) < np.where(taken, np.where(hidden, 0, 0.75), np.where(hidden, 1, 0.5)))
        contrast = Contrast(taken / p, ~taken / (1 - p), 1 / p, 1 / (1 - p))
        looks = (
            is_proven_better(Contrast(*(each[:n] for each in contrast)), rewards[:n], 0.1) for n in (75, 150, 300, 600)
        )
        wrong += any(looks)
    assert wrong <= 4


def test_a_designed_log_raises_no_false_alarm():
    """Its logger never takes some actions at some ages, which must not look like users who share their draws."""
    policies, design = {name: DeterministicPolicy(name) for name in ("old", "new", "bad")}, plan()
    for seed in range(5):
        log = batch(design, 5000, seed)
        table = compare(policies, log[["age"]], log, baseline="old")
        assert table["guaranteed"].all() and set(table["status"]) == {"ok"}


def test_polars_contexts_and_an_action_that_comes_later():
    design = design_logger(["a", "b"], pl.DataFrame({"a": [1, 2], "b": [2, 2]}), baseline="a", budget=0.1)
    table = design.policy.predict_proba(pl.DataFrame({"a": [2], "b": [3]}))
    assert table.iloc[0].to_dict() == pytest.approx({1: 0, 2: 0.8, 3: 0.2}, abs=1e-4)


def test_offers_and_a_floor():
    X = customers(500, 0).assign(on=lambda X: [["app", "post"] + ["call"] * (age >= 50) for age in X["age"]])
    design = design_logger(["old", "new", "uniform"], X, baseline="old", budget=0.1, floor=0.02, eligible="on")
    table = design.policy.predict_proba(X, eligible="on")
    assert not table["call"][X["age"] < 50].any() and table[X["age"] >= 50].min().min() >= 0.02 - 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 5}, "budget must be"),
        ({"floor": 0.1}, "The floor alone changes 20"),
        ({"names": ["old"]}, "the only candidate"),
        ({"names": ["old", ConstantPolicy("app"), np.ones(3)]}, "must ask it about new contexts"),
        ({"log": pd.DataFrame({"action": ["app"], "reward": 1, "propensity": 1.0})}, "log=.its contexts"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**options)


def test_cant_tell_points_to_a_design_only_where_it_would_help(rng):
    action = np.where(rng.random(2000) < 0.1, rng.integers(10, size=2000), 0)
    log = pd.DataFrame(
        {"action": action, "reward": rng.integers(2, size=2000), "propensity": 0.01 + 0.9 * (action == 0)}
    )
    assert "design_logger" in compare([ConstantPolicy(3)], log)["summary"].item()
    trial = log.assign(action=rng.integers(2, size=2000), propensity=0.5)
    summary = compare([ConstantPolicy(0), ConstantPolicy(1)], trial, baseline=0).loc[1, "summary"]
    assert summary.startswith("Can't tell") and "design" not in summary


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
@pytest.mark.slow
def test_the_shell_closes_the_loop(cli, tmp_path, suffix):
    rows = customers(4000, 0).assign(on=[["app", "post", "call"]] * 4000)
    rows = rows.join(pd.get_dummies(rows.pop("new"), prefix="p", dtype=float))
    rows.to_parquet(path := tmp_path / "next.parquet")
    asked = ["design", path, "--target", "p_{action}", "--target-action", "bad", "--baseline", "old", "--budget", "20%"]
    shown = cli.run(*asked, "--mean-reward", 0.3, "--seed", 0, "--out", out := tmp_path / f"drawn.{suffix}").stdout
    assert "changes 20% of the baseline's decisions" in shown and "80% power" in shown
    drawn = read_log(out, reward=False)
    assert drawn["propensity"].tolist() == pytest.approx(
        [drawn[f"propensity[{a}]"][i] for i, a in drawn["action"].items()]
    )
    rewarded(drawn, 0, 0.4).to_csv(log := tmp_path / "log.csv", index=False)
    result = cli.run(*asked, "--log", log, "--eligible", "on", "--json")
    assert result.exit_code == 0, result.stderr
    found = json.loads(result.stdout)
    assert (found["stop"], found["winner"], found["ruled_out"]) == (True, "p_{action}", ["bad"])
    lazy = design_logger(["old", "bad"], rows[["old", "bad"]], baseline="old", budget=0.2, log=scan_log(log))
    assert lazy.ruled_out == ["bad"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--target-action new --baseline old", "--budget needs a share"),
        ("--target-action new --baseline pots --budget 5%", "Did you mean 'post'"),
        ("--target share --baseline old --budget 5%", "needs that of every action"),
        ("--target-action new --baseline old --budget 5% --out OUT", "already has 'reward'"),
    ],
)
def test_bad_input_at_the_shell(cli, tmp_path, options, message):
    customers(50, 0).assign(share=0.5, reward=1).to_csv(path := tmp_path / "next.csv", index=False)
    result = cli.run("design", path, *options.replace("OUT", str(tmp_path / "out.csv")).split())
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out.csv").exists()
