"""Compiling in other processes, since numba compiles one kernel at a time.

They leave their work in the cache.
"""

from __future__ import annotations

import atexit
import gc
import logging
import pickle
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from .cache import awaits_compiling

Job = tuple[Any, tuple[Any, ...]]
"""A kernel, and the types of its arguments."""
# Compiling makes millions of objects that all stay alive, so collecting them is wasted time.
# It gives way to the program that started it, which may still be reading files.
_PROGRAM = """
import gc, importlib, os, pickle, sys
gc.disable()
getattr(os, "nice", int)(10)
sys.path[:], jobs = pickle.load(sys.stdin.buffer)
for module, name, signature in pickle.loads(jobs):
    getattr(importlib.import_module(module), name).compile(signature)
os._exit(0)
"""
logger = logging.getLogger(__name__)
_processes: dict[Any, subprocess.Popen[bytes]] = {}


def is_due(kernel: Any) -> bool:
    """Say whether a kernel has yet to be compiled, and no process is at work on it."""
    return kernel not in _processes and awaits_compiling(kernel)


def start(groups: Iterable[Sequence[Job]]) -> None:
    """Start a process for each group.

    Whatever one fails to compile is compiled when it is first called.
    """
    # In a frozen program, `sys.executable` is that program and no Python.
    if getattr(sys, "frozen", False) or not sys.executable:
        return
    for group in groups:
        due = [(kernel, signature) for kernel, signature in group if is_due(kernel)]
        if not due:
            continue
        named = [
            (kernel.py_func.__module__, kernel.py_func.__name__, signature)
            for kernel, signature in due
        ]
        logger.info("Compiling %s", ", ".join(name for _, name, _ in named))
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _PROGRAM]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            _processes.update((kernel, process) for kernel, _ in due)
            assert process.stdin
            with process.stdin:
                pickle.dump((sys.path, pickle.dumps(named)), process.stdin)


def compile_here(group: Sequence[Job]) -> None:
    """Compile some kernels in this process, with the garbage collector paused."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        for kernel, signature in group:
            if is_due(kernel):
                kernel.compile(signature)
    finally:
        # This counts them all as old, so that the next few collections pass them over.
        gc.freeze()
        gc.unfreeze()
        if collecting:
            gc.enable()


def is_busy() -> bool:
    return any(process.poll() is None for process in list(_processes.values()))


def wait() -> None:
    for process in list(_processes.values()):
        process.wait()


@atexit.register
def _stop() -> None:
    """End the processes at exit.

    A kernel is saved whole or not at all, so those that are done stay done.
    """
    for process in _processes.values():
        process.kill()
    wait()
