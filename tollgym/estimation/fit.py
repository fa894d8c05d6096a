"""The one fit: the most probable unknowns, their doubt, and what they leave unexplained.

A forward model turns the unknowns into readings. Gauss-Newton steps move the unknowns until it
gives the readings that were seen. Each step also solves for a few draws from the posterior, by
perturbing the readings and the prior, and those draws tell how much the readings have settled.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tollgym.compiled.lanes import WIDTH
from tollgym.estimation.jacobian import Jacobian
from tollgym.estimation.spreads import learn_misfit, learn_spreads
from tollgym.estimation.subspace import solve_on_subspace
from tollgym.estimation.unknowns import Unknowns
from tollgym.support.arrays import Floats
from tollgym.support.threads import one_blas_thread

_STEP_LENGTHS = (1.0, 0.4, 0.1)
_LEAST_GAIN = 2.0  # in χ², below which a step ends the fit
_MOST_ROUNDS = 12
_SETTLED = 0.5, 0.02  # the gain of a last round: in χ² for the step, and by sensor for a draw


class Run(Protocol):
    """A forward model's answer to some unknowns."""

    misses: Floats  # (2, spans, sensors) reading less model, relative: of flows, and of latencies
    noise: Floats  # their variances if the model were right; infinite where nothing was read

    def jacobian(self) -> Jacobian:
        """The derivative of minus the misses."""


class ForwardModel(Protocol):
    """Some readings, and the way to predict them."""

    persistence: float  # a misfit lasts for several spans, so its variance counts so many times

    def run(self, logs: Floats, misfits: Floats) -> Any:
        """A `Run`, or None if these unknowns cannot be solved. `misfits` is as in `Fit`."""


class _Step(NamedTuple):
    """What the linearised fit promises."""

    change: Floats  # (unknowns,)
    deviations: Floats  # (draws, unknowns) what plausible unknowns add to the most probable
    misses: Floats  # that would be left
    kept: Floats  # (2, spans, 1) the share of a miss's variance that the fit does not absorb
    learned: Floats  # (kinds,) how many entries the readings settle


class Fit:
    """An estimate with its doubt. Each call of `improve` goes on from the last.

    Args:
        first_misfit: the first guess at `misfit`.

    Attributes:
        logs: (unknowns,) the most probable ones.
        spreads: (kinds,) the standard deviation of each kind, as learned.
        misfit: (2,) the variance of a typical flow's and latency's miss, beyond the noise.
        misfits: (2, 1, sensors) the same for each sensor.
        cost: χ² of the readings and the prior, plus the logarithms of the readings' variances. Of
            two fits to the same readings, that with the lower cost is the more probable.
    """

    def __init__(self, unknowns: Unknowns, first_misfit: Any = 0.0) -> None:
        self.unknowns, self.logs, self.cost = unknowns, np.zeros(unknowns.size), 0.0
        self.spreads = np.array(list(unknowns.spreads.values()))
        self.misfit = np.full(2, first_misfit)
        self.misfits = self.misfit[:, None, None]
        self._deviations = _signs(unknowns.size, 0).T[1:] * self._scale

    @property
    def draws(self) -> Floats:
        """Plausible unknowns, (draws, unknowns)."""
        return np.asarray(self.logs + self._deviations)

    @one_blas_thread()  # more threads round in other ways
    def improve(self, model: ForwardModel, steps: int) -> Any:
        """Take up to so many steps, and give the run of the result."""
        run = model.run(self.logs, self.misfits)
        for _ in range(steps if self.unknowns.size and run else 0):
            weights, start = self._weights(model, run), self.logs
            after = before = self._cost(weights, run, start)
            step = self._solve(weights, run, 0)
            for length in _STEP_LENGTHS if np.isfinite(step.change).all() else ():
                tried = model.run(logs := start + length * step.change, self.misfits)
                if tried and (cost := self._cost(weights, tried, logs)) < before:
                    run, self.logs, after = tried, logs, cost
                    break
            # Until the last step, what it leaves undone would be taken for a fault of the model.
            is_last = before - after < _LEAST_GAIN
            aim, misses = (self.logs, run.misses) if is_last else (start + step.change, step.misses)
            self._deviations = step.deviations
            self.spreads = learn_spreads(
                self.unknowns, aim / self._scale, self.spreads, step.learned
            )
            self.misfit, self.misfits = learn_misfit(misses, run.noise, step.kept)
            if is_last:
                break
        if run:
            weights = self._weights(model, run)
            self.cost = self._cost(weights, run, self.logs) - 2 * np.log(weights[weights > 0]).sum()
        return run

    @one_blas_thread()
    def more_draws(self, model: ForwardModel, run: Run, batches: int) -> Floats:
        """`draws` from so many further solves. The second half mirrors the first.

        A draw is far from the fit, where the model is no longer linear. So each takes one more
        step, which undoes what that adds to its misses.
        """
        weights, jacobian = self._weights(model, run), run.jacobian()
        found = [self._solve(weights, run, batch).deviations for batch in range(batches)]
        draws = []
        for deviations in (*found, *np.negative(found)):
            changes = np.column_stack([0 * self.logs, *deviations])
            runs = [model.run(self.logs + change, self.misfits) or run for change in changes.T]
            added = np.column_stack([(each.misses - run.misses).ravel() for each in runs])
            targets = weights[:, None] * (added + jacobian.times(changes))
            steps = self._least_squares(weights, run, targets, 0 * changes)[0]
            draws.append((changes + self._scale[:, None] * steps).T[1:])
        return np.asarray(self.logs + np.concatenate(draws))

    @property
    def _scale(self) -> Floats:
        """Each unknown's spread."""
        sizes = [place.stop - place.start for place in self.unknowns.places.values()]
        return self.spreads.repeat(sizes)

    def _weights(self, model: ForwardModel, run: Run) -> Floats:
        return np.ravel((run.noise + model.persistence * self.misfits) ** -0.5)

    def _cost(self, weights: Floats, run: Run, logs: Floats) -> float:
        return float(
            np.sum((weights * run.misses.ravel()) ** 2) + np.sum((logs / self._scale) ** 2)
        )

    def _least_squares(
        self, weights: Floats, run: Run, targets: Floats, centres: Floats
    ) -> tuple[Floats, Floats]:
        """`solve_on_subspace` for the linearised run, in units of the weights and the spreads."""
        jacobian, scale = run.jacobian(), self._scale
        direct = sparse.diags_array(weights) @ jacobian.direct @ sparse.diags_array(scale)
        local = splu((direct.T @ direct + sparse.eye_array(len(scale))).tocsc())
        weights, scale = weights[:, None], scale[:, None]
        return solve_on_subspace(
            lambda changes: weights * jacobian.times(scale * changes),
            lambda misses: scale * jacobian.transposed_times(weights * misses),
            local.solve,
            targets,
            centres,
            np.r_[_SETTLED[0], [_SETTLED[1] * run.misses.shape[-1]] * (WIDTH - 1)],
            _MOST_ROUNDS,
        )

    def _solve(self, weights: Floats, run: Run, batch: int) -> _Step:
        """Solve for the step in the first column, and for the draws' deviations in the others."""
        scale = self._scale[:, None]
        centres, targets = _signs(len(scale), 2 * batch), _signs(len(weights), 2 * batch + 1)
        centres[:, 0], targets[:, 0] = -self.logs / self._scale, weights * run.misses.ravel()
        solution, image = self._least_squares(weights, run, targets, centres)
        changes, left = (scale * solution).T, (targets - image).T.reshape(WIDTH, *run.misses.shape)
        weights, is_read = weights.reshape(run.misses.shape), np.isfinite(run.noise)
        kept = (left[1:] ** 2 * is_read).mean(axis=0).sum(axis=2, keepdims=True)
        settled = 1 - (centres * solution)[:, 1:].mean(axis=1)
        return _Step(
            changes[0],
            changes[1:],
            np.divide(left[0], weights, 0 * weights, where=is_read),
            (kept / np.maximum(is_read.sum(axis=2, keepdims=True), 1)).clip(0.02, 1.0),
            np.maximum([settled[place].sum() for place in self.unknowns.places.values()], 0.0),
        )


def _signs(rows: int, seed: int) -> Floats:
    """Random ±1, (rows, WIDTH), the same at every step. They add less noise than normal draws."""
    return np.sign(np.random.default_rng(seed).random((rows, WIDTH)) - 0.5)
