"""The QGIS plugin as a zip.

It holds the plugin's code, its forms, and this release's source, from which it can install.
"""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator
from dataclasses import fields
from importlib.metadata import requires
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, get_args, get_type_hints

from gtfs_utndp import __version__
from gtfs_utndp.errors import InputError

from ..common.own_files import PLUGIN_FOLDER
from ..common.staging import staged
from .options import (
    BuildOptions,
    CompareOptions,
    EvaluateOptions,
    ExportOptions,
    ReviewOptions,
    SolveOptions,
)

_COMMANDS = {
    "build": BuildOptions,
    "review": ReviewOptions,
    "solve": SolveOptions,
    "evaluate": EvaluateOptions,
    "compare": CompareOptions,
    "export": ExportOptions,
}
_KINDS = {
    bool: "switch",
    int: "whole",
    float: "number",
    str: "text",
    list[str]: "text",
    Path: "file",
    list[Path]: "files",
}
_PACKAGES = ("gtfs_utndp", "gtfs_utndp.adapters", "gtfs_utndp.data")


def forms() -> dict[str, list[dict[str, Any]]]:
    """Describe each command's options, for the plugin to make its forms from."""

    def form(group: type) -> Iterator[dict[str, Any]]:
        hints = get_type_hints(group)
        for field in fields(group):
            hint = hints[field.name]
            option = field.metadata["option"]
            kind = _KINDS[hint if hint is bool else get_args(hint)[0]]
            yield {
                "name": field.name,
                "kind": kind,
                "metavar": option.metavar or "",
                "help": option.help,
            }

    return {command: list(form(group)) for command, group in _COMMANDS.items()}


def _tree(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_file() and not entry.name.startswith("."):
            yield f"{prefix}/{entry.name}", entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _tree(entry, f"{prefix}/{entry.name}")


def write_plugin(path: Path) -> None:
    """Write the plugin's zip."""
    if path.suffix.lower() != ".zip":
        raise InputError(f"{path}: the plugin's name must end in .zip.")
    content = dict(_tree(files("gtfs_utndp.adapters.qgis_plugin"), PLUGIN_FOLDER))
    content[f"{PLUGIN_FOLDER}/metadata.txt"] += f"version={__version__}\n".encode()
    content[f"{PLUGIN_FOLDER}/forms.json"] = json.dumps(forms(), indent=1).encode()
    needs = [need for need in requires("gtfs-utndp") or () if "extra ==" not in need]
    content[f"{PLUGIN_FOLDER}/toolkit/requirements.txt"] = "\n".join(needs).encode()
    for package in _PACKAGES:
        content |= _tree(files(package), f"{PLUGIN_FOLDER}/toolkit/{package.replace('.', '/')}")
    with staged([path]) as (draft,), zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in content.items():
            # Only one folder may look like a plugin.
            if "/adapters/qgis_plugin/" not in name:
                archive.writestr(name, data)
