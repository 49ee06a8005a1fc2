"""Equivalent channels and linear precoders (eq15 to eq23). Channels are columns."""

import numpy as np
from scipy.linalg import blas, lapack

from noma_opt.support.arrays import (
    ComplexArray,
    ComplexMatrix,
    FloatArray,
    IntArray,
    IntVector,
    Matrix,
    Vector,
)
from noma_opt.support.compiled import kernel

# Past this condition number, zero-forcing cancels too few digits to mean anything.
_SINGULAR = 1e12
_ROUND_OFF = 1e-5
_SMALL = 96  # up to this size, plain elimination beats LAPACK, by 5% of a study's draw
_LANES = 16  # rows are padded to a multiple of this, so that their loops vectorise whole


def svd_channels(reduced: ComplexArray, beam: IntArray, strongest: IntArray) -> ComplexArray:
    """Return each beam's principal direction, scaled by its singular value (eq20 to eq23)."""
    equivalent = reduced[:, strongest]
    for shared in np.flatnonzero(np.bincount(beam) > 1):
        left, values, _ = np.linalg.svd(reduced[:, beam == shared], full_matrices=False)
        equivalent[:, shared] = left[:, 0] * values[0]
    return equivalent


def zero_forcing(channels: ComplexArray) -> tuple[ComplexArray, float]:
    """Return unit-norm zero-forcing vectors (eq16, eq17), and about the condition number.

    That is inf for a singular matrix, whose pseudo-inverse leaves some interference.
    """
    # Unit-norm channels give the same directions, and a weak user then cannot pass for singular.
    rows = np.array(channels.T, order="C")
    normalise_rows(rows)
    size = len(rows)
    if size == rows.shape[1] <= _SMALL:
        vectors = np.empty_like(rows)
        condition = _invert(rows, vectors)
        if condition < _SINGULAR:
            return vectors.T, condition
    elif size <= rows.shape[1]:
        # The pseudo-inverse by QR, which is several times quicker than by SVD.
        packed, reflectors, _, _ = lapack.zgeqrf(rows.T)
        triangle, info = lapack.ztrtri(np.triu(packed[:size]))
        if info == 0:
            basis, _, _ = lapack.zungqr(packed, reflectors, overwrite_a=True)
            vectors = triangle.conj() @ basis.T
            condition = normalise_rows(vectors).max()
            if condition < _SINGULAR:
                return vectors.T, condition
    left, values, right = np.linalg.svd(rows.T, full_matrices=False)
    kept = values * _SINGULAR > values[0]
    vectors = np.ascontiguousarray(((left[:, kept] / values[kept]) @ right[kept]).T)
    vectors[~rows.any(axis=1)] = 0.0
    normalise_rows(vectors)
    return vectors.T, np.inf if kept.sum() < size else values[0] / values[-1]


@kernel
def _invert(rows: ComplexMatrix, vectors: ComplexMatrix) -> float:
    """Write the zero-forcing vectors of a square matrix as unit rows; return their largest norm.

    This is Gauss-Jordan elimination with partial pivoting. The norm is inf if it breaks down.
    """
    size = len(rows)
    width = -(-size // _LANES) * _LANES
    real = np.zeros((size, width))
    imag = np.zeros((size, width))
    for i in range(size):
        for j in range(size):
            real[i, j] = rows[j, i].real
            imag[i, j] = rows[j, i].imag
    lead_real = np.empty(width)
    lead_imag = np.empty(width)
    pivots = np.empty(size, np.int64)
    used = np.zeros(size, np.int64)
    for k in range(size):
        pivot = 0
        peak = 0.0
        for i in range(size):
            if not used[i] and real[i, k] ** 2 + imag[i, k] ** 2 > peak:
                pivot = i
                peak = real[i, k] ** 2 + imag[i, k] ** 2
        if peak * _SINGULAR**4 < 1.0:
            return np.inf
        pivots[k] = pivot
        used[pivot] = 1
        x = real[pivot, k] / peak
        y = -imag[pivot, k] / peak
        real[pivot, k] = 1.0
        imag[pivot, k] = 0.0
        for j in range(width):
            lead_real[j] = x * real[pivot, j] - y * imag[pivot, j]
            lead_imag[j] = x * imag[pivot, j] + y * real[pivot, j]
        for i in range(size):
            x = real[i, k]
            y = imag[i, k]
            real[i, k] = 0.0
            imag[i, k] = 0.0
            for j in range(width):
                real[i, j] -= x * lead_real[j] - y * lead_imag[j]
            for j in range(width):
                imag[i, j] -= x * lead_imag[j] + y * lead_real[j]
        for j in range(width):
            real[pivot, j] = lead_real[j]
            imag[pivot, j] = lead_imag[j]
    for i in range(size):
        for j in range(size):
            vectors[i, pivots[j]] = complex(real[pivots[i], j], -imag[pivots[i], j])
    largest = 0.0
    norms = np.empty(size)
    _normalise(vectors, norms)
    for norm in norms:
        largest = max(largest, norm) if norm < np.inf else np.inf
    return largest


def mmse(channels: ComplexArray, noise: float, budget: float) -> ComplexArray:
    """Return the unit-norm columns of ``H (HᴴH + αI)⁻¹``, with ``α = beams σ² / P``."""
    left, values, right = np.linalg.svd(channels, full_matrices=False)
    loading = channels.shape[1] * noise / budget
    vectors = np.ascontiguousarray(((left * (values / (values**2 + loading))) @ right).T)
    normalise_rows(vectors)
    return vectors.T


def gram_matrix(columns: ComplexArray) -> ComplexArray:
    """Return the lower triangle of ``Aᴴ A``, in half the time of the whole product."""
    return np.ascontiguousarray(blas.zherk(1.0, columns, trans=2, lower=True))


def orthonormaliser(columns: ComplexArray) -> ComplexArray:
    """Return a T for which ``columns @ T`` is an orthonormal basis of unit-norm columns' span.

    A direction that only round-off of single precision adds does not count.
    """
    _, values, right = np.linalg.svd(columns, full_matrices=False)
    kept = values > _ROUND_OFF
    return right[kept].conj().T / values[kept]


def beam_gains(channels: ComplexArray, precoder: ComplexArray) -> FloatArray:
    """Return ``|h_k^H w_n|²``, users by beams."""
    response = channels.conj().T @ precoder
    return response.real**2 + response.imag**2


def shielded_gains(
    rows: ComplexArray, vectors: ComplexArray, beam: IntArray, targets: IntArray
) -> FloatArray:
    """Return `beam_gains` of channels and vectors as rows; ``targets`` hear their own beam alone.

    That is most users, so this takes O(K²) in place of a whole matrix product.
    """
    gains = np.zeros((len(rows), len(vectors)))
    _fill_gains(rows, vectors, beam, targets, gains)
    return gains


@kernel
def _fill_gains(
    rows: ComplexMatrix, vectors: ComplexMatrix, beam: IntVector, targets: IntVector, gains: Matrix
) -> None:
    shielded = np.zeros(len(rows), np.int64)
    for k in targets:
        shielded[k] = 1
    for k in range(len(rows)):
        first, last = (beam[k], beam[k] + 1) if shielded[k] else (0, len(vectors))
        for n in range(first, last):
            response = 0.0j
            for i in range(rows.shape[1]):
                response += rows[k, i].conjugate() * vectors[n, i]
            gains[k, n] = response.real**2 + response.imag**2


@kernel
def has_zero_row(gains: Matrix) -> bool:
    """Return whether some user hears no beam at all."""
    for k in range(len(gains)):
        total = 0.0
        for n in range(gains.shape[1]):
            total += gains[k, n]
        if total == 0.0:
            return True
    return False


def normalise_rows(rows: ComplexArray) -> FloatArray:
    """Scale each non-zero row to unit norm, and return the norms that they had."""
    _normalise(rows, norms := np.empty(len(rows)))
    return norms


@kernel
def _normalise(rows: ComplexMatrix, norms: Vector) -> None:
    for i in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += rows[i, j].real ** 2 + rows[i, j].imag ** 2
        norms[i] = total**0.5
        scale = 1.0 / norms[i] if total > 0.0 else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] *= scale
