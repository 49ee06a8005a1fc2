"""From a channel matrix to the gains of each user from each beam."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.beams import Grouping, by_strongest_beam
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.clusters import by_correlation, by_own_groups, group_labels, match_beams
from noma_opt.radio.lens import Channels, lens_rows, select_beams, to_antennas, to_beamspace
from noma_opt.radio.precoding import (
    beam_gains,
    mmse,
    normalise_rows,
    shielded_gains,
    svd_channels,
    zero_forcing,
)
from noma_opt.support.arrays import (
    ComplexArray,
    FloatArray,
    IntArray,
    Matrix,
    numeric_array,
    real_copy,
)
from noma_opt.support.choices import GROUPINGS, PAPER_BUDGET_MW, PRECODERS
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import InputError, check_choice, check_count, check_number
from noma_opt.support.limits import MAX_DECIBELS

# Under this, a target hears other beams at least 220 dB down, and that is not computed.
_WELL_CONDITIONED = 1e4
# A weight under this, in a unit-norm vector, is the round-off of single precision.
UNUSED_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Link:
    """The downlink after beam selection and precoding.

    Attributes
    ----------
    lens_beams : ndarray of shape (RF chains,)
        The selected rows of the beamspace channel. Beam n lies mainly on ``lens_beams[n]``. Any
        further ones only add gain; the paper's grouping has none.
    beam : ndarray of shape (users,)
        Each user's beam: a column of ``precoder`` and ``gains``.
    strongest : ndarray of shape (beams,)
        Each beam's zero-forcing target. In the paper it is the user of largest norm (eq15).
    precoder : ndarray of shape (RF chains, beams)
        Column n is the unit-norm vector ``w_n`` over the selected lens beams.
    gains : ndarray of shape (users, beams)
    note : str
        Names a zero channel, a singular zero-forcing matrix or a rescaled precoder; else empty.
    antennas : int or None
        The size of the array, which `antenna_weights` needs.
    """

    lens_beams: IntArray
    beam: IntArray
    strongest: IntArray
    precoder: ComplexArray
    gains: FloatArray
    note: str
    antennas: int | None = None

    @property
    def antenna_weights(self) -> ComplexArray:
        """The precoder on the antennas, W, of shape (antennas, beams): ``gains`` is ``|Hᴴ W|²``."""
        if self.antennas is None:
            raise InputError(
                "This link does not know its number of antennas. "
                "Give it with dataclasses.replace(link, antennas=N)."
            )
        return to_antennas(self.precoder, self.lens_beams, self.antennas)


def noise_for_snr(snr_db: float, users: int, budget: float = PAPER_BUDGET_MW) -> float:
    """Return ``σ² = (P / K) / SNR``: the SNR is the transmit power per user over the noise."""
    decibels = check_number("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS)
    return check_number("budget", budget, 0.0, above=True) / users / 10.0 ** (decibels / 10.0)


def resolve_noise(
    snr_db: float | None, noise: ArrayLike | None, users: int, budget: float
) -> float | FloatArray:
    """Return the noise power, or each user's, from whichever of the two the caller gave."""
    if (snr_db is None) == (noise is None):
        raise InputError("Give exactly one of snr_db and noise.")
    if snr_db is not None:
        return noise_for_snr(snr_db, users, budget)
    return noise if isinstance(noise, float) else real_copy("noise", noise)


def build_link(
    channels: Channels,
    precoder: str | ArrayLike = "strongest",
    *,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
) -> Link:
    """Pass an antennas-by-users matrix through the lens, group the users and precode.

    ``strongest`` and ``svd`` zero-force the equivalent channels of eq15 and eq23. ``mmse`` and
    ``mmse-svd`` regularise the same two, and only they use ``noise`` and ``budget``. The other
    arguments are those of `noma_opt.pairing.build_pairing`, which alone can search.
    """
    if not isinstance(precoder, str):
        return _own_link(channel_matrix(cast(ArrayLike, channels)), precoder, grouping, rf_chains)
    rows, factors = lens_rows(channels)
    return precode(rows, factors, group_users(rows, grouping, rf_chains), precoder, noise, budget)


def group_users(rows: ComplexArray, grouping: str | ArrayLike, rf_chains: int | None) -> Grouping:
    """Return the grouping of the users whose beamspace channels are ``rows``."""
    if rf_chains is not None:
        rf_chains = check_count("rf_chains", rf_chains)
        if rf_chains > rows.shape[1]:
            raise InputError(f"rf_chains is {rf_chains}, but there are {rows.shape[1]} antennas.")
    if not isinstance(grouping, str):
        return by_own_groups(rows, grouping, rf_chains)
    if check_choice("grouping", grouping, GROUPINGS) == "search":
        raise InputError("The search needs the whole problem: use noma_opt.pairing.build_pairing.")
    if grouping == "correlation":
        return by_correlation(rows, rf_chains or len(by_strongest_beam(rows).lens_beams))
    return by_strongest_beam(rows, rf_chains)


def precode(
    rows: ComplexArray,
    factors: ComplexArray,
    grouping: Grouping,
    precoder: str,
    noise: float | None,
    budget: float,
) -> Link:
    """Return the link of a grouping, given what `lens_rows` returns."""
    lens_beams, beam, targets = grouping
    antennas = rows.shape[1]
    by_svd = check_choice("precoder", precoder, PRECODERS).endswith("svd")
    reduced = select_beams(rows, factors, lens_beams)
    equivalent = svd_channels(reduced.T, beam, targets) if by_svd else reduced.take(targets, 0).T
    if precoder.startswith("mmse"):
        noise = check_number("noise (for the MMSE precoder)", noise, 0.0, above=True)
        vectors = mmse(equivalent, noise, check_number("budget", budget, 0.0, above=True))
        return _link(grouping, vectors, beam_gains(reduced.T, vectors), "", antennas)
    vectors, condition = zero_forcing(equivalent)
    if condition < _WELL_CONDITIONED:
        shielded = targets[np.bincount(beam) == 1] if by_svd else targets
        gains = shielded_gains(reduced, vectors.T, beam, shielded)
        return _link(grouping, vectors, gains, "", antennas)
    singular = "The zero-forcing matrix is singular, so its pseudo-inverse is used."
    note = singular if condition == np.inf else ""
    return _link(grouping, vectors, beam_gains(reduced.T, vectors), note, antennas)


def _link(
    grouping: Grouping, vectors: ComplexArray, gains: FloatArray, note: str, antennas: int
) -> Link:
    if _has_zero_row(gains):
        note = f"{note} A user has a zero channel, so its rate is 0.".strip()
    return Link(*grouping, vectors, gains, note, antennas)


@kernel
def _has_zero_row(gains: Matrix) -> bool:
    for k in range(len(gains)):
        total = 0.0
        for n in range(gains.shape[1]):
            total += gains[k, n]
        if total == 0.0:
            return True
    return False


def _own_link(
    channels: ComplexArray, precoder: ArrayLike, grouping: str | ArrayLike, rf_chains: int | None
) -> Link:
    """Return the link of the caller's weights on the antennas, one column a beam."""
    if rf_chains is not None or (isinstance(grouping, str) and grouping != "strongest-beam"):
        raise InputError(
            "Your own precoder fixes the beams. Leave rf_chains out, and leave grouping out or "
            "give each user's column."
        )
    vectors, note = _unit_vectors(precoder, len(channels))
    gains = beam_gains(channels, vectors)
    beams = np.arange(gains.shape[1])
    beam = gains.argmax(axis=1) if isinstance(grouping, str) else group_labels(grouping, len(gains))
    if beam.max() >= len(beams):
        raise InputError(
            f"grouping names beam {beam.max()}, but the precoder's are 0 to {beams[-1]}."
        )
    weights = to_beamspace(vectors)
    magnitude = np.abs(weights)
    main = match_beams(magnitude.T)
    further = np.setdiff1d(np.flatnonzero(magnitude.max(axis=1) > UNUSED_WEIGHT), main)
    lens_beams = np.concatenate([main, further])
    strongest = np.where(beam[:, None] == beams, gains, -1.0).argmax(axis=0)
    chosen = Grouping(lens_beams, beam, strongest)
    return _link(chosen, weights[lens_beams], gains, note, len(channels))


def _unit_vectors(precoder: ArrayLike, antennas: int) -> tuple[ComplexArray, str]:
    given = numeric_array("precoder", precoder)
    if given.ndim != 2 or len(given) != antennas or not 0 < given.shape[1] <= antennas:
        raise InputError(
            f"precoder has shape {given.shape}; give a name, or weights on the {antennas} antennas "
            f"with one column a beam, and at most {antennas} beams."
        )
    rows = np.array(given.T, np.complex128, order="C")
    norms = normalise_rows(rows)
    if (bad := ~((norms > 0) & (norms < np.inf))).any():
        raise InputError(f"Column {bad.argmax()} of the precoder is zero or not finite.")
    rescaled = np.abs(norms - 1).max() > UNUSED_WEIGHT
    return rows.T, "The precoder's columns were scaled to unit norm." if rescaled else ""
