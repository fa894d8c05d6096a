import numpy as np
import pytest

import tollgym
from tollgym.assignment import route_flows, wardrop
from tollgym.assignment.efficient_routes import directions
from tollgym.network.network import indexed


@pytest.fixture(scope="module")
def problem():
    graph, curves, trips, _ = indexed(tollgym.load_network("sioux-falls"))
    return graph, trips, curves


def routes_of(solved, problem):
    graph, trips, curves = problem
    return directions(graph, trips, curves.latency(solved.flows))


def test_a_solver_at_its_usual_pace_goes_on_to_rounding(problem):
    assert route_flows.solve_for_routes(*problem).gap <= 1e-12


def test_a_solver_that_creeps_stops_once_the_routes_are_those_of_the_end(problem, monkeypatch):
    whole = route_flows.solve_for_routes(*problem)
    monkeypatch.setattr(wardrop, "_MAX_PASSES", 2)
    cut_short = route_flows.solve_for_routes(*problem)
    assert 1e-10 < cut_short.gap < 1e-6
    assert routes_of(cut_short, problem) == routes_of(whole, problem)
    assert routes_of(wardrop.solve_wardrop(*problem, 1e-2), problem) != routes_of(whole, problem)


def test_the_bound_on_work_stops_at_the_same_flows_on_any_number_of_threads(problem, monkeypatch):
    monkeypatch.setattr(route_flows, "_MAX_WORK", 30_000)
    monkeypatch.setattr(wardrop, "_LINKS_PER_GROUP", 1)
    solved = []
    for cores in (1, 3):
        monkeypatch.setattr(wardrop, "available_cores", lambda cores=cores: cores)
        solved.append(route_flows.solve_for_routes(*problem))
    assert solved[0].gap > 1e-6
    np.testing.assert_array_equal(solved[0].flows, solved[1].flows)
