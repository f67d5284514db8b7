"""The classes and files that came after format 1 still open. write_format_2.py made them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
import skops.io

from ope_trulr import read_log

FOLDER = Path(__file__).parent / "format_2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
X = pd.read_csv(FOLDER / "contexts.csv")


@pytest.mark.parametrize(
    "path", sorted([*FOLDER.glob("*.pickle"), *FOLDER.glob("*.skops")]), ids=lambda path: path.name
)
def test_a_policy_acts_as_it_did(path):
    if b"sklearn." in path.with_suffix(".pickle").read_bytes() and sklearn.__version__ != EXPECTED["scikit-learn"]:
        pytest.skip(f"holds a model of scikit-learn {EXPECTED['scikit-learn']}")
    if path.suffix == ".pickle":
        stored = pickle.loads(path.read_bytes())
    else:
        stored = skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path))
    chances = getattr(stored, "policy_", stored).predict_proba(X)["app"][:40]
    assert chances.tolist() == pytest.approx(EXPECTED["chance of app"][path.stem], abs=1e-3)
    if path.stem == "budget":
        assert (stored.policy_at(0.2).predict(X) == stored.predict(X)).all() and len(stored.frontier_) > 10


def test_the_rows_that_design_wrote_are_read_whole():
    rows = read_log(FOLDER / "drawn.csv", reward=False)
    own = np.where(rows["action"] == "app", rows["propensity[app]"], rows["propensity[post]"])
    assert own == pytest.approx(rows["propensity"]) and rows["propensity[app]"].mean() == pytest.approx(0.2)
