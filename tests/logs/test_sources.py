"""Typed cells, folders, several files, joins and pickles."""

import json
import pickle
import shutil

import dask.dataframe as dd
import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from ope_trulr import Episodes, EvaluationWarning, LREstimator, compare, evaluate, read_log, scan_log


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_typed_numbers_ignore_the_decimal_mark_of_text(tmp_path):
    rewards = [3.375, "0,25", 12.5, 1.001]
    (lines := tmp_path / "log").write_text("\n".join(json.dumps({"reward": r, "other": r}) for r in rewards))
    book = workbook(tmp_path / "log.xlsx", [["reward", "other"], *zip(rewards, rewards, strict=True)])
    for source in (lines, book, pd.DataFrame({"reward": rewards, "other": rewards})):
        for decimal in (None, ","):
            log = read_log(source, decimal=decimal)
            assert log["reward"].tolist() == log["other"].tolist() == [3.375, 0.25, 12.5, 1.001]


def test_a_doubtful_number_deep_in_a_file_is_reported(tmp_path):
    (path := tmp_path / "log").write_text("reward\tpropensity\n" + "1\t0.5\n" * 6000 + "2,125\t0.5\n")
    with pytest.warns(EvaluationWarning, match="'2,125' is ambiguous"):
        read_log(path)


def test_comment_lines_are_counted(tmp_path):
    for content in ('// By day\n{"reward": 1}\n{"reward": 2}\n', "```csv\nreward,x\n1,a\n2,b\n```\n"):
        (path := tmp_path / "log").write_text(content)
        with pytest.warns(EvaluationWarning, match="1 comment lines"):
            assert read_log(path)["reward"].tolist() == [1, 2]


def test_formulas(tmp_path):
    with pytest.raises(ValueError, match="row 3, column 'reward': the cell is a formula with no saved value"):
        read_log(workbook(tmp_path / "a.xlsx", [["reward", "x"], [1, 1], ["=B3*2", 2]]))
    for saved in (0, 4):
        with xlsxwriter.Workbook(path := tmp_path / "b.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_column(0, 0, ["reward", 1, "=A2-1"])
            sheet.write_formula(3, 0, "=A2*4", value=saved)
        if saved:
            assert read_log(path)["reward"].tolist() == [1, 0, 4]
        else:
            with pytest.raises(ValueError, match="no saved value"):
                read_log(path)


@pytest.mark.parametrize("write", ["to_parquet", "to_csv"])
def test_hive_folders(tmp_path, write):
    for i, value in enumerate(["10%3A30 a%2Bb", "c+d", "__HIVE_DEFAULT_PARTITION__"]):
        (folder := tmp_path / "log" / f"slot={value}").mkdir(parents=True)
        getattr(pd.DataFrame({"reward": [i], "propensity": 0.5}), write)(folder / "part-0", index=False)
        for marker in ("_SUCCESS", ".part-0.crc", "_committed_12"):
            (folder / marker).write_text("{}")
    for source in (tmp_path / "log", tmp_path / "log/*/*", sorted(tmp_path.glob("log/*/*"))):
        slots = read_log(source).sort_values("reward")["slot"]
        assert slots.tolist()[:2] == ["10:30 a+b", "c+d"] and pd.isna(slots.iloc[2])


def test_roles_that_differ_between_files(cli, tmp_path):
    (a := tmp_path / "a").write_text("action,click,propensity,new\nx,1,0.5,0.25\n")
    (b := tmp_path / "b").write_text("action,click,propensity,new,n_actions\ny,1,0.25,0.25,4\n")
    for files in ([a, b], [b, a]):
        assert "n_actions" in cli.error(*files, "--target", "uniform")
        assert cli.values(*files, "--target", "new")["lr"] == 0.75
        with pytest.raises(ValueError, match="n_actions is NaN"):
            LREstimator(target="uniform").fit(read_log(files))
    b.write_text("action,click,propensity,new,reward\ny,1,0.25,0.25,40\n")
    assert "column 'reward', which is not used" in cli.json(a, b, "--target", "new")["warnings"][0]


@pytest.mark.parametrize("convert", [lambda f: f, lambda f: dd.from_pandas(f, 2)])
def test_binned_and_categorical_columns(table, convert):
    frame = table.head(600).astype({"action": "category", "reward": "category"})
    frame["band"] = pd.cut(frame["user"], [-1, 100, 300])
    result = evaluate(["uniform"], scan_log(convert(frame)), by="band", estimators={"lr": LREstimator()}).to_frame()
    right = (table["reward"] / table["propensity"] / 4).head(600).groupby(frame["band"], observed=True).mean()
    assert result["value"].droplevel([1, 2]).to_dict() == pytest.approx(right.rename(str).to_dict())
    assert read_log(convert(frame))["band"].nunique() == 2


@pytest.mark.parametrize("source", ["csv", "parquet", "frame", "duckdb", "polars", "dask"])
@pytest.mark.parametrize("setting", [None, Episodes(horizon=2)])
@pytest.mark.slow(but_every=7)
def test_a_lazy_fit_pickles_and_outlives_its_file(table, tmp_path, source, setting, monkeypatch):
    monkeypatch.setattr("ope_trulr._lazy.spill.CHUNK_ROWS", 200)
    frame = table.head(400).assign(episode=np.arange(400) // 2, step=np.arange(400) % 2, user=np.arange(400) // 4)
    frame.to_csv(tmp_path / "csv", index=False), frame.to_parquet(tmp_path / "parquet")
    held = {"frame": frame, "duckdb": duckdb.connect().from_df(frame), "polars": pl.from_pandas(frame).lazy()}
    held["dask"] = dd.from_pandas(frame, 2)
    fitted = LREstimator(target="uniform", setting=setting).fit(scan_log(held.get(source, tmp_path / source)))
    stored, interval = pickle.dumps(fitted), fitted.interval(groups="user")
    value = fitted.estimate()
    del fitted
    shutil.rmtree(tmp_path)
    again = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert again.estimate() == value and tuple(again.interval(groups="user")) == pytest.approx(tuple(interval))


def test_a_pickle_refers_to_a_large_file(table, tmp_path, monkeypatch):
    monkeypatch.setattr("ope_trulr._columns.workspace._PICKLED_BYTES", 0)
    table.to_parquet(path := tmp_path / "log")
    fitted = LREstimator(target="good").fit(scan_log(path))
    stored = pickle.dumps(fitted)
    assert pickle.loads(stored).interval(groups="user").low == pytest.approx(fitted.interval(groups="user").low)
    table.head(9).to_parquet(path)
    assert pickle.loads(stored).estimate() == fitted.estimate()
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(stored).interval(groups="user")


@pytest.fixture
def apart(table, tmp_path):
    frame = table.head(300).assign(id=np.arange(300))
    frame.drop(columns="good").to_csv(tmp_path / "log.csv", index=False)
    return frame, tmp_path / "log.csv", frame[["id", "good"]].sample(frac=1, random_state=0)


def test_scores_are_joined_by_id(cli, apart, tmp_path):
    frame, log, scores = apart
    scores.astype({"id": float}).to_parquet(path := tmp_path / "scores")
    result = cli.json(log, "--join", path, "--on", "id", "--target", "good")
    assert result["results"][0]["value"] == pytest.approx(compare(["good"], frame)["value"].iloc[0])
    assert read_log(log, join=scores, on="id")["good"].tolist() == frame["good"].tolist()
    by_two = frame[["id", "day", "good"]]
    assert read_log(log, join=by_two, on=["day", "id"])["good"].tolist() == frame["good"].tolist()


def test_unmatched_and_repeated_ids_are_reported(apart):
    _, log, scores = apart
    with pytest.raises(ValueError, match=r"1 rows, such as '5', are not in scores, which has '1005' unmatched"):
        read_log(log, join=scores.replace({"id": {5: 1005}}), on="id")
    with pytest.warns(EvaluationWarning) as caught:
        assert len(read_log(log, join=scores[scores["id"] != 5], on="id", drop_invalid=True)) == 299
    assert "'5'" in str(caught[0].message)
    with pytest.raises(ValueError, match="different rows for 1 repeated ids: '7'"):
        read_log(log, join=pd.concat([scores, pd.DataFrame({"id": [7], "good": 0.123})]), on="id")
    for joined, on, message in [
        (pd.concat([scores, scores.head(2)]), "id", "repeats 2 ids"),
        (pd.concat([scores, pd.DataFrame({"id": [999], "good": 0.1})]), "id", "1 ids in scores are not in the log"),
        (pd.DataFrame({"day": [1, 2, 3], "good": 0.25}), "day", "3 ids stand on several rows"),
        (scores.rename(columns={"good": "bad"}), "id", "'scores.bad'"),
    ]:
        with pytest.warns(EvaluationWarning, match=message):
            assert len(read_log(log, join=joined, on=on, target="bad")) == 300
