"""Each move of the annealer, on a graph so small that all its outcomes can be listed.

A - B - C - D
    |   |
    E - F
"""

from dataclasses import replace

import numba
import numpy as np

from gtfs_utndp import Model, Rules
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.search.network.annealing import buses
from gtfs_utndp.search.network.annealing import state as moves
from gtfs_utndp.search.network.annealing.moves import change_routes as change_routes_helper
from gtfs_utndp.search.network.encoded.encoding import AS_TODAY, BUSES, route_in
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker
from samples import instance_of

LADDER = instance_of(dict.fromkeys(["AB", "BC", "CD", "BE", "EF", "FC"], 5), {"AD": 10, "EC": 5})
change_routes, balance, move_buses = map(
    numba.njit(_nrt=False), (change_routes_helper, buses.balance, buses.move_buses)
)


def worker_for(instance=LADDER, **rules):
    evaluator = Evaluator(instance, Rules(**{"lines": (1, 2), "nodes": (2, 6)} | rules), Model())
    return Worker(SearchProblem(evaluator), 1, np.zeros(1, np.int32))


def outcomes(kind, *routes, instance=LADDER, **rules):
    """Every network that the move makes.

    A route is named from its lesser end, and today's line is 'today'.
    """
    worker = worker_for(instance, **rules)
    found = set()
    problem = worker.problem
    ids = instance.node_ids
    for _ in range(1500):
        genes = worker.working.genes
        genes[:] = problem.genes([instance.numbers(route) for route in routes])
        worker.mover.edited.fill(-1)
        if change_routes(worker.moves, problem.encoding, worker.mover, worker.working, kind):
            names = [
                "today" if slot[AS_TODAY] else "".join(ids[node] for node in route_in(slot))
                for slot in genes
            ]
            found.add(" ".join(sorted(min(name, name[::-1]) for name in names if name)))
    return found


def test_grow_adds_a_node_at_one_end():
    # Half of the time it is trimmed to its old length again.
    assert outcomes(moves.GROW, "BC") == {"ABC", "CBE", "BCD", "BCF", "AB", "BE", "CD", "CF"}


def test_shrink_drops_an_end():
    assert outcomes(moves.SHRINK, "ABCD") == {"ABC", "BCD", "ABCF", "DCBE"}


def test_slide_gains_at_one_end_what_it_loses_at_the_other():
    assert outcomes(moves.SLIDE, "ABC") == {"BCD", "BCF"}


def test_regrow_gives_a_route_another_tail():
    found = outcomes(moves.REGROW, "ABCD")
    assert {"ABEF", "ABCF", "DCFE", "DCBE"} <= found and "ABCD" not in found


def test_reroute_goes_another_way_between_two_nodes():
    assert "ABEFCD" in outcomes(moves.REROUTE, "ABCD") and "ABCD" in outcomes(
        moves.REROUTE, "ABEFCD"
    )


def test_uncross_runs_a_stretch_backwards():
    assert outcomes(moves.UNCROSS, "ABEFC") == {"ABCFE"}


def test_relocate_moves_one_node():
    assert outcomes(moves.RELOCATE, "BEFC") == {"BCFE", "CBEF"}


def test_tails_are_swapped_or_borrowed_at_a_shared_node():
    star = instance_of(dict.fromkeys(["AX", "XB", "CX", "XD"], 1), {"AB": 1})
    rules = {"nodes": (3, 3)}
    assert outcomes(moves.SWAP_TAILS, "AXB", "CXD", instance=star, **rules) >= {
        "AXC BXD",
        "AXD BXC",
    }
    borrowed = outcomes(moves.BORROW_TAIL, "AXB", "CXD", instance=star, **rules)
    assert borrowed == {
        " ".join(sorted([kept, new]))
        for kept in ("AXB", "CXD")
        for new in ("AXC", "AXD", "BXC", "BXD")
    }


def test_redraw_and_open_make_any_legal_route():
    rules = {"terminals": ("A", "D")}
    assert outcomes(moves.REDRAW, "ABCD", lines=1, **rules) == {"ABCD", "ABEFCD"}
    assert outcomes(moves.OPEN, "ABCD", **rules) == {"ABCD ABCD", "ABCD ABEFCD"}


def test_close_drops_either_line():
    assert outcomes(moves.CLOSE, "AB", "CD") == {"AB", "CD"}


def test_restore_brings_back_todays_line():
    with_today = replace(LADDER, today=LADDER.network(["ABCD"], [4]))
    assert outcomes(moves.RESTORE, "EF", instance=with_today) == {"today"}
    assert outcomes(moves.RESTORE, "ABCD", instance=with_today) == set()


def test_buses_move_between_lines_and_are_brought_to_the_fleet():
    worker = worker_for(min_headway_minutes=5)
    shares = set()
    encoding = worker.problem.encoding
    working = worker.working
    # The lines' cycles are 30 and 10 minutes, so they can use up to 6 and 2 buses.
    worker.lay_out(worker.problem.genes([LADDER.numbers("ABCD"), LADDER.numbers("EF")]))
    for fleet, expected in ((20, [6, 2]), (1, [1, 1])):
        balance(encoding, worker.mover, working, fleet)
        assert working.genes[:, BUSES].tolist() == expected
    worker.mover.edited[:] = 0, -1
    for _ in range(200):
        working.genes[:, BUSES] = 3, 1
        if move_buses(encoding, worker.mover, working):
            shares.add(tuple(working.genes[:, BUSES].tolist()))
    assert shares == {(2, 2)}
