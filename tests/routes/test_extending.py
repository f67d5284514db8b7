"""The development page's setting and statistic work with the rest, and agree with formulas worked out here."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import ROOT

from ope_trulr import AdaptiveEstimator, LREstimator, compare, evaluate, scan_log


@pytest.fixture(scope="module")
def page():
    names, text = {"__name__": __name__}, (ROOT / "docs/development.md").read_text(encoding="utf-8")
    for code in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
        exec(code, names)
    return names


@pytest.fixture(scope="module")
def log():
    """The candidate takes action 1 with probability 0.9. Where that is seen, it adds 0.2 to the chance of a reward."""
    rng, n = np.random.default_rng(0), 20_000
    action, seen = rng.integers(2, size=n), rng.random(n) < 0.25
    log = pd.DataFrame({"action": action, "propensity": 0.5, "new": 0.1 + 0.8 * action, "seen": seen * 1})
    log["reward"] = rng.binomial(1, 0.2 + 0.2 * action * seen)
    return log.assign(wait=rng.normal(10, 1 + action), site=rng.integers(2, size=n), user=np.arange(n) // 2)


def test_the_new_setting(page, log):
    setting = page["Triggered"]("seen")
    ratios = np.where(log["seen"] == 1, log["new"] / 0.5, 1)
    assert LREstimator(target="new", setting=setting).fit(log).estimate() == pytest.approx(
        ratios @ log["reward"] / len(log)
    )
    estimator = AdaptiveEstimator(setting=setting)
    eager, lazy = (
        compare(["new"], each, estimator=estimator, groups="user").iloc[0]
        for each in (log, scan_log(pl.from_pandas(log).lazy()))
    )
    assert eager["lift_low"] < 0.25 * 0.2 * 0.4 < eager["lift_high"] and lazy["lift_low"] == eager["lift_low"]
    assert "seen" in " ".join(eager["assumptions"])


def test_the_new_statistic(page, log):
    variance = page["Variance"]("wait")
    mean = np.average(log["wait"], weights=log["new"])
    expected = np.average((log["wait"] - mean) ** 2, weights=log["new"])
    fitted = LREstimator(target="new", statistic=variance).fit(log)
    assert fitted.estimate() == pytest.approx(expected)
    eager, lazy = (
        evaluate(["new"], each, outcomes=["reward", variance], by="site").to_frame()
        for each in (log, scan_log(pl.from_pandas(log).lazy()))
    )
    assert lazy["value"].tolist() == pytest.approx(eager["value"].tolist())
    row = compare(["new"], log, outcomes=[variance]).iloc[0]
    assert row["low"] < 0.9 * 4 + 0.1 * 1 < row["high"] and row["lift_low"] < 3.7 - 2.5 < row["lift_high"]
