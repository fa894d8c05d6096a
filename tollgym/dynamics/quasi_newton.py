"""Projected L-BFGS on several problems in step, so that one call can evaluate them all.

SciPy's L-BFGS-B drives one problem at a time. In its place, plans take five to nine times as long
and save no more, as `python benchmarks descent` shows. Here every sum also has a fixed order, so no
result depends on the processor's BLAS, or on the other problems.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import inner, kernel
from tollgym.support.arrays import Floats

_MOST_PAIRS = 10  # of a step and the change of gradient that it brought
_BOLDNESS = 2.0  # the usual scale of the first guess suits the steepest direction, and no other
_ROUGHNESS = 0.3  # the weight in that guess of changes to one row alone
_LEAST_GAIN = 1e-11  # a step that promises less ends the descent


class _Search(NamedTuple):
    """One row for each problem."""

    trial: Floats  # (size,) the point to evaluate next
    best: Floats  # (size,)
    gradient: Floats  # (size,) at `best`
    units: Floats  # (rows, columns)
    cost: Floats  # () at `best`
    length: Floats  # () of the step to `trial`, as a share of a full one; 0 once it has ended
    pairs: Floats  # (pairs, 2, size), used in rotation
    scratch: Floats  # (5, size), which all problems share, as they do the rest
    low: float
    high: float
    smoothness: float
    contrast: float


def minimise_each(
    costs_and_gradients: Callable[[Floats], tuple[Floats, Floats]],
    starts: Floats,
    steps: int,
    bounds: tuple[float, float],
    units: Floats,
    smoothness: float = 0.0,
    contrast: float = 0.0,
) -> tuple[Floats, Floats]:
    """The best points (problems, rows, columns) among the starts and so many trial steps from each.

    Args:
        costs_and_gradients: of points like `starts`. The costs are (problems,).
        units: they broadcast to `starts`, and are changes that move a cost by about 1.
        smoothness: the expected correlation between the best changes of one row and the next.
        contrast: the weight of changes that raise one row and lower the next.

    Returns:
        Those points, and the costs (problems, steps + 1) of the starts and then of the trials,
        with NaN once a descent has ended.
    """
    trial = np.ascontiguousarray(starts.clip(*bounds)).reshape(len(starts), -1)
    count, size = trial.shape
    search = _Search(
        trial,
        trial.copy(),
        np.zeros((count, size)),
        np.full(starts.shape, units),
        np.full(count, np.inf),
        np.ones(count),
        np.empty((count, min(steps, _MOST_PAIRS), 2, size)),
        np.empty((5, max(size, 2 * _MOST_PAIRS))),
        *map(float, (*bounds, smoothness, contrast)),
    )
    tried = np.full((count, steps + 1), np.nan)
    for step in range(steps + 1):
        costs, gradients = costs_and_gradients(trial.reshape(starts.shape))
        np.copyto(tried[:, step], costs, where=search.length > 0)
        flat = np.ascontiguousarray(gradients).reshape(count, size)
        _advance(search, costs, flat, step, step == steps)
        if not search.length.any():
            break
    return search.best.reshape(starts.shape), tried


@kernel
def _advance(search: _Search, costs: Floats, gradients: Floats, step: int, is_last: bool) -> None:
    """Take in the trials' costs and gradients, and set the next trials."""
    low, high = search.low, search.high
    for problem in range(len(costs)):
        if search.length[problem] == 0:
            continue
        trial, best, gradient = (
            search.trial[problem],
            search.best[problem],
            search.gradient[problem],
        )
        found, pairs = gradients[problem], search.pairs[problem]
        if step:  # a step that fails still tells of the curvature
            move, change = pairs[(step - 1) % len(pairs), 0], pairs[(step - 1) % len(pairs), 1]
            for place in range(len(trial)):
                move[place] = trial[place] - best[place]
                change[place] = found[place] - gradient[place]
        if costs[problem] < search.cost[problem]:
            search.cost[problem], search.length[problem] = (
                costs[problem],
                min(2 * search.length[problem], 1.0),
            )
            for place in range(len(trial)):
                best[place], gradient[place] = trial[place], found[place]
        else:
            search.length[problem] *= 0.5
        if is_last:
            continue
        free, descent = search.scratch[0][: len(trial)], search.scratch[1][: len(trial)]
        for place in range(len(trial)):
            slope, point = gradient[place], best[place]
            is_held = ((point <= low) & (slope > 0)) | ((point >= high) & (slope < 0))
            free[place] = 0.0 if is_held else 1.0
        _newton_step(search, problem, step, free, descent)
        length = search.length[problem]
        if length * _dot(gradient, descent, free) > _LEAST_GAIN:
            for place in range(len(trial)):
                trial[place] = min(max(best[place] - length * descent[place], low), high)
        else:
            search.length[problem] = 0.0


@inner
def _newton_step(search: _Search, problem: int, count: int, free: Floats, out: Floats) -> None:
    """The inverse Hessian times the gradient, on the `free` entries: the two-loop recursion."""
    gradient, pairs, size = search.gradient[problem], search.pairs[problem], len(out)
    notes, guessed = search.scratch[2], search.scratch[3][:size]
    used, scale = min(count, len(pairs)), 0.0
    for place in range(size):
        out[place] = gradient[place]
    for age in range(used):
        pair = pairs[(count - 1 - age) % len(pairs)]
        move, change = pair[0], pair[1]
        curvature, notes[2 * age + 1] = _dot(move, change, free), 0.0
        if not 0 < curvature < np.inf:
            continue
        if scale == 0:
            _first_guess(search, problem, free, change, guessed)
            scale = _BOLDNESS * curvature / _dot(change, guessed, free)
        weight = _dot(move, out, free) / curvature
        notes[2 * age], notes[2 * age + 1] = weight, curvature
        for place in range(size):
            out[place] -= weight * change[place]
    _first_guess(search, problem, free, out, guessed)
    for place in range(size):
        out[place] = (scale if scale > 0 else 1.0) * guessed[place]
    for age in range(used - 1, -1, -1):
        pair = pairs[(count - 1 - age) % len(pairs)]
        move, change = pair[0], pair[1]
        if notes[2 * age + 1] > 0:
            weight = notes[2 * age] - _dot(change, out, free) / notes[2 * age + 1]
            for place in range(size):
                out[place] += weight * move[place]
    for place in range(size):
        out[place] *= free[place]


@inner
def _first_guess(search: _Search, problem: int, free: Floats, values: Floats, out: Floats) -> None:
    """Multiply by a guess at the inverse Hessian that links rows i and j by smoothness^|i-j|."""
    units, kept = search.units[problem], search.smoothness
    rows, columns = units.shape
    running, weight = search.scratch[4][:columns], np.sqrt((1 - kept) / (1 + kept))
    for is_back in range(2):
        for column in range(columns):
            running[column] = 0.0
        for turn in range(rows):
            row = rows - 1 - turn if is_back else turn
            unit, first = units[row], row * columns
            given, counts, result = values[first:], free[first:], out[first:]
            for column in range(columns):
                value, carried = (
                    unit[column] * counts[column] * given[column],
                    kept * running[column],
                )
                running[column] = carried + value
                if is_back:
                    result[column] = unit[column] * (result[column] + weight * carried)
                else:
                    result[column] = _ROUGHNESS * value + weight * running[column]
    for row in range(1, rows if search.contrast else 0):
        for column in range(columns):
            place, here, above = row * columns + column, units[row, column], units[row - 1, column]
            before = place - columns
            rise = here * free[place] * values[place] - above * free[before] * values[before]
            out[place] += search.contrast * here * rise
            out[before] -= search.contrast * above * rise


@inner
def _dot(left: Floats, right: Floats, weights: Floats) -> float:
    """Σ left·right·weights, in four sums that need not wait for each other."""
    a = b = c = d = 0.0
    whole = len(left) // 4
    for group in range(whole):
        first = 4 * group
        a += left[first] * right[first] * weights[first]
        b += left[first + 1] * right[first + 1] * weights[first + 1]
        c += left[first + 2] * right[first + 2] * weights[first + 2]
        d += left[first + 3] * right[first + 3] * weights[first + 3]
    for place in range(4 * whole, len(left)):
        a += left[place] * right[place] * weights[place]
    return (a + b) + (c + d)
