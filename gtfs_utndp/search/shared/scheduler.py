"""Handing tasks to workers, within one budget of time or iterations."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from random import Random
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from ...arrays import Ints
from .params import SearchParams
from .stopping import MaxIterations, MaxRuntime, StoppingCriterion

T = TypeVar("T")
REMOTE_GRACE_SECONDS = 3.0


@contextmanager
def halting_on_interrupt(halt: Ints) -> Iterator[None]:
    """Let Ctrl-C end the search and not the program. Only the main thread can ask for that."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, lambda number, frame: halt.fill(1))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


class Scheduler:
    """Keeps the budget, and gives each task its seed and its share."""

    def __init__(
        self,
        executor: Executor,
        params: SearchParams,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.executor = executor
        self.params = params
        self.progress = progress
        self.workers = params.workers
        self.stop = params.stop
        self.random = Random(params.seed)
        self.halt = np.zeros(1, np.int32)
        self.started_at = perf_counter()
        self.allotted = 0.0
        self.candidates = 0
        # The share of the budget that it takes to score and check one network for selection.
        self.selection_share = 0.0
        # Where moves are estimated: the share that it takes a task to start, with one full score.
        self.scoring_share = 0.0

    @property
    def interrupted(self) -> bool:
        return bool(self.halt[0])

    @property
    def spent(self) -> float:
        """The share of the budget that is gone."""
        if self.interrupted:
            return 1.0
        if isinstance(self.stop, MaxRuntime):
            return (perf_counter() - self.started_at) / self.stop.seconds
        return self.allotted

    def record(self) -> dict[str, Any]:
        """Give the fields of a `Result` that describe the run so far."""
        return {
            "seconds": perf_counter() - self.started_at,
            "candidates": self.candidates,
            "interrupted": self.interrupted,
            "params": self.params,
        }

    def is_late(self) -> bool:
        return (
            isinstance(self.stop, MaxRuntime)
            and perf_counter() - self.started_at > self.stop.seconds
        )

    def _report(self) -> None:
        if self.progress:
            self.progress(min(self.spent, 1.0))

    def deadline(self, until: float, networks: int) -> float:
        """Say when to stop searching, so that so many networks can be delivered by `until`."""
        return until - min(networks * self.selection_share, until / 2)

    def seed(self) -> int:
        return self.random.getrandbits(62)

    def allot(self, until: float, turns: int = 1) -> StoppingCriterion:
        """Give the stopping rule for tasks that end when `until` of the budget is gone.

        Each worker has `turns` such tasks.
        """
        share = (until - self.spent) / turns
        self.allotted = until
        if isinstance(self.stop, MaxRuntime):
            return MaxRuntime(max(share * self.stop.seconds, 1e-6))
        return MaxIterations(max(round(share * self.stop.iterations), 1))

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run tasks, and give their results in order.

        After Ctrl-C, give only those that end promptly.
        """
        futures = [self.executor.submit(task) for task in tasks]
        while wait(futures, timeout=0.2).not_done and not self.interrupted:
            self._report()
        self._report()
        if self.interrupted:
            # Workers on other machines cannot see the flag.
            for future in wait(futures, timeout=REMOTE_GRACE_SECONDS).not_done:
                future.cancel()
        return [future.result() for future in futures if future.done() and not future.cancelled()]


@contextmanager
def scheduling(
    executor: Executor | None, params: SearchParams, progress: Callable[[float], None] | None
) -> Iterator[Scheduler]:
    """Start the clock, on an executor or else on threads, and let Ctrl-C end the search."""
    with nullcontext(executor) if executor else ThreadPoolExecutor(params.workers) as workers:
        scheduler = Scheduler(workers, params, progress)
        with halting_on_interrupt(scheduler.halt):
            yield scheduler
