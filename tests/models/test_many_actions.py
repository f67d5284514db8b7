import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from ope_trulr import LREstimator, TablePolicy


def test_a_linear_model_of_very_many_actions_gives_the_targets_value(rng):
    n, count = 3000, 600
    X, action, effects = rng.normal(size=(n, 1)), rng.integers(count, size=n), np.linspace(0, 2, count)
    log = pd.DataFrame({"action": action, "reward": 5 * X[:, 0] + effects[action], "propensity": 1 / count})
    shares = effects / effects.sum()
    direct = LREstimator(target=TablePolicy(shares), rule="direct", reward_model=Ridge(1e-3)).fit(X, log)
    assert direct.estimate() == pytest.approx(5 * X.mean() + shares @ effects, abs=0.02)
