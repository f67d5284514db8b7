"""Keywords that a function passes on, listed by `help`; and a suggestion for one that is misspelt."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import ParamSpec, TypeVar

from ._checks import suggest

P = ParamSpec("P")
R = TypeVar("R")


def _signature(function: Callable[..., object], takers: Iterable[Callable[..., object]]) -> inspect.Signature:
    own = inspect.signature(function)
    parameters = {name: each for name, each in own.parameters.items() if each.kind is not each.VAR_KEYWORD}
    for taker in takers:
        for name, each in inspect.signature(taker).parameters.items():
            if each.default is not each.empty:
                parameters.setdefault(name, each.replace(kind=each.KEYWORD_ONLY))
    return own.replace(parameters=list(parameters.values()))


def checks_keywords(
    *takers: Callable[..., object], remedies: Mapping[str, str] | None = None
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """The function's `**options` are the keywords of the `takers`. `remedies` are for keywords that users may try."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = _signature(function, takers)

        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            for keyword in (keyword for keyword in kwargs if keyword not in signature.parameters):
                remedy = (remedies or {}).get(keyword) or suggest(keyword, signature.parameters).strip()
                name = function.__name__
                raise TypeError(f"{name} has no keyword {keyword!r}. {remedy or f'help({name}) lists them.'}")
            return function(*args, **kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate
