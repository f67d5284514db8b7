"""A quick pass over the main routes. It needs no optional library, so CI runs it on the lowest versions too."""

import numpy as np
import pandas as pd
import pytest

from ope_trulr import AdaptiveEstimator, ConstantPolicy, PolicyLearner, evaluate, scan_log


@pytest.fixture
def trial(rng):
    arm, age = rng.choice(["A", "B"], 3000), rng.integers(18, 80, 3000)
    reward = (rng.random(3000) < 0.2 + 0.2 * (arm == "B")) * 1
    day = pd.Timestamp("2026-01-01", tz="UTC") + pd.to_timedelta(np.arange(3000) // 100, "D")
    return pd.DataFrame({"action": arm, "reward": reward, "propensity": 0.5, "age": age, "day": day})


@pytest.mark.parametrize("asked", [{}, {"by": "age", "bins": 2}, {"time": "day"}, {"groups": "age"}])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_trial_from_a_file(trial, asked, suffix, tmp_path):
    getattr(trial, f"to_{suffix}")(path := tmp_path / f"log.{suffix}", index=False)
    result = evaluate(path, baseline="A", **asked)
    assert (result.recommendation.action, result.recommendation.candidate) == ("ship", "B")
    result.write_report(tmp_path / "report.html")
    assert "Ship" in (tmp_path / "report.html").read_text()


def test_the_engine_a_model_and_the_learner(trial, tmp_path, on_engine):
    trial.to_parquet(path := tmp_path / "log.parquet")
    mean = trial.query("action == 'B'")["reward"].mean()
    assert AdaptiveEstimator(target=ConstantPolicy("B")).fit(scan_log(path)).estimate() == pytest.approx(mean)
    modelled = evaluate(trial, baseline="A", reward_model="linear", contexts=["age"])
    assert modelled.to_frame()["value"].iloc[0] == pytest.approx(mean, abs=0.01)
    assert set(PolicyLearner(random_state=0).fit(trial[["age"]], trial).predict(trial[["age"]])) == {"B"}


def test_the_demonstration(cli):
    shown = cli.json()
    assert shown["results"][0]["low"] < shown["true_value"] < shown["results"][0]["high"]
