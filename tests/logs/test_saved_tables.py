"""Tables as dashboards, statisticians and other engines save them."""

import sqlite3
import sys
from contextlib import closing

import dask.dataframe as dd
import duckdb
import ibis
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lightgbm import LGBMRegressor
from scipy import stats

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    Episodes,
    EvaluationWarning,
    LREstimator,
    evaluate,
    read_log,
    scan_log,
)

SUMMARY = pd.DataFrame({"arm": ["A", "B"], "users": [801, 840], "spend": [10.02, 12.61], "sd": [30, 34.5]})
COUNTED = {"reward": "spend", "count": "users", "propensity": 0.5, "baseline": "A"}


def first(result):
    return result.to_frame().iloc[0]


@pytest.mark.parametrize("form", ["means", "totals", "engine", "read"])
def test_means_with_their_standard_deviations_get_welchs_answer(form):
    welch = stats.ttest_ind_from_stats(12.61, 34.5, 840, 10.02, 30, 801, equal_var=False)
    if form == "read":
        row = first(evaluate(read_log(SUMMARY, reward="spend", count="users", sd="sd", propensity=0.5), baseline="A"))
    else:
        table = SUMMARY.assign(spend=SUMMARY["spend"] * SUMMARY["users"]) if form == "totals" else SUMMARY
        table = pl.from_pandas(table).lazy() if form == "engine" else table
        row = first(evaluate(table, sd="sd", totals=form == "totals", **COUNTED))
    assert row["lift"] == pytest.approx(2.59) and row["status"] != "unreliable" and not row["guaranteed"]
    assert row["lift_standard_error"] == pytest.approx(2.59 / welch.statistic, rel=0.002)
    assert row["p_value"] == pytest.approx(welch.pvalue, rel=0.03)


@settings(max_examples=15)
@given(st.integers(1, 50), st.floats(-100, 100), st.floats(0, 50))
def test_the_rows_keep_a_summarys_count_mean_and_deviation(count, mean, sd):
    log = read_log({"reward": [mean], "n": [count], "sd": [sd]}, count="n", sd="sd")
    events = np.repeat(log["reward"], log["events_in_row"].astype(int))
    assert (len(events), events.mean()) == (count, pytest.approx(mean, abs=1e-9))
    assert count == 1 or events.std() == pytest.approx(sd, abs=1e-6)


def test_a_summary_has_no_quantile_and_no_second_outcome():
    for more in ({"reward": "p90(spend)"}, {"outcomes": ["sd"]}):
        with pytest.raises(ValueError, match="one reward"):
            evaluate(SUMMARY, sd="sd", **COUNTED | more)


def test_rows_that_may_be_means_claim_nothing(rng, cli, tmp_path):
    daily = pd.DataFrame(
        {"arm": ["A", "B"] * 7, "users": rng.integers(480, 520, 14), "spend": rng.normal(10, 1, 14).round(2)}
    )
    for table in (SUMMARY, SUMMARY.assign(spend=[10, 12]), daily.assign(spend=daily["spend"] + [0, 1] * 7)):
        result = evaluate(table, **COUNTED)
        assert result.recommendation.action == "wait"
        assert "their standard deviation" in result.to_dict()["warnings"][0]
    assert evaluate(SUMMARY, sd=0, **COUNTED).recommendation.action == "ship"
    SUMMARY.to_csv(path := tmp_path / "t.csv", index=False)
    shell = cli.json(path, "--reward=spend", "--count=users", "--sd=sd", "--propensity=0.5", "--baseline=A")
    assert shell["results"][0]["p_value"] == pytest.approx(first(evaluate(SUMMARY, sd="sd", **COUNTED))["p_value"])


@pytest.mark.parametrize(
    "values", [([1, 2, 3, 4, 5],) * 2, ([0, 0, 0, 9.99], [0, 0, 0, 12.99]), (np.arange(1, 11) / 2,) * 2]
)
def test_events_that_are_counted_by_their_reward_are_no_means(rng, values):
    events = pd.DataFrame(
        {"arm": ["A", "B"] * 2000, "spend": np.column_stack([rng.choice(each, 2000) for each in values]).ravel()}
    )
    counted = events.value_counts().rename("users").reset_index()
    assert first(evaluate(counted, **COUNTED))["status"] == "ok"


@pytest.mark.parametrize(
    ("usual", "code", "is_named"),
    [
        (range(1, 8), -99, True),
        (range(1, 8), 999, True),
        ((0, 1), 9, True),
        (range(5000), -9999, True),
        ((0, 29), 99, False),
        ((0,), 999, False),
        (range(18, 80), 99, False),
        (range(1, 8), 1000, False),
    ],
)
def test_a_code_for_missing_is_named(rng, usual, code, is_named):
    reward = np.where(rng.random(1000) < 0.05, code, rng.choice(usual, 1000))
    result = evaluate({"action": rng.integers(2, size=1000), "reward": reward, "propensity": [0.5] * 1000}, baseline=0)
    assert any(f"is {code} in" in warning for warning in result.to_dict()["warnings"]) == is_named


def test_statas_marks_are_gaps(tmp_path):
    (path := tmp_path / "t.csv").write_text("reward,age\n1,.\n.a,31.5\n0,.z\n")
    log = read_log(path, missing_reward=0)
    assert log["reward"].tolist() == [1, 0, 0] and log["age"].isna().tolist() == [True, False, True]


def test_an_outcome_in_words_gets_a_remedy_that_works(cli, tmp_path):
    table = pd.DataFrame({"arm": list("AABB") * 50, "status": ["Accepted", "Declined", "Accepted", "Accepted"] * 50})
    table.to_csv(path := tmp_path / "t.csv", index=False)
    asked = path, "--propensity=0.5", "--baseline=A"
    message = cli.error(*asked, "--reward=status")
    assert message.endswith("as in --reward status=Accepted.\n") and "'Declined'" in message
    assert cli.json(*asked, "--reward=status=Accepted")["results"][0]["lift"] == pytest.approx(0.5)
    assert first(evaluate(table, reward="status=Declined", propensity=0.5, baseline="A"))["lift"] == pytest.approx(-0.5)
    assert "Did you mean 'Accepted'" in cli.error(*asked, "--reward=status=Acepted")


DECISIONS = pd.DataFrame({"id": [1, 2, 3], "time": pd.to_datetime(["2025-03-10 14:00"] * 3)})
ORDERS = pd.DataFrame({"id": [1, 1, 2, 3], "reward": [1.0, 2, 4, 8]})
MOMENTS = pd.to_datetime(["2025-03-10 13:59", "2025-03-10 14:00", "2024-12-01 09:00", "2025-04-01 09:00"])


@pytest.mark.parametrize(
    ("decisions", "orders", "earned"),
    [
        (DECISIONS, ORDERS.assign(time=MOMENTS), [2, 0, 8]),
        (DECISIONS.astype({"time": str}), ORDERS.assign(ordered_at=MOMENTS.strftime("%d.%m.%Y %H:%M")), [2, 0, 8]),
        (DECISIONS, ORDERS.assign(date=MOMENTS.date), [3, 0, 8]),
        (DECISIONS.assign(time=5), ORDERS.assign(time=[4, None, 5, 6]), [2, 4, 8]),
        (pl.from_pandas(DECISIONS).lazy(), pl.from_pandas(ORDERS.assign(time=MOMENTS)).lazy(), [2, 0, 8]),
    ],
)
def test_events_from_before_the_decision_are_left_out_and_counted(decisions, orders, earned):
    count = 2 if earned == [2, 0, 8] else 1
    with pytest.warns(EvaluationWarning, match=f"{count} events from before their decision"):
        log = read_log(decisions, reward_events=orders, on="id")
    assert log.sort_values("id")["reward"].tolist() == earned


def test_times_that_cannot_be_compared_are_reported():
    with pytest.warns(EvaluationWarning, match="cannot be compared"):
        assert read_log(DECISIONS, reward_events=ORDERS.assign(time=3), on="id")["reward"].tolist() == [3, 4, 8]
    unrelated = DECISIONS.rename(columns={"time": "last_seen"})
    assert read_log(unrelated, reward_events=ORDERS.assign(time=MOMENTS), on="id")["reward"].tolist() == [3, 4, 8]


CODED = pd.DataFrame({"arm": [1.0, 1, 2, 2], "reward": [0.0, 1, 1, 1], "score": [1.0, 3, 7, 7]})
LABELS = {"arm": {1: "old", 2: "new"}, "reward": {0: "stayed", 1: "bought"}, "score": {1: "never", 7: "always"}}


@pytest.mark.parametrize("form", ["stata 114", "stata 118", "spss", "transport"])
def test_statistical_packages_files_with_their_labels(tmp_path, form):
    path = tmp_path / "trial"
    if form.startswith("stata"):
        CODED.astype(int).to_stata(path, write_index=False, version=int(form[-3:]), value_labels=LABELS)
    elif form == "spss":
        pyreadstat.write_sav(CODED, str(path), variable_value_labels=LABELS)
    else:
        pyreadstat.write_xport(CODED, str(path), file_format_version=5)
    log = read_log(path)
    assert log["action"].tolist() == ([1, 1, 2, 2] if form == "transport" else ["old", "old", "new", "new"])
    assert log["reward"].tolist() == [0, 1, 1, 1] and log["score"].tolist() == [1, 3, 7, 7]
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="is not a whole"):
        read_log(path)


def test_spss_needs_its_extra(tmp_path, monkeypatch):
    pyreadstat.write_sav(CODED, str(path := tmp_path / "t.sav"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=r"ope-trulr\[readstat\]"):
        read_log(path)


@pytest.mark.parametrize("form", ["csv", "parquet", "polars", "duckdb", "dask"])
def test_steps_keep_their_order_when_the_clocks_go_back(tmp_path, form, on_engine):
    stamps = pd.to_datetime(["2026-11-01 05:50", "2026-11-01 06:10"] * 20, utc=True).tz_convert("America/New_York")
    log = pd.DataFrame(
        {"episode": np.arange(40) // 2, "step": stamps, "reward": [1, 0] * 20, "propensity": 0.5, "new": 0.5}
    )
    if form in ("csv", "parquet"):
        getattr(log, f"to_{form}")(source := tmp_path / "log", index=False)
    elif form == "duckdb":
        source = duckdb.connect().execute("SET TimeZone = 'America/New_York'").from_df(log)
    else:
        source = pl.from_pandas(log).lazy() if form == "polars" else dd.from_pandas(log, 2)
    scanned = scan_log(source, episode="episode", step="step")
    assert LREstimator(target="new", setting=Episodes(0.5)).fit(scanned).estimate() == pytest.approx(1)


def test_linked_folders_are_followed_once(tmp_path):
    for folder, reward in ((tmp_path / "log" / "day=1", 0), (tmp_path / "elsewhere", 1)):
        folder.mkdir(parents=True)
        pd.DataFrame({"reward": [reward]}).to_parquet(folder / "a.parquet")
    (tmp_path / "log" / "day=2").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "log" / "day=1" / "back").symlink_to(tmp_path / "log")
    assert read_log(tmp_path / "log").to_dict("list") == {"reward": [0, 1], "day": [1, 2]}
    (tmp_path / "log" / "day=3").symlink_to(tmp_path / "gone")
    with pytest.raises(FileNotFoundError, match="leads nowhere"):
        read_log(tmp_path / "log")


@pytest.mark.parametrize("convert", [pa.table, pl.DataFrame])
def test_large_ids_beside_a_gap_stay_apart(convert):
    ids = [2**60 + 1, None, 2**60 + 2]
    assert read_log(convert({"reward": [0, 1, 1], "user": ids}))["user"].dropna().tolist() == ids[::2]


def test_lightgbm_takes_any_action_and_context(rng):
    X = pd.DataFrame({"price[2]": rng.random(400)})
    log = pd.DataFrame({"action": rng.choice(["09:00", "a,{b}"], 400), "reward": X["price[2]"], "propensity": 0.5})
    model = LGBMRegressor(n_estimators=20, verbose=-1)
    for contexts in (X, X.set_axis(["price"], axis=1)):
        fitted = AdaptiveEstimator(target=ConstantPolicy("09:00"), reward_model=model).fit(contexts, log)
        assert fitted.estimate() == pytest.approx(log["reward"].mean(), abs=0.005)


@pytest.mark.parametrize("backend", ["duckdb", "sqlite"])
@pytest.mark.parametrize("asked", [{}, {"baseline": "bad"}, {"by": "day"}, {"groups": "user"}, {"time": "day"}])
@pytest.mark.slow(but_every=7)
def test_an_ibis_table_gives_the_answer_in_memory(table, backend, asked, on_engine, tmp_path):
    if backend == "sqlite":
        with closing(sqlite3.connect(tmp_path / "log.db")) as connection:
            table.to_sql("log", connection, index=False)
    else:
        with duckdb.connect(tmp_path / "log.db") as connection:
            connection.from_df(table).create("log")
    on_ibis = getattr(ibis, backend).connect(tmp_path / "log.db").table("log")
    ours, right = (evaluate(["good", "bad", "eau"], each, **asked).to_frame() for each in (on_ibis, table))
    assert ours["grade"].equals(right["grade"])
    pd.testing.assert_frame_equal(ours[["value", "lift"]], right[["value", "lift"]], atol=1e-4)
