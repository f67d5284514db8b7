"""Run the manual's examples, write what they print under them, and draw their pictures: python tools/examples.py [PAGE]

A Python block's output is the text block that follows it. A console block holds one command and its output. The figures
that a block leaves open go to the images that come next on the page, in order.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib import pyplot
from typer.testing import CliRunner

from ope_trulr._cli.app import app

ROOT = Path(__file__).absolute().parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted((ROOT / "docs").glob("*.md"))]
WIDTH = 80
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?:(?!^```).)*)```\n(?:\n```text\n(?:(?!^```).)*```\n)?"
    r"|^```console\n\$ ope-trulr (?P<command>[^\n]*)\n(?:(?!^```).)*```\n",
    re.M | re.S,
)
IMAGE = re.compile(r"\n*!\[[^\]]*\]\(([^)]+)\)")


def _tidy(printed: str) -> str:
    """Long sentences are wrapped. Tables fit as they are."""
    lines = (
        textwrap.fill(line, WIDTH, break_on_hyphens=False) if len(line) > WIDTH else line
        for line in printed.splitlines()
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _run_command(command: str) -> str:
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"ope-trulr {command}: {result.output}")
    return f"```console\n$ ope-trulr {command}\n{_tidy(result.stdout)}```\n"


def _run_code(code: str, page: Path, names: dict[str, object]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, str(page), "exec"), names)
    return f"```python\n{code}```\n" + (f"\n```text\n{_tidy(printed.getvalue())}```\n" if printed.getvalue() else "")


def _take_figures(page: Path, following: str, draw: bool) -> None:
    for number in pyplot.get_fignums():
        if (image := IMAGE.match(following)) is None:
            raise RuntimeError(f"{page.name}: an example draws a figure, and no image follows it.")
        if draw:
            pyplot.figure(number).savefig(page.parent / image[1], dpi=100, metadata={"Software": None})
        following = following[image.end() :]
    pyplot.close("all")


def with_outputs(page: Path, draw: bool = False) -> str:
    """The page as it should be."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}

    def shown(example: re.Match[str]) -> str:
        block = _run_command(example["command"]) if example["command"] else _run_code(example["code"], page, names)
        _take_figures(page, text[example.end() :], draw)
        return block

    matplotlib.use("agg")
    pyplot.close("all")
    tables = pd.option_context("display.width", WIDTH, "display.max_columns", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), tables:
        shutil.copytree(ROOT / "datasets", "datasets")
        return EXAMPLE.sub(shown, text)


if __name__ == "__main__":
    os.environ["COLUMNS"] = str(WIDTH)
    for each in [Path(name).absolute() for name in sys.argv[1:]] or PAGES:
        each.write_text(with_outputs(each, draw=True), encoding="utf-8")
