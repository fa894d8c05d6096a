"""The most probable hidden world, fitted as a whole to an episode's readings.

The posted tolls are replayed in a guess at the world, and Gauss-Newton steps move the guess until
the replay gives the readings. So a link without a sensor is known by the traffic that it sends to
the others, and a link's power by how its latency and its flow moved when the tolls did.
"""

from dataclasses import dataclass

import numpy as np

from tollgym.dynamics.state import Conditions, State, python_view
from tollgym.network.latency import Curves
from tollgym.network.periods import count_periods
from tollgym.policies.curve_fit import usable_latencies
from tollgym.policies.estimation import Replay, review_means
from tollgym.policies.linear_replay import LinearReplay, own_columns
from tollgym.policies.unknowns import Unknowns
from tollgym.support.arrays import Floats, Integers
from tollgym.support.threads import one_blas_thread
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

MOST_LINKS = 400  # the matrices are dense
_SPAN_GROWTH, _LONGEST_SPAN = 0.25, 20  # a span's days: as a share of those before it, and at most
_FLOW_ERROR = 0.005  # of a replay, which does not know the draws of η
_LEAST_NOISE = 1e-3
_LEAST_FLOW = 0.02  # of the mean flow: errors are relative to no less
_PERSISTENCE = 3.0  # a misfit lasts for several spans, so its variance counts so many times
_FIRST_STEPS, _STEPS = 5, 2
_EARLY_DAYS = 20  # after which a fit moves so little that its steps can share one Jacobian
_LEAST_GAIN = 2.0  # in χ², below which a step ends the fit
_NUDGE, _WIDE_NUDGE = 1e-5, 0.02  # of a curve's score, and of one that needs a replay


def has_model_error(model: Model) -> bool:
    """Whether readings and the world are linked in some way that `fit_curves` cannot undo."""
    world, interface, blind = model.world, model.interface, model.world.blind
    if np.ptp(world.memory or 0.0) or (blind and (blind.demand or blind.slope or blind.speed)):
        return True
    is_partial = interface.sensors is not None or interface.review_days > 1
    return bool(blind and (is_partial or model.simulator or count_periods(world.network) > 1))


@dataclass(frozen=True, eq=False)
class _Guess:
    """Some scores, and their replay."""

    scores: Floats
    conditions: Conditions
    states: Floats  # (spans, rows) each span's mean


class JointFit:
    """One episode's estimate. Each `fit` starts from the one before."""

    def __init__(self, model: Model) -> None:
        self.model, self.unknowns = model, Unknowns(model)
        self.scores = np.zeros(self.unknowns.size)
        self.misfit = np.zeros(2)  # the variance of flows and of latencies that nothing explains

    @one_blas_thread()  # more threads round in other ways
    def fit(self, known: Conditions, seen: Readings, left: Floats) -> Conditions:
        """`known`, with the hidden values that best explain the history. See `fit_beta`."""
        problem = _Problem(self, known, seen, left)
        guess = problem.guess(self.scores)
        is_early = len(seen.tolls) <= _EARLY_DAYS
        for turn in range(_STEPS if len(seen.flows) > 1 else _FIRST_STEPS):
            if is_early or not turn:
                errors, jacobian = problem.weigh(guess), problem.jacobian(guess)
                precision = jacobian.T @ jacobian + np.eye(len(guess.scores))
            cost = errors @ errors + guess.scores @ guess.scores
            step, gain = np.linalg.solve(precision, jacobian.T @ errors - guess.scores), 0.0
            for length in (1.0, 0.4, 0.1) if np.isfinite(step).all() else ():
                tried = problem.guess(guess.scores + length * step)
                errors = problem.errors(tried)
                if (gain := float(cost - errors @ errors - tried.scores @ tried.scores)) > 0:
                    guess = tried
                    break
            if not gain > _LEAST_GAIN:
                break
        self.scores, self.misfit = guess.scores, problem.misfit(guess)
        return guess.conditions


def _span_starts(readings: int, review_days: int) -> Integers:
    """The first reading of each span. Spans grow, since traffic moves less as time goes on."""
    starts, longest = [0], _LONGEST_SPAN // review_days
    while (start := starts[-1] + max(min(int(_SPAN_GROWTH * starts[-1]), longest), 1)) < readings:
        starts.append(start)
    return np.array(starts)


class _Problem:
    """The least squares of one history, whose readings are averaged over spans of days.

    A replay's flow has an error of its own, which moves the latency too. So a latency is compared
    with the curve at the best estimate of the flow, which lies between replay and reading.
    """

    def __init__(self, fit: JointFit, known: Conditions, seen: Readings, left: Floats) -> None:
        self._world, interface = fit.model.world, fit.model.interface
        self._unknowns, self._known = fit.unknowns, known
        self._replay = Replay(self._world, seen.tolls, left)
        self._review_days = interface.review_days
        self._starts = _span_starts(len(seen.flows), self._review_days)
        self._counts = np.diff(self._starts, append=len(seen.flows))
        self._days = np.where(self._starts > 0, self._counts * self._review_days, 1)
        self._read = np.flatnonzero(interface.where_sensed(np.ones(left.shape[1]), 0.0))
        self._flows, self._latencies = self._means(seen.flows), self._means(seen.latencies)
        self._usable = np.logical_and.reduceat(
            usable_latencies(interface, seen.latencies), self._starts
        )
        self._least_flow = _LEAST_FLOW * self._world.untolled.flows.mean()
        self._noise = interface.noise**2 / self._days[:, None] + _LEAST_NOISE**2  # variances
        self._excess = _PERSISTENCE * fit.misfit
        flow_error = _FLOW_ERROR**2 + self._excess[0]
        self._trust = flow_error / (flow_error + self._noise)  # in a flow's reading
        self._variances = self._weights = np.zeros(0)  # (2, spans, links)

    def guess(self, scores: Floats) -> _Guess:
        """Replay the history under these scores."""
        conditions = self._unknowns.conditions(scores, self._known)
        days = self._replay.states(conditions)
        return _Guess(scores, conditions, self._means(review_means(days, self._review_days)))

    def weigh(self, guess: _Guess) -> Floats:
        """Set the readings' weights from a guess, and give its errors."""
        state, flows = self._view(guess), self._likely_flows(guess)
        curves = state.conditions.curves
        steepness = curves.marginal_toll(flows) / np.maximum(curves.latency(flows), 1e-300)
        of_flows = np.broadcast_to(self._noise + _FLOW_ERROR**2, flows.shape)
        self._variances = np.array([of_flows, self._noise * (1 + self._trust * steepness**2)])
        self._weights = (self._variances + self._excess[:, None, None]) ** -0.5
        self._weights[1] *= self._usable
        return self.errors(guess)

    def errors(self, guess: _Guess) -> Floats:
        """The readings less the replay's, in standard deviations."""
        return (self._weights * self._misses(guess))[..., self._read].ravel()

    def misfit(self, guess: _Guess) -> Floats:
        """The variance of the flows' and the latencies' errors, beyond what was expected."""
        if not len(self._read):
            return np.zeros(2)
        excess = (self._misses(guess) ** 2 - self._variances) * (self._weights > 0)
        return np.maximum(np.average(excess[..., self._read].mean(axis=2), 1, self._days**2), 0.0)

    def jacobian(self, guess: _Guess) -> Floats:
        """The derivative of minus the errors by the scores."""
        unknowns, world, read = self._unknowns, self._world, self._read
        state, flows = self._view(guess), self._likely_flows(guess)
        curves = state.conditions.curves
        latencies = np.maximum(curves.latency(flows), 1e-300)
        slopes = curves.marginal_toll(flows) / np.maximum(flows, 1e-300)
        felt, measured = (self._latency_changes(guess, at) for at in (state.flows, flows))
        linear = LinearReplay(world, python_view(world.rules, guess.states[0]), unknowns.patterns)
        rows, columns = own_columns(world.rules.links, world.roads, unknowns.kinds)
        own = rows[: len(read)], columns[read]
        jacobian = np.empty((2, len(self._days), len(read), unknowns.size))
        of_flows, of_latencies = jacobian[..., : unknowns.of_demand.stop]
        for span, days in enumerate(self._days):
            today = python_view(world.rules, guess.states[span])
            moves, weights = linear.advance(today, days, felt[span], read), self._weights[:, span]
            by_flow = weights[0] / (today.flows + self._least_flow)
            by_latency = weights[1] / latencies[span]
            np.multiply(moves, by_flow[read, None], out=of_flows[span])
            through_flow = by_latency * (1 - self._trust[span]) * slopes[span]
            np.multiply(moves, through_flow[read, None], out=of_latencies[span])
            of_latencies[span][own] += (by_latency[:, None] * measured[span])[read]
        misses = self._misses(guess)
        for score in range(unknowns.size)[unknowns.of_travellers]:
            nudged = self.guess(guess.scores + _WIDE_NUDGE * (np.arange(unknowns.size) == score))
            change = self._weights * (misses - self._misses(nudged))
            jacobian[..., score] = change[..., read] / _WIDE_NUDGE
        return jacobian.reshape(2 * len(self._days) * len(read), unknowns.size)

    def _latency_changes(self, guess: _Guess, flows: Floats) -> Floats:
        """The derivative of the latencies at these flows by their scores, (spans, links, kinds)."""
        unknowns, curves = self._unknowns, guess.conditions.curves
        flows = flows * curves.capacity / self._view(guess).conditions.curves.capacity  # for works
        scores = guess.scores[unknowns.of_curves].reshape(unknowns.kinds, self._world.roads)
        changes = np.empty((*flows.shape, unknowns.kinds))
        for kind, unit in enumerate(np.eye(unknowns.kinds)):
            nudged = unknowns.curves(scores + _NUDGE * unit[:, None])
            changes[..., kind] = (nudged.latency(flows) - curves.latency(flows)) / _NUDGE
        return changes

    def _means(self, by_reading: Floats) -> Floats:
        spans = zip(self._starts, self._counts, strict=True)  # `reduceat` is slow across rows
        return np.array([by_reading[first : first + n].sum(axis=0) / n for first, n in spans])

    def _view(self, guess: _Guess) -> State:
        """The spans' flows, latencies and curves, each (spans, links)."""
        state = python_view(self._world.rules, guess.states.T)
        curves = Curves(*(own.T for own in state.conditions.curves))
        conditions = state.conditions._replace(curves=curves)
        return state._replace(
            conditions=conditions, flows=state.flows.T, latencies=state.latencies.T
        )

    def _likely_flows(self, guess: _Guess) -> Floats:
        flows = self._view(guess).flows
        return flows + self._trust * (self._flows - flows)

    def _misses(self, guess: _Guess) -> Floats:
        """The logarithms of the readings over the replay's, (2, spans, links)."""
        state = self._view(guess)
        curves, least = state.conditions.curves, self._least_flow
        # A span's mean latency lies above the latency at its mean flow.
        bend = state.latencies - curves.latency(state.flows)
        latencies = np.maximum(curves.latency(self._likely_flows(guess)) + bend, 1e-300)
        measured = np.where(self._usable, self._latencies, latencies)
        return np.log([(self._flows + least) / (state.flows + least), measured / latencies])
