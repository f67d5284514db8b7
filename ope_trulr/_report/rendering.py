"""From a template and its plots to one self-contained page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from pathlib import Path

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._files import write_atomically
from .._grades import Certainty
from .._ranking import Advice
from .._version import __version__


def tone_of(advice: Advice) -> str:
    """The class that colours a page's header."""
    if advice.action == "ship":
        return "better" if advice.certainty is Certainty.PROVEN else "likely"
    return "worse" if advice.action == "keep" else "unsure"


def image(draw: Callable[[Axes], object], height: float = 3.1) -> str:
    figure, buffer = Figure(figsize=(4.6, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Such as a name's missing glyphs.
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def write_page(template: str, path: Path, command: str | None, **values: object) -> None:
    loader = jinja2.PackageLoader(__package__, "")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.get_template(template).render(values, command=command, version=__version__)
    write_atomically(path, page.encode(errors="backslashreplace"))
