"""The fit's linear solver, against NumPy's."""

import numpy as np

from tollgym.estimation.subspace import solve_on_subspace


def test_it_solves_regularised_least_squares_for_every_column():
    random = np.random.default_rng(0)
    matrix, targets, centres = (random.normal(size=size) for size in ((12, 30), (12, 8), (30, 8)))
    found, image = solve_on_subspace(
        matrix.__matmul__, matrix.T.__matmul__, lambda x: x, targets, centres, np.full(8, 1e-12), 9
    )
    exact = np.linalg.solve(matrix.T @ matrix + np.eye(30), matrix.T @ targets + centres)
    np.testing.assert_allclose(found, exact, atol=1e-7)
    np.testing.assert_allclose(image, matrix @ exact, atol=1e-7)
