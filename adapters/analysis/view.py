"""`Plan`: what the library shows of a network."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.result import Result, notebook_html

from ..city.city import City
from .findings import summary_of
from .mapped_plan import MappedPlan

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plan:
    """A network on its city's streets. Layers are GeoDataFrames in longitude and latitude.

    Args:
        city: What the network runs in.
        network: A `Result`, whose chosen network is taken, an `Evaluation` or a `Network`.

    Raises:
        InputError: The network does not fit the city.
    """

    def __init__(self, city: City, network: Result | Evaluation | Network) -> None:
        self._mapped = MappedPlan(city, network)

    @property
    def lines(self) -> gpd.GeoDataFrame:
        """A row for each line, with its headway, buses, length and peak load."""
        return self._mapped.lines

    @property
    def stops(self) -> gpd.GeoDataFrame:
        """The stops served.

        A node's boardings are shared evenly among the stops that a line serves there.
        """
        return self._mapped.stops

    @property
    def link_loads(self) -> gpd.GeoDataFrame:
        """Bus passengers and buses on each directed link, over all lines."""
        return self._mapped.link_loads

    @property
    def zones(self) -> gpd.GeoDataFrame:
        """The mean cost of the trips from each zone, and the minutes gained on today."""
        return self._mapped.zones

    @property
    def stops_lost(self) -> gpd.GeoDataFrame:
        """Stops with service today and none in the plan."""
        return self._mapped.stops_lost

    @property
    def check(self) -> dict[str, Any] | None:
        """The timetable-based evaluation, as `compare --json` prints it.

        None if the city has no timetable or no demand.
        """
        return self._mapped.check

    def summary(self) -> str:
        """Say what the plan means.

        Returns:
            Today beside the plan, who loses, and any warnings, as plain text.
        """
        return summary_of(self._mapped)

    def plot(self, kind: Literal["map", "front"] = "map", *, ax: Axes | None = None) -> Axes:
        """Draw with matplotlib.

        Args:
            kind: The lines on a map, or the front.
            ax: Where to draw. By default a new figure.

        Returns:
            The axes drawn on.

        Raises:
            InputError: The kind is unknown, or a front is asked of a single network.
        """
        from .plots import plot_front, plot_map

        if kind not in ("map", "front"):
            raise InputError(f"plot draws 'map' or 'front', not '{kind}'.")
        if kind == "map":
            return plot_map(self._mapped.city, self._mapped.drawn, ax)
        return plot_front(self._mapped.searched(), ax)

    def _repr_html_(self) -> str:
        return notebook_html(self.summary())
