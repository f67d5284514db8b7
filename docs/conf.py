"""Settings of the manual: sphinx-build -W -c docs . site

The repository itself is the source, so links work both there and in the manual. No page fetches anything.
"""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "ope-trulr"
root_doc = "README"
include_patterns = ["README.md", "datasets/README.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "literal"
smartquotes = False
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,tuple,dict,BaseException"}
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False

_SECTION = re.compile(r"^\| \*\*(.+)\*\* \|.*\n((?:\| \[.*\n)+)", re.MULTILINE)
_PROTOCOLS = (
    "ope_trulr._rankings",
    "ope_trulr._replay.policy",
    "ope_trulr._settings",
    "ope_trulr._statistics",
    "ope_trulr._units",
)
_REFERENCE = "API reference", [f"docs/api/{name}" for name in ("ope_trulr", "plots", "datasets", "theory")]


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's table of pages is the manual's table of contents."""
    if name != root_doc:
        return
    sections = [(title, re.findall(r"\]\((.+?)\.(?:md|ipynb)\)", rows)) for title, rows in _SECTION.findall(source[0])]
    for title, pages in [*sections, _REFERENCE]:
        source[0] += "\n".join(["\n```{toctree}", f":caption: {title}", ":hidden:", *pages, "```\n"])


def _returns_in_prose(app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Napoleon would read each line of such a section as a type."""
    if "Returns" in lines[:-2] and " : " not in lines[(at := lines.index("Returns")) + 2]:
        lines[at : at + 2] = ["", ".. rubric:: Returns", ""]


def _is_skipped(app: Sphinx, what: str, name: str, thing: object, skip: bool, options: object) -> bool:
    """The methods by which settings and statistics join the core are private."""
    function = thing.fget if isinstance(thing, property) else thing
    is_protocol_member = inspect.isfunction(function) and function.__module__.startswith(_PROTOCOLS)
    return skip or is_protocol_member or bool(re.fullmatch(r"[gs]et_params|set_\w+_request|get_metadata_routing", name))


def _typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which browsers draw with no script."""
    if isinstance(node, nodes.math):
        translator.body.append(convert(node.astext()))
    else:
        translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def _add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _returns_in_prose, priority=100)
    app.connect("autodoc-skip-member", _is_skipped, priority=100)
    app.connect("build-finished", _add_front_page)
