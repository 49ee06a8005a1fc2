"""The lens antenna array: a spatial Fourier transform (eq5, eq7)."""

import functools

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from noma_opt.radio.channel import channel_matrix
from noma_opt.support.arrays import ComplexArray, IntArray
from noma_opt.support.compiled import kernel


@functools.lru_cache(maxsize=8)
def _twiddles(antennas: int) -> tuple[ComplexArray, ComplexArray]:
    # With c = (N - 1) / 2, U[n, i] = exp(2πj (n - c)(i - c) / N) / √N: an inverse DFT between two
    # phase ramps. Reducing the integer phases first keeps them exact for any N.
    ramp = -2 * (antennas - 1) * np.arange(antennas)
    before, after = (
        np.exp(0.5j * np.pi * (phase % (4 * antennas)) / antennas)
        for phase in (ramp, ramp + (antennas - 1) ** 2)
    )
    return before, after / np.sqrt(antennas)


def lens_rows(channels: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    """Return the users' beamspace channels as rows, less one factor a beam, and those factors.

    The factors have one magnitude, so beams can be selected first and only a few multiplied.
    """
    matrix = channel_matrix(channels)
    before, after = _twiddles(len(matrix))
    rows = np.multiply(matrix.T, before, order="C")
    return scipy.fft.ifft(rows, norm="forward", overwrite_x=True), after


@kernel
def select_beams(rows: ComplexArray, factors: ComplexArray, lens_beams: IntArray) -> ComplexArray:
    """Return the users' channels over these lens beams, given what `lens_rows` returns."""
    reduced = np.empty((len(rows), len(lens_beams)), np.complex128)
    for k in range(len(rows)):
        for i, n in enumerate(lens_beams):
            reduced[k, i] = rows[k, n] * factors[n]
    return reduced


def to_beamspace(channels: ArrayLike) -> ComplexArray:
    """Return the beams-by-users matrix ``U H`` for an antennas-by-users H, by FFT."""
    rows, factors = lens_rows(channels)
    rows *= factors
    return rows.T


def to_antennas(vectors: ComplexArray, beams: IntArray, antennas: int) -> ComplexArray:
    """Return ``Uᴴ w`` for vectors over the selected ``beams``: their weights on the antennas."""
    full = np.zeros((antennas, vectors.shape[1]), np.complex128)
    full[beams] = vectors.conj()
    return to_beamspace(full).conj()  # U is symmetric
