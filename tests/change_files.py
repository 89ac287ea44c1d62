"""Lists of changes for the tests."""

import tomllib

import tomli_w

from gtfs_utndp.adapters import evaluate_changes
from make_town import street_name


def written(folder, *changes, name="changes.toml"):
    (path := folder / name).write_text(tomli_w.dumps({"change": list(changes)}), "utf-8")
    return path


def changes_in(path):
    return tomllib.loads(path.read_text("utf-8"))["change"]


def answer(city, folder, *changes, model=None):
    return evaluate_changes(city, written(folder, *changes), model=model)


def junction(column, row):
    """Name a junction of the town as its stops are named."""
    return f"{street_name(column, 'Road')} & {street_name(row, 'Street')}"


EVERY_KIND = [
    {"kind": "headway", "line": "1", "minutes": 10, "during": "07:00-19:00"},
    {"kind": "span", "line": "3", "last_trip": "23:00"},
    {"kind": "shift", "line": "2", "minutes": 4},
    {"kind": "drop", "line": "4", "during": "18:00-20:00"},
    {"kind": "cut-back", "line": "2", "to_stop": junction(12, 16)},
    {"kind": "extend", "line": "1", "to_stop": junction(0, 12)},
    {
        "kind": "reroute",
        "line": "3",
        "from_stop": junction(12, 8),
        "to_stop": junction(16, 4),
        "via": [junction(16, 8)],
    },
    {"kind": "new-line", "line": "X", "stops": [junction(0, 4), junction(12, 4)], "minutes": 30},
    {"kind": "remove-stops", "stops": ["2_0E", "6_0E"]},
    {"kind": "add-stops", "stops": [junction(1, 8)]},
    {"kind": "move-stop", "stop": junction(2, 12), "to": junction(3, 12)},
    {
        "kind": "speed",
        "from_stop": junction(4, 4),
        "to_stop": junction(4, 8),
        "percent_quicker": 15,
    },
    {"kind": "growth", "at": junction(12, 12), "people": 2000, "jobs": 500},
]
