"""Advice for when the installed numba is not one that the kernels were tested with.

The kernels lean on numba's private names, which any release of it may change.
"""

from __future__ import annotations

import re
from importlib.metadata import PackageNotFoundError, version

# The first version that was tested, and the first that was not. pyproject.toml has the same.
TESTED = ((0, 61), (0, 69))
REQUIREMENT = "numba>={}.{},<{}.{}".format(*TESTED[0], *TESTED[1])


def advice_on_numba() -> str | None:
    """Say what to install, or give None if the installed numba is a tested one."""
    try:
        installed = version("numba")
    except PackageNotFoundError:
        return f'numba is not installed. Run: pip install "{REQUIREMENT}"'
    release = tuple(map(int, re.findall(r"\d+", installed)[:2]))
    if TESTED[0] <= release < TESTED[1]:
        return None
    return (
        f"numba {installed} is not one that this release works with. Run: pip install "
        f'"{REQUIREMENT}"'
    )
