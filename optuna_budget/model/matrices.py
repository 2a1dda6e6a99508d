"""Matrix routines. They call LAPACK directly: at these sizes SciPy's checks cost as much."""

import numpy as np
from scipy.linalg import blas, lapack

from optuna_budget._arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """Return the lower factor, adding as little to the diagonal as rounding makes necessary."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    jitter = 1e-12 * abs(matrix.diagonal().max()) + 1e-14
    while failed:
        if not np.isfinite(jitter):
            raise FloatingPointError("The model's covariance is not finite. Please report this.")
        factor, failed = lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        jitter *= 100
    return factor


def whiten(factor: Floats, rows: Floats) -> Floats:
    """Return each row times the inverse of the transposed factor."""
    return blas.dtrsm(1.0, factor, rows.T, lower=True).T


def solve(factor: Floats, vector: Floats) -> Floats:
    """Return the inverse of the factored matrix, times a vector."""
    return lapack.dpotrs(factor, vector, lower=True)[0]


def inverse(factor: Floats) -> Floats:
    """Return the inverse of the factored matrix."""
    lower = lapack.dpotri(factor, lower=True)[0]
    lower.flat[:: len(lower) + 1] *= 0.5
    return lower + lower.T


def distances(left: Floats, right: Floats) -> Floats:
    """Return the distances between two sets of coordinates."""
    squares = left @ (-2 * right.T)
    squares += np.einsum("ij,ij->i", left, left)[:, None]
    squares += np.einsum("ij,ij->i", right, right)
    return np.sqrt(np.abs(squares, out=squares), out=squares)
