"""Newton's method for a batch of likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from partwise.numerics.arrays import Array, Indices, Mask
from partwise.numerics.compiled import kernel

_MOST_EVALUATIONS = 150
# The decrement is the squared length of a step in standard errors. Convergence is quadratic,
# so after a last step this short the estimate is within about 1e-8 standard errors.
_CONVERGED = 1e-8
# A step this short gains less than the likelihood's round-off may hide, so it needs no check.
_TRUSTED = 1e-4


class Derivatives(NamedTuple):
    value: Array  # (members,)
    gradient: Array  # (members, coefficients)
    information: Array  # (members, coefficients, coefficients)


class Solution(NamedTuple):
    theta: Array  # (members, coefficients)
    converged: Mask


# (coefficients, the members they belong to, whether to take the expected information)
Objective = Callable[[Array, Indices, bool], Derivatives]


@kernel
def _cholesky_kernel(matrices: Array, vectors: Array, factor: Array, out: Array) -> None:
    size = vectors.shape[1]
    for member in range(vectors.shape[0]):
        matrix, x = matrices[member], out[member]
        for i in range(size):
            pivot, forward = matrix[i, i], vectors[member, i]
            for j in range(i):
                entry = matrix[i, j]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                entry *= factor[j, j]
                factor[i, j] = entry
                pivot -= entry * entry
                forward -= entry * x[j]
            factor[i, i] = 1.0 / np.sqrt(pivot)  # not finite unless positive definite
            x[i] = forward * factor[i, i]
        for i in range(size - 1, -1, -1):
            x[i] *= factor[i, i]
            for j in range(i):
                x[j] -= factor[i, j] * x[i]


def solve_positive(matrices: Array, vectors: Array) -> Array:
    """Solve each system. A member that is not positive definite gets non-finite values.

    NumPy's batched Cholesky would raise for the whole batch instead.
    """
    out = np.empty(vectors.shape)
    _cholesky_kernel(matrices, vectors, np.empty(matrices.shape[1:]), out)
    return out


def maximize(objective: Objective, start: Array, longest_step: float) -> Solution:
    """Newton steps, with Fisher scoring where the Hessian is indefinite and halving on a loss.

    A member leaves the batch when it converges, or when no direction is left to try.
    """
    estimates, converged = start.copy(), np.zeros(len(start), dtype=bool)
    members = np.arange(len(start))
    theta, step = start.copy(), np.zeros(start.shape)
    least_accepted = np.full(len(start), -np.inf)
    for _ in range(_MOST_EVALUATIONS):
        trial = theta + step
        value, gradient, information = objective(trial, members, False)
        accepted = (value >= least_accepted) & np.isfinite(value)
        direction = solve_positive(information, gradient)
        decrement = np.einsum("bp,bp->b", direction, gradient)
        done = accepted & (decrement < _CONVERGED) & (decrement >= 0)

        indefinite = accepted & ~np.isfinite(decrement)
        if indefinite.any():
            expected = objective(trial[indefinite], members[indefinite], True)
            direction[indefinite] = solve_positive(expected.information, expected.gradient)
        length = np.abs(direction).max(axis=1)
        direction *= np.minimum(1.0, longest_step / length)[:, None]

        theta = np.where(accepted[:, None], trial, theta)
        step = np.where(accepted[:, None], direction, step / 2)
        bar = np.where(decrement < _TRUSTED, -np.inf, value)
        least_accepted = np.where(accepted, bar, least_accepted)
        estimates[members] = np.where(done[:, None], theta + step, theta)
        converged[members[done]] = True

        remaining = ~done & (np.abs(step).max(axis=1) > 1e-13)
        if not remaining.any():
            break
        members, theta, step = members[remaining], theta[remaining], step[remaining]
        least_accepted = least_accepted[remaining]
    return Solution(estimates, converged)
