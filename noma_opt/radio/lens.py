"""The lens antenna array: a spatial Fourier transform (eq5, eq7)."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from noma_opt.radio.channel import DrawnPaths, channel_matrix, superpose
from noma_opt.radio.planar import Planar, check_planar
from noma_opt.support.arrays import (
    ComplexArray,
    ComplexMatrix,
    ComplexVector,
    FloatArray,
    IntArray,
    IntVector,
    Matrix,
    Vector,
)
from noma_opt.support.compiled import kernel, leaf_kernel


class LensRows(NamedTuple):
    """Channels, beside what `lens_rows` has already returned for them on a line array."""

    rows: ComplexArray
    factors: ComplexArray
    channels: ArrayLike | DrawnPaths


Channels = ArrayLike | DrawnPaths | LensRows

_ON_THE_BEAM = 1e-30  # stands for a distance of 0, where the response is 0 / 0
_TILT = 1e-11  # from one beam to the next: far above round-off, and far under any real difference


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


@functools.lru_cache(maxsize=8)
def _offsets(antennas: int) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Return ``(-1)^d N`` times the sine and cosine of ``π d / N`` for |d| < N, and N ones."""
    offset = np.arange(1 - antennas, antennas)
    scale = antennas * (-1.0) ** offset
    angle = np.pi * offset / antennas
    return scale * np.sin(angle), scale * np.cos(angle), np.ones(antennas, np.complex128)


@kernel
def _focus(
    parts: Matrix,
    owner: IntVector,
    gain: ComplexVector,
    direction: Vector,
    sine: Vector,
    cosine: Vector,
) -> None:
    """Sum the paths in beamspace, where a path x from a beam gives ``sin(πNx) / (N sin πx)``.

    Each user's row of ``parts`` has real and imaginary parts in turn.
    """
    antennas = parts.shape[1] // 2
    for path in range(len(gain)):
        # Measured from the nearest beam, no difference below cancels.
        place = antennas * direction[path] + (antennas - 1) / 2.0
        nearest = min(max(int(place + 0.5), 0), antennas - 1)
        angle = math.pi * (place - nearest if place != nearest else _ON_THE_BEAM)
        near = math.sin(angle / antennas)
        far = math.cos(angle / antennas)
        peak = gain[path] * math.sin(angle)
        first = antennas - 1 - nearest
        row = parts[owner[path]]
        sines = sine[first:]
        cosines = cosine[first:]
        for n in range(antennas):
            fall = 1.0 / (near * cosines[n] - far * sines[n])
            row[2 * n] += peak.real * fall
            row[2 * n + 1] += peak.imag * fall


def antenna_matrix(channels: Channels) -> ComplexArray:
    """Return channels in any of their forms as a checked antennas-by-users matrix."""
    if isinstance(channels, LensRows):
        channels = channels.channels
    if isinstance(channels, DrawnPaths):
        return superpose(*channels).T
    return channel_matrix(channels)


def lens_rows(
    channels: Channels, planar: Planar | None = None
) -> tuple[ComplexArray, ComplexArray]:
    """Return the users' beamspace channels as rows, less one factor a beam, and those factors.

    The factors have one magnitude, so beams can be selected first and only a few multiplied.
    """
    if planar is not None:
        return _transformed(antenna_matrix(channels), planar)
    if isinstance(channels, LensRows):
        return channels.rows, channels.factors
    if isinstance(channels, DrawnPaths):  # with a matrix and its FFT, a draw takes 30% longer
        sine, cosine, ones = _offsets(channels.antennas)
        rows = np.zeros((channels.users, channels.antennas), np.complex128)
        _focus(
            rows.view(np.float64), channels.owner, channels.gain, channels.direction, sine, cosine
        )
        return rows, ones
    return _transformed(channel_matrix(channels), None)


def _transformed(matrix: ComplexArray, planar: Planar | None) -> tuple[ComplexArray, ComplexArray]:
    if planar is None:
        before, after = _twiddles(len(matrix))
        rows = np.multiply(matrix.T, before, order="C")
        return scipy.fft.ifft(rows, norm="forward", overwrite_x=True), after
    # The planar lens is the Kronecker product of two line lenses.
    down, across = map(_twiddles, planar)
    before = np.outer(down[0], across[0]).ravel()
    after = np.outer(down[1], across[1]).ravel()
    panels = np.multiply(matrix.T, before, order="C").reshape(-1, *planar)
    rows = scipy.fft.ifft2(panels, norm="forward", overwrite_x=True)
    return rows.reshape(-1, len(matrix)), after


def untied(rows: ComplexArray) -> ComplexArray:
    """Return beamspace rows to choose beams by, in which the first of two equal beams is stronger.

    A real channel is as strong on each beam as on its mirror image. Round-off would otherwise
    choose between them, and choose differently in another unit.
    """
    return rows * _tilt(rows.shape[1])


@functools.lru_cache(maxsize=8)
def _tilt(beams: int) -> ComplexArray:
    return (1.0 - _TILT * np.arange(beams)).astype(np.complex128)


def select_beams(rows: ComplexArray, factors: ComplexArray, lens_beams: IntArray) -> ComplexArray:
    """Return the users' channels over these lens beams, given what `lens_rows` returns."""
    reduced = np.empty((len(rows), len(lens_beams)), np.complex128)
    _select(rows, factors, np.ascontiguousarray(lens_beams, np.int64), reduced)
    return reduced


@leaf_kernel
def _select(
    rows: ComplexMatrix, factors: ComplexVector, lens_beams: IntVector, reduced: ComplexMatrix
) -> None:
    for k in range(len(rows)):
        for i in range(len(lens_beams)):
            reduced[k, i] = rows[k, lens_beams[i]] * factors[lens_beams[i]]


def to_beamspace(channels: ArrayLike, *, planar: Planar | None = None) -> ComplexArray:
    """Pass channels through the lens.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    planar : (rows, columns), optional
        The shape of a planar array, whose lens is the Kronecker product of two line lenses.

    Returns
    -------
    ndarray of shape (antennas, users)
        ``U H``, with one row for each lens beam. U is unitary, so the unit stays the same.
    """
    matrix = channel_matrix(channels)
    return through_lens(matrix, check_planar(planar, len(matrix)))


def through_lens(vectors: ComplexArray, planar: Planar | None) -> ComplexArray:
    """Do what `to_beamspace` does, for any number of vectors, and check nothing."""
    rows, factors = _transformed(vectors, planar)
    rows *= factors
    return rows.T


def to_antennas(
    vectors: ComplexArray, beams: IntArray, antennas: int, planar: Planar | None = None
) -> ComplexArray:
    """Return ``Uᴴ w`` for vectors over the selected ``beams``: their weights on the antennas."""
    full = np.zeros((antennas, vectors.shape[1]), np.complex128)
    full[beams] = vectors.conj()
    return through_lens(full, planar).conj()  # U is symmetric
