"""Contexts as people store them, paths into nested columns, and columns in one role each."""

import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeClassifier

from ope_trulr import AdaptiveEstimator, EvaluationWarning, PolicyLearner, evaluate, read_log, scan_log
from ope_trulr._models.encoding import Encoder
from ope_trulr._questions import engines

X = np.round(np.random.default_rng(0).uniform(1, 99, 300), 2)
DAYS = pd.Timestamp("2026-01-01") + pd.to_timedelta(X * 5, "D")
SPELLINGS = {
    "a word for a gap": ["\\N", *map(str, X[1:])],
    "JSON": [json.dumps({"cart": {"sum": x}, "plan": "basic"}) for x in X.tolist()],
    "printed dicts": [str({"sum": x, "new": True}) for x in X.tolist()],
    "dicts": [{"sum": x} for x in X],
    "lists": [np.array([x, 1]) for x in X],
    "ISO dates": DAYS.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "dates with the day first": DAYS.strftime("%d/%m/%Y"),
    "date objects": DAYS.date,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_number_is_recovered_from_each_spelling(name):
    frame = pd.DataFrame({"c": SPELLINGS[name]})
    encoded = Encoder(frame)(frame[::-1])[::-1]
    best = encoded[1:, np.argmax(encoded[1:].std(axis=0))]
    assert encoded.shape[1] <= 2 and np.corrcoef(best, X[1:])[0, 1] > 0.9999


def test_codes_stay_labels_and_lists_of_words_are_sets():
    frame = pd.DataFrame({"zip": ["01234", "NA", "01234", "9"], "tags": [["a", "b"], ["b"], [], ["b", "a"]]})
    encoder = Encoder(frame)
    assert encoder.names[0] == "zip=01234" and np.array_equal(encoder(frame)[0, 1:], encoder(frame)[3, 1:])
    assert not np.array_equal(encoder(frame)[0, 1:], encoder(frame)[1, 1:])


def test_files_read_such_words_as_gaps_and_distinct_text_is_reported(table, tmp_path):
    log = table[:300].assign(spend=["NULL", "NA", *X[2:]], country="NA", note=["oops", *X[1:]])
    log.to_csv(path := tmp_path / "log.csv", index=False)
    read = read_log(path)
    assert read["spend"].isna().sum() == 2 and read["spend"].dtype == float and (read["country"] == "NA").all()
    with pytest.warns(EvaluationWarning, match="'note' is different in nearly every row"):
        AdaptiveEstimator(target="good", reward_model=Ridge()).fit(read[["spend", "note"]], read)


def test_a_rule_on_a_date_reads_as_one(rng):
    action = rng.integers(2, size=300)
    log = pd.DataFrame({"action": action, "reward": action == (DAYS > "2026-09-01"), "propensity": 0.5})
    tree = DecisionTreeClassifier(max_depth=1)
    learner = PolicyLearner(tree, random_state=0).fit(pd.DataFrame({"joined": DAYS.strftime("%Y-%m-%d")}), log)
    assert learner.rules_[1].startswith(("If joined is after 2026-08", "If joined is after 2026-09"))


def nested(table):
    records = [
        {
            "out": {"clicks": [r.reward]},
            "log": {"p": r.propensity, "arm": r.action},
            "ctx": {"day": r.day, "new": r.good},
        }
        for r in table.itertuples()
    ]
    return pd.DataFrame(records)


@pytest.mark.parametrize("form", ["jsonl", "csv", "parquet", "polars", "duckdb"])
def test_paths_serve_for_any_role(form, table, tmp_path):
    frame, path = nested(table), tmp_path / "log"
    if form in ("jsonl", "csv"):
        frame.to_json(path, orient="records", lines=True) if form == "jsonl" else frame.map(json.dumps).to_csv(path)
    else:
        frame.to_parquet(path)
    source = pl.scan_parquet(path) if form == "polars" else duckdb.read_parquet(str(path)) if form == "duckdb" else path
    roles = {"reward": "out.clicks.0", "propensity": "log.p", "action": "log.arm"}
    found = evaluate(["ctx.new"], scan_log(source, **roles, target="ctx.new"), by="ctx.day").to_frame()
    assert found["value"].tolist() == pytest.approx(evaluate(["good"], table, by="day").to_frame()["value"].tolist())
    with pytest.raises(ValueError, match=r"no cell of 'log' has 'prob'"):
        scan_log(source, **roles | {"propensity": "log.prob"})


def test_learn_reads_as_evaluate_does_and_keeps_integers(cli, table, tmp_path):
    ids = pd.array([None, *range(2**60, 2**60 + len(table) - 1)], "Int64")
    nested(table).assign(key=ids, small=ids - 2**60, id=table.index).to_parquet(log := tmp_path / "log.parquet")
    table.loc[table["reward"] == 1, []].rename_axis("id").to_csv(clicks := tmp_path / "clicks.csv")
    flags = ["--reward-events", clicks, "--on", "id", "--propensity", "log.p", "--action", "log.arm"]
    for out in (tmp_path / "out.parquet", tmp_path / "out.csv"):
        done = cli.run("learn", log, *flags, "--context", "ctx.day", "--model", "tree", "--out", out, "--json")
        assert done.exit_code == 0 and json.loads(done.stdout)["certified"], done.output
    assert pq.read_table(tmp_path / "out.parquet")["key"].to_pylist() == [None, *ids[1:]]
    assert pd.read_csv(out, dtype=str)[["key", "small"]].iloc[2].tolist() == [str(2**60 + 1), "1"]
    assert read_log(out)["small"].dtype == "Int64"
    gappy = read_log(table[:3].assign(ref=["NA", str(10**17 + 1), "7"]))["ref"]
    assert gappy.tolist() == [pd.NA, 10**17 + 1, 7]


def test_every_reading_option_of_evaluate_is_learns_too(cli):
    shown = cli.run("learn", "--help").stdout
    assert all(f"--{name}" in shown for name in ("eligible", "join", "missing-reward", "totals", "table", "query"))


def test_learn_leaves_out_immature_rows(cli, table, tmp_path):
    table.to_csv(path := tmp_path / "log.csv", index=False)
    done = cli.run("learn", path, "--context", "user", "--model", "tree", "--time", "user", "--before", 200, "--json")
    found = json.loads(done.stdout)
    assert found["n"] == (table["user"] < 200).sum() and "from 200 on left out" in found["warnings"][0]


def test_no_column_takes_a_second_role_unasked(cli, table, tmp_path):
    table.rename(columns={"reward": "target"}).to_csv(path := tmp_path / "log.csv", index=False)
    assert "Name a candidate" in cli.error(path, "--reward", "target")
    table.rename(columns={"reward": "sold", "action": "click"}).to_csv(path, index=False)
    assert "--reward" in cli.error(path, "--action", "click", "--target", "good")


def test_a_value_that_a_repeated_option_loses_is_named(cli, table, tmp_path):
    table.to_csv(path := tmp_path / "log.csv", index=False)
    twice = [path, "--target", "good", "--time", "user", "--time=day"]
    assert "'user' is dropped" in cli.json(*twice)["warnings"][0] and "dropped" in cli.run("evaluate", *twice).stdout
    assert not cli.json(path, "--target", "good", "--reward-range", 0, 1, "--reward-range", 0, 1)["warnings"]
    learnt = cli.run("learn", path, "--context", "day", "--model", "linear", "--model", "tree", "--json")
    assert "'linear' is dropped" in json.loads(learnt.stdout)["warnings"][0]


def test_choices_that_could_be_probabilities_are_pointed_out(cli, rng, tmp_path):
    action, pick = rng.integers(2, size=(2, 2000))
    log = pd.DataFrame({"action": action, "reward": rng.integers(2, size=2000), "propensity": 0.5, "pick": pick})
    log.assign(always=action).to_csv(path := tmp_path / "log.csv", index=False)
    assert "--target-action pick" in " ".join(cli.json(path, "--target", "pick")["warnings"])
    assert not cli.json(path, "--target", "always")["warnings"]


@pytest.mark.parametrize("small", [0, 10**6])
def test_several_columns_give_a_segment_for_each_combination(small, table, monkeypatch):
    monkeypatch.setattr(engines, "SMALL_FILES", small)
    log = table.assign(half=np.where(table["user"] < 150, "low", "high"))
    expected = evaluate(["good"], log.assign(both=log["day"].astype(str) + " / " + log["half"]), by="both").to_frame()
    for source in (log, scan_log(log)):
        found = evaluate(["good"], source, by=["day", "half"]).to_frame()
        assert found.index.equals(expected.index) and np.allclose(found["value"], expected["value"])
