"""From a channel matrix to the gains of each user from each beam."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.beams import Grouping
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.clusters import by_correlation, by_own_groups, group_labels
from noma_opt.radio.energy import PowerFigures
from noma_opt.radio.hardware import make_hardware, paper_hardware
from noma_opt.radio.hardware.base import UNUSED_WEIGHT, AnalogBeams, Beamspace, Hardware
from noma_opt.radio.hardware.lens_array import LensBeams
from noma_opt.radio.lens import Channels, antenna_matrix, select_beams
from noma_opt.radio.planar import Planar
from noma_opt.radio.precoding import (
    beam_gains,
    has_zero_row,
    mmse,
    normalise_rows,
    orthonormaliser,
    shielded_gains,
    svd_channels,
    zero_forcing,
)
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray, numeric_array, real_copy
from noma_opt.support.choices import GROUPINGS, LENS, PAPER_BUDGET_MW, PHASE_BITS, PRECODERS
from noma_opt.support.errors import InputError, check_choice, check_count, check_number
from noma_opt.support.limits import MAX_DECIBELS

# Under this, a target hears other beams at least 220 dB down, and that is not computed.
_WELL_CONDITIONED = 1e4
_PHYSICAL = 1e-3  # a user's |h|². Fading alone hardly takes the strongest user under this


@dataclass(frozen=True, eq=False)
class Link:
    """The downlink after beam selection and precoding.

    Attributes
    ----------
    lens_beams : ndarray of shape (RF chains,)
        The selected rows of the beamspace channel. Beam n lies mainly on ``lens_beams[n]``. Any
        further ones only add gain; the paper's grouping has none. Behind phase shifters, these
        only number the RF chains.
    beam : ndarray of shape (users,)
        Each user's beam: a column of ``precoder`` and ``gains``.
    strongest : ndarray of shape (beams,)
        Each beam's zero-forcing target. In the paper it is the user of largest norm (eq15).
    precoder : ndarray of shape (RF chains, beams)
        The digital precoder. ``analog @ precoder`` has the unit-norm columns ``w_n``.
    gains : ndarray of shape (users, beams)
    note : str
        Names a zero channel, a singular zero-forcing matrix or a rescaled precoder, and says
        if the hardware's power is not known. It is empty otherwise.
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
    _offer: AnalogBeams | None = field(default=None, repr=False)  # None stands for the paper's lens
    _own_chains: int | None = field(default=None, repr=False)  # of a user's own precoder
    _doubt: str = field(default="", repr=False)  # why its hardware is not known

    @property
    def offer(self) -> AnalogBeams:
        """The analog beams that ``lens_beams`` selects from."""
        if self._offer is not None:
            return self._offer
        if self.antennas is None:
            raise InputError(
                "This link does not know its number of antennas. "
                "Give it with dataclasses.replace(link, antennas=N)."
            )
        return LensBeams(paper_hardware(self.antennas))

    @property
    def analog(self) -> ComplexArray:
        """The analog stage F, of shape (antennas, RF chains), with unit-norm columns.

        For a precoder of your own, the true stage is not known. This is then the lens beams that
        the precoder uses or, behind phase shifters, the precoder itself.
        """
        each_alone = np.eye(len(self.lens_beams), dtype=np.complex128)
        return self.offer.to_antennas(each_alone, self.lens_beams)

    @property
    def antenna_weights(self) -> ComplexArray:
        """The precoder on the antennas, W, of shape (antennas, beams): ``gains`` is ``|Hᴴ W|²``."""
        return self.offer.to_antennas(self.precoder, self.lens_beams)

    @property
    def rf_chains(self) -> int:
        """The number of RF chains."""
        return self._own_chains or len(self.lens_beams)

    @property
    def hardware_power(self) -> float:
        """The watts that the RF chains, the front end and the baseband draw."""
        if self._doubt:
            raise InputError(self._doubt)
        return self.offer.hardware.power(self.rf_chains)


def noise_for_snr(snr_db: float, users: int, budget: float = PAPER_BUDGET_MW) -> float:
    """Return ``σ² = (P / K) / SNR``: the SNR is the transmit power per user over the noise."""
    decibels = check_number("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS)
    return check_number("budget", budget, 0.0, above=True) / users / 10.0 ** (decibels / 10.0)


def require_unit_level(channels: ComplexArray, cure: str) -> None:
    """Refuse channels with a path loss, which an SNR at the transmitter would leave out."""
    strongest = float((channels.real**2 + channels.imag**2).sum(axis=0).max())
    if strongest < _PHYSICAL and channels.any():
        raise InputError(
            f"These channels are in physical units: the strongest user's |h|^2 is {strongest:.2g}, "
            f"where an SNR takes it to be about 1. Give {cure}."
        )


def resolve_noise(
    snr_db: float | None, noise: ArrayLike | None, channels: ComplexArray, budget: float
) -> float | FloatArray:
    """Return the noise power, or each user's, from whichever of the two the caller gave."""
    if (snr_db is None) == (noise is None):
        raise InputError("Give exactly one of snr_db and noise.")
    if snr_db is not None:
        require_unit_level(channels, "noise= in place of snr_db, in the unit of the budget")
        return noise_for_snr(snr_db, channels.shape[1], budget)
    return noise if isinstance(noise, float) else real_copy("noise", noise)


def build_link(
    channels: ArrayLike,
    precoder: str | ArrayLike = "strongest",
    *,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
    planar: Planar | None = None,
    front_end: str = LENS,
    phase_bits: int = PHASE_BITS,
    power_figures: PowerFigures | None = None,
) -> Link:
    """Pass channels through the front end, group the users and precode.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    precoder : str, or array-like of shape (antennas, beams)
        ``strongest`` and ``svd`` zero-force the equivalent channels of eq15 and eq23.
        ``mmse`` and ``mmse-svd`` regularise the same two. An array holds your own weights.
    noise, budget : float
        In one unit. Only the MMSE precoders use them.
    grouping, rf_chains, planar, front_end, phase_bits, power_figures
        As in `noma_opt.build_problem`. The grouping ``search`` needs the whole problem, so
        use `noma_opt.pairing.build_pairing` for that.

    Returns
    -------
    Link

    Examples
    --------
    >>> from noma_opt.radio import draw_channels
    >>> build_link(draw_channels(64, 8), rf_chains=4).gains.shape
    (8, 4)
    """
    matrix = channel_matrix(channels)
    hardware = make_hardware(len(matrix), planar, front_end, phase_bits, power_figures)
    return link_on(hardware, matrix, precoder, noise, budget, grouping, rf_chains)


def link_on(
    hardware: Hardware,
    channels: Channels,
    precoder: str | ArrayLike = "strongest",
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
) -> Link:
    """Do what `build_link` does, on hardware that is already described."""
    rf_chains = check_chains(rf_chains, hardware.antennas)
    if not isinstance(precoder, str):
        return _own_link(hardware, antenna_matrix(channels), precoder, grouping, rf_chains)
    labels = None
    if not isinstance(grouping, str):
        labels = group_labels(grouping, antenna_matrix(channels).shape[1])
    space = hardware.beamspace(channels, rf_chains, labels)
    return precode(space, group_users(space, grouping, rf_chains), precoder, noise, budget)


def check_chains(rf_chains: int | None, antennas: int) -> int | None:
    """Return a number of RF chains that an array of this size can have."""
    if rf_chains is None:
        return None
    count = check_count("rf_chains", rf_chains)
    if count > antennas:
        raise InputError(f"rf_chains is {count}, but there are {antennas} antennas.")
    return count


def group_users(space: Beamspace, grouping: str | ArrayLike, rf_chains: int | None) -> Grouping:
    """Return the grouping of the users of a beamspace."""
    offer = space.offer
    rows = space.untied
    if offer.is_fixed:
        rf_chains = rows.shape[1]
    if not isinstance(grouping, str):
        found = by_own_groups(rows, grouping, rf_chains)
    elif check_choice("grouping", grouping, GROUPINGS) == "search":
        raise InputError("The search needs the whole problem: use noma_opt.pairing.build_pairing.")
    elif grouping == "correlation":
        found = by_correlation(rows, rf_chains or len(offer.hardware.group(rows, None).lens_beams))
    else:
        return offer.hardware.group(rows, rf_chains)
    return found._replace(lens_beams=np.sort(found.lens_beams)) if offer.is_fixed else found


def precode(
    space: Beamspace, grouping: Grouping, precoder: str, noise: float | None, budget: float
) -> Link:
    """Return the link of a grouping."""
    lens_beams, beam, targets = grouping
    by_svd = check_choice("precoder", precoder, PRECODERS).endswith("svd")
    reduced = select_beams(space.rows, space.factors, lens_beams)
    equivalent = svd_channels(reduced.T, beam, targets) if by_svd else reduced.take(targets, 0).T
    note = ""
    if precoder.startswith("mmse"):
        noise = check_number("noise (for the MMSE precoder)", noise, 0.0, above=True)
        vectors = mmse(equivalent, noise, check_number("budget", budget, 0.0, above=True))
        gains = beam_gains(reduced.T, vectors)
    else:
        vectors, condition = zero_forcing(equivalent)
        if condition < _WELL_CONDITIONED:
            shielded = targets[np.bincount(beam) == 1] if by_svd else targets
            gains = shielded_gains(reduced, vectors.T, beam, shielded)
        else:
            gains = beam_gains(reduced.T, vectors)
        if condition == np.inf:
            note = "The zero-forcing matrix is singular, so its pseudo-inverse is used."
    return _link(space.offer, grouping, space.offer.digital(vectors), gains, note)


def _link(
    offer: AnalogBeams, grouping: Grouping, digital: ComplexArray, gains: FloatArray, note: str
) -> Link:
    if has_zero_row(gains):
        note = f"{note} A user has a zero channel, so its rate is 0.".strip()
    return Link(*grouping, digital, gains, note, offer.hardware.antennas, offer)


def _own_link(
    hardware: Hardware,
    channels: ComplexArray,
    precoder: ArrayLike,
    grouping: str | ArrayLike,
    rf_chains: int | None,
) -> Link:
    """Return the link of the caller's weights on the antennas, one column for each beam."""
    if isinstance(grouping, str) and grouping != "strongest-beam":
        raise InputError(
            "Your own precoder fixes the beams. Leave grouping out, or give each user's column."
        )
    vectors, note = _unit_vectors(precoder, len(channels))
    gains = beam_gains(channels, vectors)
    beams = np.arange(gains.shape[1])
    beam = gains.argmax(axis=1) if isinstance(grouping, str) else group_labels(grouping, len(gains))
    if beam.max() >= len(beams):
        raise InputError(
            f"grouping names beam {beam.max()}, but the precoder's are 0 to {beams[-1]}."
        )
    if rf_chains is not None:
        rank = orthonormaliser(vectors).shape[1]
        if rank > rf_chains:
            raise InputError(f"The precoder has rank {rank}, but rf_chains is only {rf_chains}.")
    own = hardware.adopt(vectors, rf_chains)
    strongest = np.where(beam[:, None] == beams, gains, -1.0).argmax(axis=0)
    chosen = Grouping(own.beams, beam, strongest)
    link = _link(own.offer, chosen, own.digital, gains, f"{note} {own.doubt}".strip())
    return replace(link, _own_chains=own.rf_chains, _doubt=own.doubt)


def _unit_vectors(precoder: ArrayLike, antennas: int) -> tuple[ComplexArray, str]:
    given = numeric_array("precoder", precoder)
    if given.ndim != 2 or len(given) != antennas or not 0 < given.shape[1] <= antennas:
        raise InputError(
            f"precoder has shape {given.shape}; give a name, or weights on the {antennas} antennas "
            f"with one column for each beam, and at most {antennas} beams."
        )
    rows = np.array(given.T, np.complex128, order="C")
    norms = normalise_rows(rows)
    bad = ~((norms > 0) & (norms < np.inf))
    if bad.any():
        raise InputError(f"Column {bad.argmax()} of the precoder is zero or not finite.")
    rescaled = np.abs(norms - 1).max() > UNUSED_WEIGHT
    return rows.T, "The precoder's columns were scaled to unit norm." if rescaled else ""
