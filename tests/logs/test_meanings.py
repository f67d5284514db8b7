"""Columns that hold something else than the probability of the logged action."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from ope_trulr import DeterministicPolicy, LREstimator, compare, read_log, scan_log

CHANCES = {
    "constant": lambda x: np.full(x.size, 0.85),
    "near a half": lambda x: np.full(x.size, 0.55),
    "scores": lambda x: 1 / (1 + np.exp(1 - x)),
    "two kinds": lambda x: np.where(x > 0, 0.7, 0.1),
    "both readings fit": lambda x: np.where(x > -0.674, 0.75, 0.25),
}


def uplift(chances, seed, n=1500):
    """The treatment does nothing."""
    rng = np.random.default_rng(seed)
    chance = CHANCES[chances](x := rng.normal(size=n))
    treated = rng.random(n) < chance
    frame = pd.DataFrame({"x": x, "action": np.where(treated, "offer", "hold"), "reward": rng.integers(2, size=n)})
    return frame.assign(propensity=chance, nobody="hold"), np.where(treated, chance, 1 - chance)


def says(frame):
    warnings = LREstimator(target=DeterministicPolicy("nobody")).fit(frame).diagnostics().warnings
    return [warning for warning in warnings if "propensity_of" in warning]


@pytest.mark.parametrize("chances", CHANCES)
@pytest.mark.slow
def test_the_probability_of_treatment_is_told_from_a_right_propensity(chances):
    logs = [uplift(chances, seed) for seed in range(20)]
    assert all("read_log(propensity_of='offer')" in says(frame)[0] for frame, _ in logs)
    assert not any(says(frame.assign(propensity=right)) for frame, right in logs)


@pytest.mark.parametrize("chances", ["scores", "both readings fit"])
@pytest.mark.parametrize("more", [[], ["--method", "normal"]])
def test_the_shell_withholds_the_decision_and_takes_the_remedy(cli, tmp_path, chances, more):
    frame, right = uplift(chances, 0)
    frame = frame.rename(columns={"action": "treatment"}).assign(new=frame["action"] == "hold")
    frame.to_csv(path := tmp_path / "log.csv", index=False)
    result = cli.json(path, "--target", "new", *more)
    assert {row["grade"] for row in result["results"]} == {"can't tell"} and "--propensity-of" in str(
        result["warnings"]
    )
    mended = cli.json(path, "--target", "new", "--propensity-of", "offer", "--estimator", "lr", *more)
    assert mended["results"][0]["value"] == pytest.approx(np.mean(frame["new"] * frame["reward"] / right))
    assert "--propensity-of" not in str(mended["warnings"])


@pytest.mark.parametrize("convert", [lambda f: f, lambda f: pl.from_pandas(f).lazy(), lambda f: dd.from_pandas(f, 2)])
def test_conversions_on_every_engine(convert):
    frame, right = uplift("scores", 1, 50)
    frame = frame.assign(action=frame["action"] == "offer", propensity=np.log(frame["propensity"]), new=np.log(0.5))
    log = read_log(convert(frame), propensity_of=1, log_probabilities=True, target="new")
    assert log[["propensity", "new"]].to_numpy() == pytest.approx(np.column_stack([right, np.full(50, 0.5)]))
    lazy = scan_log(convert(frame), propensity_of="true", log_probabilities=True)
    assert LREstimator(target="new").fit(lazy).estimate() == pytest.approx(np.mean(frame["reward"] * 0.5 / right))


def test_logarithms_at_the_shell(cli, tmp_path):
    (path := tmp_path / "log").write_text("reward,action_logp,target_logp\n3,0,-inf\n1,-2,-1\n")
    assert cli.values(path, "--log-probabilities")["lr"] == pytest.approx(np.e / 2)
    path.write_text("reward,propensity,target\n3,0.5,-1\n")
    assert "as a logarithm stands for 1.64" in cli.error(path, "--log-probabilities")
    with pytest.raises(ValueError, match="log_probabilities=True"):
        LREstimator(target="new").fit(pd.DataFrame({"reward": [1], "propensity": -1.0, "new": 0.5}))


def test_propensity_of_needs_one_of_two_actions(table):
    with pytest.raises(ValueError, match="two actions"):
        read_log(table, propensity_of="eau")
    with pytest.raises(ValueError, match="'hold', 'offer'"):
        read_log(uplift("constant", 0)[0], propensity_of=1)


def test_an_action_that_is_taken_too_often(rng):
    action = rng.choice(3, 3000, p=[0.6, 0.2, 0.2])
    frame = pd.DataFrame({"action": action, "reward": 1.0 * (action == 0), "propensity": 1 / 3})
    row = compare(["uniform"], frame).iloc[0]
    assert (row["status"], row["guaranteed"]) == ("unreliable", False)
