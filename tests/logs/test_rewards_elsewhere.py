"""Rewards in a table of events, empty where nothing happened, or summed up over a row's count."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ope_trulr import ConstantPolicy, EvaluationWarning, LREstimator, compare, read_log, scan_log

SHOWN = pd.DataFrame({"id": [7, 8, 9, 10], "action": list("abab"), "propensity": 0.5})
ORDERS = pd.DataFrame({"id": [8, 8, 9], "amount": [2.5, 2.5, 4], "returns": [0, 1, 0]})


def value(log):
    return LREstimator(target=ConstantPolicy("b")).fit(log).estimate()


def test_events_are_summed_by_id_or_else_counted():
    log = read_log(SHOWN, reward_events=ORDERS, on="id", reward="amount", outcomes=["returns"])
    assert log["reward"].tolist() == [0, 5, 4, 0] and log["returns"].tolist() == [0, 1, 0, 0]
    assert read_log(SHOWN, reward_events=ORDERS[["id"]], on="id")["reward"].tolist() == [0, 2, 1, 0]
    assert value(scan_log(SHOWN, reward_events=ORDERS, on="id", reward="amount")) == 2.5
    lazy = [pl.from_pandas(each).lazy() for each in (SHOWN, ORDERS)]
    assert value(scan_log(lazy[0], reward_events=lazy[1], on="id", reward="amount")) == 2.5


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("shown", "orders", "words"),
    [
        (SHOWN.assign(id=[7, 8, 8, 9]), ORDERS, "several rows"),
        (SHOWN, ORDERS.assign(id=[1, 2, 3]), "No id"),
        (SHOWN, ORDERS.assign(amount=[1, None, 2]), "missing.reward"),
        (SHOWN, ORDERS.rename(columns={"amount": "amounts"}), "no column 'amount'"),
    ],
)
def test_events_that_cannot_be_credited_are_refused(shown, orders, words, lazy):
    shown, orders = (pl.from_pandas(each).lazy() if lazy else each for each in (shown, orders))
    with pytest.raises(ValueError, match=words):
        read_log(shown, reward_events=orders, on="id", reward="amount")


def test_events_of_unknown_ids_are_reported_and_a_join_points_to_events(cli, tmp_path):
    with pytest.warns(EvaluationWarning, match="1 ids .* match no row"):
        read_log(SHOWN, reward_events=ORDERS.assign(id=[8, 8, 99]), on="id", reward="amount")
    SHOWN.to_csv(log := tmp_path / "log.csv", index=False)
    for orders in (ORDERS, ORDERS[1:]):
        orders.to_csv(path := tmp_path / "orders.csv", index=False)
        assert "--reward-events" in cli.error(
            log, "--join", path, "--on", "id", "--reward", "amount", "--target-always", "b"
        )
    flags = ["--reward-events", path, "--on", "id", "--reward", "amount", "--target-always", "b"]
    assert cli.values(log, *flags)["lr"] == 1.25


@pytest.mark.parametrize("gap", ["", "NA", "\\N", "null"])
def test_an_empty_reward_means_what_it_is_said_to(gap, cli, tmp_path):
    SHOWN.assign(reward=["3", gap, gap, "5"]).to_csv(path := tmp_path / "log.csv", index=False)
    assert "--missing-reward 0" in cli.error(path, "--target-always", "b")
    assert cli.values(path, "--target-always", "b", "--missing-reward", -1)["lr"] == 2
    assert "--missing-reward" in " ".join(cli.json(path, "--target-always", "b", "--drop-invalid")["warnings"])


def test_only_gaps_are_filled_on_any_engine():
    gappy = SHOWN.assign(reward=[3, None, np.nan, 5])
    for source in (gappy, pl.from_pandas(gappy, nan_to_null=False).lazy(), duckdb.from_df(gappy)):
        assert value(scan_log(source, missing_reward=0)) == 2.5
    with pytest.raises(ValueError, match="'1O'"):
        read_log(SHOWN.assign(reward=["1O", "", "2", "3"]), missing_reward=0)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(1, 9), st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=5))
def test_totals_keep_every_rows_count_and_successes(rows):
    summed = pd.DataFrame([(n, round(n * a), round(n * b)) for n, a, b in rows], columns=["n", "clicks", "sales"])
    summed = summed.reset_index().assign(propensity=0.5)
    log = read_log(summed, reward="clicks", outcomes=["sales"], count="n", totals=True)
    sums = log[["reward", "sales"]].assign(n=1).mul(log["events_in_row"], axis=0).groupby(log["index"]).sum()
    assert np.array_equal(sums, summed[["clicks", "sales", "n"]]) and log[["reward", "sales"]].isin((0, 1)).all(
        axis=None
    )


def test_totals_give_what_the_single_events_do(cli, tmp_path):
    summed = pd.DataFrame({"action": ["a", "b"], "shown": [3000, 3000], "clicks": [60, 120], "propensity": 0.5})
    events = pd.DataFrame({"action": np.repeat(list("aabb"), [60, 2940, 120, 2880]), "propensity": 0.5})
    single = compare([ConstantPolicy("b")], events.assign(reward=np.repeat([1, 0, 1, 0], [60, 2940, 120, 2880])))
    for source in (summed, pl.from_pandas(summed).lazy()):
        row = compare([ConstantPolicy("b")], scan_log(source, reward="clicks", count="shown", totals=True))
        assert row[["value", "lift_low", "lift_high"]].values == pytest.approx(
            single[["value", "lift_low", "lift_high"]].values, rel=0.01
        )
    flags = [path := tmp_path / "log.csv", "--reward", "clicks", "--target-always", "b", "--totals"]
    summed.to_csv(path, index=False)
    assert "--totals" in " ".join(cli.json(*flags[:-1], "--count", "shown")["warnings"])
    summed.assign(clicks=[60, 3001]).to_csv(path, index=False)
    assert "row 2" in (said := cli.error(*flags, "--count", "shown")) and "from 0 to the row's count" in said
    assert "--count" in cli.error(*flags)
