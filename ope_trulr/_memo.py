"""Remembering what is costly to work out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo(dict[Hashable, Any]):
    def once(self, key: Hashable, work_out: Callable[[], T]) -> T:
        if key not in self:
            self[key] = work_out()
        return self[key]


class _Itself:
    """Equal only to another that holds the very same object. Holding it keeps its address from being reused."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.held is self.held

    def __reduce__(self) -> tuple[type[_Itself], tuple[object]]:
        return _Itself, (self.held,)


def as_key(given: object) -> Hashable:
    """For whatever a user passes. A name stands for its value; a model or an array, for that very object."""
    return given if isinstance(given, str | None) else _Itself(given)
