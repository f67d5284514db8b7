import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from ope_trulr import (
    AdaptiveEstimator,
    ClassifierPolicy,
    ConstantPolicy,
    DeterministicPolicy,
    FunctionPolicy,
    GreedyPolicy,
    LREstimator,
    SoftmaxPolicy,
    TablePolicy,
    ThompsonPolicy,
    UniformPolicy,
    compare,
    evaluate,
    read_log,
    scan_log,
)

ACTIONS = ["app", "call", "post"]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 3)), columns=["u", "v", "w"])
SCORES = X.to_numpy()
BEST = np.array(ACTIONS)[SCORES.argmax(axis=1)]
REGRESSORS = {action: LinearRegression().fit(X, SCORES[:, i]) for i, action in enumerate(ACTIONS)}
CLASSIFIER = LogisticRegression(C=100).fit(X, BEST)
OFFERED = np.arange(3) != np.arange(600)[:, None] % 4
POLICIES = {
    "classifier": ClassifierPolicy(CLASSIFIER, 0.7),
    "deterministic": DeterministicPolicy(CLASSIFIER),
    "softmax": SoftmaxPolicy(REGRESSORS),
    "greedy": GreedyPolicy(REGRESSORS, 0.3),
    "uniform": UniformPolicy(ACTIONS),
    "table": TablePolicy({"app": 0.5, "call": 0.3, "post": 0.2}),
    "function": FunctionPolicy(CLASSIFIER.predict_proba, actions=ACTIONS),
    "thompson": ThompsonPolicy(lambda X: {a: stats.norm(X.iloc[:, i], 1) for i, a in enumerate(ACTIONS)}),
}


def logged(policy, seed=0, **options):
    rng = np.random.default_rng(seed)
    log = policy.sample(X, random_state=rng, **options)
    return log.assign(reward=1 * (rng.random(len(X)) < np.where(log["action"] == BEST, 0.7, 0.2)))


@pytest.mark.parametrize(
    ("model", "actions"),
    [
        (REGRESSORS, None),
        (LinearRegression().fit(X, SCORES), ACTIONS),
        (lambda X: X.to_numpy(), ACTIONS),
        (lambda X: X.set_axis(ACTIONS, axis=1), None),
        (lambda X: X.set_axis(ACTIONS, axis=1)[ACTIONS[::-1]], ACTIONS),
        ({a: lambda X, i=i: X.iloc[:, i] for i, a in enumerate(ACTIONS)}, None),
    ],
)
def test_every_form_of_a_greedy_policy(model, actions):
    policy, log = clone(GreedyPolicy(model, 0.3, actions=actions)), logged(UniformPolicy(ACTIONS))
    assert (policy.predict(X) == BEST).all()
    expected = np.mean(3 * (0.1 + 0.7 * (log["action"] == BEST)) * log["reward"])
    assert LREstimator(target=policy).fit(X, log).estimate() == pytest.approx(expected)


def test_greedy_takes_a_click_models_chance_and_numbers_unnamed_columns():
    clicks = {a: LogisticRegression().fit(X, SCORES[:, i] > 2) for i, a in enumerate(ACTIONS)}
    chances = np.column_stack([model.predict_proba(X)[:, 1] for model in clicks.values()])
    assert (GreedyPolicy(clicks).predict(X[["w", "v", "u"]]) == np.array(ACTIONS)[chances.argmax(axis=1)]).all()
    assert (GreedyPolicy(Ridge(0).fit(X, SCORES)).predict(X) == SCORES.argmax(axis=1)).all()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (REGRESSORS, "GreedyPolicy"),
        (ClassifierPolicy(REGRESSORS["app"]), "GreedyPolicy"),
        (DeterministicPolicy(REGRESSORS), "GreedyPolicy"),
        (DeterministicPolicy(LinearRegression().fit(X, SCORES)), "GreedyPolicy"),
        (GreedyPolicy(REGRESSORS["app"]), "a column for each action"),
        (GreedyPolicy(REGRESSORS, 1.5), "epsilon"),
        (GreedyPolicy({**REGRESSORS, "post": lambda X: np.full(len(X), np.nan)}), "'post' is NaN at row 0"),
        (ThompsonPolicy(dict.fromkeys(ACTIONS, stats.poisson(3))), "continuous"),
        (ThompsonPolicy(dict.fromkeys(ACTIONS, stats.beta(0, 1))), "must be above 0"),
        (ThompsonPolicy(dict.fromkeys(ACTIONS, stats.norm(np.zeros(7)))), "for 600 rows"),
        (np.zeros((600, 3)), "TablePolicy"),
        (BEST[:5], "Inconsistent numbers of rows"),
    ],
)
def test_a_wrong_way_of_asking_names_the_right_one(target, message):
    with pytest.raises(ValueError, match=message):
        compare({"new": target}, X, logged(UniformPolicy(ACTIONS)))


@pytest.mark.parametrize("numbered", [False, True])
def test_arrays_of_actions_and_of_ratios_are_candidates(numbered):
    log, best = logged(UniformPolicy(ACTIONS)).drop(columns="probabilities"), BEST
    if numbered:
        log, best = log.assign(action=log["action"].map(ACTIONS.index)), SCORES.argmax(axis=1)
    hit = (log["action"] == best).to_numpy()
    candidates = {"actions": best, "list": pl.Series(best.tolist()), "ratios": 3 * hit, "soft": 0.3 + 2.1 * hit}
    values = compare(candidates, X, log, estimator=LREstimator())["value"]
    assert values.tolist() == pytest.approx(
        [np.mean(3 * hit * log["reward"])] * 3 + [np.mean((0.3 + 2.1 * hit) * log["reward"])]
    )
    halves = evaluate({"new": best}, log.assign(half=np.arange(600) % 2), by="half", estimators={"": LREstimator()})
    assert halves.to_frame()["value"].mean() == pytest.approx(values["actions"])


def test_numbers_that_could_be_actions_or_ratios_are_refused():
    log = logged(UniformPolicy(3))
    with pytest.raises(ValueError, match="both as actions and as likelihood ratios"):
        compare({"new": np.ones(600)}, X, log)
    always = compare({"a": np.ones(600, dtype=int), "b": ConstantPolicy(1)}, X, log)["value"]
    assert always["a"] == pytest.approx(always["b"])


@pytest.mark.parametrize(
    "model", [Ridge(), RandomForestRegressor(10, random_state=0), DecisionTreeRegressor(), KNeighborsRegressor()]
)
def test_reward_models_that_saw_the_log_are_called_out(model):
    log, fresh = (logged(UniformPolicy(ACTIONS), seed) for seed in (0, 1))
    policy = GreedyPolicy(
        {a: clone(model).fit(X[log["action"] == a], log["reward"][log["action"] == a]) for a in ACTIONS}
    )
    assert "trained on these very rows" in compare([policy], X, log)["summary"].item()
    assert compare([policy], X, fresh)["guaranteed"].item()


def chance_of_first(first, *others):
    return integrate.quad(lambda u: np.prod([each.cdf(first.ppf(u)) for each in others]), 0, 1, limit=200)[0]


@pytest.mark.parametrize(
    "posteriors",
    [
        [stats.beta(12, 300), stats.beta(1, 1), stats.beta(40, 900)],
        [stats.beta(0.3, 0.4), stats.beta(0.5, 0.5)],
        [stats.norm(0, 1), stats.norm(0.1, 1e-7), stats.norm(0.1, 2e-7)],
        [stats.cauchy(), stats.gamma(0.2), stats.t(2, 1, 0.1)],
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_thompson_agrees_with_scipys_quadrature(posteriors):
    found = ThompsonPolicy(dict(enumerate(posteriors))).predict_proba([[0]]).iloc[0]
    expected = [chance_of_first(each, *posteriors[:i], *posteriors[i + 1 :]) for i, each in enumerate(posteriors)]
    assert found.tolist() == pytest.approx(expected, abs=5e-4)


@given(st.floats(-5, 5), st.floats(-8, 3), st.floats(-8, 3))
def test_thompson_has_the_closed_form_for_two_normals(gap, first, second):
    scales = np.exp([first, second])
    policy = ThompsonPolicy({"a": stats.norm(gap, scales[0]), "b": stats.norm(0, scales[1])})
    assert policy.predict_proba([[0]])["a"].item() == pytest.approx(stats.norm.cdf(gap / np.hypot(*scales)), abs=5e-4)


def test_thompson_for_many_actions_agrees_with_simulation(rng):
    wins = 1 + rng.integers(40, size=100)
    found = ThompsonPolicy({a: stats.beta(wins[a], 400) for a in range(100)}).predict_proba(X).iloc[-1]
    drawn = np.bincount(rng.beta(wins, 400, (60_000, 100)).argmax(axis=1), minlength=100) / 60_000
    assert np.all(np.abs(found - drawn) <= 1e-4 + 4 * np.sqrt(found / 60_000))


@pytest.mark.parametrize("normal", [stats.norm, lambda mean, scale: stats.Normal(mu=mean, sigma=scale)])
def test_a_posterior_for_each_row(normal):
    def posteriors(X):
        return {"a": normal(X["u"].to_numpy(), 0.6), "b": normal(0.0, 0.8)}

    for policy in (ThompsonPolicy(posteriors), pickle.loads(pickle.dumps(ThompsonPolicy(posteriors(X))))):
        assert policy.predict_proba(X)["a"].to_numpy() == pytest.approx(stats.norm.cdf(X["u"]), abs=5e-4)


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_draws_what_is_on_offer_with_the_probability_that_it_logs(name):
    policy, rows = POLICIES[name], X.set_axis(np.arange(600)[::-1])
    table, drawn = policy.predict_proba(rows, eligible=OFFERED), policy.sample(rows, eligible=OFFERED, random_state=0)
    assert list(drawn) == ["action", "propensity", "probabilities"] and drawn.index.equals(rows.index)
    assert not table.to_numpy()[~OFFERED].any() and table.sum(axis=1).to_numpy() == pytest.approx(1)
    assert pd.DataFrame(drawn["probabilities"].tolist()).to_numpy() == pytest.approx(table.to_numpy())
    assert drawn["propensity"].tolist() == [
        each[a] for a, each in zip(drawn["action"], drawn["probabilities"], strict=True)
    ]
    counts = drawn["action"].value_counts()[ACTIONS]
    assert np.all(np.abs(counts - table.sum()) <= 4 * np.sqrt((table * (1 - table)).sum()))
    assert (policy.predict(rows, eligible=OFFERED) == table.idxmax(axis=1)).all()


def test_offers_change_the_favourite_and_the_exploration():
    row, two = pd.DataFrame([[2.0, 1.0, -1.0]], columns=X.columns), ["call", "post"]
    assert POLICIES["greedy"].predict_proba(row, eligible=two).iloc[0].tolist() == pytest.approx([0, 0.85, 0.15])
    assert POLICIES["classifier"].predict_proba(row, eligible=two).iloc[0].tolist() == pytest.approx([0, 0.85, 0.15])
    assert POLICIES["thompson"].predict_proba(row, eligible=two)["call"].item() == pytest.approx(
        stats.norm.cdf(2**0.5), abs=5e-4
    )


def test_every_form_of_offers():
    frame, lists = pd.DataFrame(OFFERED, columns=ACTIONS), [np.array(ACTIONS)[row] for row in OFFERED]
    rows = X.join(frame.add_prefix("has_") * 1).assign(on=lists, printed=list(map(str, lists)))
    expected = np.array(ACTIONS)[np.where(OFFERED, SCORES, -np.inf).argmax(axis=1)]
    forms = [frame[ACTIONS[::-1]], pl.from_pandas(frame), 1 * OFFERED, OFFERED.tolist(), lists, list(map(set, lists))]
    for eligible in [*forms, "on", "printed", "has_{action}"]:
        assert (POLICIES["greedy"].predict(rows, eligible=eligible) == expected).all()


@pytest.mark.parametrize(
    ("policy", "eligible", "message"),
    [
        (POLICIES["greedy"], [["app"], []], "No action is on offer at row 1"),
        (POLICIES["greedy"], [["app"], ["fax"]], "At row 1 .* on offer is 'fax'"),
        (POLICIES["greedy"], [["app"]] * 3, "3 rows and X has 2"),
        (POLICIES["greedy"], pd.DataFrame({"app": [True] * 2, "cal": True}), "no column for 'call', 'post'"),
        (POLICIES["greedy"], pd.DataFrame(np.nan, range(2), ACTIONS), "nan at row 0"),
        (ConstantPolicy("app"), [["app"], ["post"]], "At row 1 the policy takes only 'app'"),
    ],
)
def test_bad_offers(policy, eligible, message):
    with pytest.raises(ValueError, match=message):
        policy.sample(X[:2], eligible=eligible)


def test_a_policy_is_evaluated_among_the_offers_that_a_log_records():
    offered = [np.array(ACTIONS)[row].tolist() for row in OFFERED]
    log = read_log(logged(POLICIES["uniform"], eligible=offered).assign(on=offered), eligible="on")
    hit = log["action"] == POLICIES["greedy"].predict(X, eligible=offered)
    fitted = LREstimator(target=GreedyPolicy(REGRESSORS), behavior=POLICIES["uniform"]).fit(X, log)
    assert fitted.estimate() == pytest.approx(np.mean(hit * log["reward"] / log["propensity"]))
    assert fitted.diagnostics().unsupported_mass == 0 and "among those on offer" in str(fitted.interval().assumptions)


@pytest.mark.parametrize("actions", [ACTIONS, [0, 1, 2], [30, 10, 20]])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
@pytest.mark.slow(but_every=7)
def test_a_sample_with_rewards_is_a_log_with_its_whole_distribution(actions, suffix, tmp_path, cli):
    """Only the whole distribution shows that the last action is never taken where it scores lowest."""
    offered = (np.arange(3) < 2) | (SCORES.argmin(axis=1) < 2)[:, None]
    policy = GreedyPolicy(lambda X: X.to_numpy(), 0.6, actions=actions)
    log = policy.sample(X, eligible=offered, random_state=0).assign(reward=np.arange(600) % 2)
    path, options = tmp_path / f"log.{suffix}", {"orient": "records", "lines": True} if suffix == "jsonl" else {}
    getattr(log, f"to_{suffix.removesuffix('l')}")(path, index=False, **options)
    missing = 1 - offered[:, 2].mean()
    for source in (log, read_log(path), scan_log(path)):
        with pytest.warns(UserWarning, match="outside the behaviour's support"):
            fitted = AdaptiveEstimator(target=ConstantPolicy(actions[2])).fit(source)
        assert fitted.diagnostics().unsupported_mass == pytest.approx(missing)
    result = cli.json(path, "--target-always", actions[2])["results"][0]
    assert result["diagnostics"]["unsupported_mass"] == pytest.approx(missing)


@pytest.mark.parametrize("cells", ["[0.9, 0.9]", "[oops", "{'x': 1}", 0.3])
def test_another_column_of_that_name_is_left_alone(cells, tmp_path, cli):
    log = logged(POLICIES["greedy"]).assign(probabilities=cells)
    log.to_csv(path := tmp_path / "log.csv", index=False)
    expected = np.mean(log["reward"] / log["propensity"]) / 3
    assert cli.values(path, "--target", "uniform")["lr"] == pytest.approx(expected)
    assert LREstimator(target="uniform").fit(scan_log(path)).estimate() == pytest.approx(expected)


def test_a_policy_may_lack_an_action_that_a_sampled_log_lists():
    log, pair = logged(POLICIES["uniform"]), UniformPolicy(["app", "post"])
    expected = np.mean(1.5 * (log["action"] != "call") * log["reward"])
    assert LREstimator(target=pair).fit(log).estimate() == pytest.approx(expected)
    with pytest.raises(ValueError, match="unknown to the policy"):
        LREstimator(target=UniformPolicy(["app", "post", "cal"])).fit(log)


def test_greedy_survives_joblib(tmp_path):
    joblib.dump(POLICIES["greedy"], tmp_path / "policy")
    assert (
        joblib.load(tmp_path / "policy").sample(X, random_state=0).equals(POLICIES["greedy"].sample(X, random_state=0))
    )
