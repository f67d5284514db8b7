import copy
import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from ope_trulr import (
    AdaptiveEstimator,
    BetaThompson,
    ConstantPolicy,
    Episodes,
    EstimatedPolicy,
    LinUCB,
    ReplayPolicy,
    compare,
    evaluate,
    plots,
    scan_log,
)

RATES = np.array([0.2, 0.7])


def arms(n=3000, first=0.5, seed=0):
    rng = np.random.default_rng(seed)
    action = (rng.random(n) >= first) * 1
    columns = {"action": action, "reward": 1.0 * (rng.random(n) < RATES[action])}
    return pd.DataFrame(columns | {"propensity": np.where(action, 1 - first, first)})


class Shifter:
    """Win-stay, lose-shift from action 0. Its action is a Markov chain, so its value is known exactly."""

    classes_ = np.arange(2)

    def __init__(self):
        self.action = 0

    def predict_proba(self, X):
        return np.tile(np.eye(2)[self.action], (len(X), 1))

    def partial_fit(self, X, actions, rewards):
        assert set(actions) == {self.action}
        self.action = self.action if rewards[-1] else 1 - self.action


def shifters_value(horizon, batch_size=1):
    chain = np.array([[RATES[0], 1 - RATES[0]], [1 - RATES[1], RATES[1]]])
    return np.mean([np.linalg.matrix_power(chain, t // batch_size)[0] @ RATES for t in range(horizon)])


class Switcher:
    """Takes action 0 for its first `after` decisions, and then action 1."""

    def __init__(self, after):
        self.after, self.seen = after, 0

    def predict(self, X):
        return np.full(len(X), int(self.seen >= self.after))

    def partial_fit(self, X, actions, rewards):
        self.seen += len(actions)


def result(learner, log, X=None, *, horizon=50, shuffles=2, policy=None, **options):
    candidate = ReplayPolicy(learner, horizon=horizon, shuffles=shuffles, **policy or {})
    return evaluate({"new": candidate}, *([log] if X is None else [X, log]), **options).to_dict()["results"][0]


@pytest.mark.parametrize(("horizon", "batch_size", "first"), [(1, 1, 0.5), (4, 1, 0.85), (60, 1, 0.85), (60, 25, 0.3)])
def test_the_value_is_that_of_a_real_run(horizon, batch_size, first):
    found = result(Shifter(), arms(30_000, first), horizon=horizon, shuffles=1, policy={"batch_size": batch_size})
    assert found["value"] == pytest.approx(shifters_value(horizon, batch_size), abs=0.03)
    assert found["low"] < shifters_value(horizon, batch_size) < found["high"]
    assert not found["guaranteed"] and not found["grade"].startswith("proven") and found["status"] == "ok"


class Committer:
    """Its first reward settles its action for good, so runs differ far more than rows show."""

    def __init__(self):
        self.action = None

    def predict(self, X):
        return np.full(len(X), self.action or 0)

    def partial_fit(self, X, actions, rewards):
        self.action = int(rewards[0] == 0) if self.action is None else self.action


def test_the_interval_holds_the_runs_own_luck_and_does_not_vanish_with_shuffles():
    truth = (RATES[0] + 29 * (RATES[0] * RATES[0] + (1 - RATES[0]) * RATES[1])) / 30
    found = [result(Committer(), arms(2000, seed=seed), horizon=30, shuffles=1) for seed in range(30)]
    assert np.mean([each["low"] < truth < each["high"] for each in found]) >= 0.86
    few, many = (result(Committer(), arms(2000), horizon=30, shuffles=count) for count in (3, 20))
    assert many["high"] - many["low"] > 0.75 * (few["high"] - few["low"])


class Spy:
    """Contexts are the rows' positions. It refuses to be asked about one that it has learnt from."""

    classes_ = np.arange(2)

    def __init__(self, in_order=False):
        self.learnt, self.in_order = [], in_order

    def predict_proba(self, X):
        assert not set(X[:, 0]) & set(self.learnt)
        return np.full((len(X), 2), 0.5)

    def partial_fit(self, X, actions, rewards):
        self.learnt += list(X[:, 0])
        assert not self.in_order or self.learnt == sorted(self.learnt)


@settings(max_examples=15)
@given(st.integers(1, 70), st.integers(1, 80), st.sampled_from([0.5, 0.7]), st.integers(0, 9))
def test_no_state_is_scored_on_a_row_that_it_learnt_from(horizon, batch_size, first, seed):
    log, policy = arms(400, first, seed), {"batch_size": batch_size, "random_state": seed}
    found = result(Spy(), log, np.arange(400.0)[:, None], horizon=horizon, policy=policy, estimator="lr")
    assert found["value"] == pytest.approx(np.mean(0.5 / log["propensity"] * log["reward"]))


def test_with_the_time_the_learner_meets_the_rows_in_order_over_the_whole_period():
    log = arms(4000).assign(at=np.random.default_rng(1).permutation(4000))
    found = result(Spy(in_order=True), log, log[["at"]].to_numpy(), time="at")
    assert "in order" in str(found["assumptions"])
    timed, shuffled = (result(Switcher(50), log, horizon=100, time=time) for time in ("at", None))
    assert timed["high"] - timed["low"] < 1.3 * (shuffled["high"] - shuffled["low"]) and timed["status"] == "ok"
    flipped = log.assign(reward=1.0 * (log["action"] == (log["at"] >= 2000)))
    assert result(Switcher(50), flipped, horizon=100, time="at")["value"] > 0.95
    assert result(Switcher(50), flipped, horizon=100)["value"] == pytest.approx(0.5, abs=0.04)


def test_the_learner_starts_where_it_stands_and_is_not_changed():
    trained = BetaThompson(actions=2).partial_fit(None, [0, 1] * 100, [0, 1] * 100)
    before = pickle.dumps(trained)
    assert result(trained, arms(), horizon=20)["value"] == pytest.approx(0.7, abs=0.03)
    assert pickle.dumps(trained) == before


@pytest.mark.slow
def test_the_answer_is_the_same_on_every_route(tmp_path, cli, on_engine):
    rng = np.random.default_rng(3)
    log = arms(1200).assign(x=rng.normal(size=1200).round(3), city=rng.choice(["Oslo", "Rome"], 1200))
    log.to_csv(path := tmp_path / "log.csv", index=False)
    X, policy = log[["x", "city"]], ReplayPolicy(LinUCB(0.5), horizon=40, batch_size=2, shuffles=2)
    flags = "--replay linucb:alpha=0.5 --horizon 40 --batch-size 2 --shuffles 2 --context x --context city"
    values = [
        evaluate(policy, X, log).to_frame()["value"].item(),
        evaluate(policy, scan_log(path, action="action"), contexts=["x", "city"]).to_frame()["value"].item(),
        evaluate(copy.copy(policy).set_params(n_jobs=2), X, log).to_frame()["value"].item(),
        compare({"new": policy}, X, log)["value"].item(),
        AdaptiveEstimator(target=policy).fit(X, log).estimate(),
        cli.values(path, *flags.split())["adaptive"],
    ]
    assert values == pytest.approx([values[0]] * 6, abs=1e-9)


def test_guardrails_and_segments_score_the_runs_that_learnt_from_the_goal():
    log = arms(6000).assign(cost=lambda log: 1 - log["action"], side=np.arange(6000) % 2)
    policy = ReplayPolicy(BetaThompson(), horizon=100, shuffles=1)
    found = evaluate(policy, log, outcomes=["reward", "cost"], greater_is_better={"cost": False}, by="side")
    whole = found.overall.to_frame()["value"].to_numpy()
    assert whole[0] == pytest.approx(evaluate(policy, log).to_frame()["value"].item())
    assert whole[0] == pytest.approx(0.7 - 0.5 * whole[1], abs=0.03) and whole[1] < 0.2
    assert found.to_frame()["value"].to_numpy() == pytest.approx(np.tile(whole, 2), abs=0.04)


def test_a_cost_is_learnt_as_a_cost():
    assert result(BetaThompson(), arms(), horizon=200, greater_is_better=False)["value"] < 0.28


@pytest.mark.slow
def test_counts_weights_models_and_an_estimated_logger():
    log = arms(8000, 0.7)
    summed = log.value_counts().rename("events").reset_index()
    kept = log[(log["reward"] == 1) | (np.arange(8000) % 3 == 0)].assign(weight=lambda rows: 3 - 2 * rows["reward"])
    X = np.random.default_rng(0).normal(size=(8000, 1))
    found = [
        result(Shifter(), summed, count="events", shuffles=1),
        result(Shifter(), kept, sample_weight="weight", shuffles=1),
        result(Shifter(), log, X, reward_model="linear", shuffles=1),
        result(Shifter(), log.drop(columns="propensity"), X, behavior=EstimatedPolicy(), shuffles=1),
    ]
    assert [each["value"] for each in found] == pytest.approx([shifters_value(50)] * 4, abs=0.035)


def test_a_horizon_out_of_reach_names_one_that_works():
    log = arms(2000, 0.9)
    with pytest.raises(ValueError, match="cannot replay 300 decisions") as refusal:
        result(Shifter(), log, horizon=300)
    longest, cap = (float(re.search(rf"{name}=([\d.]+\d)", str(refusal.value))[1]) for name in ("horizon", "ratio_cap"))
    exact = result(Shifter(), log, horizon=int(longest))
    assert 150 < longest < 200 and exact["replay"]["capped_share"] == 0 and exact["status"] == "ok"
    capped = result(Switcher(200), log, horizon=300, policy={"ratio_cap": cap})
    assert capped["replay"]["capped_share"] == pytest.approx((1 - cap / 10) / 3, abs=0.05)
    assert capped["status"] != "ok" and "capped" in capped["diagnostics"]["verdict"]


def test_the_open_bandit_sample_is_too_thin(outside, cli):
    message = cli.error(outside("obd/bts_men.csv"), "--replay", "beta-thompson", "--horizon", 200)
    assert "--horizon 2." in message


def test_a_learner_that_wants_what_was_never_logged_is_refused():
    stuck = Switcher(10)
    stuck.classes_ = [0, 1]
    with pytest.raises(ValueError, match="seldom or never did"):
        result(stuck, arms(first=1.0))


@pytest.mark.parametrize("method", ["predict_proba", "partial_fit"])
def test_an_error_names_the_learner_and_the_row(method):
    def faulty(self, X, *rest):
        if (X[:, 0] >= 390).any():
            raise KeyError("no such user")
        return getattr(Spy, method)(self, X, *rest)

    with pytest.raises(ValueError, match=r"'new'.*Faulty failed while \w+ at row 39\d: KeyError: 'no such user'"):
        result(type("Faulty", (Spy,), {method: faulty})(), arms(400), np.arange(400.0)[:, None])


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        (LinUCB, {}, "not its class"),
        (ConstantPolicy(1), {}, "needs no replay"),
        (LinUCB(actions=["a", "b"]), {}, "same labels"),
        (LinUCB(-1), {}, "alpha"),
        (LinUCB(), {"horizon": 0}, "horizon"),
        (LinUCB(), {"setting": Episodes()}, "single decisions"),
        (type("Half", (Spy,), {"predict_proba": lambda self, X: np.full((len(X), 2), 0.4)})(), {}, "add to 0.8"),
        (type("Odd", (Switcher,), {"predict": lambda self, X: ["c"] * len(X)})(1), {}, "chose 'c'"),
    ],
)
def test_bad_requests_are_explained(learner, options, message):
    with pytest.raises(ValueError, match=message):
        result(learner, arms(400).assign(episode=range(400), step=0), **options)


def test_a_bare_learner_is_pointed_to_the_replay():
    with pytest.raises(ValueError, match="Wrap a bandit that learns in ReplayPolicy"):
        evaluate(Shifter(), arms(400))


def test_the_shell_explains_its_options(cli, tmp_path):
    arms(400).to_csv(path := tmp_path / "log.csv", index=False)
    assert "--horizon" in cli.error(path, "--replay", "linucb")
    assert "'linucb'" in cli.error(path, "--replay", "linucd", "--horizon", 5)
    assert "alpha" in cli.error(path, "--replay", "linucb:beta=1", "--horizon", 5)
    assert "same name" in cli.error(path, "--replay", "linucb", "--replay", "linucb", "--horizon", 5)
    assert "same name" in cli.error(path, "--target-score", "reward", "--target-score", "reward")
    assert "needs --replay" in cli.error(path, "--target", "uniform", "--batch-size", 5)


def test_a_context_from_after_the_action_is_a_fault():
    log = arms()
    found = result(Shifter(), log, log[["action"]].rename(columns={"action": "page"}))
    assert found["status"] == "unreliable" and "page" in found["diagnostics"]["verdict"]


def test_the_curve_shows_when_the_learner_overtakes_and_at_what_cost(tmp_path):
    learners = {name: ReplayPolicy(Switcher(after), horizon=200, shuffles=1) for name, after in (("a", 80), ("b", 999))}
    evaluation = evaluate(learners | {"even": "uniform"}, arms(20_000), baseline="even")
    early, never = (each["replay"] for each in evaluation.to_dict()["results"][:2])
    curve = pd.DataFrame(early["curve"])
    assert curve["value"].to_numpy() == pytest.approx([0.2] * 4 + [0.7] * 6, abs=0.06)
    assert curve["value"].mean() == pytest.approx(evaluation.to_frame()["value"].iloc[0])
    assert early["overtakes_after"] == pytest.approx(80, abs=5) and early["learning_cost"] == pytest.approx(20, abs=3)
    assert never["overtakes_after"] is None and never["learning_cost"] == pytest.approx(50, abs=4)
    text = " ".join(repr(evaluation).split())
    assert re.search(r"a overtakes even after about \d\d of its 200", text) and "b is not seen to overtake" in text

    ax = plots.plot_learning_curve(evaluation, Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["a", "b", "even", "logging policy"]
    assert ax.lines[0].get_ydata() == pytest.approx(curve["value"])
    evaluation.write_report(tmp_path / "report.html")
    assert "How fast does it learn?" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="ReplayPolicy"):
        plots.plot_learning_curve(evaluate("uniform", arms()))


def test_the_choice_among_learners_is_corrected_for():
    learners = {scale: ReplayPolicy(BetaThompson(scale, scale), horizon=50, shuffles=1) for scale in (1, 5, 25)}
    alone, among = (
        evaluate(dict(itertools.islice(learners.items(), count)), arms()).to_frame().iloc[0] for count in (1, 3)
    )
    assert among["value"] == alone["value"]
    assert among["lift_high"] - among["lift_low"] > 1.1 * (alone["lift_high"] - alone["lift_low"])
