import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ope_trulr import LREstimator, read_log, scan_log


@pytest.fixture
def small(table):
    return table.head(40)


def lr(frame):
    return np.mean(frame["reward"] / frame["propensity"]) / 4


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


FORMS = {
    "plain": lambda f: text(f).encode(),
    "tabs": lambda f: text(f, sep="\t").encode(),
    "pipes": lambda f: text(f.assign(when="12:30:45"), sep="|").encode(),
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "windows-1252": lambda f: text(f).encode("cp1252"),
    "two encodings": lambda f: text(f[:20]).encode() + text(f[20:], header=False).encode("cp1252"),
    "decimal commas": lambda f: text(f, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda f: text(f, decimal=",").encode(),
    "excel's separator line": lambda f: f"sep=;\n{text(f, sep=';')}".encode(),
    "title": lambda f: f'Reward, "by" day\n\n{text(f)}'.encode(),
    "padded title": lambda f: f"Export,,,,,,\n,,,,,,\n{text(f)}".encode(),
    "blank rows": lambda f: text(f).replace("\n", "\n\n,,,,,,\n  \n", 5).encode(),
    "crlf": lambda f: text(f).replace("\n", "\r\n").encode(),
    "cr": lambda f: text(f).replace("\n", "\r").encode(),
    "names": lambda f: text(f.rename(columns={"reward": " CLICK ", "propensity": "Propensity Score"})).encode(),
    "padded cells": lambda f: text(f).replace(",", " , ").encode(),
    "percentages": lambda f: text(f.assign(propensity=[f"{100 * p:.2f}%" for p in f["propensity"]])).encode(),
    "french percentages": lambda f: text(
        f.assign(propensity=[f"{100 * p:.2f}\xa0%".replace(".", ",") for p in f["propensity"]]), sep=";"
    ).encode(),
    "booleans": lambda f: text(f.assign(reward=np.where(f["reward"], "TRUE", "FALSE"))).encode(),
    "decomposed accents": lambda f: text(f).replace("é", "e\u0301", 3).encode(),
    "newline in a cell": lambda f: text(f.assign(note='a,\n"b"')).encode(),
    "gzip": lambda f: gzip.compress(text(f).encode("utf-16")),
    "json lines": lambda f: f.to_json(orient="records", lines=True).replace("\n", "\n\n", 2).encode(),
    "json booleans": lambda f: f.astype({"reward": bool}).to_json(orient="records", lines=True).encode("utf-8-sig"),
    "json array": lambda f: f.to_json(orient="records", indent=2).encode(),
    "currency": lambda f: text(f.assign(reward=[f"${r}.00" for r in f["reward"]])).encode(),
    "full-width digits": lambda f: text(f.assign(reward=[chr(0xFF10 + r) for r in f["reward"]])).encode(),
    "parquet": lambda f: f.to_parquet(),
    "gzipped parquet": lambda f: gzip.compress(f.to_parquet()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow(but_every=7)
def test_files_as_people_save_them(form, small, tmp_path):
    (path := tmp_path / "log").write_bytes(FORMS[form](small))
    assert LREstimator(target="uniform").fit(scan_log(path)).estimate() == pytest.approx(lr(small))
    frame = read_log(path)
    for column in ("action", "reward", "propensity", "good", "day"):
        assert frame[column].tolist() == pytest.approx(small[column].tolist())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow(but_every=7)
def test_the_quick_way_for_large_files_reads_the_same(form, small, tmp_path, monkeypatch):
    (path := tmp_path / "log").write_bytes(FORMS[form](small))
    usual = read_log(path)
    monkeypatch.setattr("ope_trulr._columns.formats.plain_csv.LARGE", 0)
    pd.testing.assert_frame_equal(read_log(path), usual)
    if form in ("plain", "tabs", "crlf", "byte-order mark"):
        assert scan_log(path)._scan.engine.tables[0].types["c1"] == "DOUBLE"


def test_workbooks(small, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="Cover", index=False)
        small.astype({"reward": bool}).to_excel(book, sheet_name="Log", index=False, startrow=2, startcol=1)
    assert lr(read_log(path)) == pytest.approx(lr(small))
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        small.assign(propensity=[0.5] * 39 + ["?"]).to_excel(book, sheet_name="Other", index=False)
    with pytest.raises(ValueError, match="several sheets"):
        read_log(path)
    with pytest.raises(ValueError, match="row 41, column 'propensity'"):
        read_log(path, sheet="Other")


@pytest.mark.parametrize("convert", [lambda f: f, pl.from_pandas, pa.Table.from_pandas])
def test_frames(convert, small):
    assert lr(read_log(convert(small.rename(columns={"reward": "Click"})))) == pytest.approx(lr(small))
    assert LREstimator(target="uniform").fit(convert(small)).estimate() == pytest.approx(lr(small))


def test_several_files_globs_and_standard_input(cli, small, tmp_path):
    small[:25].to_csv(tmp_path / "a.csv", index=False)
    small[25:][small.columns[::-1]].rename(columns=str.upper).to_parquet(tmp_path / "b.parquet")
    for sources in ([tmp_path / "a.csv", tmp_path / "b.parquet"], [tmp_path / "*"], [tmp_path]):
        assert cli.values(*sources, "--target", "uniform")["lr"] == pytest.approx(lr(small))
    assert cli.values("-", "--target", "uniform", input=FORMS["gzip"](small))["lr"] == pytest.approx(lr(small))
    assert "named twice" in cli.error(tmp_path / "a.csv", tmp_path / "*", "--target", "uniform")


def test_partition_folders_are_columns(small, tmp_path):
    small.to_parquet(tmp_path / "log", partition_cols=["day"])
    assert read_log(tmp_path / "log").groupby("day").size().to_dict() == small.groupby("day").size().to_dict()


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_names_stay_text(cli, small, tmp_path, write):
    name = "x\"); DROP TABLE t; -- '[bold]\x1b[31m"
    getattr(small.rename(columns={"good": name}), write)(path := tmp_path / "it's [a] *.log", index=False)
    getattr(small.head(3), write)(tmp_path / "it's a other.log")
    result = cli.run("evaluate", path, "--target", name)
    assert result.exit_code == 0 and "40 rows" in result.stdout
    assert "[bold]\\x1b[31m" in result.stdout and "\x1b" not in result.stdout


HEADER = "reward,propensity,new\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            f"Title\n{HEADER}1,0.5,0.5\n\n0,oops,0.5\n",
            "log, row 2 (line 5), column 'propensity': the value is 'oops'",
        ),
        (f"{HEADER}1,0,0.5\n", "row 1 (line 2), column 'propensity': the value is '0"),
        (f"{HEADER}1,0.5,0.5\nnan,0.5,0.5\n", "column 'reward': the value is 'nan'"),
        (f"{HEADER}1,0.5,1.5\n", "column 'new'"),
        (f"{HEADER},0.5,0.5\n", "the cell is empty"),
        (f"{HEADER}1_0,0.5,0.5\n", "'1_0'"),
        (f"{HEADER}1,0.5,0.5\n1,0,5,0.5\n", "line 3: 4 cells under a header of 3"),
        (f"{HEADER}1,0.5,0.5\n1,0.", "line 3: 2 cells"),
        (f'{HEADER}1,0.5,"0.5\n1,0.5,0.5\n', "line 2: a quote is never closed"),
        ("reward;propensity;new\n1.234;1;1\n", "'1.234' is ambiguous"),
        ("reward;propensity;new\n1.234;0,5;1\n", "'1.234' is ambiguous"),
        (f'{HEADER}"1,234",0.5,0.5\n', "'1,234' is ambiguous"),
        (f"{HEADER}$1,0.5,0.5\n€2,0.5,0.5\n", "mixes $ and €"),
        (f'{HEADER}1.125,0.5,0.5\n"2,5",0.5,0.5\n', "'1.125' is ambiguous"),
        (f"{HEADER}1,-0.7,0.5\n", "--log-probabilities"),
        ("reward,action_logp,new\n1,-0.7,0.5\n", "--log-probabilities"),
        ("rewrad,propensity,new\n1,0.5,0.5\n", "Did you mean 'rewrad'"),
        ("reward,propensity,nwe\n1,0.5,0.5\n", "Did you mean 'nwe'"),
        ("reward,pscore,action_prob,new\n1,0.5,0.5,1\n", "any of 'pscore', 'action_prob'"),
        ("reward,propensity,new,new\n1,0.5,0.5,1\n", "2 columns named 'new'"),
        (HEADER, "empty"),
        ("", "empty"),
        ("a\0\0\1\2b" * 9 + "c", "not"),
        (
            '{"reward": 1, "propensity": 1, "new": 1}\n\n{"reward": 1,\n',
            "row 2 (line 3): it is not one whole JSON",
        ),
        (
            '{"reward": 1, "propensity": 1, "new": 1}\n{"reward": [], "propensity": 1, "new": 1}\n',
            "row 2 (line 2), column 'reward'",
        ),
        ('[{"reward": 1}', "not one whole JSON array"),
        pytest.param('{"a":' * 100_000, "deeper than the limit of 200", id="deep"),
        pytest.param("x" * (17 << 20), "limit of 16 MiB", id="long"),
        ("PAR1 and no more", "not a whole Parquet file"),
        ("PK\3\4 and no more", "not a readable xlsx"),
    ],
)
@pytest.mark.parametrize("large", [False, True])
def test_bad_files(cli, tmp_path, content, message, large, monkeypatch):
    monkeypatch.setattr("ope_trulr._columns.formats.plain_csv.LARGE", 0 if large else 1 << 30)
    (path := tmp_path / "log").write_text(content)
    assert message in cli.error(path, "--target", "new")


def test_a_broken_gzip_and_a_missing_file(cli, small, tmp_path):
    (path := tmp_path / "log.gz").write_bytes(FORMS["gzip"](small)[:-30])
    assert "broken gzip" in cli.error(path, "--target", "good")
    assert "No file matches" in cli.error(tmp_path / "none.csv", "--target", "good")


def test_a_column_never_takes_a_roles_place():
    columns = {"click": [1], "reward": [0.5], "propensity": [0.25]}
    assert read_log(columns, reward="click").iloc[0].to_dict() == {
        "reward": 1,
        "propensity": 0.25,
        "reward_original": 0.5,
    }
    with pytest.raises(ValueError, match="clashes"):
        read_log(columns, reward="click", target="reward")


def test_labels_have_one_spelling():
    assert read_log({"action": ["a b", "a\xa0b ", "a\t b"], "reward": [1, 1, 1]})["action"].tolist() == ["a b"] * 3
    assert read_log({"action": ["7", "7.0"], "reward": [1, 1]})["action"].tolist() == [7, 7]


@pytest.mark.parametrize("form", ["plain", "json lines"])
@pytest.mark.slow
def test_lines_just_under_the_limit(form, small, tmp_path):
    wide = small.head(4).assign(features=["", "x" * (15 << 20), "", "y" * (15 << 20)])
    (path := tmp_path / "log").write_bytes(FORMS[form](wide))
    assert LREstimator(target="good").fit(scan_log(path)).estimate() == LREstimator(target="good").fit(wide).estimate()


def test_other_columns_keep_their_meaning(tmp_path):
    (path := tmp_path / "log").write_text("reward,zip,id,gap,share,name\n1,01234,9007199254740993,,5%,a\n0,5,1,2.5,,\n")
    frame = read_log(path)
    assert frame.iloc[0, 1:3].tolist() == ["01234", 9007199254740993]
    assert (frame["gap"][1], frame["share"][0], frame["name"][0]) == (2.5, 0.05, "a")


@pytest.mark.slow
def test_a_ragged_row_deep_in_a_file(cli, tmp_path):
    (path := tmp_path / "log").write_text(HEADER + "1,0.5,0.25\n" * 3_000_000 + "1,2\n")
    assert "line 3000002: 2 cells" in cli.error(path, "--target", "new")


def test_thousands_marks():
    assert read_log({"reward": ["1,234.5", "2,000", "-3"]})["reward"].tolist() == [1234.5, 2000, -3]
    assert read_log({"reward": ["1.234,5", "2.000", "1 000"]})["reward"].tolist() == [1234.5, 2000, 1000]
    assert read_log({"reward": ["1,234"]}, decimal=",")["reward"].tolist() == [1.234]


@pytest.mark.slow
def test_a_bad_cell_deep_in_a_file_and_dropping_it(cli, tmp_path):
    (path := tmp_path / "log.csv").write_text(
        HEADER + "1,0.5,0.25\n" * 399_999 + "1,-,0.25\n" + "0,0.5,0.75\n" * 399_999
    )
    assert "row 400000 (line 400001)" in cli.error(path, "--target", "new")
    with path.open("a") as file:
        file.write("Total,3\n")
    result = cli.json(path, "--target", "new", "--drop-invalid", "--estimator", "lr")
    assert (result["n"], result["results"][0]["value"]) == (799_998, 0.25)
    assert result["skipped"] == {"invalid rows dropped": 2} and "2 invalid rows dropped." in result["warnings"]


def test_open_bandit_pipeline(rng):
    action, position, reward = rng.integers(4, size=50), rng.integers(3, size=50), rng.integers(2, size=50)
    feedback = {"n_rounds": 50, "n_actions": 4, "action": action, "position": position, "reward": reward}
    feedback |= {
        "pscore": np.full(50, 0.25),
        "context": rng.normal(size=(50, 2)),
        "action_context": np.eye(4),
    }
    action_dist = rng.dirichlet(np.ones(4), (50, 3)).transpose(0, 2, 1)
    log = read_log(feedback, action_dist=action_dist)
    expected = np.mean([4 * reward[i] * action_dist[i, action[i], position[i]] for i in range(50)])
    assert LREstimator(target="target").fit(log).estimate() == pytest.approx(expected)
    with pytest.raises(ValueError, match="position is 2"):
        read_log(feedback, action_dist=action_dist[:, :, :2])
    action_dist[7, 0, 1] += 0.1
    with pytest.raises(ValueError, match=r"round 7 at position 1 sum to 1\.1"):
        read_log(feedback, action_dist=action_dist)


@pytest.mark.parametrize(
    ("name", "n", "expected"),
    [
        ("obd/bts_men.csv", 10_000, 0.003008626327),
        ("obd/random_men.csv", 10_000, 0.0046),
        ("vw/rcv1_cb_eval", 1000, -0.506),
        ("vw/cb_load.dat", 113, 0.1242902200),
        ("vw/cb_test.ldf", 2, -1 / 3),
        ("vw/dsjson_cb.json", 23, 0.1534526811),
        ("vw/cb_explore_cover.dat", 8, -5 / 8),
        ("vw/cb_multi_cost.dat", 5, -(10 + 2 / 0.7) / 20),
        ("vw/cb_simple_pdrop.json", 1, 1),
    ],
)
def test_real_logs(cli, outside, name, n, expected):
    result = cli.json(outside(name), "--estimator", "lr", *([] if "eval" in name else ["--target", "uniform"]))
    assert (result["n"], result["results"][0]["value"]) == (n, pytest.approx(expected, rel=1e-9))


def test_the_real_recommender_log_holds_the_ab_tests_answer(cli, outside):
    results = cli.json(outside("obd/bts_men.csv"), "--target", "uniform")["results"]
    assert results[2]["estimator"] == "snips" and results[2]["value"] == pytest.approx(0.003189423162, rel=1e-9)
    assert results[0]["guaranteed"] and results[0]["low"] < 0.0046 < results[0]["approximate_high"] < results[0]["high"]
    figures = [results[0]["diagnostics"][key] for key in ("mean_ratio", "max_ratio", "effective_sample_size")]
    assert figures == pytest.approx([0.94331, 178.253, 655.71], rel=1e-5)


def test_real_continuous_and_impossible_logs(cli, outside):
    values = cli.values(outside("vw/cats_train.json"), "--target", "uniform", "--action-range", 0, 32)
    assert values["lr"] == pytest.approx(1 / 32 / 0.00625 / 10)
    assert "pdrop is 1" in cli.error(outside("vw/cb_simple_pdrop1.json"), "--target", "uniform")
