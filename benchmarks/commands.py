"""Everyday commands on a trial in a CSV file, over the time to import pandas: python benchmarks/commands.py"""

import statistics
import tempfile

import numpy as np
import pandas as pd
from scale import run
from scenarios import show

ARMS = ["a long letter", "a short letter", "no letter"]
UNIFORM = ["--propensity", "uniform"]
ONE = ["--target-always", ARMS[0]]
BASELINE = ["--target-always", ARMS[1], "--baseline", ARMS[2]]
GUARDRAILS = ["--reward", "visited", "--reward", "spent"]
GROUPS = ["--group", "family"]
CONTEXTS = ["--context", "region", "--context", "age", "--context", "income"]
OPTIONS = {
    "one candidate": [],
    "two candidates and a baseline": BASELINE,
    "two guardrails": GUARDRAILS,
    "a baseline, in three segments": [*BASELINE, "--by", "region"],
    "groups": GROUPS,
    "sample weights": ["--sample-weight", "weight"],
    "time": ["--time", "day"],
    "a baseline, guardrails and groups": [*BASELINE, *GUARDRAILS, *GROUPS],
    "a linear reward model": ["--reward-model", "linear", *CONTEXTS],
}


def trial(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    arm = rng.integers(3, size=n)
    visited = rng.random(n) < 0.2 - 0.04 * arm
    bought = visited & (rng.random(n) < 0.07)
    return pd.DataFrame(
        {
            "action": np.array(ARMS)[arm],
            "bought": 1 * bought,
            "visited": 1 * visited,
            "spent": (bought * rng.lognormal(4, 1, n)).round(2),
            "region": rng.choice(["north", "south", "west"], n),
            "family": rng.integers(n // 3, size=n),
            "weight": rng.choice([1, 2.5], n),
            "day": np.arange(n) * 28 // n,
            "age": rng.integers(18, 80, n),
            "income": rng.lognormal(10, 0.5, n).round(),
        }
    )


def over_pandas(*arguments: object) -> float:
    """The median of three pairs of runs, as the machine's speed drifts."""
    return statistics.median(run(*arguments)[0] / run("-c", "import pandas")[0] for _ in range(3))


def small_logs(folder: str) -> dict[str, list[str]]:
    """Commands whose cost is the models', or the segments', and not the rows'."""
    rng, model = np.random.default_rng(0), ["--context", "age", "--context", "income"]
    trial(4000).to_csv(few := f"{folder}/few.csv", index=False)
    trial(10_000).assign(action=rng.integers(3000, size=10_000)).to_csv(many := f"{folder}/many.csv", index=False)
    trial(64_000).assign(shop=rng.integers(200, size=64_000)).to_csv(shops := f"{folder}/shops.csv", index=False)
    linear = ["--propensity", "1/3000", "--target", "uniform", "--reward-model", "linear"]
    return {
        "4,000 rows": ["evaluate", few, *UNIFORM, *ONE],
        "4,000 rows, estimated propensities": ["evaluate", few, *ONE, "--estimate-propensity", *model],
        "4,000 rows, learn": ["learn", few, *UNIFORM, *model],
        "10,000 rows, 3,000 actions, a linear model": ["evaluate", many, *linear, *model],
        "64,000 rows, 200 segments": ["evaluate", shops, *UNIFORM, *ONE, "--by", "shop"],
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        commands = small_logs(folder).items()
        ratios = {name: over_pandas("-m", "ope_trulr", *words, "--reward", "visited") for name, words in commands}
    show("Small logs", pd.Series(ratios).to_frame("over importing pandas"))

    table = {}
    for n in (64_000, 640_000):
        with tempfile.TemporaryDirectory() as folder:
            trial(n).to_csv(path := f"{folder}/trial.csv", index=False)
            commands = {name: ["evaluate", *UNIFORM, *ONE, *more] for name, more in OPTIONS.items()}
            commands["a report"] = ["evaluate", *UNIFORM, *ONE, "--report", f"{folder}/report.html"]
            commands["estimated propensities"] = ["evaluate", *ONE, "--estimate-propensity", *CONTEXTS]
            commands["learn"] = ["learn", *UNIFORM, *CONTEXTS]
            table[f"{n:,} rows"] = {
                name: over_pandas("-m", "ope_trulr", *command, path, "--reward", "bought")
                for name, command in commands.items()
            }
    show("Over importing pandas", pd.DataFrame(table))


if __name__ == "__main__":
    main()
