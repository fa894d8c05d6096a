"""Find constant tolls for four gantries by descending on an episode's exact gradient."""

import numpy as np
from scipy.optimize import minimize

import tollgym

env = tollgym.TollEnv("nine-node", beta=1, tollable=[2, 5, 10, 11])


def cost_and_gradient(tolls: np.ndarray) -> tuple[float, np.ndarray]:
    """Of 300 days with the same tolls."""
    result = tollgym.cost_gradient(env, np.tile(tolls, (300, 1)), seed=0)
    return result.cost, result.gradient.sum(axis=0)


found = minimize(cost_and_gradient, np.zeros(4), jac=True, bounds=[(0, env.max_toll)] * 4)
print("by descent:          ", found.x.round(2))
print("from the equilibrium:", tollgym.make_policy("static", env).tolls.round(2))
