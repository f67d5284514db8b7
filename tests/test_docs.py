import inspect
import os
import re
import runpy
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from conftest import ROOT
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from typer.main import get_command

import ope_trulr
from ope_trulr._cli.app import app

EXAMPLES = runpy.run_path(str(ROOT / "tools/examples.py"))
PAGES = EXAMPLES["PAGES"]
MODULES = [ope_trulr, ope_trulr.plots, ope_trulr.datasets, ope_trulr.theory]
PUBLIC = {name: each for module in MODULES for name in module.__all__ if callable(each := getattr(module, name))}
NUMBER = re.compile(r"(?<![a-z_])-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


def by_name(page):
    return str(page.relative_to(ROOT))


def words_and_figures(text):
    """Another platform may move a last digit, and with it a table's width."""
    figures = [float(each.replace(",", "")) for each in NUMBER.findall(text)]
    return NUMBER.sub("#", text).replace("─", "").split(), figures


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_examples_show_what_they_print(page, monkeypatch):
    """After a change that is meant to move them, run tools/examples.py."""
    monkeypatch.setenv("COLUMNS", "80")
    words, figures = words_and_figures(page.read_text(encoding="utf-8"))
    printed_words, printed_figures = words_and_figures(EXAMPLES["with_outputs"](page))
    assert printed_words == words
    assert printed_figures == pytest.approx(figures, rel=0.02)


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "benchmarks").rglob("*.md"))], ids=by_name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert text.startswith("# ")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_contents_lead_to_every_page():
    links = re.findall(r"\]\((.+?)\)", (contents := ROOT / "docs/README.md").read_text(encoding="utf-8"))
    listed = {contents, *((contents.parent / link).resolve() for link in links)}
    assert {*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")} <= listed and "(docs/README.md)" in PAGES[0].read_text("utf-8")


def keywords_of(function):
    parameters = inspect.signature(function).parameters
    if not any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        return set(parameters)
    taken_on = (
        [ope_trulr.scan_log, ope_trulr.TruLREstimator, ope_trulr.LREstimator]
        if function in (ope_trulr.evaluate, ope_trulr.read_log)
        else []
    )
    return set(parameters).union(*map(keywords_of, taken_on))


@pytest.fixture(scope="module")
def known_words():
    methods = [
        each
        for kind in PUBLIC.values()
        for name, each in inspect.getmembers(kind, inspect.isfunction)
        if name[0] != "_"
    ]
    functions = [
        each for each in PUBLIC.values() if each not in (ope_trulr.EvaluationWarning, ope_trulr.Recommendation)
    ]
    flags = {flag for command in get_command(app).commands.values() for each in command.params for flag in each.opts}
    # These belong to Vowpal Wabbit, RLlib and the tests.
    others = {
        "--cb",
        "--cb_adf",
        "--cb_type",
        "--eval",
        "--rank_all",
        "--learning_rate",
        "output_write_episodes",
        "--slow",
    }
    return flags.union(others, {"--help"}, *map(keywords_of, functions + methods))


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_every_keyword_and_flag_in_the_prose_exists(page, known_words):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for code in re.findall(r"`([^`\n]+)`", prose):
        assert set(re.findall(r"(?<![\w-])--[\w-]+|^[a-z_]+(?==[^.]|=$)", code)) - {"action", "day"} <= known_words, (
            code
        )
        for name, arguments in re.findall(r"(\w+)\(([^()]*)", code):
            if name in PUBLIC:
                named = set(re.findall(r"(?:^|, )(\w+)=", arguments))
                if name.endswith("Policy"):  # A bare word stands for the parameter of that name.
                    named |= set(re.findall(r"(?:^|, )([a-z_]+)(?=,|$)", arguments))
                assert named <= keywords_of(PUBLIC[name]), code


@pytest.mark.slow
def test_the_manual_builds_works_offline_and_fits_a_phone(tmp_path, page):
    subprocess.run([sys.executable, "-m", "sphinx", "-W", "-q", "-c", "docs", ".", tmp_path], cwd=ROOT, check=True)
    page.set_viewport_size({"width": 360, "height": 800})
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    for name in ("index", "docs/accuracy", "notebooks/1-should-i-ship", "docs/api/ope_trulr.evaluate", "docs/proofs"):
        page.goto((tmp_path / f"{name}.html").as_uri())
        assert page.evaluate(
            "document.documentElement.scrollWidth <= 360 && [...document.images].every(i => i.naturalWidth)"
        )
    reference = {
        path.stem.rpartition(".")[2]: path.read_text("utf-8") for path in (tmp_path / "docs/api").glob("*.html")
    }
    assert all(f'<span class="pre">{name}</span>' in reference[name] for name in PUBLIC)
    assert "<strong>tau_" in reference["TruLREstimator"]
    assert "api/ope_trulr.GreedyPolicy.html#" in (tmp_path / "docs/acting.html").read_text("utf-8")
    assert page.locator("math").count() > 100 and not re.search(r"[$\\]", page.locator("article").inner_text())

    for term in ("IPW", "AIPW", "ATE", "ESS", "PSIS", "CUPED", "contextual bandit", "confidence sequence", "epsilon"):
        page.goto(f"{(tmp_path / 'search.html').as_uri()}?q={term}")
        page.wait_for_selector("#search-results a[href*='glossary']")
    assert all(url.startswith(("file:", "data:")) for url in fetched)


def test_the_small_logs_come_from_their_generator(tmp_path):
    runpy.run_path(str(ROOT / "datasets/generate.py"))["main"](tmp_path)
    for path in (ROOT / "datasets").glob("*.csv"):
        ours, stored = pd.read_csv(tmp_path / path.name), pd.read_csv(path)
        pd.testing.assert_frame_equal(ours, stored, rtol=1e-4)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, so that the libraries are imported once. It finds no outside data."""
    folder, manager = str(tmp_path_factory.mktemp("notebooks")), AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=folder, env=os.environ | {"OPE_TRULR_DATA": folder})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_outputs(path, kernel, tmp_path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%reset -f\n%cd -q {tmp_path}"))
    client = NotebookClient(notebook, kernel, timeout=600)
    client.execute()
    client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
    assert ("letter data is missing" in str(outputs)) == ("letter" in path.stem)
