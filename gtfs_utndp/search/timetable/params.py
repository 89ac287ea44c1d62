"""The tuning of the timetable search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class TimetableParams:
    """Every number that steers the timetable search. No command needs another value.

    A *point* is worth as much as saving riders 1% of their time. A *tolerance* is about how far the
    search should stray from a constraint's bound. A *width* is one tolerance or, for the budget,
    the current band.
    """

    # Stages
    stage_ends: tuple[float, ...] = (0.05, 0.15)
    """The shares of the search by which the stages of `times` and of `headways` end."""
    many_lines: int = 40
    """From this many lines on, routing each change is slow, and the proposal gets more time."""
    large_proposal_share: float = 0.45
    """The network search's share of a window's search, in a city of many lines."""
    small_proposal_share: float = 0.15
    """The same share in any other city."""
    proposal_mending_share: float = 0.6
    """The share of the remaining search that may go to mending a proposal that breaks a rule."""
    most_checked: int = 8
    """How many of the best candidates are put before the plain check, at most."""
    firm_share: float = 0.25
    """The share of the last stage, at its end, in which the bounds are firm."""
    short_stage_firm_share: float = 0.7
    """The same share of an earlier stage, which has fewer rounds in which to come back."""
    firmness: tuple[float, float] = (0.5, 100.0)
    """The extra price of crossing a bound, in usual prices, at the firm part's start and end."""
    bands: tuple[float, float] = (3.0, 0.3)
    """How many tolerances the search may stray from the budget, at a stage's start and end."""
    temperatures: tuple[float, float] = (0.15, 0.01)
    """The annealing temperature at a stage's start and end, in one line's share of a point."""

    # Rounds
    rounds: int = 120
    """The usual number of rounds in a search."""
    measurings_per_round: int = 10
    """In a large city, a round lasts at least this many times as long as measuring its result."""
    fewest_stage_rounds: int = 10
    """The fewest rounds in a stage, however slow measuring is."""
    tries_per_round: int = 60
    """The fewest moves in a round, where the search is limited by a count of moves."""
    fewest_rounds: int = 24
    """The fewest rounds in such a search. This goes before `tries_per_round`."""
    mending_rounds: int = 30
    """The extra rounds that are allowed if no candidate has kept the rules by the end."""

    # The choice of moves
    memory: float = 0.9
    """The share of a move's record of gains that is kept from one round to the next."""
    adaptive_share: float = 0.6
    """The share of the work that is given out by those records, and not by the usual odds."""
    usual_work_per_try: int = 30
    """The work of a move that has no record yet. Work is counted in batches of riders routed."""
    proposing_work: int = 6
    """The work of proposing a move."""
    modelling_work: int = 45
    """The work of scoring one period with the headway model."""
    most_credit: float = 5.0
    """The most that one accepted move adds to its record, in one line's share of a point."""
    mending_share: float = 0.5
    """While a rule is badly broken, the share of the moves that go to a line at fault."""
    restoring_share: float = 0.6
    """The share of those moves that restore one of today's lines."""
    least_mended_weight: float = 0.2
    """No moves go to mending a default protection whose weight has fallen below this."""

    # The size of moves
    usual_trim_nodes: int = 5
    """The mean number of nodes by which the end of a line is cut back."""
    usual_extension_metres: float = 1200.0
    """The mean distance by which the end of a line is extended."""
    usual_stretch_nodes: int = 7
    """The mean number of nodes in a stretch that is straightened."""
    usual_line_metres: float = 6000.0
    """The mean distance from the middle of a new line to each of its ends."""
    small_shift_minutes: tuple[int, ...] = (-5, -3, -2, -1, 1, 2, 3, 5)
    """The small shifts of departure times that are tried."""
    slack_minutes: tuple[int, ...] = (3, 4, 5)
    """The times to spare that a timed connection is given, since buses run late."""
    kept_phase_share: float = 0.7
    """How often a new headway keeps the minutes of an even headway beside it."""
    most_lines_in_pulse: int = 4
    """The most lines that one move brings together at a terminal."""
    free_headway_step: float = 1.15
    """The ratio between the headways that are tried, where any headway is allowed."""

    # Samples
    batches_per_hour: tuple[float, float] = (8, 24)
    """A worker's batches of riders for each hour of the day, at the search's start and end."""
    measuring_batches_per_hour: int = 20
    """The batches for each hour in the sample that no worker sees."""
    fewest_hours: int = 6
    """A shorter day or window is sampled as if it had this many hours."""

    # The objective
    extra_loss_weight: float = 1.0
    """What a rider's loss counts for beyond its minutes, so that in all it is twice a gain."""
    price_of_all_lines: float = 1.0
    """The points that it costs to change every line. Each line has an equal share of it."""
    highest_line_price: float = 0.1
    """The most points that one line costs, which holds in a city of few lines."""
    first_price_share: float = 0.3
    """The share of that price at the search's start, which lets a change be built up in steps."""
    headway_step_price: float = 0.15
    """For each new step in a line's headway through the day, as a share of the line's price."""
    group_margins_percent: tuple[float, float] = (0.5, 2.0)
    """The gains in time and in access that keep a group clear of a loss on another sample."""
    group_shortfall_points: tuple[float, float] = (2.0, 0.5)
    """The points lost for each per cent by which a group falls short of those two gains."""

    # Constraints. A price is in points for one tolerance, and a firmness in usual prices
    points_per_percent_of_hours: float = 0.4
    """What 1% more service is usually worth, which sets the budget's first price."""
    move_percent_of_line: int = 40
    """The per cent of a line's hours that a large move takes. It sets the budget's tolerance."""
    protection_price: float = 0.02
    """The usual price of a protection for today's riders."""
    protection_firmness: float = 25.0
    """Its least firmness. This is high, because a broken protection is hard to mend."""
    pulse_tolerance_percent: float = 1.0
    """The tolerance of the protection for each pulse."""
    no_worse_price: float = 0.03
    """The usual price of a bound that keeps some figure no worse than today's."""
    no_worse_firmness: float = 3.0
    """Its least firmness."""
    routed_tolerance_percent: float = 0.3
    """Its tolerance."""
    least_share_of_gain: float = 1 / 3
    """The least share of a week's gain that each type of day must have."""
    most_share_of_plain_loss: float = 0.75
    """The most that a cut may lose, as a share of what lengthening every headway alike loses."""
    margin: float = 0.15
    """How many widths inside its bound a constraint aims, so that it is usually kept."""
    budget_margin: float = 0.03
    """The same margin for the budget."""
    stiffness: float = 0.25
    """The share by which a price rises within a round, as the excess grows by one width."""
    price_step: float = 0.15
    """The largest share by which a price moves between rounds, near its bound."""
    far_widths: float = 2.0
    """An excess of this many widths is far beyond the bound."""
    price_growth: float = 1.25
    """The factor by which a price then grows in each round, besides its step."""
    highest_price: float = 1e4
    """The ceiling on the price of a rule, in usual prices."""
    highest_default_price: float = 100.0
    """The ceiling for a default, which is lower so that the default gives way first."""
    firmest_routed: float = 15.0
    """The most firmness for a routed figure. With more, the search would chase the noise."""
    wall_points: float = 20.0
    """The price of a constraint that the search should never cross."""

    # Cuts, and ranges of budgets
    most_price_ratio: float = 3.0
    """Under a cut, the ceiling on the price of an hour, over what an hour is usually worth."""
    least_weight: float = 0.005
    """The lowest weight to which the default protections can fall."""
    falling_share: float = 0.3
    """The share of a search in which that weight can fall from 1 to its least."""
    rising_share: float = 0.5
    """The share of a search in which it can rise back to 1."""
    thinning_ratios: tuple[float, ...] = tuple(np.geomspace(1.1, 8, 20).tolist())
    """The ratios by which all headways are lengthened, to find a plan to fall back on."""
    first_level_share: float = 0.8
    """The length of the first level's search, against that of a single plan."""
    next_level_share: float = 0.3
    """The length of each other level's search."""
    overtaken_level_share: float = 0.15
    """The length of a second search, for a level that a cheaper level has overtaken."""
    workers_per_level: int = 2
    """The threads that those lengths are meant for. Any more threads go to other levels."""
    phases_tried: int = 2
    """The sets of departure times that are tried for each listed cut or addition."""
    least_headway_ratio: float = 1.1
    """A headway within this ratio of the present headway is not listed as a step."""
    least_trips: float = 0.5
    """Nor is a change of fewer hours than this many of the line's trips take."""
