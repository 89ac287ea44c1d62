"""Each move of the timetable search, and what it does to a few lines of the sample town."""

from dataclasses import replace

import numpy as np
import pytest

from gtfs_utndp import Model, Rules
from gtfs_utndp.adapters import build_city
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.evaluation.line_shape import shape_faults
from gtfs_utndp.search.timetable.candidate import Candidate
from gtfs_utndp.search.timetable.lines import FAULTS
from gtfs_utndp.search.timetable.moves import MOVES, Neighbourhood
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.retiming import shifted, times_of
from gtfs_utndp.timetabling.services import with_headways
from samples import TOWN_FILES, nodes_along, town_feed, week_feed, write_feed

OPERATORS = {move.operator.__name__: move.operator for move in MOVES}
# In metres from the town's south-west corner. A ends where line 3 starts, B and C share streets
# with it, L is a loop.
CORNERS = {
    "A": [(0, 0), (0, 1600)],
    "B": [(400, 1600), (1600, 1600), (1600, 800), (3200, 800)],
    "C": [(0, 1600), (2400, 1600)],
    "L": [(3200, 0), (4000, 0), (4000, 800), (3200, 800), (3200, 0)],
}


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Today's four lines, of which line 1 has a short turn and line 4 keeps its own times, and four
    designed ones.
    """
    feed = town_feed()
    feed["trips"].append(["r1", "week", "short", 0, "1-0"])
    feed["stop_times"] += [["short", *row[1:]] for row in feed["stop_times"] if row[0] == "1-0"][:8]
    feed["frequencies"].append(["short", "07:07:00", "08:07:00", 1800])
    files = TOWN_FILES | {"gtfs": write_feed(tmp_path_factory.mktemp("branched"), feed)}
    instance = build_city(
        **files, day=["06:00-09:00", "09:00-16:00", "16:00-20:00"], places=20
    ).instance
    instance = replace(instance, banned_turns=frozenset())
    rules = Rules(lines=(1, 12), nodes=(2, 60), min_run_minutes=2, max_run_minutes=60, max_detour=3)
    model = Model.default(instance, bus_types=(("mini", 25, 0.6), ("standard", 50, 1)))
    evaluator = DayEvaluator(instance, rules, model)
    designed = [
        with_headways(
            evaluator.periods,
            instance.line(
                name, nodes_along(instance, corners), 3, back=() if name == "L" else None
            ),
            [None if name == "A" else 20, 20, 20],
            model,
        )
        for name, corners in CORNERS.items()
    ]
    network = evaluator.evaluate(
        replace(instance.today, lines=(*instance.today.lines, *designed))
    ).network
    return Candidate.of(TimetableProblem(evaluator, network, TimetableParams()), network)


def line_called(candidate, name):
    return candidate.lines[candidate.problem.slot_names.index(name)]


def proposals(start, move, name, candidate=None):
    """The line, and what a move proposes for it in many tries.

    A change that leaves an odd gap or an overload is left out, as the search leaves it out. Every
    other line proposed must keep the plain rules.
    """
    candidate = candidate or start
    near = Neighbourhood(candidate, start, range(len(start.lines)), np.random.default_rng(0))
    line = line_called(candidate, name)
    changes = [change for _ in range(60) if (change := OPERATORS[move](near, line))]
    changes = [one for one in changes if not any(new and new.trip_faults for new in one.values())]
    assert changes
    proposed = [new for change in changes for new in change.values() if new]
    assert not any(new.amounts[FAULTS] for new in proposed)
    designed = [new.route.line for new in proposed if new.route.line.is_designed]
    problem = start.problem
    assert not [
        fault for one in designed for fault in shape_faults(problem.instance, one, problem.limits)
    ]
    return line, changes


def shifts(old, new, direction):
    """The usual shift in each period in which a direction's trips have moved."""
    gaps = (
        times_of(new, number, direction) - times_of(old, number, direction)
        for number in old.running
    )
    return [float(np.median(own)) for own in gaps if own.any()]


def headways(line):
    return np.array([service.headway_minutes if service else np.nan for service in line.services])


def is_part_of(part, whole):
    return any(whole[first : first + len(part)] == part for first in range(len(whole)))


def test_every_move_is_tested_here():
    assert [name for name in OPERATORS if f"test_{name}" not in globals()] == []


def test_shift_direction(start):
    old, changes = proposals(start, "shift_direction", "4")
    for new in (change[old.slot] for change in changes):
        assert len(new.trips) == len(old.trips)
        assert bool(shifts(old, new, 0)) != bool(shifts(old, new, 1))


def test_shift_line(start):
    old, changes = proposals(start, "shift_line", "4")
    for new in (change[old.slot] for change in changes):
        assert shifts(old, new, 0) == shifts(old, new, 1) != []


def test_a_shift_never_makes_the_first_trip_later_or_the_last_earlier(start):
    old = line_called(start, "4")
    for seconds in (-300, 300):
        new = old.with_services(
            {number: shifted(old, number, {0: seconds}) for number in old.running}
        )
        before, after = (
            np.sort(line.trips.start[line.trips.direction == 0]) for line in (old, new)
        )
        assert (after - before).tolist() == [
            min(seconds, 0),
            *[seconds] * (len(before) - 2),
            max(seconds, 0),
        ]


def test_an_even_headway_keeps_the_span_with_at_most_one_more_trip_each_way(start):
    old = line_called(start, "4")
    counts = []
    for phase in range(0, 1200, 60):
        new = old.with_services(
            {
                number: old.route.layout.service(number, 20, {0: phase, 1: phase})
                for number in range(3)
            }
        )
        assert new.amounts[FAULTS] == 0
        counts.append(len(new.trips))
    assert set(counts) == {len(old.trips), len(old.trips) + 2}


def test_shorten_layover(start):
    old, changes = proposals(start, "shorten_layover", "B")

    def least_spare_seconds(line, number):
        """The shortest time for which a bus stands beyond its recovery time."""
        trips = line.trips
        ready = trips.start + trips.seconds + line.recovery_seconds
        spare = trips.start - ready[:, None]
        turns_round = (trips.direction != trips.direction[:, None]) & (trips.period == number)
        return spare[turns_round & (spare >= 0)].min()

    for change in changes:
        assert min(least_spare_seconds(change[old.slot], at) for at in old.running) < 60
    assert any(change[old.slot].key != old.key for change in changes)


def test_shift_together(scheduled_town):
    evaluator = DayEvaluator(scheduled_town.instance)
    today = Candidate.of(
        TimetableProblem(evaluator, None, TimetableParams()), evaluator.today.network
    )
    _, changes = proposals(today, "shift_together", "A")
    for change in changes:
        assert {line.route.line.name for line in change.values()} == set("ABC")
        assert len({tuple(shifts(today.lines[slot], new, 1)) for slot, new in change.items()}) == 1
        assert today.changed(change).pulses_kept_percent > 90


def test_restore_times(start):
    today = line_called(start, "4")
    moved = start.changed({today.slot: today.with_services({1: shifted(today, 1, {0: 300})})})
    old, changes = proposals(start, "restore_times", "4", moved)
    assert {change[old.slot].services for change in changes} == {old.services, today.services}


def test_time_connection(start):
    old, changes = proposals(start, "time_connection", "A")
    others = [line for line in start.running_lines if line is not old]

    def has_connection(new):
        for number, node, other in (
            (n, node, other) for n in new.running for node in new.route.nodes for other in others
        ):
            gaps = np.abs(
                new.passing_seconds(number, None, node)[:, None]
                - other.passing_seconds(number, None, node)
            )
            if ((gaps >= 150) & (gaps <= 330)).any():
                return True
        return False

    assert all(has_connection(change[old.slot]) for change in changes)


def test_pulse(start):
    old, changes = proposals(start, "pulse", "C")
    hub = old.route.line.route[0]
    meeting = [
        change
        for change in changes
        if change.keys() >= {line_called(start, name).slot for name in "A3"}
    ]
    changed_midday = [
        change for change in meeting if change[2].services[1] != start.lines[2].services[1]
    ]
    assert changed_midday
    for change in changed_midday:
        arrivals = change[line_called(start, "A").slot].passing_seconds(1, 0, hub)
        departures = change[2].passing_seconds(1, 0, hub)
        assert 120 <= np.median((departures[3] - arrivals) % 1200) <= 360


def test_interleave(start):
    old, changes = proposals(start, "interleave", "C")
    node = old.route.line.route[2]
    theirs = line_called(start, "3").passing_seconds(1, 0, node)
    gaps = [
        (change[old.slot].passing_seconds(1, 0, node)[3] - theirs[0]) % 1200 for change in changes
    ]
    assert (
        min(abs(gap - 600) for gap in gaps)
        <= 45
        < abs((old.passing_seconds(1, 0, node)[3] - theirs[0]) % 1200 - 600)
    )


def test_run_more_often(start):
    old, changes = proposals(start, "run_more_often", "4")
    for new in (change[old.slot] for change in changes):
        assert set(headways(new)) <= {12, 15, 20} and len(new.trips) > len(old.trips)


def test_run_less_often(start):
    old, changes = proposals(start, "run_less_often", "4")
    for new in (change[old.slot] for change in changes):
        assert set(headways(new)) <= {20, 30, 40} and len(new.trips) < len(old.trips)


def test_even_out(start):
    old, changes = proposals(start, "even_out", "1")
    evened = [change[old.slot] for change in changes if change[old.slot].services[0].directions]
    assert evened and len(set(np.diff(times_of(old, 0, 0))[1:])) > 1
    assert all(len(set(np.diff(times_of(new, 0, 0))[1:])) == 1 for new in evened)


def test_move_hours(start):
    old, changes = proposals(start, "move_hours", "4")
    for change in changes:
        new = headways(change[old.slot])
        assert (new < headways(old)).any() and (new > headways(old)).sum() == 1


def test_lengthen_span(start):
    old, changes = proposals(start, "lengthen_span", "A")
    assert any(change[old.slot].running == [0, 1, 2] for change in changes)
    assert all(len(change[old.slot].trips) >= len(old.trips) for change in changes)


def test_shorten_span(start):
    old, changes = proposals(start, "shorten_span", "B")
    assert {tuple(change[old.slot].running) for change in changes} == {(0, 1), (1, 2)}
    near = Neighbourhood(start, start, range(len(start.lines)), np.random.default_rng(0))
    assert OPERATORS["shorten_span"](near, line_called(start, "4")) is None


def test_change_bus_type(start):
    old, changes = proposals(start, "change_bus_type", "4")
    assert {change[old.slot].bus_type for change in changes} == {"mini", "standard"}


def test_trim(start):
    old, changes = proposals(start, "trim", "4")
    for new in (change[old.slot] for change in changes):
        route = new.route.line.route
        assert is_part_of(route, old.route.line.route) and len(route) < len(old.route.line.route)
        # Its buses pass what it keeps when they did, to the minute.
        node = route[len(route) // 2]
        assert min(abs(new.passing_seconds(1, 0, node) - old.passing_seconds(1, 0, node)[5])) <= 60


def test_trim_to_fit_cycle(start):
    old, changes = proposals(start, "trim_to_fit_cycle", "2")
    model = start.problem.model
    buses = np.ceil(old.route.line.cycle_minutes(model) / 15)
    assert all(
        np.ceil(change[old.slot].route.line.cycle_minutes(model) / 15) == buses - 1
        for change in changes
    )


def test_use_standing_time(start):
    old, changes = proposals(start, "use_standing_time", "C")
    model = start.problem.model
    cycles = [change[old.slot].route.line.cycle_minutes(model) for change in changes]
    before = old.route.line.cycle_minutes(model)
    assert min(cycles) > before
    assert np.ceil(np.median(cycles) / 20) == np.ceil(before / 20)


def test_extend_to_terminal(start):
    old, changes = proposals(start, "extend_to_terminal", "C")
    routes = [change[old.slot].route for change in changes]
    assert any(is_part_of(old.route.line.route, route.line.route) for route in routes)
    assert all(
        {route.line.route[0], route.line.route[-1]} <= start.problem.limits.terminals
        for route in routes
    )


def test_extend_along_line(start):
    old, changes = proposals(start, "extend_along_line", "C")
    served = set().union(*(line.route.nodes for line in start.running_lines))
    added = [change[old.slot].route.nodes - old.route.nodes for change in changes]
    assert any(added) and sum(own <= served for own in added) > 0.8 * len(added)


def test_swap_tails(start):
    old, changes = proposals(start, "swap_tails", "3")
    for change in changes:
        before, after = (
            [line.route.line.route for line in lines]
            for lines in ([start.lines[s] for s in change], change.values())
        )
        assert len(change) == 2 and set(before).isdisjoint(after)
        assert sorted(end for route in before for end in (route[0], route[-1])) == sorted(
            end for route in after for end in (route[0], route[-1])
        )
    assert old.slot in changes[0]


def test_through_route(start):
    old, changes = proposals(start, "through_route", "A")
    three = line_called(start, "3")
    joined = [change for change in changes if three.slot in change]
    assert joined
    for change in joined:
        assert change[three.slot] is None
        assert (
            change[old.slot].route.line.route == old.route.line.route + three.route.line.route[1:]
        )


def test_merge(start):
    old, changes = proposals(start, "merge", "C")
    three = line_called(start, "3")
    for change in changes:
        assert change[old.slot] is None and (headways(change[three.slot]) < 20).all()


def test_split(start):
    old, changes = proposals(start, "split", "4")
    for change in changes:
        first, second = (line.route for line in change.values())
        assert (
            first.nodes | second.nodes >= old.route.nodes and len(first.nodes & second.nodes) == 1
        )


def test_straighten(start):
    old, changes = proposals(start, "straighten", "2")
    lines = [change[old.slot].route.line for change in changes]
    assert {(line.route[0], line.route[-1]) for line in lines} == {
        (old.route.line.route[0], old.route.line.route[-1])
    }
    assert min(line.one_way_minutes for line in lines) < old.route.line.one_way_minutes


def test_borrow_path(start):
    old, changes = proposals(start, "borrow_path", "3")
    corner = nodes_along(start.problem.instance, [(1600, 800), (1600, 800)])
    shortcut = line_called(start, "B")
    borrowed = [
        change[old.slot].route for change in changes if corner[0] in change[old.slot].route.nodes
    ]
    assert borrowed
    for route in borrowed:
        assert set(route.line.route) <= old.route.nodes | shortcut.route.nodes
        assert (route.line.route[0], route.line.route[-1]) == (
            old.route.line.route[0],
            old.route.line.route[-1],
        )


def test_drop_branches(start):
    old, changes = proposals(start, "drop_branches", "1")
    new = changes[0][old.slot].route.line
    assert (len(old.route.line.patterns), len(new.patterns), new.route) == (
        3,
        2,
        old.route.line.route,
    )


def test_open_loop(start):
    old, changes = proposals(start, "open_loop", "L")
    for route in (change[old.slot].route for change in changes):
        out, back = (pattern.nodes for pattern in route.line.patterns)
        assert (out[0], out[-1]) == (back[-1], back[0]) and out[0] == old.route.line.route[0]
        assert any(is_part_of(way, old.route.line.route) for way in (out, back))


def test_without_roads_a_loop_is_opened_where_another_line_shows_the_way_back(tmp_path):
    """The loop goes east along line 3's street, and back by streets that have no other bus."""
    feed = town_feed()
    stop_ids = [
        "4_8E",
        "6_8E",
        "8_8E",
        "10_8E",
        "12_8S",
        "12_6S",
        "12_4W",
        "10_4W",
        "8_4W",
        "6_4W",
        "4_4N",
        "4_6N",
        "4_8E",
    ]
    feed["routes"].append(["L", "L", "Loop", 3])
    feed["trips"].append(["L", "week", "loop", 0, ""])
    for place, stop_id in enumerate(stop_ids):
        feed["stop_times"].append(["loop", *[f"06:{2 * place:02}:00"] * 2, stop_id, place])
    feed["frequencies"].append(["loop", "06:00:00", "20:00:00", 1800])
    files = TOWN_FILES | {"gtfs": write_feed(tmp_path / "loop", feed), "osm": None}
    instance = build_city(**files, day=["06:00-20:00"], places=20).instance
    evaluator = DayEvaluator(instance, Rules(min_run_minutes=2))
    problem = TimetableProblem(evaluator, None, TimetableParams())
    today = Candidate.of(problem, problem.today.network)
    old, changes = proposals(today, "open_loop", "L")
    assert old.route.round_trip.is_loop
    opened = [change[old.slot].route for change in changes]
    assert not any(route.round_trip.is_loop for route in opened)
    assert any(route.nodes <= line_called(today, "3").route.nodes for route in opened)


def test_serve_deadhead(start, tmp_path):
    """Line 2 runs only one way in the morning."""
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        row[1] = max(row[1], "09:00:00") if row[0] == "2-1" else row[1]
    feed["frequencies"][1:] = [row for row in feed["frequencies"][1:] if row[1] < row[2]]
    files = TOWN_FILES | {"gtfs": write_feed(tmp_path / "one_way", feed)}
    instance = build_city(**files, day=["06:00-09:00", "09:00-20:00"], places=20).instance
    problem = TimetableProblem(DayEvaluator(instance), None, TimetableParams())
    today = Candidate.of(problem, problem.today.network)
    old, changes = proposals(today, "serve_deadhead", "2")
    assert not len(times_of(old, 0, 1))
    for new in (change[old.slot] for change in changes):
        assert new.route.nodes == old.route.nodes
        assert abs(len(times_of(new, 0, 1)) - len(times_of(old, 0, 0))) <= 2
    near = Neighbourhood(start, start, range(len(start.lines)), np.random.default_rng(0))
    assert OPERATORS["serve_deadhead"](near, line_called(start, "2")) is None


def test_add_short_turn(start):
    old, changes = proposals(start, "add_short_turn", "4")
    pairs = [tuple(change.values()) for change in changes]
    for full, short in pairs:
        assert full.route is old.route and is_part_of(short.route.line.route, old.route.line.route)
    # A single hop is too short to count as a shared corridor.
    along_corridor = [(full, short) for full, short in pairs if len(short.route.nodes) >= 3]
    assert len(along_corridor) > len(pairs) / 2
    for full, short in along_corridor:
        node = short.route.line.route[1]
        gap = (short.passing_seconds(1, 0, node)[3] - full.passing_seconds(1, 0, node)[3]) % (
            60 * headways(full)[1]
        )
        assert gap == pytest.approx(30 * headways(full)[1], abs=60)


def test_drop(start):
    old, changes = proposals(start, "drop", "4")
    assert changes[0] == {old.slot: None}


def test_drop_day(start, tmp_path):
    files = TOWN_FILES | {"gtfs": write_feed(tmp_path / "week", week_feed())}
    instance = build_city(**files, week=True, date="2026-03-03", places=20).instance
    evaluator = DayEvaluator(instance, Rules(), Model.default(instance))
    week = Candidate.of(
        TimetableProblem(evaluator, None, TimetableParams()), evaluator.today.network
    )
    old, changes = proposals(week, "drop_day", "1")
    dropped = {frozenset(old.running) - set(change[old.slot].running) for change in changes}
    assert dropped == set(map(frozenset, instance.day.periods_by_day))
    one_day = Neighbourhood(start, start, range(len(start.lines)), np.random.default_rng(0))
    assert OPERATORS["drop_day"](one_day, line_called(start, "1")) is None


def test_draw(start):
    old, changes = proposals(start, "draw", "4")
    for ((slot, new),) in (change.items() for change in changes):
        assert start.lines[slot] is None and (headways(new) == headways(old)).all()
    assert len({new.route.line.route for change in changes for new in change.values()}) > 5


def test_restore(start):
    four = line_called(start, "4")
    _, changes = proposals(start, "restore", "3", start.changed({four.slot: None}))
    assert {four.slot: four} in changes
