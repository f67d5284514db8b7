"""Settings of the manual: sphinx-build -W -c docs . site

The repository itself is the source, so links work both there and in the manual. No page fetches anything.
"""

import importlib
import inspect
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "ope-trulr"
root_doc = "README"
include_patterns = [
    "README.md",
    "datasets/*.md",
    "docs/*.md",
    "docs/api/*.rst",
    "notebooks/*.ipynb",
    "benchmarks/**.md",
]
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
napoleon_custom_sections = [("Its attributes", "params_style")]
napoleon_use_param = False
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False

_DOCS = Path(__file__).parent
_SECTION = re.compile(r"^\| \*\*(.+)\*\* \|(.*)", re.MULTILINE)
_PROTOCOLS = tuple(
    f"ope_trulr.{name}" for name in ("_rankings", "_replay.policy", "_settings", "_statistics", "_units")
)
_MODULES = "ope_trulr", "ope_trulr.plots", "ope_trulr.datasets", "ope_trulr.theory"


def _members(module: str) -> Iterator[tuple[str, object]]:
    imported = importlib.import_module(module)
    for name in sorted(imported.__all__, key=str.lower):
        if not inspect.ismodule(member := getattr(imported, name)):
            yield name, member


_FULL_NAMES = {name: f"{module}.{name}" for module in reversed(_MODULES) for name, _ in _members(module)}


def _write_reference(app: Sphinx) -> None:
    """A page for each public name, and a list of them for each module. Git ignores these."""
    pages = {}
    for module in _MODULES:
        names, listed = [], []
        for name, member in _members(module):
            kind, summary = "class" if inspect.isclass(member) else "function", (inspect.getdoc(member) or "")
            pages[f"{module}.{name}"] = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: {module}.{name}\n"
            names.append(f"   {module}.{name}\n")
            listed.append(f":doc:`{module}.{name}`\n   {' '.join(summary.split(chr(10) * 2)[0].split())}\n\n")
        pages[module] = (
            f"{module}\n{'=' * len(module)}\n\n{''.join(listed)}.. toctree::\n   :hidden:\n\n{''.join(names)}"
        )
    shutil.rmtree(folder := _DOCS / "api", ignore_errors=True)
    folder.mkdir()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The table in docs/README.md is the manual's table of contents. The benchmarks are reached only by links."""
    if name.startswith("benchmarks/") or name == "docs/README":
        source[0] = f"---\norphan: true\n---\n{source[0]}"
    if name != root_doc:
        return
    rows = _SECTION.findall((_DOCS / "README.md").read_text(encoding="utf-8"))
    sections = [(title, re.findall(r"\[(.+?)\]\((.+?)\.(?:md|ipynb)\)", links)) for title, links in rows]
    for title, links in [*sections, ("Reference", [(module, f"api/{module}") for module in _MODULES])]:
        entries = [f"{label} <{path[3:] if path.startswith('../') else f'docs/{path}'}>" for label, path in links]
        source[0] += "\n".join(["\n```{toctree}", f":caption: {title}", ":hidden:", *entries, "```\n"])


def _link_names(app: Sphinx, document: nodes.document) -> None:
    """Code in a sentence that starts with a public name leads to that name's page."""
    for literal in list(document.findall(nodes.literal)):
        name = re.match(r"(?:ope_trulr\.|plots\.|theory\.|datasets\.)*(\w+)(?:\(|$)", literal.astext())
        is_linked = isinstance(literal.parent, nodes.reference | addnodes.pending_xref | nodes.title)
        if name and name[1] in _FULL_NAMES and not is_linked:
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=_FULL_NAMES[name[1]])
            literal.replace_self(link)
            link += literal


def _prepare_docstring(app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Napoleon would read each line of a "Returns" in prose as a type, and drop the last underscore of a name."""
    if "Returns" in lines[:-2] and " : " not in lines[(at := lines.index("Returns")) + 2]:
        lines[at : at + 2] = ["", ".. rubric:: Returns", ""]
    if "Attributes" in lines[:-2]:
        at = lines.index("Attributes")
        lines[at : at + 2] = ["Its attributes", "-" * 14]  # As parameters, several names may share a line.
        lines[:] = [
            re.sub(r"(?<=\w)_(?=,| :|$)", r"\\_", line) if re.match(r"\w+_\b", line) else line for line in lines
        ]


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
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_contents)
    app.connect("doctree-read", _link_names)
    app.connect("autodoc-process-docstring", _prepare_docstring, priority=100)
    app.connect("autodoc-skip-member", _is_skipped, priority=100)
    app.connect("build-finished", _add_front_page)
