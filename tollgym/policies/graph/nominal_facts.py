"""What `graph` knows of a network before the first day, link by link and free of units.

Everything is measured against the nominal equilibrium under constant tolls. A link's flow is
counted in units of its flow there, and its tolls in units of its marginal toll there plus 2/β.
A toll counts as travellers feel it, so an estimated value of time only changes that unit.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.assignment.response import Routes
from tollgym.design.constant import expected_conditions
from tollgym.dynamics.reference_costs import class_problem
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.policies.graph.message_passing import usual_loss
from tollgym.support.arrays import Floats, Integers
from tollgym.tasks.model import Model

CONTEXT = 18  # columns of `Links.context`
FIXED_COLUMNS = CONTEXT + 3
CHECK_CONTEXT = 11  # and of `CheckFacts.context`
_LEAST_FLOW = 0.02  # of the typical flow: a link that is nearly empty still needs a unit
_NEVER = 1e6  # a daily reach, as a share of max_toll, that is no limit
_UNTOLD_POWER_SPREAD = 0.4  # of the log power, where the model says that no curve is hidden
USUAL_RATE = 0.05  # the share of travellers who choose again in a day, by default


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


class CheckFacts(NamedTuple):
    """What `model_check` needs. Each field is (links,), but for the first and the last three."""

    priors: Priors  # with those of `blind=True` where the model says that no curve is hidden
    is_told: Floats  # 1 where the model says that curves are hidden, so that `priors` are its own
    is_sensed: Floats
    flow: Floats  # at the nominal equilibrium, in the link's unit
    untolled: Floats  # likewise, without tolls
    per_delay: Floats  # from an observed delay to its marginal toll, in the link's unit
    power_variance: Floats  # of the logarithm of the hidden factor on the power
    review_days: Floats
    context: Floats  # (links, CHECK_CONTEXT)
    importance: Floats  # (networks, links) weights of a mean over a network's sensors
    members: Floats  # (networks, links) 1 where the link is the network's


class NominalFacts(NamedTuple):
    """One network, or several side by side."""

    links: LinkFacts
    priors: Priors
    routes: Routes
    tollable: Integers  # (prices,) the link of each price, or its first
    # (links, prices) from tolls to the nearest prices, as shares of their caps; None if the same
    to_prices: Any = None
    unseen_flow: Any = 0.0  # (links,) the nominal flow of a link that has no sensor, else 0
    checks: CheckFacts | None = None  # None in `GraphPolicy` models that a release saved
    doubts: Any = None  # `DoubtFacts`, for weights that act on the estimate


def nominal_facts(model: Model, constant_tolls: Floats) -> NominalFacts:
    """The facts of one model, around the equilibrium under these prices, (prices,)."""
    world = model.world
    facts = facts_under(model, constant_tolls, expected_conditions(world), world.optimal_flows)
    return facts._replace(checks=_check_facts(model, facts.links, facts.priors))


def felt_factor(world: World, conditions: Conditions) -> float:
    """How many times as much a toll is felt under these conditions as under the nominal ones."""
    usual = world.conditions().toll_weights.max()
    return float(conditions.toll_weights.max() / usual) if usual > 0 else 1.0


def facts_under(
    model: Model, constant_tolls: Floats, conditions: Conditions, guess: Floats
) -> NominalFacts:
    """The same under any conditions, without `checks`. `guess` is one at the flows, (links,)."""
    world, interface = model.world, model.interface
    beta, curves, codag = float(conditions.beta[0]), conditions.curves, world.codag
    prices, is_tollable = interface.prices, np.zeros(world.rules.links)
    tolls, is_tollable[prices.links] = prices.tolls(constant_tolls), 1.0
    problem = class_problem(world, conditions)
    problem.tolls[:] = np.outer(conditions.toll_weights, tolls + world.network.tolls)
    point, _ = solve_logit(problem, beta, 1e-11, guess)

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
    unit, felt = marginal + 2 / beta, felt_factor(world, conditions)
    toll_unit = unit / felt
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
        np.arcsinh(tolls / toll_unit),
        0.5 * np.arcsinh(interface.toll_scale / toll_unit),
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
        np.tanh(2 * conditions.class_shares @ abs(conditions.toll_weights / felt - 1)),
    )
    log_delay = np.log(np.maximum(curves.delay(flow_unit), 1e-30 * unit))
    links = LinkFacts(
        interface.flow_scale / flow_unit,
        interface.toll_scale / toll_unit,
        flows / flow_unit,
        tolls / toll_unit,
        marginal / unit,
        log_delay + np.log(curves.power / unit),
        curves.power,
        unit * beta,
        1 / (carried * unit * beta * (0.5 + typical_response)),
        np.full(len(flows), reach),
        np.full(len(flows), float(bool(world.blind or shocks or world.rogue))),
        np.stack(np.broadcast_arrays(*context), axis=-1),
    )
    by_link = (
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
    priors, to_prices = Priors(*map(np.array, np.broadcast_arrays(*by_link))), None
    if not prices.are_links:
        to_prices = prices.fit_matrix.T.toarray() * (interface.toll_scale / interface.max_toll)
    return NominalFacts(
        links,
        priors,
        routes,
        prices.link_of[np.unique(prices.price_of, return_index=True)[1]].astype(np.int64),
        to_prices,
        interface.where_sensed(0 * links.flow, links.flow),
    )


def _check_facts(model: Model, links: LinkFacts, priors: Priors) -> CheckFacts:
    world, interface, ones = model.world, model.interface, np.ones(len(links.flow))
    blind, usual = world.blind or Blind(0, 0, 0, 0, 0), Blind()
    is_told = bool(blind.time or blind.capacity or priors.surprises.any())
    power_variance = (np.log1p(blind.slope) ** 2 + np.log1p(blind.power) ** 2) / 3
    if not is_told:
        power_variance = max(power_variance, _UNTOLD_POWER_SPREAD**2)
        priors = priors._replace(
            time_variance=ones * np.log1p(usual.time) ** 2 / 3,
            capacity_variance=ones * np.log1p(usual.capacity) ** 2 / 3,
            noise=ones * max(blind.noise, usual.noise),
        )
    is_sensed = interface.where_sensed(ones, 0.0)
    untolled = world.untolled.flows / interface.flow_scale * links.per_flow
    weight = links.message_scale / links.per_flow  # the link's unit of toll times its unit of flow
    context = (
        1 - is_sensed,
        2 * (1 - weight @ is_sensed / weight.sum()),
        np.arcsinh(3 * (untolled - links.flow)),
        2 * (1 - interface.review_days**-0.5),
        2 * np.mean(world.memory or 0.0) ** 2,
        np.tanh(np.log(np.mean(world.eta) * world.update_rate.mean() / USUAL_RATE + 1e-9)),
        *np.tanh([2 * blind.demand, blind.slope, blind.speed]),
        float(not is_told),
        float(not interface.prices.are_links),
    )
    per_toll = interface.latency_scale * world.beta / links.message_scale
    return CheckFacts(
        priors,
        ones * is_told,
        is_sensed,
        links.flow,
        untolled,
        per_toll * priors.power * (interface.curves.coefficient > 0) * is_sensed,
        power_variance * (1 - priors.surprises),  # an incident would pass for a slope
        ones * interface.review_days,
        np.stack(np.broadcast_arrays(*context), axis=-1),
        (weight * is_sensed / (weight @ is_sensed or 1.0))[None],
        ones[None],
    )


def fixed_columns(facts: NominalFacts) -> Floats:
    """All that the network reads of a link beside its features, (links, FIXED_COLUMNS)."""
    links = facts.links
    return np.c_[links.context, links.uncertainty, links.toll / links.per_toll, 1 / links.per_toll]


def from_columns(columns: Any) -> Any:
    """The reverse, as facts that have only those fields."""
    uncertainty, toll, unit = (columns[..., CONTEXT + place] for place in range(3))
    known = {"uncertainty": uncertainty, "toll": toll / unit, "per_toll": 1 / unit}
    return SimpleNamespace(links=SimpleNamespace(context=columns[..., :CONTEXT], **known))
