"""Gradient descent on tolls within their bounds."""

from collections.abc import Callable, Sequence

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.tasks.model import Model


def minimise_tolls(
    model: Model,
    cost_and_gradient: Callable[[Floats], tuple[float, Floats]],
    starts: Sequence[Floats],
    steps: int,
    bounds: tuple[float, float] | None = None,
    units: Floats | None = None,
) -> Floats:
    """The best that L-BFGS-B reaches from any of `starts`, in `steps` steps from each.

    `bounds` are 0 and `max_toll` by default. `units`, one for each link, are changes of toll
    that matter about equally, which speed a short descent.
    """
    from scipy.optimize import Bounds, minimize  # slow to import, and seldom needed

    low, high = bounds or (0.0, model.interface.max_toll)
    scale, shape = model.saving_scale, starts[0].shape
    unit = np.broadcast_to(high if units is None else units, shape).ravel()
    offset = cost_and_gradient(starts[0])[0]

    def without_units(fractions: Floats) -> tuple[float, Floats]:
        cost, gradient = cost_and_gradient((unit * fractions).reshape(shape))
        return (cost - offset) / scale, gradient.ravel() * (unit / scale)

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
    return (unit * min(results, key=lambda result: result.fun).x).reshape(shape)
