"""What `graph` knows of a network before the first day, link by link and free of units.

Everything is measured against the nominal equilibrium under constant tolls. A link's flow is
counted in units of its flow there, and its tolls in units of its marginal toll there plus 2/β.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.assignment.response import Routes
from tollgym.design.constant import expected_conditions
from tollgym.dynamics.reference_costs import class_problem
from tollgym.dynamics.settings import Blind
from tollgym.policies.graph.message_passing import side_by_side, usual_loss
from tollgym.support.arrays import Floats, Integers
from tollgym.tasks.model import Model

CONTEXT = 18  # columns of `Links.context`
_LEAST_FLOW = 0.02  # of the typical flow: a link that is nearly empty still needs a unit
_NEVER = 1e6  # a daily reach, as a share of max_toll, that is no limit


class LinkFacts(NamedTuple):
    """Each field is (links,), but for `context`. In training they are tensors."""

    per_flow: Any  # from the observation's unit to the link's, as is the next
    per_toll: Any
    flow: Any  # at the nominal equilibrium, as are the next two
    toll: Any
    marginal: Any
    log_marginal: Any  # of the marginal toll at a flow of 1
    power: Any
    message_scale: Any  # the link's unit of toll, times β
    per_loss: Any  # from H·v/β to what the link hears, in its unit of toll
    reach: Any  # the most that a toll moves in a step, as a share of max_toll
    uncertainty: Any  # 0 where nothing is hidden or changes, and constant tolls are best; else 1
    context: Any  # (links, CONTEXT)


class Priors(NamedTuple):
    """What `link_features` needs. Each field is (links,), and latencies are as observed."""

    constant: Floats
    log_delay: Floats  # at a flow of 1
    power: Floats
    per_flow: Floats
    time_variance: Floats  # of the logarithm of the hidden factor, as is the next
    capacity_variance: Floats
    surprises: Floats  # 1 where incidents come unannounced
    noise: Floats
    date_scale: Floats


class NominalFacts(NamedTuple):
    """One network, or several side by side."""

    links: LinkFacts
    priors: Priors
    routes: Routes
    tollable: Integers  # (prices,) the link of each price, or its first
    # (links, prices) from tolls to the nearest prices, as shares of their caps; None if the same
    to_prices: Any = None
    unseen_flow: Any = 0.0  # (links,) the nominal flow of a link that has no sensor, else 0


def nominal_facts(model: Model, constant_tolls: Floats) -> NominalFacts:
    """The facts of one model, around the equilibrium under these prices, (prices,)."""
    world, interface = model.world, model.interface
    beta, curves, codag = world.beta, interface.curves, world.codag
    prices, is_tollable = interface.prices, np.zeros(world.rules.links)
    tolls, is_tollable[prices.links] = prices.tolls(constant_tolls), 1.0
    conditions = expected_conditions(world)
    problem = class_problem(world, conditions)
    problem.tolls[:] = np.outer(conditions.toll_weights, tolls + world.network.tolls)
    point, _ = solve_logit(problem, beta, 1e-11, world.optimal_flows)

    # All classes are heard as one, which takes their routes in proportion.
    flows, inflow, tails = point.response, point.inflow.sum(axis=0), codag.arc_tails
    weights = point.inflow + 1e-200
    shares = (point.shares * weights[:, tails]).sum(axis=0) / weights.sum(axis=0)[tails]
    demand_slope = (
        point.demand_slope[:, 0].sum(axis=0) / beta
        if world.demand.classes
        else np.zeros(len(conditions.trips))
    )
    arc_flows, typical = shares * inflow[tails], flows @ flows / flows.sum()
    carried = flows + 1e-6 * typical

    def mean_over_arcs(values: Floats) -> Floats:
        return np.bincount(codag.arc_links, arc_flows * values, len(flows)) / carried

    flow_unit, marginal = flows + _LEAST_FLOW * typical, curves.marginal_toll(flows)
    unit = marginal + 2 / beta
    routes = Routes(world.rules.wiring, shares, inflow, demand_slope)
    typical_response = usual_loss(routes, unit, flow_unit) / (carried * unit)
    reach = min(interface.max_change * interface.review_days, _NEVER)
    blind, shocks = world.blind or Blind(0, 0, 0, 0, 0), world.shocks
    surprises = float(bool(shocks and shocks.incident_rate and not world.notice_days))
    context = (
        is_tollable,
        np.log(0.5 + typical_response),
        marginal @ (flows * is_tollable) / (marginal @ flows or 1.0),
        0.5 * np.log(unit * beta / 2),
        marginal / unit,
        np.arcsinh(tolls / unit),
        0.5 * np.arcsinh(interface.toll_scale / unit),
        0.5 * np.arcsinh(curves.constant / unit),
        0.5 * np.log(flow_unit / typical) + 0.5,
        np.log(np.clip(curves.power, 1, 8) / 4) * (curves.coefficient > 0),
        2 * mean_over_arcs(1 - shares),  # how many turn elsewhere at the link's start
        2
        * mean_over_arcs(1 - arc_flows / (inflow[codag.arc_heads] + 1e-200)),  # and join at its end
        np.tanh(20 * interface.noise),
        np.tanh(5 * shocks.drift) if shocks else 0.0,
        surprises,
        np.tanh(0.02 / reach),
        0.0 if world.elasticity is None else np.tanh(2 * world.elasticity.mean()),
        np.tanh(2 * conditions.class_shares @ abs(conditions.toll_weights - 1)),
    )
    log_delay = np.log(np.maximum(curves.delay(flow_unit), 1e-30 * unit))
    links = LinkFacts(
        interface.flow_scale / flow_unit,
        interface.toll_scale / unit,
        flows / flow_unit,
        tolls / unit,
        marginal / unit,
        log_delay + np.log(curves.power / unit),
        curves.power,
        unit * beta,
        1 / (carried * unit * beta * (0.5 + typical_response)),
        np.full(len(flows), reach),
        np.full(len(flows), float(bool(world.blind or shocks or world.rogue))),
        np.stack(np.broadcast_arrays(*context), axis=-1),
    )
    priors = (
        curves.constant / interface.latency_scale,
        log_delay - np.log(interface.latency_scale),
        curves.power,
        links.per_flow,
        np.log1p(blind.time) ** 2 / 3,
        np.log1p(blind.capacity) ** 2 / 3,
        surprises,
        interface.noise,
        interface.date_scale,
    )
    to_prices = None
    if not prices.are_links:
        to_prices = prices.fit_matrix.T.toarray() * (interface.toll_scale / interface.max_toll)
    return NominalFacts(
        links,
        Priors(*np.broadcast_arrays(*priors)),
        routes,
        prices.link_of[np.unique(prices.price_of, return_index=True)[1]].astype(np.int64),
        to_prices,
        interface.where_sensed(0 * links.flow, links.flow),
    )


def join(all_facts: Sequence[NominalFacts]) -> NominalFacts:
    """Several cities side by side, as `DifferentiableEnv` puts them."""
    links, priors, routes, tollable, to_prices, unseen_flow = zip(*all_facts, strict=True)
    counts = [len(each.flow) for each in links]
    firsts, joined = np.cumsum(counts) - counts, None
    if any(each is not None for each in to_prices):
        from scipy.linalg import block_diag  # slow to import

        parts = zip(to_prices, counts, tollable, strict=True)
        joined = block_diag(*(np.eye(n)[:, own] if m is None else m for m, n, own in parts))
    return NominalFacts(
        LinkFacts(*map(np.concatenate, zip(*links, strict=True))),
        Priors(*map(np.concatenate, zip(*priors, strict=True))),
        side_by_side(routes, counts),
        np.concatenate([each + first for each, first in zip(tollable, firsts, strict=True)]),
        joined,
        np.concatenate(unseen_flow),
    )
