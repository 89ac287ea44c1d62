"""Bundles are typed and laid out by whichever thread first passes them to a kernel."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from gtfs_utndp._jit.bundle import Bundle


@pytest.mark.parametrize("name", ["_numba_type_", "_words"])
def test_two_threads_neither_wait_for_each_other_nor_get_different_values(name):
    both_inside = Barrier(2, timeout=10)

    class Slow(Bundle):
        count: int

        def _values(self):
            both_inside.wait()
            return super()._values()

    bundle = Slow(1)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: getattr(bundle, name), range(2))
    assert first is second is getattr(bundle, name)
