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
def step_without_negatives(
    hessian: Matrix, size: int, gradient: Vector, may_fall: Vector, step: Vector, factor: Matrix
) -> None:
    """Write the Newton step of multipliers, which cannot be negative. ``factor`` is scratch.

    One whose ``may_fall`` is 0 and whose step is negative is held, and the step is found again. Its
    ``may_fall`` is then -1.
    """
    ridge = 1e-14
    settled = False
    while not settled and ridge < 1.0:
        for m in range(size):
            for n in range(m):
                factor[m, n] = 0.0 if min(may_fall[m], may_fall[n]) < 0.0 else hessian[m, n]
            factor[m, m] = hessian[m, m] * (1.0 + ridge)
            step[m] = 0.0 if may_fall[m] < 0.0 else gradient[m]
        if not cholesky(factor, size):
            ridge *= 100.0
            continue
        cholesky_solve(factor, size, step)
        settled = True
        for m in range(size):
            if may_fall[m] == 0.0 and step[m] < 0.0:
                may_fall[m] = -1.0
                settled = False


@leaf_kernel
def dot(first: Vector, second: Vector) -> float:
    """Return the sum of the products."""
    total = 0.0
    for j in range(len(second)):
        total += first[j] * second[j]
    return total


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
