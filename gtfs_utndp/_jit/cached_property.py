"""A cached property that several threads can safely ask for.

`functools.cached_property` will not do for bundles. In Python 3.11 it holds one lock for all
instances, so two threads deadlock if each enters two such properties in the other's order. Later
Pythons let the second thread replace the first's value, whose address a kernel may then be using.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")


class ThreadSafeCachedProperty(Generic[T]):
    """Decorates a method as a property. Every thread gets the first value that was computed."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        return cast(T, vars(instance).setdefault(self.compute.__name__, self.compute(instance)))
