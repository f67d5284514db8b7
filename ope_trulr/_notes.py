"""Messages as values, and remedies in their reader's language: keywords in Python, and flags at the shell."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias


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


def in_python(option: Option) -> str:
    if option.within is None:
        return option.keyword if option.value is None else f"{option.keyword}={option.value!r}"
    shown = "..." if option.value is None else repr(option.value)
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


class Note:
    """A sentence with blanks, and the facts that fill them. It becomes text only when it is shown."""

    def __init__(self, template: str, /, **facts: object) -> None:
        self.template = template
        self.facts = facts

    def __str__(self) -> str:
        return self.template.format(**self.facts)

    @property
    def kind(self) -> Hashable:
        """Notes of one kind say the same of the same names, and differ only in their figures."""
        return self.template, *(fact for fact in self.facts.values() if isinstance(fact, str))

    @classmethod
    def verbatim(cls, text: str) -> Note:
        return cls("{text}", text=text)
