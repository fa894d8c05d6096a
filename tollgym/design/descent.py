"""Gradient descent on tolls within their bounds."""

from collections.abc import Callable, Sequence

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.threads import one_blas_thread

CostAndGradient = Callable[[Floats], tuple[float, Floats]]


def minimise_within(
    cost_and_gradient: CostAndGradient,
    starts: Sequence[Floats],
    steps: int,
    bounds: tuple[float, Floats | float],
    units: Floats | float,
    scale: float,
) -> Floats:
    """The best that L-BFGS-B reaches from any of `starts`, in `steps` steps from each.

    `units`, one for each link, are changes of toll that move the cost by about `scale`.
    """
    from scipy.optimize import Bounds, minimize  # slow to import, and seldom needed

    (low, high), shape = bounds, starts[0].shape
    unit = np.broadcast_to(units, shape).ravel()
    offset = cost_and_gradient(starts[0])[0]

    def without_units(fractions: Floats) -> tuple[float, Floats]:
        cost, gradient = cost_and_gradient((unit * fractions).reshape(shape))
        return (cost - offset) / scale, gradient.ravel() * (unit / scale)

    with one_blas_thread():
        results = [
            minimize(
                without_units,
                start.ravel() / unit,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(low / unit, high / unit),
                options={"maxiter": steps, "ftol": 1e-11, "gtol": 1e-8},
            )
            for start in starts
        ]
    best = unit * min(results, key=lambda result: result.fun).x
    return best.clip(low, high).reshape(shape)
