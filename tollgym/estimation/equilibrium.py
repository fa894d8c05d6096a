"""The forward model of counts: Wardrop's equilibrium of a guess at the trips and the curves."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tollgym.assignment.path_sets import joined
from tollgym.assignment.wardrop import WardropFlows, solve_wardrop
from tollgym.estimation.jacobian import Jacobian
from tollgym.estimation.unknowns import Unknowns, latency_terms
from tollgym.formats.counts import Counts
from tollgym.network.network import indexed
from tollgym.network.paths import Graph
from tollgym.support.arrays import Flags, Floats

_GAP = 1e-7
_COUNT_ERROR, _TIME_ERROR = 0.05, 0.05  # of a good reading, beside the chance in a count
_SHARPNESS = 1e3  # β times the mean trip's time, at which a logit response stands for Wardrop's


class Equilibrium:
    """A `ForwardModel`. A flow's miss is a share of the mean count, which keeps totals unbiased.

    Args:
        is_used: (counts,) those that the fit may see.
        start: an equilibrium of the network, from whose paths the first is solved.
    """

    persistence = 1.0

    def __init__(
        self, unknowns: Unknowns, counts: Counts, is_used: Flags, start: WardropFlows
    ) -> None:
        self.unknowns, self.counts, self.is_used, self.solved = unknowns, counts, is_used, start
        self.means = sparse.diags_array(1 / counts.matrix.sum(axis=1)) @ counts.matrix
        fixed = getattr(unknowns.network.latency, "fixed_cost", 0.0)  # which no clock shows
        self.times = counts.times + self.means @ np.broadcast_to(fixed, len(start.flows))
        self.usual = (float(counts.values[is_used].mean()) if is_used.any() else 0.0) or 1.0
        variance = (_COUNT_ERROR * counts.values) ** 2 + counts.values + 1.0
        noise = [variance / self.usual**2, np.where(self.times > 0, _TIME_ERROR**2, np.inf)]
        self.noise = np.where(is_used, noise, np.inf)[:, None]

    def run(self, logs: Floats, misfits: Floats) -> "EquilibriumRun":
        """Solve under these unknowns, from the paths of the last run."""
        run = EquilibriumRun(self, logs)
        self.solved = run.solved
        return run


class EquilibriumRun:
    """A `Run`, with its `trips`, its `curves` and the equilibrium that is `solved`."""

    def __init__(self, model: Equilibrium, logs: Floats) -> None:
        network, self._model, self._logs = model.unknowns.network, model, logs
        self.trips, self.curves = model.unknowns.trips(logs), model.unknowns.curves(logs)
        felt, graph = self.curves.plus(network.tolls), indexed(network).graph
        self.solved = solve_wardrop(graph, self.trips, felt, _GAP, start=model.solved)
        short = (model.counts.values - model.counts.matrix @ self.solved.flows) / model.usual
        self._times = np.maximum(model.means @ self.curves.latency(self.solved.flows), 1e-100)
        misses = np.array([short, np.log(model.times / self._times)])[:, None]
        self.noise, self.misses = model.noise, np.where(np.isfinite(model.noise), misses, 0.0)

    def jacobian(self) -> Jacobian:
        """The derivative of minus the misses."""
        model, flows = self._model, self.solved.flows
        terms = latency_terms(self.curves, flows[None])
        latencies = model.unknowns.latency_slopes(self._logs, np.arange(len(flows)), terms)
        slope = self.curves.marginal_toll(flows) / np.maximum(flows, 1e-100)
        by_flow = model.counts.matrix / model.usual
        by_time = sparse.diags_array(1 / self._times) @ model.means
        readout = sparse.vstack([by_flow, by_time @ sparse.diags_array(slope)], "csr")
        direct = sparse.vstack([0 * by_flow, by_time], "csr") @ latencies
        beta = _SHARPNESS * self.trips.sum() / (flows @ self.curves.latency(flows) or 1.0)
        response = _Rerouting(indexed(model.unknowns.network).graph, self.solved, slope, beta)
        return Jacobian(model.unknowns, self.trips, direct, latencies, readout, response)


class _Rerouting:
    """The `Response` of an equilibrium: dx = A·dq - (I + H·D)⁻¹·H·(ds + D·A·dq).

    A loads trips onto their paths. H moves flow among the paths that a pair uses, and has entries
    only for the links on which those differ.
    """

    def __init__(self, graph: Graph, solved: WardropFlows, slope: Floats, beta: float) -> None:
        paths, links = joined(solved.paths), len(slope)
        count, choices = len(paths.flow), np.diff(paths.first_path)
        uses = sparse.csr_array(
            (np.ones(len(paths.links)), paths.links, paths.first_link), (count, links)
        )
        pair = graph.pairs.repeat(choices)
        self._loads = sparse.csr_array((paths.flow, (pair, np.arange(count)))) @ uses
        chosen = np.flatnonzero((choices > 1).repeat(choices))
        totals = np.maximum(np.bincount(pair, paths.flow), 1e-100)[pair[chosen]]
        apart = uses[chosen] - sparse.diags_array(1 / totals) @ self._loads[pair[chosen]]
        apart.data[abs(apart.data) < 1e-9] = 0.0
        apart.eliminate_zeros()
        self._response = beta * apart.T @ sparse.diags_array(paths.flow[chosen]) @ apart
        damping = sparse.eye_array(links) + self._response @ sparse.diags_array(slope)
        self._slope, self._solver = slope[:, None], splu(damping.tocsc(), "MMD_AT_PLUS_A")

    def flow_changes(self, latency_changes: Floats, trip_changes: Floats) -> Floats:
        loaded = self._loads.T @ trip_changes
        return np.asarray(loaded - self._damped(latency_changes + self._slope * loaded))

    def transposed(self, weights: Floats) -> tuple[Floats, Floats]:
        damped = self._damped(weights)
        return -damped, self._loads @ (weights - self._slope * damped)

    def _damped(self, costs: Floats) -> Any:
        return self._solver.solve(self._response @ costs)
