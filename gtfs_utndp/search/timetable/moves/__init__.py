"""The timetable search's moves. Importing this package lists them all in `MOVES`."""

from . import ends, headways, patterns, times, two_lines, whole_lines
from .neighbourhood import MOVES, Move, Neighbourhood

__all__ = [
    "MOVES",
    "Move",
    "Neighbourhood",
    "ends",
    "headways",
    "patterns",
    "times",
    "two_lines",
    "whole_lines",
]
