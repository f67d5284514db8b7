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
from .._version import __version__
from .recommendation import Recommendation


def tone_of(recommendation: Recommendation, assumes_no_confounder: bool) -> str:
    """The class that colours a page's header. Advice that rests on that assumption gets no colour of its own."""
    if assumes_no_confounder or recommendation.action == "wait":
        return "unsure"
    if recommendation.action == "keep":
        return "worse" if recommendation.grade else "unsure"
    return "better" if Certainty(recommendation.grade) is Certainty.PROVEN else "likely"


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
