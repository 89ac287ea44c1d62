"""The passenger model and its parameters."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from math import isfinite
from typing import Any

from ..arrays import Floats
from ..errors import InputError, suggest
from .fleet import BusType, checked_types
from .instance import Instance

MODEL_NAMES = ("door-to-door", "strategies", "baaj", "shortest")
OBJECTIVES = ("minutes", "riders", "balanced", "access")
USUAL_CROWDING = 0.5
CITY_LAYOVER_SHARE = 0.1
# An assumption: 52 weeks of 40 paid hours, less about 18% for leave, sickness, training and report
# time.
USUAL_DRIVER_HOURS = 1700.0


@dataclass(frozen=True, kw_only=True)
class Model:
    """How trips are assigned and costed, and what a bus can do. The defaults are the benchmarks'.

    Raises:
        InputError: The name is unknown, or a number is out of range.
    """

    name: str = "baaj"
    """`door-to-door`, `strategies`, `baaj` or `shortest`."""
    objective: str = "minutes"
    """What the plan seeks.

    `minutes` plans for the quickest trips, `access` for the most jobs within reach of the average
    resident, and `balanced` for both.

    `riders` plans for the most riders, in a city of all modes.
    """
    bus_capacity: float = 50.0
    """Passengers on a full bus."""
    transfer_minutes: float = 5.0
    """Paid for each transfer; under `door-to-door` and `strategies`, for each boarding."""
    unserved_minutes: float = 180.0
    """The cost of a trip that cannot be made.

    Under `door-to-door`, it is the ceiling on any trip's cost.
    """
    wait_weight: float = 1.0
    """What a minute's wait costs, in minutes of riding.

    Under `baaj` and `shortest` it is not used.
    """
    walk_weight: float = 1.0
    """What a minute's walk costs, in minutes of riding."""
    layover_share: float = 0.0
    """Layover after each trip, as a share of its running time. It adds to `layover_minutes`."""
    layover_minutes: float = 0.0
    """Layover after each trip."""
    bus_types: tuple[BusType, ...] = ()
    """Sizes of bus for the search to choose from.

    Each is (name, capacity, cost) or (name, capacity, cost, owned).

    A cost is against one of today's buses, which holds `bus_capacity`, and a fleet is counted in
    those.
    """
    crowding: float | None = None
    """What a minute on a full bus costs beyond the minute itself.

    By default 0.5 with `bus_types`, and else 0.
    """
    cost_per_hour: float = 0.0
    """Money for a platform hour in a whole day, and for a vehicle-hour in a window."""
    cost_per_km: float = 0.0
    """Money for a kilometre in service."""
    cost_per_bus: float = 0.0
    """Money a day for each bus at the peak."""
    fare: float = 0.0
    """The mean money that a rider pays for a trip, whatever its transfers."""
    driver_hours: float = USUAL_DRIVER_HOURS
    """The platform hours that one driver works in a year."""
    usual_recovery: bool = False
    """In blocks, a changed line gets its usual recovery time today, if that is longer.

    `default` sets this for a city, unless a layover is given.
    """
    counts_platform_hours: bool = True
    """False only in a result of format 5 or earlier, which keeps its own release's rules."""

    def __post_init__(self) -> None:
        if self.name not in MODEL_NAMES:
            raise InputError(f"There is no model '{self.name}'. {suggest(self.name, MODEL_NAMES)}")
        if self.objective not in OBJECTIVES:
            raise InputError(
                f"There is no objective '{self.objective}'. {suggest(self.objective, OBJECTIVES)}"
            )
        object.__setattr__(self, "bus_types", checked_types(self.bus_types))
        if self.name == "shortest" and (self.bus_types or self.crowding):
            raise InputError(
                "Bus types and crowding need a model with frequencies, which `shortest` is not."
            )
        for field in fields(self):
            value = getattr(self, field.name)
            if not str(field.type).startswith("float") or (
                field.name == "crowding" and value is None
            ):
                continue
            may_be_zero = field.name.startswith(("layover", "transfer", "crowding", "cost", "fare"))
            if not isfinite(value) or value < 0 or (value == 0 and not may_be_zero):
                least = "0 or more" if may_be_zero else "above 0"
                raise InputError(f"{field.name} must be {least}, not {value}.")
            # One type, so that kernels compile once.
            object.__setattr__(self, field.name, float(value))

    @classmethod
    def default(cls, instance: Instance, **changes: Any) -> Model:
        """The usual model for an instance.

        Args:
            instance: A city has weighted waits and walks, and layover; a benchmark has neither.
            **changes: Any of the fields.

        Returns:
            The model, with the changes made.

        Raises:
            InputError: A changed value is out of range.
        """
        city = cls(
            name="door-to-door" if instance.places else "strategies",
            wait_weight=2,
            walk_weight=2,
            layover_share=CITY_LAYOVER_SHARE,
            usual_recovery=not {"layover_share", "layover_minutes"} & changes.keys(),
        )
        if changes.get("name", city.name) == "door-to-door":
            city = replace(
                city, objective="riders" if instance.has_market else instance.usual_objective
            )
        return replace(city if instance.is_city else cls(), **changes)

    def layover_after(self, run_minutes: float) -> float:
        """Give the minutes that a bus rests after a trip."""
        return self.layover_minutes + self.layover_share * run_minutes

    @property
    def crowding_weight(self) -> float:
        """`crowding`, with its default filled in."""
        if self.crowding is not None:
            return self.crowding
        return USUAL_CROWDING if self.bus_types else 0.0

    @property
    def has_money(self) -> bool:
        """Whether any cost is given in money."""
        return bool(self.cost_per_hour or self.cost_per_km or self.cost_per_bus)

    @property
    def types_to_choose(self) -> list[BusType]:
        """The types of bus.

        The first is the one most like today's, and today's buses are counted as that type.
        """
        return sorted(self.bus_types, key=lambda kind: abs(kind.capacity - self.bus_capacity)) or [
            self.bus_type("")
        ]

    def bus_type(self, name: str) -> BusType:
        """Look up a type of bus. A name that the model lacks stands for today's buses."""
        return next(
            (kind for kind in self.bus_types if kind.name == name),
            BusType("", self.bus_capacity, 1.0),
        )

    def bus_size(self, name: str) -> float:
        """Give a type's capacity, over that of today's buses."""
        return self.bus_type(name).capacity / self.bus_capacity


def choose_model(instance: Instance, model: Model | str | None) -> Model:
    """Accept a model, a model's name, or nothing."""
    if not isinstance(model, Model):
        model = Model.default(instance) if model is None else Model.default(instance, name=model)
    if model.name == "door-to-door" and not instance.places:
        raise InputError(
            f"The door-to-door model needs places, and {instance.name} has none. Build the city "
            "again, with zones and demand, or choose another model."
        )
    if model.objective == "riders" and not (instance.has_market and model.name == "door-to-door"):
        raise InputError(
            "The objective 'riders' needs the door-to-door model, and a city built with "
            "--all-modes."
        )
    if model.objective in ("balanced", "access") and not (
        instance.keeps_timetables and instance.catchments
    ):
        raise InputError(
            f"The objective '{model.objective}' needs a city with today's timetable and demand."
        )
    return model


def demand_under(instance: Instance, model: Model) -> Floats:
    """Give the trips an hour that a model assigns: between analysis zones, or between nodes."""
    return (
        instance.places if instance.places and model.name == "door-to-door" else instance
    ).trips_per_hour
