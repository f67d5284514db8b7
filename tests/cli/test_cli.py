import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ope_trulr
from ope_trulr import AdaptiveEstimator, ContinuousActions, Episodes, Slates, compare, datasets


@pytest.fixture
def path(table, tmp_path):
    table.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_the_demonstration_shows_the_truth(cli):
    result = cli.json()
    assert [row["estimator"] for row in result["results"]] == ["adaptive", "lr", "snips", "trulr"]
    assert all(row["low"] < result["true_value"] < row["high"] for row in result["results"])
    shown = cli.run("evaluate", "--verbose").stdout
    assert "Known truth" in shown and "guaranteed" in shown and "approximate" in shown


def test_several_targets_match_compare(cli, table, path):
    result = cli.json(path, "--target", "good", "--target", "bad", "--estimator", "adaptive")
    ours, expected = pd.DataFrame(result["results"]).set_index("target"), compare(["good", "bad"], table)
    numbers = expected.select_dtypes("number").columns
    assert ours[numbers].to_numpy() == pytest.approx(expected[numbers].to_numpy(), abs=1e-3)
    assert (ours["decision"].tolist(), result["selected"], result["n"]) == (["better", "worse"], "good", 3000)


@pytest.mark.parametrize("more", [[], ["--group", "user"]])
def test_by_segment(cli, table, path, more):
    result = cli.json(path, "--target", "uniform", "--by", "Day", "--estimator", "lr", *more)
    expected = (table["reward"] / table["propensity"] / 4).groupby(table["day"].astype(str)).mean()
    assert {row["segment"]: row["value"] for row in result["results"]} == pytest.approx(expected.to_dict())
    assert result["n"] == 3000


@pytest.mark.parametrize(
    "options",
    [
        "--target good --target bad --baseline bad",
        "--target good --group user",
        "--target good --cost day --by day",
        "--target-always thé --baseline eau --propensity uniform",
    ],
)
@pytest.mark.slow
def test_a_large_file_gets_the_answers_of_a_small_one(cli, path, options, monkeypatch):
    small = pd.DataFrame(cli.json(path, *options.split())["results"])
    monkeypatch.setattr("ope_trulr._questions.engines.SMALL_FILES", 0)
    large = pd.DataFrame(cli.json(path, *options.split())["results"])
    ends = ["value", "low", "high", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]
    assert large[ends].to_numpy() == pytest.approx(small[ends].to_numpy(), abs=2e-3)
    assert large[["grade", "guaranteed"]].equals(small[["grade", "guaranteed"]])


def test_a_tools_costs_keep_their_guarantee(cli, tmp_path):
    lines = [f"{1 + i % 2}:{int(i % 2 and i % 3 > 0)}:0.5 | x" for i in range(400)]
    (tmp_path / "log.txt").write_text("\n".join(lines))
    result = cli.json(tmp_path / "log.txt", "--target-always", 1, "--estimator", "adaptive")["results"][0]
    assert (result["grade"], result["value"]) == ("proven better", pytest.approx(0, abs=1e-3))


def test_candidates_as_choices_and_tables(cli, table, tmp_path):
    table.assign(pick="café", position=table["day"]).to_csv(path := tmp_path / "log.csv", index=False)
    terms = table["reward"] / table["propensity"]
    assert cli.values(path, "--target-action", "pick")["lr"] == pytest.approx(
        np.mean(terms * (table["action"] == "café"))
    )
    rows = [
        (a, day, [0.7, 0.1, 0.1, 0.1][i] if day == 1 else 0.25)
        for i, a in enumerate(["café", "thé", "eau", "jus"])
        for day in (1, 2, 3)
    ]
    policy = pd.DataFrame(rows, columns=["action", "position", "probability"])
    policy.to_csv(tmp_path / "policy.csv", index=False)
    expected = np.mean(terms * np.where(table["day"] == 1, table["good"], 0.25))
    assert cli.values(path, "--target-table", tmp_path / "policy.csv")["lr"] == pytest.approx(expected)
    policy[1:].to_csv(tmp_path / "policy.csv", index=False)
    assert "position 1 add to 0.3" in cli.error(path, "--target-table", tmp_path / "policy.csv")


def test_settings_match_python(cli, tmp_path):
    def check(data, log, setting, *flags):
        log.to_parquet(tmp_path / "log")
        expected = AdaptiveEstimator(target=data.target, setting=setting).fit(data.X, data.log).estimate()
        assert cli.values(tmp_path / "log", *flags)["adaptive"] == pytest.approx(expected)

    data = datasets.make_episode_log(200, horizon=4, random_state=0)
    log = data.log.assign(target=data.target.table[data.X["state"], data.log["action"]]).rename(
        columns={"episode": "visit"}
    )
    check(data, log, Episodes(0.9), "--episode", "visit", "--discount", 0.9)
    data = datasets.make_slate_log(200, random_state=0)
    log = data.log.assign(target=data.target.table[data.log["position"], data.log["action"]])
    check(data, log, Slates("cascade"), "--slate", "slate", "--ratios", "cascade")
    assert list(cli.values(tmp_path / "log", "--slate", "slate", "--ratios", "pseudo-inverse")) == [
        "lr",
        "snips",
    ]
    data = datasets.make_continuous_log(500, random_state=0)
    check(
        data,
        data.log.assign(price=data.X[:, 0] ** 2),
        ContinuousActions((0, 1)),
        "--target-action",
        "price",
        "--action-range",
        0,
        1,
    )
    data = datasets.make_many_actions_log(500, random_state=0)
    segment, action = data.X["segment"], data.log["action"]
    log = data.log.assign(target=data.target.table[segment, action], kind=data.categories[action], segment=segment)
    setting = ope_trulr.MarginalActions(data.categories, within=["segment"])
    check(data, log, setting, "--category", "kind", "--context", "segment")


@pytest.mark.slow
def test_estimated_propensities(cli, tmp_path):
    data = datasets.make_observational_log(4000, random_state=0)
    chosen = data.target.predict_proba(data.X).to_numpy()[np.arange(4000), data.log["action"]]
    data.log.join(data.X).assign(target=chosen).to_csv(path := tmp_path / "log.csv", index=False)
    assert "propensity" in cli.error(path)
    result = cli.json(path, "--estimate-propensity", "--context", "x1", "--context", "x2", "--confidence-level", 0.99)
    headline = result["results"][0]
    assert not headline["guaranteed"] and headline["low"] < data.true_value < headline["high"]
    assert any("calibration error" in warning for warning in result["warnings"])


def test_a_tiny_propensity_is_named_by_its_row(cli, table, tmp_path):
    table.assign(propensity=table["propensity"].mask(table.index == 1233, 1e-6)).to_csv(
        path := tmp_path / "log.csv", index=False
    )
    for more in ([], ["--group", "user"]):
        assert "row 1234 (line 1235)" in cli.json(path, "--target", "good", *more)["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Name a candidate"),
        (["--target", "good", "--estimator", "snip"], "Did you mean 'snips'"),
        (["--target", "good", "--discount", "0.9"], "--discount needs --episode"),
        (["--target", "good", "--reward-range", "0", "0.5"], "outside --reward-range"),
        (["--target", "good", "--confidence-level", "95"], "--confidence-level"),
        (["--target", "good", "--report", "no/such/folder.html"], "Cannot write the report"),
    ],
)
def test_bad_options(cli, path, flags, message):
    assert message in cli.error(path, *flags)


def test_help_loads_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ope_trulr", "--help"], capture_output=True, text=True
    )
    assert "evaluate" in run.stdout and "typer" in run.stderr
    assert not any(name in run.stderr for name in ("numpy", "pandas", "sklearn", "duckdb"))


def test_every_public_name_loads():
    assert all(getattr(ope_trulr, name) for name in ope_trulr.__all__)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
@pytest.mark.slow
def test_ctrl_c_exits_cleanly(tmp_path):
    command = [sys.executable, "-m", "ope_trulr", "evaluate", "-", "--target", "uniform", "--progress"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        command,
        text=True,
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as run:
        assert all("Reading the log" in run.stderr.readline() for _ in range(2))
        run.send_signal(signal.SIGINT)
        assert run.wait(30) == 130
        assert run.stderr.read().endswith("Interrupted.\n") and not run.stdout.read()
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
@pytest.mark.slow
def test_ctrl_c_inside_a_query():
    script = """
import os, signal, threading, ope_trulr._cli.evaluate as command
from ope_trulr._columns.workspace import Workspace
signal.signal(signal.SIGINT, signal.default_int_handler)
def endless(options):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    space = Workspace([])
    space.engine.sql("SELECT sum(sqrt(range)) FROM range(100_000_000_000)").fetchall()
command.keywords_of = endless
from ope_trulr._cli import main
main()
"""
    run = subprocess.run(
        [sys.executable, "-c", script, "evaluate", "log.csv"], capture_output=True, text=True, timeout=60
    )
    assert (run.returncode, run.stderr) == (130, "Interrupted.\n")


def test_a_failed_write_keeps_the_old_report(cli, path, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (report := tmp_path / "out.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in cli.error(path, "--target", "good", "--report", report)
    assert report.read_text() == "old" and sorted(p.name for p in tmp_path.iterdir()) == [
        "log.csv",
        "out.html",
    ]
    assert "overwrite the log" in cli.error(path, "--target", "good", "--report", path)


@pytest.mark.slow
def test_the_report_in_a_browser(cli, table, tmp_path, page):
    name = "<img src=x onerror=alert(1)>$a_</h1>"
    table.rename(columns={"good": name}).to_csv(tmp_path / "log.csv", index=False)
    result = cli.json(tmp_path / "log.csv", "--target", name, "--target", "bad", "--report", tmp_path / "out.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "out.html").as_uri())
    assert page.inner_text("h1") == f"Ship {name}"
    assert f"{result['results'][0]['value']:.1%}" in page.inner_text("#values")
    assert ope_trulr.__version__ in page.inner_text("footer")
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 5
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_fields_names_are_accepted(cli, table, tmp_path):
    table.to_csv(path := tmp_path / "log.csv", index=False)
    ratios, given = table["good"] / table["propensity"], (path, "--target", "good")
    expected = {"lr": (ratios * table["reward"]).mean(), "snips": (ratios * table["reward"]).sum() / ratios.sum()}
    assert cli.values(*given, "--estimator", "IPS", "--estimator", "Hajek") == pytest.approx(expected)
    assert cli.json(*given, "--method", "confidence_sequence")["results"][0]["method"] == "anytime"
    model = "--context", "day", "--reward-model"
    assert cli.values(*given, "--estimator", "aipw", *model, "ridge") == cli.values(
        *given, "--estimator", "lr", *model, "linear"
    )
    assert "--reward-model" in cli.error(*given, "--estimator", "dr")
    assert 'rule="pareto"' in cli.error(*given, "--estimator", "psis")


@pytest.mark.parametrize(
    "command",
    [
        "evaluate --target good --report report.html --reward-model linear",
        "evaluate --target good --estimate-propensity",
        "learn",
    ],
)
@pytest.mark.slow
def test_the_program_answers_the_same_with_its_imports_put_off(command, cli, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.head(400).drop(columns=["propensity"] * ("propensity" in command)).to_csv("log.csv", index=False)
    arguments = [*command.split(), "log.csv", "--context", "day"]
    run = subprocess.run([sys.executable, "-m", "ope_trulr", *arguments], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, cli.run(*arguments).stdout), run.stderr


def test_a_package_whose_import_is_put_off_still_gives_its_functions_and_submodules(tmp_path):
    (tmp_path / "late").mkdir()
    (tmp_path / "late/__init__.py").write_text("print('loaded')\ndef double(x): return 2 * x\n")
    (tmp_path / "late/part.py").write_text("THREE = 3\n")
    script = """
from ope_trulr._cli.startup import defer_import
defer_import("late", ["double"])
from late import double
print("not yet")
from late.part import THREE
print(double(THREE))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert run.stdout.splitlines() == ["not yet", "loaded", "6"], run.stderr
