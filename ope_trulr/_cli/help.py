"""Options as `--help` shows them: in sections by task, with examples."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

OVERRIDDEN = "ope_trulr.overridden"


class Section:
    """Makes the options that stand under one heading."""

    def __init__(self, title: str) -> None:
        self.title = title

    def __call__(self, metavar: str, help: str, least: int | None = None) -> object:
        return typer.Option(metavar=metavar, help=help, rich_help_panel=self.title, min=least, show_default=False)

    def column(self, help: str) -> object:
        return self("COL", help)

    def flag(self, name: str, help: str) -> object:
        return typer.Option(name, help=help, rich_help_panel=self.title)


class Sectioned(TyperCommand):
    """Typer's context and formatter have no public names that all its versions share."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser keeps the last value of an option that takes one. A warning for each other goes in `ctx.meta`."""
        overridden = ctx.meta[OVERRIDDEN] = []
        options = [each for each in self.get_params(ctx) if isinstance(each, TyperOption) and not each.is_flag]
        taking, given, words = {each.opts[0]: each for each in options}, dict[str, list[str]](), iter(args)
        for word in itertools.takewhile("--".__ne__, words):
            name, attached, value = word.partition("=")
            if (option := taking.get(name)) is not None:
                values = [*[value] * bool(attached), *itertools.islice(words, option.nargs - bool(attached))]
                if not option.multiple and (earlier := given.get(name, values)) != values:
                    dropped, used = " ".join(earlier), " ".join(values)
                    overridden.append(f"{name} takes one value, so {dropped!r} is dropped and {used!r} is used.")
                given[name] = values
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for option in self.get_params(ctx):
            if isinstance(option, TyperOption) and option.rich_help_panel:
                shown = f"{option.opts[0]} {option.metavar or ''}".strip()
                sections[option.rich_help_panel].append((shown, option.help or ""))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=25)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in (self.epilog or "").splitlines()))
