"""Every front gives one verdict, from one evaluation of the log, with remedies in its caller's words."""

import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixes import draw_log, opened
from sklearn.linear_model import Ridge

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    FunctionPolicy,
    Predictions,
    Quantile,
    compare,
    evaluate,
    read_log,
    select,
)
from ope_trulr._estimators.base import fit_of

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
FLAG, KEYWORD = re.compile(r"(?<![\w-])--[a-z]"), re.compile(r"\b[a-z]+_[a-z_]+\b|\w\(\w+=")


def uneven_trial(seed, gains, harms):
    """A rare arm can have the higher estimate and the lower bound."""
    rng, shares = np.random.default_rng(seed), np.array([0.4, 0.5, 0.07, 0.03])
    arm = rng.choice(4, 6000, p=shares)
    log = pd.DataFrame({"action": np.array(["old", "a", "b", "c"])[arm], "propensity": shares[arm]})
    log["reward"] = rng.binomial(1, 0.3 + np.array([0, *gains])[arm])
    log["refund"] = rng.binomial(1, 0.3 + np.array([0, *harms])[arm])
    return log.assign(site=rng.integers(2, size=arm.size))


EFFECTS = st.tuples(*[st.sampled_from([-0.1, 0, 0.05, 0.1, 0.2])] * 3)


@settings(max_examples=25)
@given(st.integers(0, 1000), EFFECTS, EFFECTS, st.booleans())
@pytest.mark.slow
def test_the_candidate_to_ship_is_the_one_selected(seed, gains, harms, has_guardrail):
    log, arms = uneven_trial(seed, gains, harms), [ConstantPolicy(arm) for arm in ("old", "a", "b", "c")]
    rule = {"baseline": "old"}
    if has_guardrail:
        rule |= {"outcomes": ["reward", "refund"], "greater_is_better": {"refund": False}, "margins": {"refund": 0.4}}
    result, table = evaluate(arms, log, **rule), compare(arms, log, **rule)
    assert result.to_dict()["selected"] == select(table)
    assert result.recommendation.candidate == (select(table) if result.recommendation.action == "ship" else None)


def test_segments_do_not_change_which_is_selected():
    log, arms = uneven_trial(0, (0.1, 0.2, 0), (0, 0, 0)), [ConstantPolicy(arm) for arm in ("a", "b", "c")]
    whole, split = (evaluate(arms, log, by=by).to_dict() for by in ((), "site"))
    assert split["selected"] == whole["selected"] == split["recommendation"]["candidate"] is not None


def test_segments_ask_no_more_of_the_policy_or_the_model():
    log, asked, trained = draw_log(0, set()), [], []

    def choose(X):
        asked.append(len(X))
        return np.tile([0.2, 0.3, 0.5], (len(X), 1))

    class Counted(Ridge):
        def fit(self, X, y, sample_weight=None):
            trained.append(len(y))
            return super().fit(X, y, sample_weight)

    work = []
    for by in ((), "site"):
        policy = FunctionPolicy(choose, actions=["old", "mail", "call"])
        estimators = {"adaptive": AdaptiveEstimator(reward_model=Counted())}
        evaluate({"new": policy}, log, estimators=estimators, contexts=["kind", "age"], by=by)
        work.append((sum(asked), sum(trained)))
        asked.clear()
        trained.clear()
    assert work[0] == work[1] and min(work[0]) >= len(log)


@pytest.mark.parametrize("statistic", [None, Quantile(0.5)])
def test_a_sample_cannot_be_changed(statistic):
    sample = fit_of(AdaptiveEstimator(target="new", statistic=statistic).fit(draw_log(0, {"money"}))).sample
    for part in (sample, sample.assumptions, sample.rewards):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, dataclasses.fields(part)[0].name, None)


@pytest.mark.parametrize("route", ["memory", "engine"])
def test_the_logging_policy_has_no_lift_over_itself_under_a_model(route):
    log = draw_log(0, set())
    log = log.assign(same=log["propensity"], mean_same=log["guess"].mean())
    estimator = AdaptiveEstimator(reward_model=Predictions("guess", "mean_same"))
    row = compare(["same"], opened(log.assign(guess=log["guess"] + 1e-3), set(), route), estimator=estimator).iloc[0]
    assert row["lift"] == pytest.approx(0, abs=1e-12) and row["grade"] == "can't tell"


def test_one_caveat_does_not_hide_another():
    log = draw_log(1, {"trial", "mismatch", "repeats"}, n=9000)
    caveat = compare([ConstantPolicy("mail")], log).iloc[0]["caveat"]
    assert "propensities" in caveat and "user" in caveat


@pytest.mark.parametrize(
    ("mix", "keyword", "flag"),
    [("money", "reward_range", "--reward-range"), ("trial repeats", "groups='user'", "--group user")],
)
def test_a_warnings_remedy_is_in_its_callers_words(mix, keyword, flag, cli, tmp_path):
    draw_log(0, set(mix.split())).to_csv(path := tmp_path / "log.csv", index=False)
    at_the_shell = json.dumps(cli.json(path, "--target-always", "mail"))
    in_python = json.dumps(evaluate([ConstantPolicy("mail")], read_log(path)).to_dict())
    assert flag in at_the_shell and keyword not in at_the_shell
    assert keyword in in_python and not FLAG.search(in_python)


@pytest.mark.parametrize(
    ("text", "keyword", "flag"),
    [
        ("reward,propensity,new\n,0.5,1\n1,0.5,0\n", "read_log(missing_reward=0)", "--missing-reward 0"),
        ("reward,propensity,new\n1,-0.7,1\n1,-0.7,0\n", "read_log(log_probabilities=True)", "--log-probabilities"),
        ("reward,propensity,new\n1,2,1\n1,0.5,0\n", "read_log(drop_invalid=True)", "--drop-invalid"),
        ("won,propensity,new\n1,0.5,1\n1,0.5,0\n", "read_log(reward=...)", "--reward"),
    ],
)
def test_an_errors_remedy_is_in_its_callers_words(text, keyword, flag, cli, tmp_path):
    (path := tmp_path / "log.csv").write_text(text)
    at_the_shell = cli.error(path, "--target", "new").replace(str(path), "")
    assert flag in at_the_shell and not KEYWORD.search(at_the_shell)
    with pytest.raises(ValueError, match=re.escape(keyword)) as in_python:
        read_log(path, target="new")
    assert not FLAG.search(str(in_python.value))
