"""RLlib's offline JSON and SCOPE-RL's dictionary, as episodes with no further options."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from ope_trulr import AdaptiveEstimator, Episodes, EvaluationWarning, LREstimator, read_log, scan_log

N, STEPS = 40, 3


@pytest.fixture
def steps(rng):
    action = (rng.random((N, STEPS)) < 0.25).astype(int)
    return action, rng.normal(size=action.shape) + action, np.where(action, 0.25, 0.75)


def per_decision(ratios, rewards, discount=1.0):
    return np.mean(np.cumprod(ratios, axis=1) * rewards @ discount ** np.arange(STEPS))


def batches(action, reward, chance, size=7):
    """They cut through episodes, as RLlib's do."""
    step = np.tile(np.arange(STEPS), N)
    columns = {"eps_id": np.repeat(10**17 + np.arange(N), STEPS), "t": step, "terminateds": step == STEPS - 1}
    columns |= {"actions": action.ravel(), "rewards": reward.ravel(), "action_logp": np.log(chance).ravel()}
    columns |= {"obs": np.column_stack([step, step**2]), "action_dist_inputs": np.zeros((step.size, 2))}
    columns["mine"] = np.where(action.ravel(), 0.9, 0.1)
    cut = [{key: values[i : i + size].tolist() for key, values in columns.items()} for i in range(0, step.size, size)]
    return [{"type": "SampleBatch", "new_obs": "BCJNGGhA", **batch} for batch in cut]


def write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@pytest.mark.slow
def test_rllib(cli, steps, tmp_path):
    action, reward, chance = steps
    lines = batches(*steps)
    wrapped = [{"type": "MultiAgentBatch", "count": 7, "policy_batches": {"default_policy": b}} for b in lines[4:]]
    files, right = (
        [write(tmp_path / "a", lines[:4]), write(tmp_path / "b", wrapped)],
        per_decision(0.5 / chance, reward),
    )
    for log in (read_log(files), scan_log(files)):
        assert LREstimator(target="uniform").fit(log).estimate() == pytest.approx(right)
    assert read_log(files).attrs["features"] == ["obs_0", "obs_1"]
    result = cli.json(*files, "--target", "mine", "--discount", 0.5, "--estimator", "lr")
    mine = per_decision(np.where(action, 0.9, 0.1) / chance, reward, 0.5)
    assert (result["n"], result["results"][0]["value"]) == (N, pytest.approx(mine))
    modelled = cli.values(*files, "--target", "uniform", "--reward-model", "linear", "--estimator", "adaptive")
    assert modelled["adaptive"] == pytest.approx(STEPS / 2, abs=0.7)


def test_rllib_doubts(steps, tmp_path):
    with pytest.warns(EvaluationWarning, match="1 of 3 episodes"):
        read_log(write(tmp_path / "log", batches(*steps)[:1]))
    with pytest.raises(ValueError, match="'red', 'blue'"):
        read_log(write(tmp_path / "log", [{"type": "MultiAgentBatch", "policy_batches": {"red": {}, "blue": {}}}]))


def dataset(action, reward, chance):
    last = np.tile(np.arange(STEPS) == STEPS - 1, N)
    sizes = {"size": N * STEPS, "n_trajectories": N, "step_per_trajectory": STEPS, "n_actions": 2, "action_dim": None}
    arrays = {
        "action": action.ravel(),
        "reward": reward.ravel(),
        "pscore": chance.ravel(),
        "done": last,
        "terminal": last,
    }
    return (
        sizes | arrays | {"action_type": "discrete", "state": np.ones((N * STEPS, 2)), "info": {}, "state_keys": None}
    )


def test_scope_rl(steps):
    _, reward, chance = steps
    log = read_log(dataset(*steps), action_dist=np.full((N * STEPS, 2), 0.5))
    for target in ("uniform", "target"):
        assert LREstimator(target=target).fit(log).estimate() == pytest.approx(per_decision(0.5 / chance, reward))
    own = LREstimator(target="target", setting=Episodes(0.9)).fit(log).estimate()
    assert own == pytest.approx(per_decision(0.5 / chance, reward, 0.9))
    assert scan_log(dataset(*steps)).setting.horizon == STEPS
    modelled = AdaptiveEstimator(target="uniform", reward_model=Ridge()).fit(log[log.attrs["features"]], log)
    assert modelled.estimate() == pytest.approx(STEPS / 2, abs=0.7)


def test_scope_rl_with_continuous_actions(steps, rng):
    densities = rng.uniform(0.5, 2, (N * STEPS, 2))
    given = dataset(*steps) | {"action_type": "continuous", "n_actions": None, "action": densities, "pscore": densities}
    log = read_log(given).assign(new=1.5)
    right = per_decision(1.5 / densities.prod(axis=1).reshape(N, STEPS), steps[1])
    assert LREstimator(target="new").fit(log).estimate() == pytest.approx(right)


def plain_value(log, target="target"):
    return LREstimator(target=target).fit(log).estimate()


def rllib_steps(**more):
    steps = {
        "eps_id": list("aabab"),
        "actions": [0, 1, 1, 0, 0],
        "rewards": [1.0, 2, 3, 4, 5],
        "action_logp": np.log(0.5),
    }
    ends = {"terminateds": [False, False, False, True, False], "truncateds": [False] * 4 + [True]}
    return pd.DataFrame(steps | ends | {"target": [0.25, 1, 0.75, 0.5, 1]} | more)


def test_rllibs_columns_are_episodes_even_across_files(tmp_path):
    steps = rllib_steps(action_dist_inputs=[[0.0, 0.0]] * 5)
    steps[:3].to_parquet(tmp_path / "run-1.parquet")
    steps[3:].to_parquet(tmp_path / "run-2.parquet")
    for log in (read_log(tmp_path), scan_log(tmp_path), read_log(steps)):
        assert plain_value(log) == pytest.approx((0.5 * 1 + 1 * 2 + 1 * 4 + 1.5 * 3 + 3 * 5) / 2)
        assert plain_value(log, "uniform") == pytest.approx(15 / 2)
    assert scan_log(rllib_steps(actions=[[0.5]] * 5, action_logp=1.0)).continuous
    with pytest.warns(EvaluationWarning, match="1 of 2 episodes"):
        read_log(rllib_steps(truncateds=False))
    with pytest.raises(ValueError, match="output_write_episodes=False"):
        read_log(pd.DataFrame({"item": [b"packed"]}))


@pytest.mark.parametrize(
    "times",
    [[50, 10, 7000, 7500], [0.5, 0.1, 3, 4], ["2026-01-02", "2026-01-01", "2026-02-01 10:00", "2026-02-01 10:01"]],
)
def test_steps_may_be_times(times):
    log = pd.DataFrame({"episode": [1, 1, 2, 2], "step": times, "reward": [2, 1, 0, 5], "propensity": 0.5})
    estimator = LREstimator(target="new", setting=Episodes())
    log["new"] = [1, 0.25, 0.5, 0.75]
    for source in (log, scan_log(log, episode="episode", step="step")):
        assert estimator.fit(source).estimate() == pytest.approx((0.5 + 2 + 7.5) / 2)
    with pytest.raises(ValueError, match=r"two rows at one time|was due"):
        estimator.fit(log.assign(step=[*times[:3], times[2]]))


def test_a_joint_density_that_is_copied_is_taken_once():
    dataset = {
        "step_per_trajectory": 1,
        "action_type": "continuous",
        "action": np.eye(2, 3),
        "reward": np.array([2.0, 4]),
    }
    dataset |= {"pscore": np.array([[0.4] * 3, [2.0] * 3]), "target": np.array([0.2, 1])}
    assert plain_value(read_log(dataset)) == pytest.approx(1.5)


@pytest.mark.parametrize("cascade", [np.array([0.5, 0.2, 0.25, 0.05]), None])
def test_open_bandit_slates_have_one_probability_each(cascade):
    feedback = {"n_rounds": 2, "n_unique_action": 4, "slate_id": np.repeat([0, 1], 2), "position": np.tile([0, 1], 2)}
    feedback |= {"context": np.eye(2, 3), "action": np.array([3, 1, 0, 2]), "reward": np.array([1, 1, 1, 0])}
    feedback |= {"pscore": np.repeat([0.2, 0.05], 2), "pscore_cascade": cascade}
    log = read_log(feedback, action_dist=np.repeat([0.1, 0.2], 2))
    assert plain_value(log) == pytest.approx((2 * 0.5 + 4) / 2) and log["context_1"].tolist() == [0, 0, 1, 1]
    assert plain_value(log, "uniform") == pytest.approx((2 / 0.2 + 1 / 0.05) / 12 / 2)


def test_open_bandit_logs_of_several_loggers_keep_their_keys():
    feedback = {
        "n_rounds": 3,
        "n_actions": 2,
        "action": np.array([0, 1, 1]),
        "reward": np.array([1, 0, 1]),
        "position": None,
    }
    feedback |= {
        "pscore": np.array([0.2, 0.8, 0.4]),
        "pscore_avg": np.array([0.4, 0.6, 0.6]),
        "stratum_idx": np.array([0, 0, 1]),
    }
    assert read_log(feedback)["source"].tolist() == [0, 0, 1]
    assert plain_value(read_log(feedback, propensity="pscore_avg"), "uniform") == pytest.approx((1.25 + 0.5 / 0.6) / 3)
