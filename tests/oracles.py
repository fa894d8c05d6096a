"""Slow, plain versions of the model, written from the paper and sharing no code with tollgym."""

import numpy as np
from scipy.optimize import root
from scipy.special import logsumexp, softmax, xlogy


def simple_routes(network, origin, destination):
    """Every cycle-free route, as a tuple of link indices."""

    def extend(node, visited, route):
        if node == destination:
            yield route
        elif node == origin or node not in network.end_only:
            for link, (tail, head) in enumerate(network.links):
                if tail == node and head not in visited:
                    yield from extend(head, visited | {head}, (*route, link))

    return list(extend(origin, {origin}, ()))


def codag_routes(codag, node):
    """Every path from a CoDAG node, as a tuple of link indices."""
    arcs = np.flatnonzero(codag.arc_tails == node)
    if not len(arcs):
        return [()]
    return [
        (int(codag.arc_links[arc]), *rest)
        for arc in arcs
        for rest in codag_routes(codag, codag.arc_heads[arc])
    ]


def route_equilibrium(network, beta, cost):
    """Link flows and Σ flow·ln(probability)/β at the logit equilibrium over listed routes."""
    choices = []
    for pair, trips in network.demand.items():
        routes = simple_routes(network, *pair)
        uses = np.array([[link in route for link in range(network.num_links)] for route in routes])
        choices.append((trips, uses.astype(float)))

    def probabilities(flows):
        return [softmax(-beta * uses @ cost(np.maximum(flows, 0))) for _, uses in choices]

    def response(flows):
        return sum(t * p @ uses for (t, uses), p in zip(choices, probabilities(flows), strict=True))

    flows = np.zeros(network.num_links)
    for step in range(300):
        flows += (response(flows) - flows) / (step + 1)
    flows = root(lambda x: x - response(x), flows, method="lm", tol=1e-14).x
    assert np.allclose(flows, response(flows), rtol=0, atol=1e-10)
    entropy = [
        t * xlogy(p, p).sum() for (t, _), p in zip(choices, probabilities(flows), strict=True)
    ]
    return flows, sum(entropy) / beta


def plain_flows(codag, trips, shares):
    """W_a = ξ_a · (demand at a's tail + flow into a's tail)."""
    inflow = np.bincount(codag.pair_nodes, trips, codag.num_nodes)
    arc_flows = np.zeros(codag.num_arcs)
    for arc in range(codag.num_arcs):
        arc_flows[arc] = shares[arc] * inflow[codag.arc_tails[arc]]
        inflow[codag.arc_heads[arc]] += arc_flows[arc]
    return arc_flows


def plain_response(codag, beta, cost, shares, rate):
    """ξ + η·K·(softmax(-β·z) - ξ), with z_a = cost + φ(head) and φ = -ln Σ exp(-β·z) / β."""
    to_go, updated = np.zeros(codag.num_nodes), shares.copy()
    for node in np.unique(codag.arc_tails)[::-1]:
        arcs = np.flatnonzero(codag.arc_tails == node)
        z = cost[codag.arc_links[arcs]] + to_go[codag.arc_heads[arcs]]
        to_go[node] = -logsumexp(-beta * z) / beta
        updated[arcs] += rate[node] * (softmax(-beta * z) - shares[arcs])
    return updated


def elastic_route_equilibrium(network, beta, elasticity, cost):
    """Link flows, trips and social cost over listed routes, where trips answer to their cost."""
    pairs, usual = list(network.demand), np.array(list(network.demand.values()))
    links = range(network.num_links)
    uses = [
        np.array([[link in route for link in links] for route in simple_routes(network, *pair)])
        for pair in pairs
    ]

    def choices(link_costs):
        to_go = np.array([-logsumexp(-beta * (u @ link_costs)) / beta for u in uses])
        return to_go, [softmax(-beta * (u @ link_costs)) for u in uses]

    latencies = network.latency(route_equilibrium(network, beta, network.latency)[0])
    usual_cost, chances = choices(latencies)
    times = np.array([p @ u @ latencies for p, u in zip(chances, uses, strict=True)])
    slopes = np.where(times > 0, elasticity * usual / np.maximum(times, 1e-300), 0.0)

    def response(flows):
        to_go, chances = choices(cost(np.maximum(flows, 0)))
        trips = np.maximum(usual - slopes * (to_go - usual_cost), 0)
        return sum(t * p @ u for t, p, u in zip(trips, chances, uses, strict=True)), trips, chances

    flows = np.zeros(network.num_links)
    for step in range(300):
        flows += (response(flows)[0] - flows) / (step + 1)
    flows = root(lambda x: x - response(x)[0], flows, method="lm", tol=1e-14).x
    made, trips, chances = response(flows)
    assert np.allclose(flows, made, rtol=0, atol=1e-10)
    entropy = sum(t * xlogy(p, p).sum() for t, p in zip(trips, chances, strict=True)) / beta
    lost = usual - trips
    forgone = usual_cost @ lost + (lost**2 / np.where(slopes > 0, 2 * slopes, 1)).sum()
    return made, trips, made @ network.latency(made) + entropy + forgone


class ListedDay:
    """A day of periods over listed routes. Arrays are (periods, pairs) or (periods, links).

    With β = ∞ it needs the `flows` of the untolled equilibrium, and can only judge solutions.
    """

    def __init__(self, network, usual, hours, beta, theta, elasticity=0.0, flows=None):
        links = range(network.num_links)
        self.uses = [
            np.array([[link in route for link in links] for route in simple_routes(network, *pair)])
            for pair in network.demand
        ]
        self.network, self.usual, self.hours = network, usual, np.array(hours)[:, None]
        self.beta, self.theta = beta, theta
        if flows is None:
            flows = self._fixed_point(lambda x: self.load(usual, self.choices(self.latency(x))[1]))
        latencies = self.latency(flows)
        self.usual_cost, chances = self.choices(latencies)
        times = np.array([((p @ u) * latencies).sum(axis=1) for p, u in chances]).T
        self.total = usual.sum(axis=0)
        mean_time = (usual * times).sum(axis=0) / self.total
        self.slopes = np.divide(
            elasticity * self.total, mean_time, 0 * self.total, where=mean_time > 0
        )

    def latency(self, flows):
        return np.array([self.network.latency(own) for own in np.maximum(flows, 0) / self.hours])

    def choices(self, costs):
        """φ, and for each pair its routes' probabilities and links."""
        by_route = [costs @ uses.T for uses in self.uses]
        if self.beta == np.inf:
            to_go = [own.min(axis=1) for own in by_route]
            chances = [np.eye(own.shape[1])[own.argmin(axis=1)] for own in by_route]
        else:
            to_go = [-logsumexp(-self.beta * own, axis=1) / self.beta for own in by_route]
            chances = [softmax(-self.beta * own, axis=1) for own in by_route]
        return np.transpose(to_go), list(zip(chances, self.uses, strict=True))

    def load(self, trips, chances):
        return sum(q[:, None] * p @ uses for q, (p, uses) in zip(trips.T, chances, strict=True))

    def wanted(self, to_go):
        rises = to_go - self.usual_cost
        appeal = self.usual / self.total * np.exp(-self.theta * rises)
        if self.theta:
            rise = -np.log(appeal.sum(axis=0)) / self.theta
        else:
            rise = (appeal * rises).sum(axis=0)
        return np.maximum(self.total - self.slopes * rise, 0) * appeal / appeal.sum(axis=0)

    def forgone(self, trips):
        made, lost = trips.sum(axis=0), self.total - trips.sum(axis=0)
        unshifted = np.maximum(made * self.usual / self.total, 1e-300)
        shifting = xlogy(trips, trips / unshifted).sum() / self.theta if self.theta else 0.0
        staying = (lost**2 / np.where(self.slopes > 0, 2 * self.slopes, np.inf)).sum()
        return shifting + (self.usual_cost * (self.usual - trips)).sum() + staying

    def equilibrium(self, tolls, classes=((1.0, 1.0),)):
        """Flows, trips and social cost, where `classes` are (share, value of time)."""

        def by_class(flows):
            for share, value in classes:
                to_go, chances = self.choices(self.latency(flows) + tolls / value)
                yield share, self.wanted(to_go), chances

        flows = self._fixed_point(lambda x: sum(w * self.load(q, c) for w, q, c in by_class(x)))
        cost, made = (flows * self.latency(flows)).sum(), 0.0
        for share, trips, chances in by_class(flows):
            entropy = np.array([xlogy(p, p).sum(axis=1) for p, _ in chances]).T
            cost += share * ((trips * entropy).sum() / self.beta + self.forgone(trips))
            made += share * trips
        return flows, made, cost

    def _fixed_point(self, response):
        flows = np.zeros((len(self.hours), self.network.num_links))
        for step in range(30):
            flows += (response(flows) - flows) / (step + 1)

        def residual(flat):
            return flat - response(flat.reshape(flows.shape)).ravel()

        flows = root(residual, flows.ravel(), method="lm", tol=1e-14).x.reshape(flows.shape)
        assert np.allclose(flows, response(flows), rtol=0, atol=1e-10)
        return flows
