"""Actions that are described by features: policies and reward models that score pairs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils import Bunch

from ope_trulr import DeterministicPolicy, GreedyPolicy, LREstimator, SoftmaxPolicy, design_logger, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
ROWS, ITEMS = 1500, 600


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["age", "income"])
    items = pd.DataFrame(rng.normal(size=(ITEMS, 2)), [f"sku{i}" for i in range(ITEMS)], ["style", "price"])
    means, taken = X.to_numpy() @ items.to_numpy().T, rng.integers(ITEMS, size=ROWS)
    reward = means[np.arange(ROWS), taken] + rng.normal(size=ROWS)
    log = pd.DataFrame({"action": items.index[taken], "reward": reward, "propensity": 1 / ITEMS})
    pairs = pd.DataFrame(rng.normal(size=(50, 4)), columns=["price", "age", "style", "income"])
    exact = pairs["age"] * pairs["style"] + pairs["income"] * pairs["price"]
    model = make_pipeline(PolynomialFeatures(), LinearRegression()).fit(pairs, exact)
    return Bunch(X=X, stock=items, means=means, log=log, model=model)


def test_a_pair_model_chooses_among_all_the_items(shop):
    X, best = shop.X[:40], shop.stock.index[shop.means[:40].argmax(axis=1)]
    as_column = shop.stock.rename_axis("item").reset_index()
    for items in (shop.stock, as_column, shop.stock.to_dict("index")):
        policy = pickle.loads(pickle.dumps(GreedyPolicy(shop.model, action_features=items)))
        assert list(policy.predict(X)) == list(best)
    on_arrays = SoftmaxPolicy(lambda z: np.sum(z[:, :2] * z[:, 2:], axis=1), action_features=shop.stock.to_numpy())
    assert on_arrays.predict_proba(X.to_numpy()).to_numpy() == pytest.approx(softmax(shop.means[:40], axis=1))
    with pytest.raises(ValueError, match="action_features"):
        GreedyPolicy(Ridge().fit(X.assign(price=X["age"] ** 2), X["age"])).predict(X)


@pytest.mark.parametrize("temperature", [None, 1.0])
def test_items_share_what_is_learnt(shop, temperature):
    """Each item is logged about twice, which is too few for a model of its own."""
    if temperature is None:
        target, truth = GreedyPolicy(shop.model), shop.means.max(axis=1).mean()
    else:
        target, truth = SoftmaxPolicy(shop.model), np.sum(softmax(shop.means, axis=1) * shop.means) / ROWS
    direct = LREstimator(target=target, rule="direct", reward_model=Ridge(), action_features=shop.stock)
    assert direct.fit(shop.X, shop.log).estimate() == pytest.approx(truth, rel=0.07)


def test_the_shell_reads_the_features_from_a_file(shop, cli, tmp_path):
    table = pd.concat([shop.X, shop.log], axis=1).assign(best=shop.stock.index[shop.means.argmax(axis=1)])
    table.to_csv(tmp_path / "log.csv", index=False)
    shop.stock.rename_axis("sku").to_csv(tmp_path / "items.csv")
    options = {"contexts": ["age", "income"], "reward_model": "linear"}
    expected = evaluate(DeterministicPolicy("best"), table, action_features=shop.stock, **options).to_frame()["value"]
    flags = ["--target-action", "best", "--reward-model", "linear", "--context", "age", "--context", "income"]
    found = cli.values(tmp_path / "log.csv", *flags, "--action-features", tmp_path / "items.csv")
    assert found["adaptive"] == pytest.approx(expected.item())
    assert found["adaptive"] == pytest.approx(shop.means.max(axis=1).mean(), rel=0.25)
    with pytest.raises(ValueError, match="no row for the action 'sku"):
        evaluate(DeterministicPolicy("best"), table, action_features=shop.stock[1:], **options)


def test_a_design_takes_a_thousand_actions(rng):
    X = pd.DataFrame({"old": np.arange(1500) % 1000, "new": rng.integers(1000, size=1500)})
    design = design_logger(["new"], X, baseline=DeterministicPolicy("old"), budget=0.2)
    chances = design.policy.predict_proba(X[:50]).to_numpy()
    assert chances[np.arange(50), X["new"][:50]] == pytest.approx(0.2, abs=0.02)
