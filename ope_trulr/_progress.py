"""Showing that a long call is still running, at a terminal or in Jupyter. Scripts and servers see nothing."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
QUIET_SECONDS = 3.0
_line = threading.Lock()
"""Held by whichever call shows its progress, so that calls inside it stay quiet."""


_stages: list[str] = []
"""What a step deep inside the call is doing, if it has said."""


def announce(stage: str | None) -> None:
    """None once the step is done."""
    _stages[:] = [] if stage is None else [stage]


def stage_or(label: str) -> str:
    return next(iter(_stages), label)


@contextlib.contextmanager
def progress_line() -> Iterator[bool]:
    """Whether no outer call has the line already."""
    is_free = _line.acquire(blocking=False)
    try:
        yield is_free
    finally:
        if is_free:
            _line.release()


def _is_watched() -> bool:
    return sys.stderr is not None and (type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty())


def _count_seconds(label: str, finished: threading.Event) -> None:
    start, text, wait = time.monotonic(), "", QUIET_SECONDS
    while not finished.wait(wait):
        text, wait = f"{stage_or(label)} ({time.monotonic() - start:.0f} s)".ljust(len(text)), 1.0
        print(f"\r{text}", end="", file=sys.stderr, flush=True)
    if text:
        print(f"\r{' ' * len(text)}\r", end="", file=sys.stderr, flush=True)


def shows_progress(label: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def watched(*args: P.args, **kwargs: P.kwargs) -> R:
            with progress_line() as is_free:
                if not (is_free and _is_watched()):
                    return function(*args, **kwargs)
                finished = threading.Event()
                counter = threading.Thread(target=_count_seconds, args=(label, finished), daemon=True)
                counter.start()
                try:
                    return function(*args, **kwargs)
                finally:
                    finished.set()
                    counter.join()

        return watched

    return decorate
