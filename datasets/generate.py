"""Write the small logs in this folder again: python datasets/generate.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from ope_trulr import datasets


def offers(rng: np.random.Generator, n: int = 4000) -> tuple[pd.DataFrame, float]:
    """The young answer the app, and others a call in the north and a letter elsewhere. With the best policy's value."""
    age, region = rng.integers(18, 80, n), rng.choice(["north", "south", "west"], n)
    best = np.where(age < 40, "app", np.where(region == "north", "call", "letter"))
    action = rng.choice(["letter", "app", "call"], n, p=[0.5, 0.25, 0.25])
    dates = pd.Timestamp("2026-01-05") + pd.to_timedelta(np.arange(n) * 40 // n, "D")
    columns = {"date": dates, "age": age, "region": np.where(rng.random(n) < 0.02, None, region), "action": action}
    columns["reward"] = (rng.random(n) < np.where(action == best, 0.45, 0.15)).astype(int)
    return pd.DataFrame(columns | {"propensity": np.where(action == "letter", 0.5, 0.25)}), 0.45


def next_offers(rng: np.random.Generator, n: int = 3000) -> pd.DataFrame:
    """Further customers, with what the current policy and two candidates would send them."""
    rows = offers(rng, n)[0][["age", "region"]].fillna("west")
    current = np.where(rows["age"] < 25, "app", "letter")
    by_region = np.where((rows["region"] == "south") & (rows["age"] >= 40), "call", current)
    return rows.assign(current=current, by_age=np.where(rows["age"] < 40, "app", "letter"), by_region=by_region)


def shop(rng: np.random.Generator, n: int = 6000) -> pd.DataFrame:
    """An A/B test. The new page converts the young better, and changes neither the orders' size nor the latency."""
    age, action = rng.integers(18, 80, n), rng.choice(["old", "new"], n)
    conversion = 1 * (rng.random(n) < 0.12 + 0.12 * ((action == "new") & (age < 45)))
    columns = {"age": age, "action": action, "conversion": conversion}
    revenue, latency = conversion * rng.gamma(4, 12, n), rng.lognormal(5, 0.3, n)
    return pd.DataFrame(columns | {"revenue": revenue.round(2), "latency": latency.round()})


def main(folder: Path) -> None:
    def write(name: str, log: pd.DataFrame, truth: float) -> None:
        log.to_csv(folder / name, index=False, float_format="%.6g", lineterminator="\n")
        print(f"{name}: true value {truth:.4f}")

    data = datasets.make_digits_log(2000, random_state=0)
    chances = data.target.predict_proba(data.X).to_numpy()
    rows = np.arange(len(chances))
    log = data.log.assign(neighbours=chances[rows, data.log["action"]], choice=chances.argmax(axis=1))
    write("digits.csv", log.assign(day=1 + rows // 1000), data.true_value)

    data = datasets.make_episode_log(300, horizon=5, random_state=0)
    write(
        "episodes.csv", data.log.assign(target=data.target.table[data.X["state"], data.log["action"]]), data.true_value
    )

    data = datasets.make_slate_log(400, random_state=0)
    chosen = data.target.table[data.log["position"], data.log["action"]]
    write("slates.csv", data.log.assign(target=chosen), data.true_value)

    data = datasets.make_ranking_log(400, random_state=0)
    write("impressions.csv", data.log.drop(columns="query").round(2), data.true_value)

    data = datasets.make_continuous_log(1000, random_state=0)
    write("prices.csv", data.log.assign(price=data.target.choice(data.X)), data.true_value)

    write("offers.csv", *offers(np.random.default_rng(0)))
    next_offers(np.random.default_rng(1)).to_csv(folder / "next_offers.csv", index=False, lineterminator="\n")
    shop(np.random.default_rng(2)).to_csv(folder / "shop.csv", index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(__file__).parent)
