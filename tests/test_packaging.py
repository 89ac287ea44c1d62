"""The tree as a whole: what is installed, and what is documented."""

import ast
import re
import tomllib

from samples import ROOT


def test_the_core_imports_no_adapter_and_no_gis_library():
    banned = re.compile(
        r"^\s*(?:from|import) \S*\b(adapters|geopandas|shapely|osmnx|pyproj|pandas|partridge)\b",
        re.MULTILINE,
    )
    assert [
        path.name
        for path in (ROOT / "gtfs_utndp").rglob("*.py")
        if banned.search(path.read_text("utf-8"))
    ] == []


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        path.parent.relative_to(ROOT).parts
        for top in ("gtfs_utndp", "adapters", "data")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    assert set(listed) == {
        ".".join(parts if parts[0] == "gtfs_utndp" else ("gtfs_utndp", *parts)) for parts in found
    }


def test_every_class_has_a_docstring():
    paths = [path for top in ("gtfs_utndp", "adapters") for path in (ROOT / top).rglob("*.py")]
    classes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    assert [
        node.name
        for node in classes
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ] == []
