import gc
import json
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from ope_trulr._cli.app import app
from ope_trulr.datasets import make_digits_log

# The tests run side by side, as do the kernels and workers that they start.
threadpool_limits(1)
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
OUTSIDE = Path(os.environ.get("OPE_TRULR_DATA") or ROOT.parent / "shared" / "data").absolute()


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests that are marked slow, as CI does.")


def pytest_collection_modifyitems(config, items):
    """Of a grid that is marked slow(but_every=7), every seventh case still runs."""
    if config.getoption("--slow"):
        return
    seen, quick, slow = Counter(), [], []
    for item in items:
        test = item.nodeid.partition("[")[0]
        steps = [mark.kwargs.get("but_every") for mark in item.iter_markers("slow")]
        (quick if all(step and seen[test] % step == 0 for step in steps) else slow).append(item)
        seen[test] += 1
    config.hook.pytest_deselected(items=slow)
    items[:] = quick


def pytest_collection_finish():
    """Most objects are the imported libraries'; the collector need not scan those again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def outside():
    """Finds a public data file that the project does not ship, or skips."""

    def find(name):
        if not (OUTSIDE / name).exists():
            pytest.skip(f"{name} is outside data: name its folder in OPE_TRULR_DATA")
        return OUTSIDE / name

    return find


@pytest.fixture(scope="session")
def digits():
    return make_digits_log(1500, random_state=0)


@pytest.fixture
def on_engine(monkeypatch):
    """A lazy log stays on its engine wherever it can, however short it is."""
    monkeypatch.setattr("ope_trulr._questions.engines.SMALL_FILES", 0)
    monkeypatch.setattr("ope_trulr._questions.engines.ROWS_THAT_FIT", 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def heavy():
    """Lognormal ratios, and clicks whose rate is 0.2 below a ratio of 1 and 0.4 above."""
    rng = np.random.default_rng(1)
    w = rng.lognormal(-1.125, 1.5, 4000)
    return w, (rng.random(w.size) < np.where(w > 1, 0.4, 0.2)).astype(float)


@pytest.fixture(scope="session")
def table():
    """A log of 4 actions with two candidates, `good` and `bad`, and columns to split by."""
    rng, n = np.random.default_rng(2), 3000
    logger = rng.dirichlet(np.full(4, 1.5), n) * 0.98 + 0.005
    action = (logger.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    return pd.DataFrame(
        {
            "action": np.array(["café", "thé", "eau", "jus"])[action],
            "reward": (rng.random(n) < np.array([0.7, 0.4, 0.3, 0.1])[action]).astype(int),
            "propensity": logger[np.arange(n), action].round(4),
            "good": np.array([0.7, 0.1, 0.1, 0.1])[action],
            "bad": np.array([0.1, 0.1, 0.1, 0.7])[action],
            "day": rng.integers(1, 4, n),
            "user": rng.integers(300, size=n),
        }
    )


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_page()


class Cli:
    def run(self, *arguments, **options):
        return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False, **options)

    def json(self, *arguments, **options):
        result = self.run("evaluate", *arguments, "--json", **options)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    def values(self, *arguments, **options):
        return {row["estimator"]: row["value"] for row in self.json(*arguments, **options)["results"]}

    def error(self, *arguments):
        result = self.run("evaluate", *arguments)
        assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1), result.output
        return result.stderr


@pytest.fixture
def cli():
    return Cli()
