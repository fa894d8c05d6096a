"""Projected L-BFGS, against SciPy's bounded least squares."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tollgym.dynamics.quasi_newton import minimise_each

RANDOM = np.random.default_rng(0)
MATRICES, TARGETS = RANDOM.normal(size=(5, 30, 21)), RANDOM.normal(0, 3, (5, 30))
STARTS = np.full((5, 7, 3), 0.5)


def squares(points):
    errors = np.einsum("pij,pj->pi", MATRICES, points.reshape(5, -1)) - TARGETS
    return (errors**2).sum(axis=1), 2 * np.einsum("pij,pi->pj", MATRICES, errors)


@pytest.mark.parametrize("guess", [{}, {"smoothness": 0.7}, {"contrast": 40.0}])
@pytest.mark.parametrize("unit", [0.01, 10.0])
def test_each_problem_reaches_its_minimum_within_the_bounds(guess, unit):
    found, _ = minimise_each(squares, STARTS, 500, (0, 1), np.array(unit), **guess)
    problems = zip(MATRICES, TARGETS, strict=True)
    exact = np.array([lsq_linear(*own, (0, 1), method="bvls").x for own in problems])
    assert (exact == 0).any()
    np.testing.assert_allclose(found.reshape(5, -1), exact, atol=1e-4)


def test_trials_that_all_cost_more_leave_the_start():
    def uphill(points):
        costs, gradients = squares(points)
        return costs, -gradients

    found, costs = minimise_each(uphill, STARTS, 3, (0, 1), np.array(1.0))
    assert (costs[:, 1:] > costs[:, :1]).all()
    np.testing.assert_array_equal(found, STARTS)


def test_a_gradient_that_is_not_finite_leaves_that_problem_at_its_start():
    def spoiled(points):
        costs, gradients = squares(points)
        gradients[0] = np.nan
        return costs, gradients

    found, usual = (
        minimise_each(f, STARTS, 9, (0, 1), np.array(0.1))[0] for f in (spoiled, squares)
    )
    np.testing.assert_array_equal(found, [STARTS[0], *usual[1:]])
