"""Channel estimation error: the true channel behind an estimate, and margins that allow for it.

The true channel is ``h = ĥ + e``, with e independent of ĥ and ``CN(0, s²)`` on each antenna.
docs/estimation-error.md proves what the margins promise.
"""

import cmath
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.channel import ERROR_STREAM, DrawnPaths, channel_matrix, draw_generator
from noma_opt.radio.lens import LensRows, lens_rows, select_beams, to_antennas
from noma_opt.radio.link import Link
from noma_opt.radio.precoding import beam_gains
from noma_opt.support.arrays import (
    ComplexArray,
    ComplexMatrix,
    FloatArray,
    IntArray,
    IntVector,
    Matrices,
    Vector,
)
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import check_number
from noma_opt.support.limits import CSI_ERROR_DB

_LEAST_EXPONENT = 2.0  # the bound on the interference's tail is proved from here up


class EstimatedChannels:
    """One draw's estimate, and its error at any level. Levels differ only in scale."""

    def __init__(self, channels: ArrayLike | DrawnPaths, seed: int = 0, draw: int = 0) -> None:
        # The error is drawn over the line lens's beams on any hardware, so all share one truth.
        self._rows, self._factors = lens_rows(channels)
        self.channels = LensRows(self._rows, self._factors, channels)
        self._seed = seed
        self._draw = draw
        parts = self._rows.view(np.float64)
        antennas = len(self._factors)
        self._mean_gain = (parts[:, None] @ parts[:, :, None]).ravel()  # quicker than einsum
        self._mean_gain *= abs(self._factors[0]) ** 2 / antennas

    def error_variance(self, csi_error_db: float) -> FloatArray:
        """Return each user's ``s² = 10^(csi_error_db / 10) ‖ĥ‖² / N``."""
        level = check_number("csi_error_db", csi_error_db, *CSI_ERROR_DB)
        return 10.0 ** (level / 10.0) * self._mean_gain

    def true_gains(self, link: Link, csi_error_db: float) -> FloatArray:
        """Return the link's gains on the true channel, users by beams."""
        if link.offer.is_line_lens:  # then only the error on the link's own beams is needed
            return beam_gains(self._true_rows(link.lens_beams, csi_error_db).T, link.precoder)
        return beam_gains(self.true_channels(csi_error_db), link.antenna_weights)

    def true_channels(self, csi_error_db: float) -> ComplexArray:
        """Return the true channel, antennas by users."""
        beams = np.arange(len(self._factors))
        return to_antennas(self._true_rows(beams, csi_error_db).T, beams, len(beams))

    @functools.cached_property
    def _uniform(self) -> FloatArray:
        # One block of numbers a user, so that more users keep the first ones.
        generator = draw_generator(self._seed, self._draw, ERROR_STREAM)
        return generator.random((*self._rows.shape, 2))

    def _true_rows(self, lens_beams: IntArray, csi_error_db: float) -> ComplexArray:
        # The lens is unitary, so the error is white over its beams too.
        rows = select_beams(self._rows, self._factors, lens_beams)
        _add_error(rows, lens_beams, self._uniform, self.error_variance(csi_error_db))
        return rows


@kernel
def _add_error(rows: ComplexMatrix, beams: IntVector, uniform: Matrices, variance: Vector) -> None:
    """Make Gaussians by Box and Muller's method, which lets the unused beams be skipped."""
    for k in range(len(rows)):
        for i in range(len(beams)):
            size = math.sqrt(-variance[k] * math.log(1.0 - uniform[k, beams[i], 0]))
            rows[k, i] += cmath.rect(size, 2.0 * math.pi * uniform[k, beams[i], 1])


def draw_true_channels(
    channels: ArrayLike, csi_error_db: float, *, seed: int = 0, draw: int = 0
) -> ComplexArray:
    """Return the true channel that a study puts behind an estimate.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The estimate.
    csi_error_db : float
        The mean power of a user's error, over the power of its estimate, in dB.
    seed, draw : int
        The study's seed, and the number of the draw.

    Returns
    -------
    ndarray of shape (antennas, users)
        In the unit of the estimate.
    """
    return EstimatedChannels(channel_matrix(channels), seed, draw).true_channels(csi_error_db)


def gains_with_margins(link: Link, error_variance: FloatArray, outage_target: float) -> FloatArray:
    """Return gains whose rates each user reaches with probability ``1 - outage_target`` or more.

    Each amplitude moves by a radius: down for a user's own beam, and up for every other.
    """
    # A rate is lost if anyone who must decode it fails, so a beam's users share the target.
    sharing = np.bincount(link.beam)[link.beam].tolist()
    exponent = np.array([_exponent(outage_target / users) for users in sharing])
    radius = np.sqrt(exponent * error_variance)
    amplitude = np.sqrt(link.gains)
    own = np.arange(len(sharing)), link.beam
    moved = amplitude + radius[:, None]
    moved[own] = np.maximum(amplitude[own] - radius, 0.0)
    return moved**2


@functools.lru_cache(maxsize=256)
def _exponent(chance: float) -> float:
    """Return ``t = r² / s²``, at which ``erfc(√t) / 2 + exp(-t)`` is this chance."""
    exponent = -math.log(chance)
    for _ in range(20):  # each step gains more than a digit
        own_over_others = 0.5 * math.erfc(math.sqrt(exponent)) * math.exp(exponent)
        exponent = math.log1p(own_over_others) - math.log(chance)
    return max(exponent, _LEAST_EXPONENT)
