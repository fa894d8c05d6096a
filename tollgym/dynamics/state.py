"""The state of one environment: a single column of numbers, and named views of it.

In a batch each number of the column is a row of `Lanes`. Single values are kept as arrays of
length one, so that they are views too.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.demand import Demand
from tollgym.assignment.sweeps import Weights
from tollgym.assignment.wiring import Wiring
from tollgym.compiled.jit import inner
from tollgym.compiled.views import cut, within
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats


class Rules(NamedTuple):
    """What all environments of a batch share."""

    wiring: Wiring
    update_rate: Floats  # (nodes,) K
    eta_low: float
    eta_high: float
    links: int
    classes: int
    demand: Demand
    own_tolls: Floats  # (links,) those that the network charges already
    remembered_links: int  # all of them if travellers have a memory, else 0


class Conditions(NamedTuple):
    """The truth of one day, which neither travellers nor tolls can change."""

    curves: Curves
    trips: Floats  # (pairs,)
    beta: Floats  # (1,)
    speed: Floats  # (1,) a factor on K
    memory: Floats  # (1,) the weight of the past in the latencies that travellers answer
    class_shares: Floats  # (classes,)
    toll_weights: Floats  # (classes,) 1 / the value of time; 0 for those who ignore tolls
    harm_weight: Floats  # (classes,) 1 for those who seek to delay others, else 0

    def flat(self) -> Floats:
        """The numbers with which a state's column starts."""
        return np.concatenate([*self.curves, *self[1:]])


class State(NamedTuple):
    """Day n."""

    conditions: Conditions
    key: Floats  # (1,) its bits key the episode's random draws
    day: Floats  # (1,) n
    shares: Floats  # (classes·arcs,) ξ[n], class by class
    trips: Floats  # (elastic classes·pairs,) q[n], as if everyone were of that class
    usual_trips: Floats  # (pairs,) day n's q0, if any class is elastic
    trip_costs: Floats  # (elastic classes·pairs,) φ[n-1], which brought q[n]
    remembered: Floats  # (links,) m[n-1], which is -1 on day 0; empty without a memory
    tolls: Floats  # (links,) P[n]
    flows: Floats  # (links,) W[n]
    latencies: Floats  # (links,) s(W[n])
    marginal_tolls: Floats  # (links,) W[n]·s'(W[n])
    travel_time: Floats  # (1,)
    other_cost: Floats  # (1,) social cost - travel time
    revenue: Floats  # (1,)
    spare: Floats  # rows that belong to the column's owner


class Scratch(NamedTuple):
    """Working memory, of which a thread needs one."""

    weights: Weights  # of one part; `travel` has the inflow in `choice_weight`, and ln ξ in `terms`
    rates: Floats  # (a part's nodes,) η·K
    cost: Floats  # (classes·links,)
    link_weights: Floats  # (classes·links,)
    recalled: Floats  # (links,) m[n], or empty
    rises: Floats  # (pairs,) for `compare_periods`, as is the next; empty if trips are fixed
    shifts: Floats
    spare: Floats


@inner
def view_state(rules: Rules, column: Floats) -> State:
    """Name the parts of a column."""
    links, classes = rules.links, rules.classes
    pairs, arcs = len(rules.wiring.pair_node), len(rules.wiring.arc_link)
    constant, column = cut(column, links)
    coefficient, column = cut(column, links)
    capacity, column = cut(column, links)
    power, column = cut(column, links)
    trips, column = cut(column, pairs)
    beta, column = cut(column, 1)
    speed, column = cut(column, 1)
    memory, column = cut(column, 1)
    class_shares, column = cut(column, classes)
    toll_weights, column = cut(column, classes)
    harm_weight, column = cut(column, classes)
    key, column = cut(column, 1)
    day, column = cut(column, 1)
    shares, column = cut(column, classes * arcs)
    elastic, usual = rules.demand.classes * pairs, len(rules.demand.sensitivity)
    made, column = cut(column, elastic)
    usual_trips, column = cut(column, usual)
    trip_costs, column = cut(column, elastic)
    remembered, column = cut(column, rules.remembered_links)
    tolls, column = cut(column, links)
    flows, column = cut(column, links)
    latencies, column = cut(column, links)
    marginal_tolls, column = cut(column, links)
    travel_time, column = cut(column, 1)
    other_cost, column = cut(column, 1)
    revenue, column = cut(column, 1)
    curves = Curves(constant, coefficient, capacity, power)
    return State(
        Conditions(curves, trips, beta, speed, memory, class_shares, toll_weights, harm_weight),
        key,
        day,
        shares,
        made,
        usual_trips,
        trip_costs,
        remembered,
        tolls,
        flows,
        latencies,
        marginal_tolls,
        travel_time,
        other_cost,
        revenue,
        column,
    )


@inner
def class_parts(rules: Rules, group: int, shares: Floats, trips: Floats) -> tuple[Floats, Floats]:
    """One class's part of each. That of `trips` is empty unless the class is elastic."""
    arcs, pairs = len(rules.wiring.arc_link), len(rules.wiring.pair_node)
    its_shares = within(shares, slice(group * arcs, (group + 1) * arcs))
    return its_shares, trips[group * pairs : (group + 1) * pairs]


@inner
def class_state(rules: Rules, state: State, group: int) -> tuple[Floats, Floats]:
    """One class's shares (arcs,), and the trips (pairs,) if everyone were of that class."""
    shares, trips = class_parts(rules, group, state.shares, state.trips)
    return shares, trips if len(trips) else state.conditions.trips


def trips_by_class(rules: Rules, state: State) -> Floats:
    """The trips that each class makes today, (classes, pairs, ...), outside compiled code."""
    usual, elastic = state.conditions.trips, rules.demand.classes
    made = np.repeat(usual[None], rules.classes, axis=0)
    made[:elastic] = state.trips.reshape(elastic, *usual.shape)
    return made * state.conditions.class_shares[:, None]


def python_view(rules: Rules, rows: Any) -> State:
    """`view_state` outside compiled code, for any array whose first axis is the column."""
    return view_state.py_func(rules, rows)  # type: ignore[attr-defined]


def rows_taken(view: Any, *shapes: Any) -> int:
    """How many rows of a column a view function names, all but its last part."""
    return view.py_func(*shapes, range(sys.maxsize))[-1].start


def state_rows(rules: Rules) -> int:
    """The length of a column with no spare rows."""
    return rows_taken(view_state, rules)


def scratch_rows(rules: Rules) -> int:
    """The length of the column that `view_scratch` needs."""
    return rows_taken(view_scratch, rules)


@inner
def view_scratch(rules: Rules, column: Floats) -> Scratch:
    """Name the parts of a scratch column."""
    room, links = rules.wiring.room, rules.classes * rules.links
    terms, column = cut(column, room)
    choice_weight, column = cut(column, room)
    least, column = cut(column, room)
    rates, column = cut(column, room)
    cost, column = cut(column, links)
    link_weights, column = cut(column, links)
    recalled, column = cut(column, rules.remembered_links)
    rises, column = cut(column, len(rules.demand.sensitivity))
    shifts, column = cut(column, len(rises))
    weights = Weights(terms, choice_weight, least)
    return Scratch(weights, rates, cost, link_weights, recalled, rises, shifts, column)


def new_column(
    rules: Rules, conditions: Conditions, shares: Floats, key: int, trips: Floats | None = None
) -> Floats:
    """Day 0 without tolls, before anyone has travelled.

    `shares` is ([classes,] arcs), and `trips` ([elastic classes,] pairs): by default, q0.
    """
    column = np.zeros(state_rows(rules))
    values = conditions.flat()
    column[: len(values)] = values
    state = python_view(rules, column)
    state.shares.reshape(rules.classes, -1)[:] = shares
    state.trips.reshape(-1, len(conditions.trips))[:] = conditions.trips if trips is None else trips
    state.usual_trips[:] = conditions.trips[: len(state.usual_trips)]
    state.remembered[:] = -1.0
    state.key.view(np.uint64)[0] = key
    return column
