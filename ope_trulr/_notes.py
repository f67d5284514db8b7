"""Messages as values, and remedies in their reader's language: keywords in Python, and flags at the shell."""

from __future__ import annotations

import contextlib
import re
import string
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

from ._text import plain


@dataclass(frozen=True)
class Option:
    """Something that the caller can pass. As text, it is spelt in the present caller's way."""

    keyword: str
    value: object = None
    """None where the message suggests no value."""
    within: str | None = None
    """The function that takes it, where that may not be the one which was called."""

    def __str__(self) -> str:
        return _spelling.get()(self)


def reading_option(keyword: str, value: object = None) -> Option:
    """An option of `read_log` and `scan_log`. A file is also read by the functions that take a path."""
    return Option(keyword, value, within="read_log")


Spelling: TypeAlias = Callable[[Option], str]


_passed_on_to: ContextVar[str | None] = ContextVar("passed_on_to", default=None)


@contextlib.contextmanager
def taking_keywords_of(function: str | None) -> Iterator[None]:
    """For a function that passes its keywords on to this one, so that a remedy names the keyword alone."""
    token = _passed_on_to.set(function)
    try:
        yield
    finally:
        _passed_on_to.reset(token)


def in_python(option: Option) -> str:
    if option.within is None:
        return option.keyword if option.value is None else f"{option.keyword}={option.value!r}"
    shown = "..." if option.value is None else repr(option.value)
    if option.within == _passed_on_to.get():
        return f"the keyword {option.keyword}" if option.value is None else f"{option.keyword}={shown}"
    return f"{option.within}({option.keyword}={shown})"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=in_python)


@contextlib.contextmanager
def spelt_by(spelling: Spelling) -> Iterator[None]:
    """For a caller that has its own names for the options."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


class _Plainly(string.Formatter):
    """A blank such as {lift:+.3g} gives +1,794 in place of +1.79e+03."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if found := re.fullmatch(r"(\+?)(?:\.(\d+))?g", format_spec):
            return plain(value, int(found[2] or 6), signed=bool(found[1]))
        return format(value, format_spec)


class Note:
    """A sentence with blanks, and the facts that fill them. It becomes text only when it is shown."""

    def __init__(self, template: str, /, **facts: object) -> None:
        self.template = template
        self.facts = facts

    def __str__(self) -> str:
        return _Plainly().format(self.template, **self.facts)

    @property
    def kind(self) -> Hashable:
        """Notes of one kind say the same of the same names, and differ only in their figures."""
        return self.template, *(fact for fact in self.facts.values() if isinstance(fact, str))

    @classmethod
    def verbatim(cls, text: str) -> Note:
        return cls("{text}", text=text)
