"""What every kind of edit has in common: how its keys are read, and what it claims.

An *edit* is one table of a kind such as `headway`. A *change* is one edit, or several that are
accepted or rejected together. Each kind is a pydantic model. Validating it resolves its names
against the city, so that all the mistakes in a table are found at once.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import IntEnum, auto
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
)

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.network import INBOUND, LOOP, OUTBOUND

from ...common.clock import (
    Window,
    format_weekdays,
    format_window,
    parse_date,
    parse_seconds,
    parse_weekdays,
    parse_window,
)
from .context import EditContext
from .names import Place, Street
from .trips import Trip

ALL_WEEK = ((0, 7 * SERVICE_DAY_SECONDS),)
WHOLE_DAY = (0, SERVICE_DAY_SECONDS)
DIRECTION_NAMES = {OUTBOUND: "outbound", INBOUND: "inbound", LOOP: "loop"}
LONGEST_HEADWAY_MINUTES = 1440


class Stage(IntEnum):
    """The order in which edits are made, whatever their order in the file."""

    WHOLE_ROUTE = auto()
    HEADWAY = auto()
    SPAN = auto()
    DROP = auto()
    SHIFT = auto()
    ROUTE = auto()
    STOPS = auto()
    SPEED = auto()
    DEMAND = auto()


class Claim(NamedTuple):
    """Something that an edit alters or, if the claim is shared, only relies on."""

    subject: str
    """In words, for a message."""
    is_shared: bool = False
    hours: Sequence[Window] = ALL_WEEK
    parts: frozenset[Hashable] | None = None
    """Such as directions or hops. None for the whole subject."""

    def conflicts_with(self, other: Claim) -> bool:
        if self.subject != other.subject or (self.is_shared and other.is_shared):
            return False
        if self.parts is not None and other.parts is not None and not self.parts & other.parts:
            return False
        return any(one[0] < own[1] and own[0] < one[1] for one in self.hours for own in other.hours)


class KnownNames(NamedTuple):
    """What a table's names are resolved against."""

    context: EditContext
    new_lines: Sequence[str]
    """The names that the file's own changes give to new lines."""


def _text(value: Any) -> str:
    """Accept a number or a time where text is meant, as in `line = 1`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.time):
        raise InputError(f"it is {value!r}, and should be text in quotes.")
    return str(value).strip()


def _texts(value: Any) -> list[str]:
    """Accept a list, or a single item with no brackets."""
    return [_text(one) for one in (value if isinstance(value, list) else [value])]


def _resolved(resolve: Callable[[KnownNames, str], Any]) -> Any:
    """Make a validator for one name."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        assert isinstance(info.context, KnownNames)
        is_point = isinstance(value, list) and all(isinstance(one, float) for one in value)
        return resolve(info.context, ", ".join(_texts(value)) if is_point else _text(value))

    return PlainValidator(validate)


def _clock_seconds(value: Any) -> int:
    seconds = parse_seconds(_text(value))
    if seconds is None or seconds >= SERVICE_DAY_SECONDS:
        raise InputError(f"'{value}' is not a time of day such as 23:00.")
    return seconds


def _day_numbers(value: Any, info: ValidationInfo) -> tuple[int, ...]:
    """Turn days of the week into the numbers of the city's types of day."""
    assert isinstance(info.context, KnownNames)
    about = info.context.context.city.about
    texts = [part for text in _texts(value) for part in re.split("[,/]", text.casefold())]
    words = (text.strip().removesuffix("s") for text in texts)
    every_day = set(range(7))
    working_days = set(about.working_days)
    named = {"weekday": working_days, "weekend": every_day - working_days, "daily": every_day}
    asked = {day for word in words for day in named.get(word) or parse_weekdays(word)}
    if not about.days:
        weekday = parse_date(about.date or "").weekday()
        if weekday not in asked:
            raise InputError(
                f"this city is a {format_weekdays([weekday])}, and has no other day. Build it "
                "with --week."
            )
        return (0,)
    chosen = [day for day in about.days if asked.intersection(day.weekdays)]
    if not chosen or not all(asked.issuperset(day.weekdays) for day in chosen):
        names = some(day.name for day in about.days)
        raise InputError(f"the days must be whole types of day, and this city's are {names}.")
    return tuple(day.number for day in chosen)


def _direction(known: KnownNames, text: str) -> int | Place:
    numbers = {name: number for number, name in DIRECTION_NAMES.items()}
    return (
        numbers[text.casefold()] if text.casefold() in numbers else known.context.names.stop(text)
    )


def as_list(value: Any) -> Any:
    """Let a single item stand for a list of it."""
    return value if isinstance(value, list) else [value]


LineName = Annotated[str, _resolved(lambda own, text: own.context.names.line(text, own.new_lines))]
NamedStop = Annotated[Place, _resolved(lambda own, text: own.context.names.stop(text))]
NamedPlace = Annotated[Place, _resolved(lambda own, text: own.context.names.place(text))]
NamedStreet = Annotated[Street, _resolved(lambda own, text: own.context.names.street(text))]
Direction = Annotated[int | Place, _resolved(_direction)]
Text = Annotated[str, PlainValidator(_text)]
ClockTime = Annotated[int, PlainValidator(_clock_seconds)]
Hours = Annotated[Window, PlainValidator(lambda value: parse_window(_text(value)))]
Days = Annotated[tuple[int, ...], PlainValidator(_day_numbers)]
HeadwayMinutes = Annotated[float, Field(ge=1, le=LONGEST_HEADWAY_MINUTES)]
OneOrMore = BeforeValidator(as_list)


class Edit(BaseModel):
    """One kind of edit. Its fields are the keys of its table."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )
    kind: ClassVar[str]
    stage: ClassVar[Stage]

    def line_names(self, all_names: Iterable[str]) -> list[str]:
        """Pick the lines that it may alter."""
        raise NotImplementedError

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        """Make the edit to one line's trips. A trip that it leaves alone stays the same object.

        Raises:
            InputError: The edit does not fit the line.
        """
        raise NotImplementedError

    def claims(self, context: EditContext) -> list[Claim]:
        """List what it alters and what it relies on."""
        raise NotImplementedError

    def title(self, context: EditContext) -> str:
        """Say in a few words what it does."""
        raise NotImplementedError


class LineEdit(Edit):
    """An edit to one named line."""

    line: LineName

    def line_names(self, all_names: Iterable[str]) -> list[str]:
        return [self.line]

    def claims(self, context: EditContext) -> list[Claim]:
        return [Claim(f"line {self.line}", is_shared=True)]


class SharedEdit(Edit):
    """An edit to stops or streets, which holds for every line there unless it names some."""

    lines: Annotated[tuple[LineName, ...], OneOrMore] = Field(
        (), validation_alias=AliasChoices("lines", "line")
    )
    except_lines: Annotated[tuple[LineName, ...], OneOrMore] = ()

    def line_names(self, all_names: Iterable[str]) -> list[str]:
        return [name for name in self.lines or all_names if name not in self.except_lines]

    @property
    def on_lines(self) -> str:
        """What its title says of its lines."""
        return f", on line {some(self.lines)}" if self.lines else ""


class When(BaseModel):
    """The keys that limit an edit to some hours or days."""

    during: Hours | None = None
    days: Days | None = None

    def day_numbers(self, context: EditContext) -> Sequence[int]:
        return self.days or range(len(context.periods.day.day_types))

    def windows(self, context: EditContext, hours: Window | None = None) -> list[Window]:
        """Put some hours, by default its own, on the week's clock for each of its days."""
        start, end = hours or self.during or WHOLE_DAY
        midnights = (number * SERVICE_DAY_SECONDS for number in self.day_numbers(context))
        return [(midnight + start, midnight + end) for midnight in midnights]

    def when_text(self, context: EditContext) -> str:
        """What its title says of its hours and days."""
        types = context.periods.day.day_types
        parts = [types[number].name for number in self.days or ()]
        parts.append(format_window(self.during) if self.during else "")
        return "".join(f", {part}" for part in parts if part)


def is_within(seconds: float, windows: Iterable[Window]) -> bool:
    return any(start <= seconds < end for start, end in windows)
