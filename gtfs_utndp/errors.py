"""The two ways in which a run can be refused."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or setting cannot be used. The message names it and the cause."""


class InfeasibleError(Exception):
    """No network keeps the rules. The message names the rule."""


def some(names: Iterable[object], most: int = 8) -> str:
    """List names for a message, cut short where there are many."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def suggest(wrong: str, known: Iterable[str]) -> str:
    """End a message about an unknown name with the nearest right one, or with the choices."""
    choices = list(known)
    nearest = get_close_matches(wrong, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {some(choices, 12)}."
