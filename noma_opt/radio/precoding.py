"""Equivalent channels and linear precoders (eq15 to eq23). Channels are columns."""

import numpy as np
from scipy.linalg import lapack

from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.compiled import kernel

# Past this condition number, zero-forcing cancels too few digits to mean anything.
_SINGULAR = 1e12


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
    if size == rows.shape[1]:
        factors, pivots, info = lapack.zgetrf(rows.T)
        if info == 0:
            inverse, _ = lapack.zgetri(factors, pivots, lwork=64 * size, overwrite_lu=True)
            vectors = np.conjugate(inverse, order="C")
            if (condition := normalise_rows(vectors).max()) < _SINGULAR:
                return vectors.T, condition
    elif size < rows.shape[1]:
        # Spare dimensions: the pseudo-inverse by QR, which is several times quicker than by SVD.
        packed, reflectors, _, _ = lapack.zgeqrf(rows.T)
        triangle, info = lapack.ztrtri(np.triu(packed[:size]))
        if info == 0:
            basis, _, _ = lapack.zungqr(packed, reflectors, overwrite_a=True)
            vectors = triangle.conj() @ basis.T
            if (condition := normalise_rows(vectors).max()) < _SINGULAR:
                return vectors.T, condition
    left, values, right = np.linalg.svd(rows.T, full_matrices=False)
    kept = values * _SINGULAR > values[0]
    vectors = np.ascontiguousarray(((left[:, kept] / values[kept]) @ right[kept]).T)
    vectors[~rows.any(axis=1)] = 0.0
    normalise_rows(vectors)
    return vectors.T, np.inf if kept.sum() < size else values[0] / values[-1]


def mmse(channels: ComplexArray, noise: float, budget: float) -> ComplexArray:
    """Return the unit-norm columns of ``H (HᴴH + αI)⁻¹``, with ``α = beams σ² / P``."""
    left, values, right = np.linalg.svd(channels, full_matrices=False)
    loading = channels.shape[1] * noise / budget
    vectors = np.ascontiguousarray(((left * (values / (values**2 + loading))) @ right).T)
    normalise_rows(vectors)
    return vectors.T


def beam_gains(channels: ComplexArray, precoder: ComplexArray) -> FloatArray:
    """Return ``|h_k^H w_n|²``, users by beams."""
    response = channels.conj().T @ precoder
    return response.real**2 + response.imag**2


@kernel
def shielded_gains(
    rows: ComplexArray, vectors: ComplexArray, beam: IntArray, targets: IntArray
) -> FloatArray:
    """Return `beam_gains` of channels and vectors as rows; ``targets`` hear their own beam alone.

    That is most users, so this takes O(K²) in place of a whole matrix product.
    """
    gains = np.zeros((len(rows), len(vectors)))
    shielded = np.zeros(len(rows), np.bool_)
    for k in targets:
        shielded[k] = True
    for k in range(len(rows)):
        first, last = (beam[k], beam[k] + 1) if shielded[k] else (0, len(vectors))
        for n in range(first, last):
            response = 0.0j
            for i in range(rows.shape[1]):
                response += rows[k, i].conjugate() * vectors[n, i]
            gains[k, n] = response.real**2 + response.imag**2
    return gains


@kernel
def normalise_rows(rows: ComplexArray) -> FloatArray:
    """Scale each non-zero row to unit norm, and return the norms that they had."""
    norms = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += rows[i, j].real ** 2 + rows[i, j].imag ** 2
        norms[i] = total**0.5
        scale = 1.0 / norms[i] if total > 0.0 else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] *= scale
    return norms
