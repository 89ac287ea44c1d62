"""What a command shows while it works and when it is done: to a person, or to the QGIS plugin."""

from __future__ import annotations

import _thread
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

# The plugin sets this. It then reads progress on standard error, and cancels by closing standard
# input, since Windows cannot send Ctrl-C to a program with no console.
DRIVEN = "GTFS_UTNDP_DRIVEN"
POLL_SECONDS = 0.1
_is_delivering = threading.Event()


def _wait_for_end_of_input() -> None:
    """Return once standard input has something to read, or has been closed."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        # While a read is pending there, Windows blocks every other use of the pipe. Loading numpy
        # is one such use, so the program would hang (numpy issue 24290).
        pipe = msvcrt.get_osfhandle(0)
        with suppress(BrokenPipeError):
            while not _winapi.PeekNamedPipe(pipe)[0]:
                time.sleep(POLL_SECONDS)
    else:
        os.read(0, 1)


def interrupt_when_input_ends() -> None:
    """Treat the end of standard input as Ctrl-C, unless the outputs are already being written."""

    def wait() -> None:
        _wait_for_end_of_input()
        if not _is_delivering.is_set():
            _thread.interrupt_main()

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def interrupting_on_sigterm() -> Iterator[None]:
    """Treat SIGTERM, as from `kill` or from a cluster's time limit, as Ctrl-C."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        on_ctrl_c = signal.getsignal(signal.SIGINT)
        # A shell starts a background job with Ctrl-C ignored.
        (on_ctrl_c if callable(on_ctrl_c) else signal.default_int_handler)(number, frame)

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def stage(title: str, *, delivers: bool = False) -> Iterator[Callable[[float], None]]:
    """Show a step's progress, as a bar on a terminal and else as one line.

    The bar pulses until the first share is known.
    """
    console = Console(stderr=True)
    if delivers:
        _is_delivering.set()
    if DRIVEN in os.environ or not console.is_terminal:
        print(f"{title}...", file=sys.stderr, flush=True)
    if DRIVEN in os.environ:
        yield lambda share: print(f"progress {share:.3f}", file=sys.stderr, flush=True)
        return
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def show(as_json: bool, content: Callable[[], dict[str, Any]], summary: str) -> None:
    """Print a summary.

    With `as_json`, print the content instead, and the summary's warnings on standard error.
    """
    if as_json:
        print(json.dumps(content()))
        for line in summary.split("\n"):
            if line.startswith("Warning: "):
                print(line, file=sys.stderr)
    else:
        print(summary)


def is_verbose() -> bool:
    return logging.getLogger("gtfs_utndp").isEnabledFor(logging.INFO)
