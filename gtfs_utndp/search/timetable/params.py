"""The tuning of the timetable search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class TimetableParams:
    """Every number that steers the timetable search. No command needs another value.

    A *point* is worth as much as saving riders 1% of their time.
    """

    # Stages
    stage_ends: tuple[float, ...] = (0.03, 0.1)
    """The shares of the search by which the stages of `times` and of `headways` end."""
    many_lines: int = 40
    """From this many lines on, routing each change is slow, and the proposal gets more time."""
    proposal_shares: tuple[float, float] = (0.15, 0.45)
    """The network search's share of a window's search, in a city of few lines and of many."""

    # Rounds
    rounds: int = 60
    """The usual number of rounds in a search."""
    measurings_per_round: int = 5
    """In a large city, a round lasts at least this many times as long as measuring its result."""
    tries_per_round: int = 100
    """The fewest moves in a round, where the search is limited by a count of moves."""
    fewest_rounds: int = 12
    """The fewest rounds in any search. This is also how many of the latest are remembered."""

    # Options
    most_options: int = 400
    """How many changes are kept in mind. Each line has an equal share of them."""
    options_revisited: int = 4
    """How many of the best each worker measures again in a round, and refines further."""
    first_move_share: float = 0.8
    """The share of a round that goes to new changes, before any option is refined further."""
    most_selections: int = 8
    """How many sets of options are tried in a round, at most."""

    # Moves
    most_draws: tuple[int, int] = (8, 3)
    """How many moves one try may draw until one proposes a change: at first, and in refining."""
    price_doubt: float = 0.25
    """The share by which the prices may be wrong, in favour of a change that is being looked at."""
    most_idle_work: int = 300
    """Refining ends after this much work with no gain. Work is counted in batches routed."""
    least_move_gains: tuple[float, float] = (2.5, 0.5)
    """What a move must gain, in prices of a line, at the search's start and end."""
    earned_share: float = 0.75
    """The share of the work that is given out by the moves' recent gains, and not by usual odds."""
    laying_out_work: int = 6
    """The work of laying out one line's trips, in batches of riders routed."""

    # The size of moves
    usual_stretch_nodes: int = 6
    """The mean number of nodes in a stretch that is trimmed or straightened."""
    usual_extension_metres: float = 2000.0
    """The mean distance by which the end of a line is extended."""
    free_headway_step: float = 1.15
    """The ratio between the headways that are tried, where any headway is allowed."""

    # Samples
    batches_per_hour: tuple[int, int] = (4, 16)
    """The batches of riders for each hour, to look for changes and to measure them."""
    fewest_hours: int = 6
    """A shorter day or window is sampled as if it had this many hours."""

    # The objective
    extra_loss_weight: float = 1.0
    """What a rider's loss counts for beyond its minutes, so that in all it is twice a gain."""
    highest_line_price: float = 0.1
    """The most points that one line costs, which holds in a city of few lines."""
    headway_step_price: float = 0.15
    """For each new step in a line's headway through the day, as a share of the line's price."""
    group_margins_percent: tuple[float, float] = (0.5, 2.0)
    """The gains in time and in access that keep a group clear of a loss on another sample."""
    group_shortfall_points: tuple[float, float] = (2.0, 0.5)
    """The points lost for each per cent by which a group falls short of those two gains."""

    # Constraints. A price is in points for one unit of a constraint
    first_budget_price: float = 0.25
    """What 1% more service is taken to be worth, until the options show what it is."""
    price_ratio: float = 1.4
    """The most by which a price rises or falls in one round."""
    crossing_price: float = 0.03
    """What a change pays for being beyond a bound. A price also rises by this from nothing."""
    wall_price: float = 4.0
    """The same for a bound that changes to other lines can seldom make good."""
    least_share_of_gain: float = 1 / 3
    """The least share of a week's gain that each type of day must have."""
    most_share_of_plain_loss: float = 0.75
    """The most that a cut may lose, as a share of what lengthening every headway alike loses."""

    # Cuts, and ranges of budgets
    cutting_share: float = 0.4
    """The share of a search over which a cut is made, so that there is time to find the best."""
    default_price: float = 1.0
    """The points that a cut loses for each per cent by which it misses a default protection."""
    thinning_ratios: tuple[float, ...] = tuple(np.geomspace(1.1, 8, 20).tolist())
    """The ratios by which all headways are lengthened, to find a plan to fall back on."""
    first_level_share: float = 0.8
    """The length of the first level's search, against that of a single plan."""
    next_level_share: float = 0.3
    """The length of each other level's search."""
    workers_per_level: int = 2
    """The threads that those lengths are meant for. Any more threads go to other levels."""
    least_trips: float = 0.5
    """A cut or addition is listed only if it is worth this many of the line's trips in hours."""
