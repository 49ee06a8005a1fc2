"""From a channel matrix to a `Problem`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.problem import Problem
from noma_opt.radio.beams import select_beams
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.lens import lens_rows
from noma_opt.radio.precoding import beam_gains, mmse, shielded_gains, svd_channels, zero_forcing
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray, real_copy
from noma_opt.support.choices import PAPER_BUDGET_MW, PRECODERS
from noma_opt.support.errors import InputError, check_choice, check_number
from noma_opt.support.limits import MAX_DECIBELS

# Under this, a target hears other beams at least 220 dB down, and that is not computed.
_WELL_CONDITIONED = 1e4


@dataclass(frozen=True, eq=False)
class Link:
    """The downlink after beam selection and precoding.

    Attributes
    ----------
    lens_beams : ndarray of shape (beams,)
        The selected rows of the beamspace channel, one an RF chain.
    beam : ndarray of shape (users,)
        Each user's index into ``lens_beams``.
    strongest : ndarray of shape (beams,)
        Each beam's user of largest norm: the zero-forcing target of eq15.
    precoder : ndarray of shape (beams, beams)
        Column n is the unit-norm vector ``w_n`` over the selected beams.
    gains : ndarray of shape (users, beams)
    note : str
        Names a zero channel or a singular zero-forcing matrix; otherwise empty.
    """

    lens_beams: IntArray
    beam: IntArray
    strongest: IntArray
    precoder: ComplexArray
    gains: FloatArray
    note: str


def noise_for_snr(snr_db: float, users: int, budget: float = PAPER_BUDGET_MW) -> float:
    """Return ``σ² = (P / K) / SNR``: the SNR is the mean power a user over the noise."""
    decibels = check_number("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS)
    return check_number("budget", budget, 0.0, above=True) / users / 10.0 ** (decibels / 10.0)


def resolve_noise(
    snr_db: float | None, noise: ArrayLike | None, users: int, budget: float
) -> FloatArray:
    """Return the noise power from whichever of the two the caller gave."""
    if (snr_db is None) == (noise is None):
        raise InputError("Give exactly one of snr_db and noise.")
    return real_copy("noise", noise if snr_db is None else noise_for_snr(snr_db, users, budget))


def build_link(
    channels: ArrayLike,
    precoder: str = "strongest",
    *,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
) -> Link:
    """Pass an antennas-by-users matrix through the lens, select beams and precode.

    ``strongest`` and ``svd`` zero-force the equivalent channels of eq15 and eq23. ``mmse`` and
    ``mmse-svd`` regularise the same two, and only they use ``noise`` and ``budget``.
    """
    check_choice("precoder", precoder, PRECODERS)
    rows, factors = lens_rows(channels)
    lens_beams, beam, rows, strongest = select_beams(rows)
    rows *= factors[lens_beams]
    reduced = rows.T
    by_svd = precoder.endswith("svd")
    equivalent = svd_channels(reduced, beam, strongest) if by_svd else rows[strongest].T
    notes = []
    if precoder.startswith("mmse"):
        noise = check_number("noise (for the MMSE precoder)", noise, 0.0, above=True)
        vectors = mmse(equivalent, noise, check_number("budget", budget, 0.0, above=True))
        gains = beam_gains(reduced, vectors)
    else:
        vectors, condition = zero_forcing(equivalent)
        if condition == np.inf:
            notes.append("The zero-forcing matrix is singular, so its pseudo-inverse is used.")
        shielded = np.zeros(len(beam), bool)
        if condition < _WELL_CONDITIONED:
            shielded[strongest] = np.bincount(beam) == 1 if by_svd else True
        gains = shielded_gains(reduced, vectors, beam, shielded)
    if not gains.any(axis=1).all():
        notes.append("A user has a zero channel, so its rate is 0.")
    return Link(lens_beams, beam, strongest, vectors, gains, " ".join(notes))


def build_problem(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: ArrayLike | None = None,
    budget: float = PAPER_BUDGET_MW,
    min_rate: ArrayLike = 0.0,
    power_cap: ArrayLike | None = None,
    precoder: str = "strongest",
) -> Problem:
    """Return the problem of an antennas-by-users matrix, which is used as it is, unscaled.

    Give either ``snr_db`` or ``noise``, in the budget's unit.

    Examples
    --------
    >>> from noma_opt.radio import draw_channels
    >>> build_problem(draw_channels(256, 32), snr_db=20, min_rate=1).users
    32
    """
    matrix = channel_matrix(channels)
    noise = resolve_noise(snr_db, noise, matrix.shape[1], budget)
    link = build_link(matrix, precoder, noise=float(noise.mean()), budget=budget)
    return Problem(
        link.gains, link.beam, noise=noise, budget=budget, min_rate=min_rate, power_cap=power_cap
    )
