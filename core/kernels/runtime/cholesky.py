"""Cholesky factors by LAPACK. A singular covariance gets a small ridge, which only steers."""

from contextlib import suppress

import numpy as np

from ...model.arrays import Floats
from ...model.libraries import blas, lapack
from .blas_threads import parallel_blas

RIDGE = 1e-9  # about the root of a double's precision, so an inverse keeps half its digits


def cholesky(matrix: Floats) -> Floats:
    """Factor the row-major upper triangle in place, as a column-major lower factor.

    Raises LinAlgError unless the matrix is positive definite.
    """
    with parallel_blas(len(matrix) ** 3 / 3):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def cholesky_solve(factor: Floats, right: Floats) -> Floats:
    """For a vector, or for each column."""
    if right.ndim == 2 and right.shape[1] > 1:
        with parallel_blas(2 * len(factor) * right.size):
            return lapack.dpotrs(factor, right, lower=True)[0]
    half = blas.dtrsv(factor, right.ravel(), lower=True)  # twice as quick for one vector
    return blas.dtrsv(factor, half, lower=True, trans=1, overwrite_x=True).reshape(right.shape)


def ridged_root(covariance: Floats, ridge: float) -> Floats:
    """The lower triangular W for which WᵀW is `ridged_inverse`."""
    shift = 0.0
    while True:
        matrix = covariance + shift * np.eye(len(covariance)) if shift else covariance
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            if shift or np.vdot(root.T, root.T) * ridge < 1:
                return root
        shift = 10 * shift or ridge


def ridged_inverse(covariance: Floats, ridge: float) -> Floats:
    """Γ⁻¹, or (Γ + ridge·I)⁻¹ where Γ has an eigenvalue that small."""
    root = ridged_root(covariance, ridge)
    return root.T @ root


def ridged_solve(covariance: Floats, vector: Floats, ridge: float) -> Floats:
    """That inverse times one vector. The pivots stand in for the eigenvalues."""
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(covariance)  # which leaves the interpreter to other threads
        if factor.diagonal().min() ** 2 >= ridge:
            return cholesky_solve(np.asfortranarray(factor), vector)
    return ridged_inverse(covariance, ridge) @ vector
