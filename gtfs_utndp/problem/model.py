"""The passenger model and its parameters."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from math import isfinite
from typing import Any

from ..arrays import Floats
from ..errors import InputError, suggest
from .instance import Instance

MODEL_NAMES = ("door-to-door", "strategies", "baaj", "shortest")
OBJECTIVES = ("minutes", "riders")


@dataclass(frozen=True, kw_only=True)
class Model:
    """How trips are assigned and costed, and what a bus can do. The defaults are the benchmarks'.

    Raises:
        InputError: The name is unknown, or a number is out of range.
    """

    name: str = "baaj"
    """`door-to-door`, `strategies`, `baaj` or `shortest`."""
    objective: str = "minutes"
    """`minutes` plans for the least passenger cost. `riders` plans for the most riders, in a city of all modes."""
    bus_capacity: float = 50.0
    """Passengers on a full bus."""
    transfer_minutes: float = 5.0
    """Paid for each transfer; under `door-to-door` and `strategies`, for each boarding."""
    unserved_minutes: float = 180.0
    """The cost of a trip that cannot be made. Under `door-to-door`, that at which a trip is hopeless."""
    wait_weight: float = 1.0
    """What a minute's wait costs, in minutes of riding. Under `baaj` and `shortest` it is not used."""
    walk_weight: float = 1.0
    """What a minute's walk costs, in minutes of riding."""
    layover_share: float = 0.0
    """Layover after each trip, as a share of its running time. It adds to `layover_minutes`."""
    layover_minutes: float = 0.0
    """Layover after each trip."""

    def __post_init__(self) -> None:
        if self.name not in MODEL_NAMES:
            raise InputError(f"There is no model '{self.name}'. {suggest(self.name, MODEL_NAMES)}")
        if self.objective not in OBJECTIVES:
            raise InputError(f"There is no objective '{self.objective}'. {suggest(self.objective, OBJECTIVES)}")
        for field in fields(self)[2:]:
            value = getattr(self, field.name)
            may_be_zero = field.name.startswith(("layover", "transfer"))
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
            name="door-to-door" if instance.places else "strategies", wait_weight=2, walk_weight=2, layover_share=0.1
        )
        if instance.has_market and changes.get("name", city.name) == "door-to-door":
            city = replace(city, objective="riders")
        return replace(city if instance.is_city else cls(), **changes)

    def layover_after(self, run_minutes: float) -> float:
        return self.layover_minutes + self.layover_share * run_minutes


def choose_model(instance: Instance, model: Model | str | None) -> Model:
    """Accept a model, a model's name, or nothing."""
    if not isinstance(model, Model):
        model = Model.default(instance) if model is None else Model.default(instance, name=model)
    if model.name == "door-to-door" and not instance.places:
        raise InputError(
            f"The door-to-door model needs places, and {instance.name} has none. Build the city again, with zones "
            "and demand, or choose another model."
        )
    if model.objective == "riders" and not (instance.has_market and model.name == "door-to-door"):
        raise InputError("The objective 'riders' needs the door-to-door model, and a city built with --all-modes.")
    return model


def demand_under(instance: Instance, model: Model) -> Floats:
    """Trips an hour, between places or between nodes."""
    return (instance.places if instance.places and model.name == "door-to-door" else instance).trips_per_hour
