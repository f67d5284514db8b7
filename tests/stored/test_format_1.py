"""What users stored with commit 3d56799 still opens. write_format_1.py made the files under that commit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import stats
from sklearn.base import clone

from ope_trulr import Diagnostics, LREstimator, read_log

FOLDER = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
LOG = pd.read_csv(FOLDER / "log.csv")


def opened(name):
    stored = (FOLDER / f"{name}.pickle").read_bytes()
    if b"sklearn." in stored and sklearn.__version__ != EXPECTED["scikit-learn"]:
        pytest.skip(f"holds a model of scikit-learn {EXPECTED['scikit-learn']}")
    return pickle.loads(stored)


@pytest.mark.parametrize("name", EXPECTED["policies"])
def test_a_policy_has_the_value_that_it_had(name):
    value = LREstimator(target=opened(f"policy_{name}")).fit(LOG[["age"]], LOG).estimate()
    assert value == pytest.approx(EXPECTED["policies"][name], rel=1e-12)


def test_a_density_policy_gives_its_density():
    means, log = np.array([0.0, 1.0]), pd.DataFrame({"action": [0.5, 0.0], "reward": [1, 2], "propensity": 0.25})
    value = LREstimator(target=opened("policy_density")).fit(means, log).estimate()
    assert value == pytest.approx(np.mean(stats.norm.pdf(log["action"], means) * [4, 8]))


@pytest.mark.parametrize("name", EXPECTED["learners"])
def test_a_learner_chooses_as_it_did_and_keeps_its_certificate(name):
    learner, expected, X = opened(f"learner_{name}"), EXPECTED["learners"][name], LOG[["age", "city"]]
    assert "".join(action[0] for action in learner.predict(X)) == expected["choices"]
    assert (learner.verdict_, learner.comparison_["lift"].item()) == (expected["verdict"], expected["lift"])
    assert isinstance(learner.diagnostics_, Diagnostics)
    assert learner.diagnostics_.to_dict()["status"] == expected["status"]
    assert 0.6 < learner.score(X, LOG) < 0.95
    assert clone(learner).fit(X, LOG).classes_.tolist() == ["app", "post"]


def test_a_learner_gains_what_came_later(tmp_path):
    learner, X = opened("learner_tree"), LOG[["age", "city"]]
    assert (learner.policy_.sample(X)["action"] == learner.predict(X)).all() and learner.costs is None
    assert set(learner.predict(X, eligible=["post"])) == {"post"}
    learner.write_report(tmp_path / "report.html")
    assert "A better policy was found" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl", "parquet", "xlsx"])
def test_the_choices_that_learn_wrote_are_read_whole(cli, suffix):
    path, written = FOLDER / f"choices.{suffix}", pd.read_csv(FOLDER / "choices.csv")
    rows = read_log(path)
    assert set(rows) == set(written)
    assert rows["learned"].tolist() == written["learned"].tolist()
    (result,) = cli.json(path, "--target-action", "learned", "--estimator", "lr")["results"]
    assert result["value"] == pytest.approx(2 * np.mean((written["learned"] == LOG["action"]) * LOG["reward"]))
    assert "trained on" in result["diagnostics"]["verdict"]
