"""While a long run keeps the main thread busy: show progress, and pass Ctrl-C on to the engine."""

from __future__ import annotations

import contextlib
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator

from rich.console import Console

from .._interrupts import interrupt_queries
from .._progress import progress_line, stage_or

_QUIET_SECONDS = 1.5
"""After the start-up, which takes about as long again."""


@contextlib.contextmanager
def watched(show_anyway: bool) -> Iterator[list[str]]:
    """Yields a list whose last entry is shown: on a terminal once the run is long, or if `show_anyway`."""
    console, stages, start = Console(stderr=True), ["Reading the log"], time.monotonic()
    # Python handles a signal only between its own steps, which a query can put off for long. It does
    # write the signal's number to this socket at once.
    listener, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        status = console.status("")
        while True:
            elapsed = time.monotonic() - start
            text = f"{stage_or(stages[-1])} ({elapsed:.0f} s)"
            if console.is_terminal and elapsed > _QUIET_SECONDS:
                status.update(text)
                status.start()
            elif show_anyway and not console.is_terminal:
                console.print(text, highlight=False, soft_wrap=True)
            if select.select([listener], [], [], 0.25 if console.is_terminal else _QUIET_SECONDS)[0]:
                if not (signals := listener.recv(64)):
                    return status.stop()
                if signal.SIGINT in signals:
                    interrupt_queries()

    previous, watcher = signal.set_wakeup_fd(sender.fileno()), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with progress_line():
            yield stages
    finally:
        signal.set_wakeup_fd(previous)
        sender.close()
        watcher.join()
        listener.close()
