"""The policies that came after format 2 still open. write_format_3.py made them."""

import json
import pickle

import pytest
import sklearn
import skops.io
from write_format_3 import FOLDER, behaviour

EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("suffix", [".pickle", ".skops"])
@pytest.mark.parametrize("name", EXPECTED["behaviour"])
def test_a_policy_acts_and_learns_as_it_did(name, suffix):
    path = FOLDER / f"{name}{suffix}"
    if b"sklearn." in path.with_suffix(".pickle").read_bytes() and sklearn.__version__ != EXPECTED["scikit-learn"]:
        pytest.skip(f"holds a model of scikit-learn {EXPECTED['scikit-learn']}")
    if suffix == ".pickle":
        stored = pickle.loads(path.read_bytes())
    else:
        stored = skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path))
    assert behaviour(stored) == pytest.approx(EXPECTED["behaviour"][name], abs=1e-3)
