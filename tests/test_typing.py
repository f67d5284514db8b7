"""A script that follows the manual passes mypy, and a misspelt one does not."""

import re
import subprocess
import sys

import pytest
from conftest import ROOT

RIGHT = """
import pandas as pd
from scipy import stats

import ope_trulr as ope

log = ope.read_log("log.csv", reward="click", propensity="uniform", drop_invalid=True)
X = log[["age"]]
result = ope.evaluate("log.csv", baseline="A", margins={"wait": "2%"}, reward_model="linear", max_ratio=3)
print(result.recommendation.headline.upper(), result.overall.to_frame(), ope.select(result))
ope.plots.plot_candidates(result).set_title("Lifts")

estimator = ope.TruLREstimator(boundary="simple").fit(X, log)
print(estimator.tau_ + 1, estimator.tau_[0], estimator.alpha_ * 2, estimator.interval().low + estimator.estimate())
learner = ope.PolicyLearner(costs={"call": 4}, budget=1).fit(X, log)
print(learner.frontier_["spend"], len(learner.rules_), learner.recommendation_.action)
design = ope.design_logger({"learnt": learner}, X, baseline=ope.ConstantPolicy(0), budget=0.1)
drawn: pd.DataFrame = design.policy.sample(X, random_state=0)
ope.design_logger([stats.norm(0), stats.norm(1)]).policy.rvs(10)
"""
WRONG = """
import ope_trulr as ope
ope.TruLREstimator(boundary="optimum")
ope.LREstimator(rule="parato")
ope.AdaptiveEstimator(combine="pool")
ope.AdaptiveEstimator().interval(method="bets")
ope.AdaptiveEstimator().interval(alternative="larger")
ope.Episodes(ratios="whole")
ope.PolicyLearner(objective="best")
ope.evaluate("log.csv", reward_model="lineer")
ope.evaluate("log.csv", estimator="adaptiv")
ope.evaluate("log.csv", baselin="A")
ope.read_log("log.csv", drop_invald=True)
ope.evalute("log.csv")
"""


@pytest.mark.slow
def test_mypy_accepts_the_manual_and_refuses_misspellings(tmp_path):
    scripts = {"right": RIGHT, "wrong": WRONG}
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
        scripts[f"page_{page.stem.replace('-', '_')}"] = "\n".join(blocks)
    for name, code in scripts.items():
        (tmp_path / f"{name}.py").write_text(code, encoding="utf-8")
    options = ["--config-file=", "--ignore-missing-imports", "--allow-redefinition", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *options, f"--cache-dir={tmp_path / 'cache'}", *tmp_path.glob("*.py")]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    faults = {(name, int(line)) for name, line in re.findall(r"(\w+)\.py:(\d+): error", said)}
    assert faults == {("wrong", line) for line in range(3, WRONG.count("\n") + 1)}, said
