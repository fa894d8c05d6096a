"""Regularised least squares for several right-hand sides, on a subspace that they share."""

from collections.abc import Callable

import numpy as np

from tollgym.support.arrays import Floats

Operator = Callable[[Floats], Floats]

_DEPENDENT = 1e-10  # the squared length, of 1, below which a direction adds nothing


def solve_on_subspace(
    times: Operator,
    transposed_times: Operator,
    precondition: Operator,
    targets: Floats,
    centres: Floats,
    enough: Floats,
    most_rounds: int,
) -> tuple[Floats, Floats]:
    """For each column, the x that minimises |J·x - target|² + |x - centre|², and its J·x.

    These are block conjugate gradients, with every direction kept. Each round takes one product
    with J and one with its transpose. A direction that no reading sees stays at its centre.

    Args:
        precondition: roughly (I + Jᵀ·J)⁻¹.
        enough: (columns,) the rounds end once one gains less than this in every column.
    """
    width = targets.shape[1]
    basis = np.empty((width * (most_rounds + 1), len(centres)))  # orthonormal rows
    images = np.empty((len(basis), len(targets)))  # J times each
    gram, pulls = np.eye(len(basis)), np.empty((len(basis), width))
    size, directions, gained = 0, centres, np.full(width, -np.inf)
    solution, image = 0 * centres, 0 * targets
    for round_ in range(most_rounds + 1):
        if round_:
            directions = precondition(transposed_times(targets - image) + centres - solution)
        if not (count := len(new := _orthonormal(directions.T, basis[:size]))) and round_:
            break
        rows, size = slice(size, size + count), size + count
        padded = np.zeros_like(centres)
        basis[rows] = padded.T[:count] = new
        images[rows] = times(padded).T[:count]
        gram[rows, :size] += images[rows] @ images[:size].T
        gram[:size, rows] = gram[rows, :size].T
        pulls[rows] = images[rows] @ targets + new @ centres
        weights = np.linalg.solve(gram[:size, :size], pulls[:size])
        solution, image = basis[:size].T @ weights, images[:size].T @ weights
        before, gained = gained, (weights * pulls[:size]).sum(axis=0)
        if round_ and (gained - before < enough).all():
            break
    return solution, image


def _orthonormal(rows: Floats, basis: Floats) -> Floats:
    """Orthonormal rows that span what `rows` add to the basis."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    rows = rows - (rows @ basis.T) @ basis
    sizes, mixes = np.linalg.eigh(rows @ rows.T)
    is_new = sizes > _DEPENDENT
    return np.asarray((mixes[:, is_new] / np.sqrt(sizes[is_new])).T @ rows)
