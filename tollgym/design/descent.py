"""Gradient descent on tolls within their bounds."""

from collections.abc import Callable, Sequence

import numpy as np

from tollgym.dynamics.yardstick import saving_scale
from tollgym.support.arrays import Floats
from tollgym.tasks.model import Model


def minimise_tolls(
    model: Model,
    cost_and_gradient: Callable[[Floats], tuple[float, Floats]],
    starts: Sequence[Floats],
    steps: int,
) -> Floats:
    """The best that L-BFGS-B reaches from any of `starts`, in `steps` steps from each."""
    from scipy.optimize import Bounds, minimize  # slow to import, and seldom needed

    world, max_toll, shape = model.world, model.interface.max_toll, starts[0].shape
    scale = saving_scale(world.saving, world.untolled.travel_time)
    offset = cost_and_gradient(starts[0])[0]

    def without_units(fractions: Floats) -> tuple[float, Floats]:
        cost, gradient = cost_and_gradient(max_toll * fractions.reshape(shape))
        return (cost - offset) / scale, gradient.ravel() * (max_toll / scale)

    results = [
        minimize(
            without_units,
            start.ravel() / max_toll,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0.0, 1.0),
            options={"maxiter": steps, "ftol": 1e-11, "gtol": 1e-8},
        )
        for start in starts
    ]
    return max_toll * np.reshape(min(results, key=lambda result: result.fun).x, shape)
