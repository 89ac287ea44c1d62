import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gtfs_utndp import MaxIterations, MaxRuntime
from gtfs_utndp.search.shared import scheduler as scheduler_module
from gtfs_utndp.search.shared.params import SearchParams
from gtfs_utndp.search.shared.scheduler import Scheduler


@pytest.fixture
def make():
    with ThreadPoolExecutor(2) as pool:
        yield lambda stop, seed=1, **more: Scheduler(
            pool, SearchParams(stop=stop, seed=seed, workers=2), **more
        )


def test_iterations_are_allotted_by_share_and_by_turn(make):
    scheduler = make(MaxIterations(1000))
    assert [scheduler.allot(0.1), scheduler.allot(0.7, turns=3)] == [
        MaxIterations(100),
        MaxIterations(200),
    ]
    assert scheduler.spent == 0.7 and not scheduler.is_late()


def test_time_that_a_task_overran_comes_off_the_next(make, monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(scheduler_module, "perf_counter", lambda: clock[0])
    scheduler = make(MaxRuntime(10))
    assert scheduler.allot(0.2).seconds == pytest.approx(2)
    clock[0] += 3
    assert scheduler.allot(0.5).seconds == pytest.approx(2)
    clock[0] += 8
    assert scheduler.is_late()


def test_time_is_kept_back_for_selection_but_never_over_half(make):
    scheduler = make(MaxRuntime(10))
    scheduler.selection_share = 0.01
    assert (scheduler.deadline(0.9, 10), scheduler.deadline(0.9, 1000)) == pytest.approx(
        (0.8, 0.45)
    )


def test_results_come_in_the_tasks_order_and_errors_come_through(make):
    scheduler = make(MaxIterations(1))
    second_done = threading.Event()
    assert scheduler.run(
        [lambda: second_done.wait(30) and "first", lambda: second_done.set() or "second"]
    ) == [
        "first",
        "second",
    ]
    with pytest.raises(ZeroDivisionError):
        scheduler.run([lambda: 1 / 0])


def test_a_seed_gives_each_task_its_own(make):
    one, again, other = (
        [scheduler.seed() for _ in range(3)]
        for scheduler in (make(MaxIterations(1), seed) for seed in (1, 1, 2))
    )
    assert one == again and len({*one, *other}) == 6


def test_ctrl_c_halts_and_a_task_that_cannot_see_it_is_left_behind(make, monkeypatch):
    monkeypatch.setattr(scheduler_module, "REMOTE_GRACE_SECONDS", 0.01)
    scheduler = make(MaxIterations(1))
    release = threading.Event()
    before = signal.getsignal(signal.SIGINT)
    with scheduler_module.halting_on_interrupt(scheduler.halt):
        signal.raise_signal(signal.SIGINT)
        assert scheduler.run([lambda: release.wait(30)]) == []
    release.set()
    assert scheduler.spent == 1 and signal.getsignal(signal.SIGINT) is before
