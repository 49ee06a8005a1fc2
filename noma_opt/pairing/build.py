"""From a channel matrix to a `Problem`, under any grouping."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from noma_opt.audit import true_rates
from noma_opt.objectives import Objective
from noma_opt.pairing.demands import Demands, check_outage_target
from noma_opt.pairing.search import search_link
from noma_opt.problem import Problem, power_vector
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.energy import PowerFigures
from noma_opt.radio.estimation import EstimatedChannels
from noma_opt.radio.hardware import make_hardware
from noma_opt.radio.hardware.base import Hardware
from noma_opt.radio.lens import Channels
from noma_opt.radio.link import Link, check_chains, link_on, resolve_noise
from noma_opt.radio.planar import Planar
from noma_opt.radio.precoding import beam_gains
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import DEFAULT_SIC, LENS, PAPER_BUDGET_MW, PHASE_BITS
from noma_opt.support.compiled import solver_clock
from noma_opt.support.errors import InputError


class Pairing(NamedTuple):
    """A link, the problem on it, and the seconds from the channels to the link.

    Attributes
    ----------
    link : noma_opt.radio.Link
    problem : Problem
    grouping_s : float
    """

    link: Link
    problem: Problem
    grouping_s: float

    def true_rates(self, power: ArrayLike, true_channels: ArrayLike) -> FloatArray:
        """Return the decoded rates on the true channel, with the planned beams and SIC order.

        Parameters
        ----------
        power : array-like of shape (users,)
            Each user's power, in the budget's unit.
        true_channels : array-like of shape (antennas, users)

        Returns
        -------
        ndarray of shape (users,), in bit/s/Hz
        """
        matrix = channel_matrix(true_channels)
        shape = (self.link.antennas, self.problem.users)
        if matrix.shape != shape:
            raise InputError(f"true_channels has shape {matrix.shape}, but the estimate {shape}.")
        sent = power_vector(self.problem, power)
        true_gains = beam_gains(matrix, self.link.antenna_weights)
        return true_rates(self.problem, true_gains, sent)


def timed_link(
    hardware: Hardware,
    channels: Channels,
    demands: Demands,
    precoder: str | ArrayLike = "strongest",
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
) -> tuple[Link, float]:
    """Return the link, and the seconds that the front end, the grouping and the precoder took."""
    start = solver_clock()
    if isinstance(grouping, str) and grouping == "search" and isinstance(precoder, str):
        rf_chains = check_chains(rf_chains, hardware.antennas)
        link = search_link(hardware.beamspace(channels, rf_chains), demands, precoder, rf_chains)
    else:
        noise = demands.mean_noise
        budget = demands.budget
        link = link_on(hardware, channels, precoder, noise, budget, grouping, rf_chains)
    return link, solver_clock() - start


def link_depends_on(demands: Demands, precoder: str, grouping: str) -> Any:
    """Return the part of the demands that a link depends on, so that a sweep can reuse links."""
    if grouping == "search":
        return demands
    return (demands.mean_noise, demands.budget) if precoder.startswith("mmse") else None


def build_pairing(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: ArrayLike | None = None,
    budget: float = PAPER_BUDGET_MW,
    precoder: str | ArrayLike = "strongest",
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
    csi_error_db: float | None = None,
    outage_target: float | None = None,
    planar: Planar | None = None,
    front_end: str = LENS,
    phase_bits: int = PHASE_BITS,
    power_figures: PowerFigures | None = None,
    **demands: Any,
) -> Pairing:
    """Do what `build_problem` does, with its arguments, and keep the link as well.

    Returns
    -------
    Pairing

    Examples
    --------
    >>> from noma_opt.radio import draw_channels
    >>> build_pairing(draw_channels(64, 32), snr_db=20, rf_chains=16).link.precoder.shape
    (16, 16)
    """
    matrix = channel_matrix(channels)
    asked = Demands(resolve_noise(snr_db, noise, matrix, budget), budget, **demands)
    if outage_target is not None:
        outage_target = check_outage_target(outage_target, csi_error_db, asked.sic)
    if csi_error_db is not None:
        variance = EstimatedChannels(matrix).error_variance(csi_error_db)
        asked = asked.allowing_for(variance, outage_target)
    hardware = make_hardware(len(matrix), planar, front_end, phase_bits, power_figures)
    link, seconds = timed_link(hardware, matrix, asked, precoder, grouping, rf_chains)
    return Pairing(link, asked.problem(link), seconds)


def build_problem(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: ArrayLike | None = None,
    budget: float = PAPER_BUDGET_MW,
    min_rate: ArrayLike = 0.0,
    power_cap: ArrayLike | None = None,
    precoder: str | ArrayLike = "strongest",
    sic: str = DEFAULT_SIC,
    sic_residual: float = 0.0,
    objective: Objective | str | None = None,
    grouping: str | ArrayLike = "strongest-beam",
    rf_chains: int | None = None,
    csi_error_db: float | None = None,
    outage_target: float | None = None,
    beam_limit: float | None = None,
    antenna_limit: float | None = None,
    planar: Planar | None = None,
    front_end: str = LENS,
    phase_bits: int = PHASE_BITS,
    power_figures: PowerFigures | None = None,
) -> Problem:
    """Return the problem of an antennas-by-users matrix, which is used as it is, unscaled.

    This selects the beams, groups the users and precodes. Arguments that are not described here
    are those of `Problem`.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    snr_db, noise : float
        Give one of the two. The SNR is the budget for each user, divided by the noise power. The
        noise power is in the budget's unit, and may be one number per user. Channels in physical
        units, which include a path loss, need ``noise``.
    budget : float
        The total transmit power. The default is the paper's 32 mW.
    precoder : str, or array-like of shape (antennas, beams)
        A name, or your own weights on the antennas. Their columns are scaled to unit norm, and
        each user takes the one of largest gain unless ``grouping`` gives its column.
    objective : one of `noma_opt.objectives`, or its name
        The name ``energy-efficiency`` stands for eq54 with the hardware used, for powers in mW.
    grouping : {"strongest-beam", "correlation", "search"}, or a group's number for each user
        ``search`` chooses lens beams, zero-forcing targets and groups for this very problem. A
        certificate from an allocator covers the powers for that grouping, not the grouping.
    rf_chains : int, optional
        The number of RF chains. By default there is one for each lens beam that is some user's
        strongest, or one for each of your own groups. With your own precoder, this says how many
        it has.
    csi_error_db, outage_target : float, optional
        The power of the error in ``channels`` over their own, and the most probability with which
        a user may miss its planned rate. The gains then have margins, which need the adaptive
        rule. Without a target, the problem is that of the estimate.
    beam_limit, antenna_limit : float, optional
        The most power for each beam, and for each antenna, as a multiple of an equal share of the
        budget. They become the problem's ``power_limits``, with the beams' rows first.
    planar : (rows, columns), optional
        The shape of a planar array. A channel vector runs along a row first.
    front_end : {"lens", "phase-shifters", "sub-connected"}
        What lies between the RF chains and the antennas.
    phase_bits : int
        The resolution of any phase shifters.
    power_figures : `noma_opt.radio.PowerFigures`, optional
        What each part of the hardware draws, for the energy efficiency.

    Returns
    -------
    Problem
        Its gains are users by beams, and its powers are in the budget's unit.

    Examples
    --------
    >>> from noma_opt.radio import draw_channels
    >>> build_problem(draw_channels(256, 32), snr_db=20, min_rate=1).users
    32
    """
    return build_pairing(
        channels,
        snr_db=snr_db,
        noise=noise,
        budget=budget,
        min_rate=min_rate,
        power_cap=power_cap,
        precoder=precoder,
        sic=sic,
        sic_residual=sic_residual,
        objective=objective,
        grouping=grouping,
        rf_chains=rf_chains,
        csi_error_db=csi_error_db,
        outage_target=outage_target,
        beam_limit=beam_limit,
        antenna_limit=antenna_limit,
        planar=planar,
        front_end=front_end,
        phase_bits=phase_bits,
        power_figures=power_figures,
    ).problem
