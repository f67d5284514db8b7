"""`evaluate` asks whatever the shell can, from whatever a user holds."""

import inspect
import pickle
import pydoc
import shlex

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.validation import check_is_fitted

import ope_trulr
from ope_trulr import (
    AdaptiveEstimator,
    ClassifierPolicy,
    ConstantPolicy,
    DensityPolicy,
    DeterministicPolicy,
    Episodes,
    EstimatedPolicy,
    EvaluationWarning,
    LREstimator,
    MarginalActions,
    PolicyLearner,
    Predictions,
    UniformPolicy,
    compare,
    design_logger,
    evaluate,
    make_bandit_feedback,
    plots,
    read_log,
    scan_log,
    select,
    value_curve,
)
from ope_trulr._estimators.named import EstimatorOptions
from ope_trulr._lazy.read_options import ReadOptions

ROLES = {"action": "variant", "reward": "bought", "propensity": "uniform"}
FLAGS = "--action variant --reward bought --propensity uniform"


@pytest.fixture(scope="module")
def trial():
    """The arm "bold" suits the old, and "mild" the young."""
    rng, n = np.random.default_rng(0), 3000
    variant, age = rng.choice(["old", "bold", "mild"], n), rng.integers(20, 70, n)
    best = np.where(age > 45, "bold", "mild")
    columns = {
        "variant": variant,
        "age": age,
        "bought": (rng.random(n) < 0.2 + 0.3 * (variant == best)) * 1,
        "wait": rng.gamma(9, 10, n).round(1),
        "pick": best,
        "new": np.where(variant == best, 0.8, 0.1),
        "guess": 0.2 + 0.3 * (variant == best),
        "mean_guess": 0.44,
        "kind": np.where(variant == "old", "plain", "fancy"),
        "user": rng.integers(900, size=n),
        "day": rng.integers(10, size=n),
        "shop": rng.choice(["north", "south"], n),
        "visit": np.arange(n) // 3,
        "step": np.arange(n) % 3,
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def path(trial, tmp_path_factory):
    trial.to_csv(file := tmp_path_factory.mktemp("one_call") / "trial.csv", index=False)
    return file


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--baseline old", {"baseline": "old"}),
        ("--target-always bold --baseline old", {"candidates": "bold", "baseline": ConstantPolicy("old")}),
        ("--target new --lower-is-better", {"target": "new", "greater_is_better": False}),
        (
            "--target-action pick --baseline new",
            {"candidates": {"pick": DeterministicPolicy("pick")}, "baseline": "new"},
        ),
        (
            "--baseline old --cost 'p90(wait)' --margin 'p90(wait)=10%'",
            {"baseline": "old", "outcomes": "p90(wait)", "greater_is_better": {"p90(wait)": False}, "margins": "10%"},
        ),
        ("--baseline old --by shop --group user", {"baseline": "old", "by": "shop", "groups": "user"}),
        ("--target new --time day --before 8", {"candidates": ["new"], "time": "day", "before": 8}),
        ("--target new --max-ratio 3 --method cs", {"candidates": "new", "max_ratio": 3, "method": "anytime"}),
        (
            "--baseline old --reward-model linear --context age",
            {"baseline": "old", "reward_model": "linear", "contexts": "age"},
        ),
        (
            "--target new --predicted guess --expected mean_guess",
            {"candidates": "new", "reward_model": Predictions("guess", "mean_guess")},
        ),
        ("--target new --episode visit", {"candidates": "new", "episode": "visit"}),
        (
            "--target new --episode visit --discount 0.5",
            {"target": "new", "episode": "visit", "setting": Episodes(0.5)},
        ),
        ("--target new --category kind", {"candidates": "new", "setting": MarginalActions("kind", within=[])}),
    ],
)
@pytest.mark.parametrize("form", ["path", "frame"])
@pytest.mark.slow(but_every=7)
def test_one_call_gives_the_shells_answer(cli, trial, path, flags, keywords, form):
    shell = cli.json(path, *shlex.split(f"{FLAGS} {flags}"))
    ours = evaluate(path if form == "path" else trial, **ROLES, **keywords, estimators="all").to_dict()
    assert ours["recommendation"]["headline"] == shell["recommendation"]["headline"]
    figures = ["target", "estimator", "value", "lift_low", "lift_high", "grade", "p_value", "lift_standard_error"]
    pd.testing.assert_frame_equal(*(pd.DataFrame(each["results"])[figures] for each in (ours, shell)))


@pytest.mark.slow
def test_the_default_estimated_logger_is_the_shells(cli, trial, path):
    shell = cli.json(
        path, "--action=variant", "--reward=bought", "--baseline=old", "--estimate-propensity", "--context=age"
    )
    ours = evaluate(
        trial, action="variant", reward="bought", baseline="old", behavior=EstimatedPolicy(), contexts="age"
    )
    assert ours.to_dict()["results"][0]["lift"] == pytest.approx(shell["results"][0]["lift"])


@pytest.mark.slow
def test_every_form_of_a_trial_gives_the_difference_of_means(trial, path):
    means, read = trial.groupby("variant")["bought"].mean(), read_log(trial, **ROLES)
    results = [
        *(
            evaluate(each, **ROLES, baseline="old")
            for each in (str(path), [path], pl.from_pandas(trial), pl.scan_csv(path))
        ),
        *(evaluate(each, baseline="old") for each in (read, scan_log(path, **ROLES))),
        evaluate(read, reward="bought", baseline="old"),
        evaluate(trial[["age"]], trial, **ROLES, baseline="old"),
        evaluate(trial, ["bold", "mild"], **ROLES, baseline="old"),
        evaluate(trial.rename(columns={"variant": "arm", "bought": "click"}).assign(pscore=1 / 3), baseline="old"),
        evaluate(action=trial["variant"], reward=trial["bought"], propensity=1 / 3, baseline="old"),
    ]
    for result in results:
        lifts = result.to_frame()["lift"].droplevel("estimator")
        assert lifts.to_dict() == pytest.approx((means - means["old"]).to_dict(), abs=1e-4)


def test_numbered_arms_keep_their_numbers(trial, tmp_path):
    numbered = trial.assign(variant=trial["variant"].map({"old": 0, "bold": 2, "mild": 10}))
    numbered.to_csv(tmp_path / "t.csv", index=False)
    for log, baseline in ((numbered, 0), (tmp_path / "t.csv", 0), (tmp_path / "t.csv", "0")):
        assert evaluate(log, **ROLES, baseline=baseline).to_frame().index.get_level_values(0).tolist() == [2, 10, 0]
    assert compare({"big": 10}, read_log(numbered, **ROLES), baseline=0).index.tolist() == ["big", 0]


def test_a_name_that_is_both_a_column_and_an_action(trial):
    renamed = trial.rename(columns={"variant": "treatment"}).replace({"treatment": {"bold": "treatment"}})
    arms = evaluate("treatment", renamed, reward="bought", propensity="uniform", baseline="old").to_frame()
    assert arms["matching_rows"].iloc[0] == (trial["variant"] == "bold").sum()
    with pytest.warns(EvaluationWarning, match=r"both a column and an action.*ConstantPolicy\(action='bold'\)"):
        column = evaluate("bold", trial.assign(bold=trial["new"]), **ROLES).to_frame()
    assert column["matching_rows"].iloc[0] == len(trial)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"baseline": "olld"}, "Did you mean 'old'"),
        ({"candidates": ["bolt"]}, "Did you mean 'bold'"),
        ({"candidates": ConstantPolicy("bolt")}, "Did you mean 'bold'"),
        ({"candidates": "neww"}, "Did you mean 'new'"),
        ({"baselin": "old"}, "Did you mean 'baseline'"),
        ({"baseline": "old", "drop_invald": True}, "Did you mean 'drop_invalid'"),
        ({"baseline": "old", "estimate_propensity": True}, r"behavior=EstimatedPolicy\(\)"),
        ({"baseline": "old", "estimator": "snip"}, "Did you mean 'snips'"),
        ({"baseline": "old", "reward_model": "lineer", "contexts": "age"}, "Did you mean 'linear'"),
        ({"baseline": "old", "reward_model": "linear"}, "needs contexts"),
        ({"baseline": "old", "boundary": "simple"}, "estimator='trulr'"),
        ({"baseline": "old", "alpha": 0.1}, "confidence_level=0.9"),
        ({"baseline": "old", "margins": "2%"}, "there are none"),
        ({"baseline": "old", "outcomes": "wait", "margins": {"wait": "two"}}, "such as 0.02 or '2%'"),
        ({"baseline": "old", "propensity": None}, "pass propensity='uniform'"),
        ({"candidates": "pick"}, r"DeterministicPolicy\(choice='pick'\)"),
        ({}, "name its control arm"),
    ],
)
def test_a_slip_gets_a_remedy_in_python(path, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message) as refusal:
        evaluate(path, **ROLES | keywords)
    assert "--" not in str(refusal.value).replace(str(path), "")


def test_keywords_reach_estimators_and_leave_them_unchanged(trial):
    own = LREstimator(normalize=True)
    result = evaluate("new", trial, **ROLES | {"reward": "wait"}, estimator=own, reward_range=(0, 400)).to_frame()
    assert result["guaranteed"].all() and result.index[0] == ("new", "snips") and own.reward_range is None


def test_help_lists_every_keyword():
    reading = set(inspect.signature(scan_log).parameters) - {"source"}
    assert reading == {*ReadOptions.__annotations__, "reward", "action", "propensity", "target", "outcomes", "time"}
    assert all(f"{name}:" in pydoc.plain(pydoc.render_doc(read_log)) for name in reading)
    estimating = {*LREstimator().get_params(), *ope_trulr.TruLREstimator().get_params()}
    assert reading | estimating <= set(inspect.signature(evaluate).parameters)
    assert estimating - set(EstimatorOptions.__annotations__) == {
        "target",
        "behavior",
        "setting",
        "reward_model",
        "reward_range",
    }


def test_public_docstrings_lead_on():
    bare = {name for name in ope_trulr.__all__ if "See Also" not in getattr(ope_trulr, name).__doc__}
    assert bare == {"Density", "EvaluationWarning", "datasets", "plots", "theory"}


def test_a_trained_policy_shows_as_fitted(trial):
    policy = ClassifierPolicy(LogisticRegression().fit(trial[["age"]], trial["pick"]))
    check_is_fitted(policy)
    assert "Not fitted" not in policy._repr_html_() and policy.fit(trial[["age"]]) is policy
    with pytest.raises(ValueError, match="is a policy"):
        evaluate("new", trial, **ROLES, reward_model=policy, contexts="age")


def test_a_classifier_finds_its_columns_unless_it_may_predict_the_reward(trial, path):
    tree = DecisionTreeClassifier().fit(trial[["age"]], trial["pick"])
    by_column = evaluate(DeterministicPolicy("pick"), path, **ROLES).to_frame()["value"].item()
    assert evaluate(tree, path, **ROLES).to_frame()["value"].item() == pytest.approx(by_column)
    with pytest.raises(ValueError, match="Wrap a classifier"):
        evaluate(clone(tree).fit(trial[["age"]], trial["bought"]), trial, **ROLES)


def test_an_evaluation_goes_on(trial):
    result = evaluate(
        trial.assign(arm=trial["variant"]),
        reward=["bought", "wait"],
        baseline="old",
        margins="20%",
        behavior=EstimatedPolicy(LogisticRegression(), doubly_robust=False),
        contexts="age",
        time="day",
        estimators=["lr", "adaptive"],
    )
    assert select(result) == result.recommendation.candidate and result.overall is result
    for name in ("candidates", "ratio_tail", "boundary", "balance", "overlap", "distribution", "lift_over_time"):
        assert getattr(plots, f"plot_{name}")(result, Figure().subplots()).has_data()
    for name in ("bold", "mild"):
        ax = plots.plot_sensitivity(result, Figure().subplots(), candidate=name)
        assert ax.lines[0].get_ydata()[0] == result.to_frame().loc[(name, "bought", "adaptive"), "lift"]
        assert ax.get_ylabel() == "Absolute lift over the baseline"
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_fitted_learner_is_a_policy(trial):
    past, log = (read_log(part, **ROLES) for part in (trial[:1500], trial[1500:]))
    learner = PolicyLearner(DecisionTreeClassifier(max_depth=1), random_state=0).fit(past[["age"]], past)
    X, policy = log[["age"]], learner.policy_
    value = AdaptiveEstimator(target=policy).fit(X, log).estimate()
    assert clone(AdaptiveEstimator(target=learner)).fit(X, log).estimate() == value
    assert evaluate(learner, log).to_frame()["value"].item() == value
    assert compare("old", X, log, baseline=learner).loc["baseline", "value"] == value
    assert value_curve({1: learner}, X, log)["value"].item() == pytest.approx(value, abs=1e-3)
    pd.testing.assert_frame_equal(learner.sample(X), policy.sample(X))
    assert clone(PolicyLearner(baseline=learner)).baseline.predict(X).tolist() == policy.predict(X).tolist()
    design = design_logger(learner, X, baseline=ConstantPolicy("old"), budget=0.1)
    drawn = design.policy.sample(X, random_state=0).assign(reward=log["reward"])
    assert LREstimator(target=design, behavior=design).fit(X, drawn).estimate() == pytest.approx(log["reward"].mean())


class Tent:
    def pdf(self, x):
        return np.clip(1 - np.abs(x), 0, None)


class Die:
    def pmf(self, x):
        return np.isin(x, [1, 2, 3, 4, 5, 6]) / 6


@pytest.mark.parametrize(
    ("target", "behavior", "truth"), [(Tent(), stats.norm(), 1 / 6), (Die(), stats.poisson(3), 91 / 6)]
)
def test_a_density_needs_no_logarithm(target, behavior, truth):
    x = behavior.rvs(40_000, random_state=0)
    assert LREstimator(target=target, behavior=behavior).fit(x, x**2).estimate() == pytest.approx(truth, rel=0.03)


def test_a_policys_density_needs_none_either(rng):
    log = pd.DataFrame({"action": (a := rng.uniform(-1, 1, 20_000)), "reward": a**2, "propensity": 0.5})
    assert LREstimator(target=DensityPolicy(lambda X: Tent())).fit(log).estimate() == pytest.approx(1 / 6, rel=0.03)


@pytest.mark.parametrize("seed", [0, 1, np.int64(42)])
def test_a_seed_is_not_shared_with_the_users_own_generator(seed):
    X, policy = np.zeros((5000, 1)), UniformPolicy(2)
    mixture = design_logger([stats.uniform(0, 1), stats.uniform(0, 2)]).policy
    ours = [
        policy.sample(X, random_state=seed)["action"],
        make_bandit_feedback(X, np.zeros(5000, dtype=int), policy, random_state=seed).log["action"],
        mixture.rvs(5000, random_state=seed),
    ]
    for own in (np.random.default_rng(seed), *np.random.default_rng(seed).spawn(2)):
        uniform = own.random(5000)
        assert all(abs(np.corrcoef(each, uniform)[0, 1]) < 0.06 for each in ours)
    assert policy.sample(X, random_state=seed)["action"].equals(ours[0])
