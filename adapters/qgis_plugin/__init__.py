"""The QGIS plugin.

It runs in QGIS's own Python, from 3.9 on, and imports nothing of the toolkit.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
