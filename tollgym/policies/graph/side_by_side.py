"""The facts of several networks as those of one, in the order of `DifferentiableEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from tollgym.assignment.response import Routes
from tollgym.assignment.wiring import Wiring, wire
from tollgym.policies.graph.nominal_facts import CheckFacts, NominalFacts
from tollgym.support.arrays import Floats


def join(all_facts: Sequence[NominalFacts], wiring: Wiring | None = None) -> NominalFacts:
    """`wiring`, from an earlier call for the same networks, saves most of the work."""
    links, priors, routes, tollable, to_prices, unseen, checks, doubts = zip(
        *all_facts, strict=True
    )
    counts = [len(each.flow) for each in links]
    firsts, joined = np.cumsum(counts) - counts, None
    if any(each is not None for each in to_prices):
        parts = zip(to_prices, counts, tollable, strict=True)
        joined = block_diag(*(np.eye(n)[:, kept] if m is None else m for m, n, kept in parts))
    return NominalFacts(
        _end_to_end(links),
        _end_to_end(priors),
        _routes(routes, counts, wiring),
        np.concatenate([each + first for each, first in zip(tollable, firsts, strict=True)]),
        joined,
        np.concatenate(unseen),
        checks[0] and _checks(checks),
        doubts[0] and _end_to_end(doubts),
    )


def _end_to_end(records: Sequence[Any]) -> Any:
    return type(records[0])._make(map(np.concatenate, zip(*records, strict=True)))


def _checks(checks: Sequence[CheckFacts]) -> CheckFacts:
    priors, *by_link, importance, members = zip(*checks, strict=True)
    means = block_diag(*importance), block_diag(*members)
    return CheckFacts._make([_end_to_end(priors), *map(np.concatenate, by_link), *means])


def _routes(parts: Sequence[Routes], links: Sequence[int], wiring: Wiring | None) -> Routes:
    if len(parts) == 1:
        return parts[0]
    shares, inflow, demand_slope = map(np.concatenate, list(zip(*parts, strict=True))[1:4])
    return Routes(wiring or _wiring(parts, links), shares, inflow, demand_slope)


def _wiring(parts: Sequence[Routes], links: Sequence[int]) -> Wiring:
    columns: list[list[Floats]] = [[], [], [], []]
    arcs = nodes = first_link = 0
    for (wiring, *_), count in zip(parts, links, strict=True):
        first_arc, arc_link, arc_head, pair_node = wiring[:4]
        moved = first_arc[:-1] + arcs, arc_link + first_link, arc_head + nodes, pair_node + nodes
        for column, values in zip(columns, moved, strict=True):
            column.append(values)  # type: ignore[arg-type]
        arcs += len(arc_link)
        nodes += len(first_arc) - 1
        first_link += count
    columns[0].append(np.array([arcs]))
    return wire(*(np.concatenate(column).astype(np.uint32) for column in columns))
