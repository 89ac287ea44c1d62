"""Keeping compiled kernels on disk.

numba drops a cached kernel only when the kernel's own file changes, though its machine code holds
helpers and constants from many files. This cache is stamped with all the core's source instead.
"""

from __future__ import annotations

import logging
import pickle
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba.core import caching

_CORE = Path(__file__).parent.parent
# A wheel installs these inside the core's folder.
_NO_KERNELS = ("adapters", "data")
# A file may be cut short, and another release's may name classes that are gone.
_UNREADABLE = (AttributeError, EOFError, ImportError, TypeError, ValueError, pickle.UnpicklingError)
logger = logging.getLogger(__name__)


@cache
def source_digest() -> str:
    """Hash all the core's source."""
    digest = sha256()
    for path in sorted(_CORE.rglob("*.py")):
        if path.relative_to(_CORE).parts[0] not in _NO_KERNELS:
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _Locator:
    """numba's own choice of folder, with the stamp of the whole source."""

    def __init__(self, chosen: Any) -> None:
        self.chosen = chosen

    def __getattr__(self, name: str) -> Any:
        return getattr(self.chosen, name)

    def get_source_stamp(self) -> str:
        return source_digest()


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Names a kernel's files."""

    @property
    def locator(self) -> _Locator:
        return _Locator(super().locator)


class _Index(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's files, of which none is trusted on the word of another.

    numba writes its index first, and reuses the names of the files of machine code. So after a
    failed write, or beside another process, the index can point to code that was compiled for
    another source or signature. Each such file therefore says what it was compiled for.
    """

    def _origin(self, key: Any) -> tuple[Any, ...]:
        return (self._version, self._source_stamp, key)

    def save(self, key: Any, data: Any) -> None:
        # The code is pickled apart, so that another release's is never unpickled.
        super().save(key, (self._origin(key), self._dump(data)))

    def load(self, key: Any) -> Any:
        try:
            match super().load(key):
                case (origin, bytes(code)) if origin == self._origin(key):
                    # This is numba's own cache, which is trusted as Python's .pyc files are.
                    return pickle.loads(code)  # nosec B301
        except _UNREADABLE:
            pass
        return None

    def _load_index(self) -> Any:
        # numba unpickles an index before it looks at its stamp.
        try:
            return super()._load_index()
        except _UNREADABLE:
            return {}


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A kernel that cannot be saved, as on a full disk, still runs."""

    _impl_class = _Files

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _Index

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logger.warning("A compiled kernel could not be saved: %s", error)


@cache
def _warn_of_no_folder() -> None:
    logger.warning(
        "No folder can hold compiled code, so every run compiles afresh. Set NUMBA_CACHE_DIR to "
        "one."
    )


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a kernel beside its source, else in the user's cache folder, else not at all."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:  # numba's word for no folder that can be written to
        _warn_of_no_folder()


def awaits_compiling(dispatcher: Any) -> bool:
    """Say whether another process could usefully compile a kernel into the cache."""
    on_disk = dispatcher._cache
    return (
        not dispatcher.overloads
        and isinstance(on_disk, _Cache)
        and not on_disk._cache_file._load_index()
    )
