"""Small symmetric systems, where a call to LAPACK costs more than the arithmetic."""

import math

from noma_opt.support.arrays import Matrix, Vector
from noma_opt.support.compiled import leaf_kernel


@leaf_kernel
def cholesky(matrix: Matrix, size: int) -> bool:
    """Factor the leading lower triangle in place; return False unless it is positive definite."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > 0.0:
                matrix[i, i] = math.sqrt(total)
            else:
                return False
    return True


@leaf_kernel
def cholesky_solve(factor: Matrix, size: int, values: Vector) -> None:
    """Overwrite the leading ``values`` with the solution of the factored system."""
    for i in range(size):
        total = values[i]
        for k in range(i):
            total -= factor[i, k] * values[k]
        values[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        values[i] /= factor[i, i]
        for k in range(i):
            values[k] -= factor[i, k] * values[i]


@leaf_kernel
def add_outer(matrix: Matrix, weight: float, vector: Vector) -> None:
    """Add ``weight v vᵀ`` to the lower triangle."""
    for i in range(len(vector)):
        scaled = weight * vector[i]
        if scaled != 0.0:
            for j in range(i + 1):
                matrix[i, j] += scaled * vector[j]


@leaf_kernel
def add_scaled(total: Vector, weight: float, values: Vector) -> None:
    """Add ``weight values`` to ``total``."""
    if weight != 0.0:
        for j in range(len(total)):
            total[j] += weight * values[j]


@leaf_kernel
def raise_to(peak: Vector, scale: float, values: Vector) -> None:
    """Raise each entry of ``peak`` to at least that of ``scale values``."""
    for j in range(len(peak)):
        scaled = scale * values[j]
        peak[j] = scaled if scaled > peak[j] else peak[j]
