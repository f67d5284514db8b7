"""Writes the files in format_3/, for what format 2 lacks. Once a release holds them, they must stay as they are."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
import skops.io
from sklearn.linear_model import Ridge, SGDRegressor

import ope_trulr as ope

FOLDER = Path(__file__).parent / "format_3"
LOG = pd.read_csv(FOLDER.parent / "format_1" / "log.csv")
X = LOG[["age"]] / 50
FEATURES = pd.DataFrame({"speed": [1.0, 0.2]}, index=["app", "post"])
LISTS = pd.DataFrame({"slate": 1, "action": ["a", "b"], "position": [1, 2], "reward": [0, 1], "new": [0.2, 0.9]})


def policies():
    learners = {
        "linucb": ope.LinUCB(actions=["app", "post"]),
        "linear-thompson": ope.LinearThompson(actions=["app", "post"]),
        "beta-thompson": ope.BetaThompson(actions=["app", "post"]),
        "epsilon-greedy": ope.EpsilonGreedy(SGDRegressor(random_state=0), actions=["app", "post"]),
    }
    pairs = X.assign(speed=FEATURES["speed"][LOG["action"]].to_numpy())
    return {
        name: each.partial_fit(X[:30], LOG["action"][:30], LOG["reward"][:30]) for name, each in learners.items()
    } | {
        "catalogue": ope.SoftmaxPolicy(Ridge().fit(pairs, LOG["reward"]), action_features=FEATURES),
        "replay": ope.ReplayPolicy(learners["linucb"], horizon=1, shuffles=1),
        "ranking": ope.RankingPolicy("new", temperature=1.0),
    }


def behaviour(policy):
    """A few numbers that show what it does. A learner first learns a little more."""
    if isinstance(policy, ope.RankingPolicy):
        return [ope.LREstimator(target=policy, setting=ope.Rankings([1, 0.5])).fit(LISTS).estimate()]
    if isinstance(policy, ope.ReplayPolicy):
        return [ope.LREstimator(target=policy).fit(X, LOG).estimate()]
    if hasattr(policy, "partial_fit"):
        policy.partial_fit(X[30:40], LOG["action"][30:40], LOG["reward"][30:40])
    return np.ravel(policy.predict_proba(X[:10])).tolist()


def main():
    FOLDER.mkdir(exist_ok=True)
    expected = {"scikit-learn": sklearn.__version__, "behaviour": {}}
    for name, policy in policies().items():
        (FOLDER / f"{name}.pickle").write_bytes(stored := pickle.dumps(policy))
        skops.io.dump(policy, FOLDER / f"{name}.skops", compression=zipfile.ZIP_DEFLATED)
        expected["behaviour"][name] = behaviour(pickle.loads(stored))
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
