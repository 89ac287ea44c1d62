"""Lines whose two ways differ, loops, and lines that keep most of one of today's."""

from dataclasses import replace
from itertools import pairwise, product

import numba
import numpy as np
import pytest

import plain
from gtfs_utndp import Instance, MaxIterations, Model, Network, Rules, evaluate, solve
from gtfs_utndp.adapters import read_network, read_result, write_outputs
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.line_shape import shape_faults
from gtfs_utndp.problem.network import INBOUND, Difference, Line, Pattern
from gtfs_utndp.problem.round_trips import round_trip_of
from gtfs_utndp.search.network.annealing import state
from gtfs_utndp.search.network.annealing.moves import change_routes
from gtfs_utndp.search.network.cities.round_trip_shape import is_legal_round_trip
from gtfs_utndp.search.network.encoded.encoding import (
    CYCLE,
    TIMETABLED,
    put_round_trip,
    write_lines,
)
from gtfs_utndp.search.network.encoded.solution import FrontTarget
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker

WIDTH = 8
# It has a spur, and takes 1.5 times as long as its links.
SPUR_OUT = (0, 1, 2, 10, 2, 3, 4, 5)
SPUR_BACK = (5, 13, 12, 11, 10, 9, 8, 0)


def one_way_grid(rows=4, *, today=False):
    """Nodes 400 m apart. Even rows run east and odd rows west; columns run both ways."""
    cells = list(product(range(rows), range(WIDTH)))
    hops = [
        (r * WIDTH + c, r * WIDTH + c + 1)[:: -1 if r % 2 else 1] for r, c in cells if c < WIDTH - 1
    ]
    hops += [
        (r * WIDTH + c, (r + 1) * WIDTH + c)[::way]
        for r, c in cells
        if r < rows - 1
        for way in (1, -1)
    ]
    patterns = Pattern(SPUR_OUT, (3.0,) * 7), Pattern(SPUR_BACK, (1.5,) * 7, INBOUND)
    return Instance(
        name="grid",
        node_ids=tuple(map(str, range(len(cells)))),
        link_minutes=dict.fromkeys(hops, 1.5),
        turn_minutes=dict.fromkeys(hops, 2.0),
        banned_turns=frozenset({(3, 4, 12), (19, 11, 10)}),
        trips_per_hour=np.random.default_rng(0).uniform(0, 0.3, (len(cells),) * 2),
        positions_m=400.0 * np.array(cells)[:, ::-1],
        today=Network((Line("7", patterns, 4.0, difference=Difference.SERVICE),))
        if today
        else None,
        is_city=True,
    )


def faults(instance, route, **course):
    limits = Evaluator(instance, Rules(min_run_minutes=1, max_run_minutes=90, nodes=(2, 30))).limits
    return {
        fault.split(":")[0]
        for fault in shape_faults(instance, instance.line("x", route, 4, **course), limits)
    }


def test_one_way_streets_get_lines_that_a_bus_can_drive():
    instance = one_way_grid()
    best = solve(instance, Rules(fleet=8), stop=MaxIterations(6000), workers=1).best
    hops = [
        hop
        for line in best.network.lines
        for pattern in line.patterns
        for hop in pairwise(pattern.nodes)
    ]
    assert best.feasible and best.dun == 0 and set(hops) <= instance.link_minutes.keys()
    assert any(line.way_back is not None for line in best.network.lines)
    plain.confirm(instance, best)


def test_a_line_keeps_the_slowness_and_the_quirks_of_the_one_it_is_based_on():
    instance = one_way_grid(today=True)
    out = (*SPUR_OUT, 6)
    back = (6, 14, *SPUR_BACK[1:])
    based, fresh = (instance.line("x", out, 4, back=back, based_on=name) for name in ("7", ""))
    assert based.patterns[0].hop_minutes == (2.25,) * 7 + (1.5,) and set(
        fresh.patterns[0].hop_minutes
    ) == {1.5}
    assert faults(instance, out, back=back, based_on="7") == set()
    assert {"repeated node", "zigzag"} <= faults(instance, out, back=back)
    quick = replace(instance, link_minutes=dict.fromkeys(instance.link_minutes, 4.0))
    assert set(quick.line("x", out, 4, back=back, based_on="7").patterns[0].hop_minutes) == {4.0}
    assert instance.line("x", (16, 17), 4, back=(17, 25, 24, 16), based_on="7").based_on == ""


def test_only_turning_round_costs_time():
    instance = one_way_grid()
    assert instance.line("x", (0, 8, 16), 4).empty_minutes == 4
    assert instance.line("x", (0, 1, 2, 10), 4, back=(10, 9, 8, 0)).empty_minutes == 0
    assert instance.line("x", (0, 1, 9, 8, 0), 4, back=()).empty_minutes == 0


def test_the_way_back_must_be_near_unless_the_loop_is_short():
    instance = one_way_grid()
    out = (0, 1, 2, 3, 4, 5, 13, 21, 29)
    back = (29, 28, 27, 26, 25, 24, 16, 8, 0)
    assert faults(instance, out, back=back) == {"way back"}
    assert faults(instance, out + back[1:], back=()) == set()
    slow = replace(instance, link_minutes=dict.fromkeys(instance.link_minutes, 2.0))
    assert faults(slow, out + back[1:], back=()) == {"way back"}


def test_a_turn_is_banned_one_way_and_a_line_must_close():
    instance = one_way_grid()
    assert faults(instance, (2, 3, 4, 12), back=(12, 11, 10, 2)) == {"turns"}
    assert faults(instance, (2, 3, 11), back=(11, 10, 2)) == set()
    assert faults(instance, (2, 3, 11), back=(10, 2)) == {"turns"}


@pytest.mark.parametrize("place", ["grid", "town"])
def test_moves_agree_with_the_plain_rules_and_times(place, town):
    """Every line that a move makes is legal, and a line that is then spoilt is judged alike by
    both.
    """
    instance = town.instance if place == "town" else one_way_grid(today=True)
    evaluator = Evaluator(instance, Rules(min_run_minutes=0.1, max_run_minutes=900, lines=(1, 9)))
    rng = np.random.default_rng(0)
    problem = SearchProblem(evaluator)
    move = numba.njit(_nrt=False)(change_routes)
    worker = Worker(problem, 1, np.zeros(1, np.int32))
    solution = worker.at_target(problem.genes_from(instance.today), FrontTarget(9), 0)
    kinds = set()
    verdicts = []
    genes = worker.working.genes
    for _ in range(6000):
        before = genes.copy()
        kind = int(rng.choice([*range(state.CLOSE), state.RESTORE]))
        worker.mover.edited.fill(-1)
        if not move(worker.moves, problem.encoding, worker.mover, worker.working, kind):
            genes[:] = before
        elif kind != state.RESTORE:
            slot = int(worker.mover.edited[0])
            genes[:, TIMETABLED] = 0
            write_lines(problem.links, problem.encoding, worker.working, worker.table)
            alone = replace(
                solution,
                genes=genes * (np.arange(len(genes)) == slot)[:, None],
                buses_per_hour=[4] * len(genes),
            )
            (line,) = problem.network(alone).changeable
            assert list(shape_faults(instance, line, evaluator.limits)) == []
            assert worker.working.figures[slot, CYCLE] == pytest.approx(
                line.cycle_minutes(evaluator.model)
            )
            kinds.add(
                (
                    "loop" if line.way_back == () else "apart" if line.way_back else "mirrored",
                    bool(line.based_on),
                )
            )
            if line.way_back:
                onward = int(
                    rng.choice(
                        [end for start, end in instance.link_minutes if start == line.route[-1]]
                    )
                )
                back = (
                    (onward, *line.way_back)
                    if (onward, line.way_back[0]) in instance.link_minutes
                    else line.way_back
                )
                spoilt = instance.line(
                    "x", (*line.route, onward), 4, back=back, based_on=line.based_on
                )
                round_trip = round_trip_of(spoilt, instance.positions_m)
                own = np.zeros(2 * genes.shape[1], np.int32)
                put_round_trip(own, round_trip)
                verdicts.append(is_legal_round_trip(problem.streets, problem.encoding, own, slot))
                assert verdicts[-1] == (not list(shape_faults(instance, spoilt, evaluator.limits)))
    assert ("loop", False) in kinds and ("mirrored" if place == "town" else "apart", True) in kinds
    assert place == "town" or 0 < sum(verdicts) < len(verdicts)


def test_such_lines_are_stored_and_read_back_whole(town, town_result, tmp_path):
    instance = town.instance
    name = next(
        name
        for name, round_trip in town.instance.round_trips_today.items()
        if not round_trip.is_loop
    )
    today = instance.round_trips_today[name]
    loop = instance.line("", today.out + today.back[1:], 3, back=())
    shorter = instance.line("", today.out[:-1], 2, back=today.back[2:], based_on=name)
    scored = evaluate(
        instance, instance.with_fixed_lines([loop, shorter], "plan"), model=Model.default(instance)
    )
    scored = replace(scored, violations=("made up",))
    write_outputs(town, replace(town_result, best=scored, front=(scored,)), tmp_path)
    for network in (
        read_result(tmp_path, town)[1].best.network,
        read_network(town, tmp_path / "routes.txt"),
    ):
        assert network.lines == scored.network.lines
