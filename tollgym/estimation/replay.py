"""The forward model of an episode: its tolls, replayed in a guess at the world.

So a link without a sensor is known by the traffic that it sends to the others, and a link's power
by how its latency and its flow moved when the tolls did.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tollgym.assignment.logit import improve, new_point
from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.reference_costs import class_problem, untolled_reference
from tollgym.dynamics.rollout import mean_timeline, record, side_by_side
from tollgym.dynamics.state import Conditions, new_column, python_view, state_rows, trips_by_class
from tollgym.dynamics.world import uniform_shares
from tollgym.estimation.hidden_world import HiddenWorld
from tollgym.estimation.history import History
from tollgym.estimation.jacobian import Jacobian
from tollgym.estimation.linear_days import LinearDays
from tollgym.estimation.unknowns import SENSOR, TRAVELLERS, latency_terms
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_FLOW_ERROR = 0.003  # of a replay, which does not know the draws of η
_LEAST_NOISE = 1e-3
_LEAST_FLOW = 0.02  # of the mean flow: errors are relative to no less
_NUDGE = 0.02  # of a spread, for the unknowns whose derivative takes a replay of its own
_TAPE_BYTES = 4e6
_TOL = 0.02  # of an implicit step of the linear days


class Replay:
    """A `ForwardModel`. Travellers draw η at its mean, and demand does not drift."""

    persistence = 3.0

    def __init__(self, hidden: HiddenWorld, history: History, first_flows: Floats) -> None:
        """`first_flows`, (links,), is a guess at day 0, from which its equilibrium is solved."""
        self._first_flows = first_flows
        self.hidden, self.history, world = hidden, history, hidden.world
        rows: Any = python_view(world.rules, range(state_rows(world.rules))).flows
        self.flow_rows = slice(rows.start, rows.stop)  # of a state
        self.least_flow = _LEAST_FLOW * world.untolled.flows.mean() or 1e-9
        flows, latencies = history.readings
        least_latency = 1e-3 * (latencies.mean() if latencies.any() else 1.0)
        self.least = np.array([self.least_flow, least_latency])
        self.noise = history.variances(self.least) + _LEAST_NOISE**2
        self.flows = history.read_means(0, flows)
        self.log_latencies = history.read_means(1, np.log(np.maximum(latencies, 1e-100)))
        self.log_latencies += (history.noise or 0.0) ** 2 / 2 / history.review_days
        days = history.by_span(np.arange(len(history.tolls), dtype=float)[:, None])
        grown = -np.expm1(-2 * days / world.shocks.memory_days) if world.shocks else 0 * days
        drift = grown * hidden.drift_variance[history.links]
        self.flow_error = _FLOW_ERROR**2 + self.persistence * drift

    def run(self, logs: Floats, misfits: Floats) -> "ReplayRun | None":
        """Replay the history under these unknowns."""
        try:
            run = ReplayRun(self, logs, misfits)
        except InputError:  # their equilibrium does not converge
            return None
        return run if np.isfinite(run.misses).all() else None

    def tapes(self, worlds: Sequence[Conditions]) -> Iterator[tuple[int, Floats]]:
        """The states (days, rows), a few days at a time, each with its span.

        With several conditions they have a last axis of lanes.
        """
        world, history = self.hidden.world, self.history
        starts = [self._start(conditions) for conditions in worlds]
        lanes = [
            mean_timeline(world, start, conditions, history.left)
            for start, conditions in zip(starts, worlds, strict=True)
        ]
        timeline, tolls = lanes[0], history.tolls[1:]
        if len(worlds) > 1:
            timeline, tolls = side_by_side(lanes), tolls[..., None].repeat(WIDTH, axis=2)
        tape = record(timeline, tolls, timeline.start, 0)[1]
        yield 0, tape
        piece = max(int(_TAPE_BYTES / timeline.start.nbytes), 1)
        for span, days in enumerate(np.diff(history.first_days)[1:].tolist(), 1):
            for done in range(0, days, piece):
                tape = record(timeline, tolls, tape[-1], min(piece, days - done))[1][1:]
                yield span, tape

    def _start(self, conditions: Conditions) -> Floats:
        world = self.hidden.world
        if world.initial != "equilibrium":
            return new_column(world.rules, conditions, uniform_shares(world.codag), 0)
        rest = untolled_reference(world, conditions, guess=self._first_flows)
        assert rest.shares is not None
        if rest.solver:
            self._first_flows = rest.solver[1].flows
        return new_column(world.rules, conditions, rest.shares, 0, rest.trips)


class ReplayRun:
    """A `Run`.

    A replay's flow has an error of its own, which moves the latency too. So a latency is compared
    with the curve at the best estimate of the flow, which lies between replay and reading.

    Attributes:
        conditions: those of the unknowns.
        flows: (days, links) as they were replayed.
        last: the state of the last day.
    """

    def __init__(self, replay: Replay, logs: Floats, misfits: Floats) -> None:
        self._replay, self._logs, hidden, history = replay, logs, replay.hidden, replay.history
        self.conditions, read = hidden.conditions(logs), history.links
        sums, daily = dict[int, Floats](), []
        for span, tape in replay.tapes([self.conditions]):
            sums[span] = sums.get(span, 0.0) + tape.sum(axis=0)
            daily.append(tape[:, replay.flow_rows].copy())
        self._means = np.array(list(sums.values())) / np.diff(history.first_days)[:, None]
        self.flows, self.last = np.concatenate(daily), tape[-1].copy()

        self._padded = history.read_means(0, history.by_reading(self.flows[:, read]))
        self._padded += replay.least_flow
        self._seen = replay.flows / hidden.unknowns.by_link(logs, SENSOR)[read]
        ratio = (self._seen + replay.least_flow) / self._padded
        flow_error = replay.flow_error + replay.persistence * misfits[0]
        self._trust = flow_error / (flow_error + replay.noise[0])  # in a flow's reading
        self._likely = np.maximum(1 + self._trust * (ratio - 1), 1e-3)
        loads = (self.flows / history.left)[:, read]  # less capacity is like more flow
        loads *= self._likely.repeat(np.diff(history.first_days), axis=0)
        curves = Curves(*(row[read] for row in self.conditions.curves))
        terms = history.by_reading(latency_terms(curves, loads))
        latencies = np.maximum(curves.constant + terms[1], 1e-100)
        self._terms = history.read_means(1, terms / latencies)
        self._steepness = curves.power * self._terms[1]
        expected = history.read_means(1, np.log(latencies))

        spill = self._steepness**2 * flow_error * (1 - self._trust)
        self.noise = replay.noise + np.array([replay.flow_error, spill])
        misses = np.array([np.log(ratio), replay.log_latencies - expected])
        self.misses = np.where(np.isfinite(self.noise), misses, 0.0)

    def jacobian(self) -> Jacobian:
        """The derivative of minus the misses."""
        replay, logs = self._replay, self._logs
        history, unknowns = replay.history, replay.hidden.unknowns
        (spans, sensors), links, read = self._trust.shape, self.flows.shape[1], history.links
        terms = history.by_span(latency_terms(self.conditions.curves, self.flows / history.left))
        flows = history.by_span(self.flows)

        through_trust = self._steepness * self._trust / self._likely / self._padded
        by_flow = self._steepness / np.maximum(flows[:, read], 1e-3 * replay.least_flow)
        by_flow -= through_trust * (self._seen + replay.least_flow) / self._padded
        columns = np.tile((links * np.arange(spans)[:, None] + read).ravel(), 2)
        entries = np.ravel([1 / self._padded, by_flow]), columns, np.arange(len(columns) + 1)
        readout = sparse.csr_array(entries, (2 * spans * sensors, spans * links))

        both = np.concatenate([0 * self._terms, self._terms], axis=1)
        direct = unknowns.latency_slopes(logs, read, both)
        if SENSOR in unknowns.places:
            by_bias = [self._seen / (self._seen + replay.least_flow), -through_trust * self._seen]
            direct += unknowns.road_matrix([SENSOR], read, np.concatenate(by_bias)[..., None])
        if kinds := [kind for kind in TRAVELLERS if kind in unknowns.places]:
            changes = readout @ self._flow_slopes(kinds).reshape(spans * links, -1)
            places = [unknowns.places[kind].start for kind in kinds]
            direct += (
                sparse.csr_array(changes) @ sparse.eye_array(unknowns.size, format="csr")[places]
            )

        slope = (
            self.conditions.curves.power * terms[1] / np.maximum(flows, 1e-3 * replay.least_flow)
        )
        latencies = unknowns.latency_slopes(logs, np.arange(links), terms)
        trips = self.conditions.trips
        return Jacobian(unknowns, trips, direct, latencies, readout, self._linear_days(slope))

    def _flow_slopes(self, kinds: list[str]) -> Floats:
        """The derivative of each span's mean flows by the travellers' unknowns, from replays."""
        hidden, history = self._replay.hidden, self._replay.history
        nudges = np.array([_NUDGE * hidden.unknowns.spreads[kind] for kind in kinds])
        worlds = []
        for kind, nudge in zip(kinds, nudges, strict=True):
            logs = self._logs.copy()
            logs[hidden.unknowns.places[kind]] += nudge
            worlds.append(hidden.with_travellers(self.conditions, logs))
        sums = np.zeros((len(history.starts), self.flows.shape[1], len(kinds)))
        for span, tape in self._replay.tapes(worlds):
            flows = tape[:, self._replay.flow_rows].sum(axis=0)
            sums[span] += flows.reshape(len(flows), -1)[:, : len(kinds)]
        means = sums / np.diff(history.first_days)[:, None, None]
        return np.asarray((means - history.by_span(self.flows)[..., None]) / nudges)

    def _linear_days(self, slope: Floats) -> LinearDays:
        world, known = self._replay.hidden.world, self.conditions
        rules, days = world.rules, np.diff(self._replay.history.first_days)
        point, beta = new_point(problem := class_problem(world, known)), float(known.beta[0])
        hides_demand, by_span = self._replay.hidden.unknowns.by_pair.nnz > 0, []
        for state in (python_view(rules, mean) for mean in self._means):
            problem.curves.capacity[:], point.flows[:] = (
                state.conditions.curves.capacity,
                state.flows,
            )
            problem.tolls[:] = np.outer(known.toll_weights, state.tolls + rules.own_tolls)
            improve(problem, beta, math.inf, point)  # takes no step, and fills the point
            best = point.shares.copy(), point.inflow.copy(), point.demand_slope.copy()
            loaded = state.shares.reshape(rules.classes, -1), trips_by_class(rules, state)
            by_span.append([*best, *(part if hides_demand else part[:, :0] for part in loaded)])
        rate = np.mean(world.eta) * world.update_rate.mean() * known.speed[0]
        moved, past = 1 - (1 - rate) ** days, known.memory[0] ** days
        moved[0], past[0] = world.initial == "equilibrium", 0.0
        arrays: Any = map(np.array, zip(*by_span, strict=True))
        return LinearDays(
            rules.wiring, rules.demand.copies, beta, _TOL, slope, moved, past, *arrays
        )
