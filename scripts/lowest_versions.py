"""Print the lowest version of each dependency that pyproject.toml allows, as pip constraints."""

from __future__ import annotations

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    for requirement in project["dependencies"]:
        print(requirement.replace(">=", "=="))
