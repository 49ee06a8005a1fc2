"""The schemes of section VI. Each takes an antennas-by-users matrix, and ``snr_db`` or ``noise``.

Powers are in mW. The rivals water-fill by default, which gives them their best sum rate. The
figures of ``reproduce`` use ``policy="common-scale"``.
"""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from noma_opt.allocator import Allocation, PowerAllocator
from noma_opt.pairing.build import build_problem
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.energy import energy_efficiency
from noma_opt.radio.link import build_link, resolve_noise
from noma_opt.registry import get_allocator
from noma_opt.schemes import Downlink, Scheme, audit_slots
from noma_opt.schemes.rivals.linear import BeamspaceMimo, FullyDigital
from noma_opt.schemes.rivals.orthogonal import MimoOma
from noma_opt.schemes.scheme import mean_power
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import PAPER_BUDGET_MW
from noma_opt.support.errors import InputError, check_number


@dataclass(frozen=True, eq=False)
class Transmission:
    """What one of the paper's schemes achieves.

    Attributes
    ----------
    rates : ndarray of shape (users,)
        In bit/s/Hz.
    power : ndarray of shape (users,)
        In mW, like the ``budget``.
    rf_chains : int
    allocation : Allocation or None
        The allocator's whole answer, for the NOMA scheme.
    """

    rates: FloatArray
    power: FloatArray
    rf_chains: int
    budget: float
    allocation: Allocation | None = None  # of the NOMA scheme

    @property
    def sum_rate(self) -> float:
        """The spectrum efficiency in bit/s/Hz (eq14)."""
        return float(self.rates.sum())

    @property
    def energy_efficiency(self) -> float:
        """The energy efficiency in bit/s/Hz/W (eq54)."""
        return energy_efficiency(self.sum_rate, self.rf_chains, self.budget)


def fully_digital(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    policy: str = "water-filling",
) -> Transmission:
    """Zero-force with one RF chain an antenna.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    snr_db, noise : float
        Give one of the two. The noise power is in mW.
    budget : float
        The total transmit power in mW.
    policy : {"water-filling", "equal", "common-scale"}
        How the budget is shared among the streams.

    Returns
    -------
    Transmission
    """
    downlink = _downlink(channels, snr_db, noise, budget)
    return _transmission(FullyDigital(policy), downlink, downlink.antennas)


def beamspace_mimo(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    policy: str = "water-filling",
    loading: float | None = None,
) -> Transmission:
    """Zero-force over one beam for each user, chosen with regard to interference.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    snr_db, noise : float
        Give one of the two. The noise power is in mW.
    budget : float
        The total transmit power in mW.
    policy : {"water-filling", "equal", "common-scale"}
        How the budget is shared among the streams.
    loading : float, optional
        The selection's ε, in the unit of ``|h|²``. By default it is a twelfth of the users'
        mean ``|h|²``, which is 0.1 for the paper's channel model.

    Returns
    -------
    Transmission
    """
    downlink = _downlink(channels, snr_db, noise, budget)
    chains = min(downlink.users, downlink.antennas)
    return _transmission(BeamspaceMimo(policy, loading), downlink, chains)


def mimo_oma(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    policy: str = "water-filling",
) -> Transmission:
    """Use NOMA's beams and precoder, but split each beam's band equally among its users.

    The policy gives power to beams, by their strongest users' gains. Users still hear other beams.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    snr_db, noise : float
        Give one of the two. The noise power is in mW.
    budget : float
        The total transmit power in mW.
    policy : {"water-filling", "equal", "common-scale"}
        How the budget is shared among the streams.

    Returns
    -------
    Transmission
    """
    downlink = _downlink(channels, snr_db, noise, budget)
    return _transmission(MimoOma(policy), downlink, build_link(channels).rf_chains)


def beamspace_noma(
    channels: ArrayLike,
    *,
    snr_db: float | None = None,
    noise: float | None = None,
    budget: float = PAPER_BUDGET_MW,
    precoder: str = "strongest",
    min_rate: ArrayLike = 0.0,
    allocator: str | PowerAllocator | None = None,
) -> Transmission:
    """Run the paper's NOMA scheme. Raise `InputError` if its minimum rates cannot be met.

    As in the paper, the rates take every cancellation for granted.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        The complex matrix H.
    snr_db, noise : float
        Give one of the two. The noise power is in mW.
    budget : float
        The total transmit power in mW.
    precoder : str
        The paper's P1 is ``strongest``, and its P2 is ``svd``.
    min_rate : float or array-like of shape (users,)
        In bit/s/Hz.
    allocator : str or PowerAllocator, optional
        By default, 20 iterations of Algorithm 1.

    Returns
    -------
    Transmission
    """
    problem = build_problem(
        channels,
        snr_db=snr_db,
        noise=noise,
        budget=budget,
        min_rate=min_rate,
        precoder=precoder,
        sic="assumed",
    )
    if allocator is None:
        allocator = get_allocator("kkt-newton", max_iterations=20, tolerance=0)
    result = (get_allocator(allocator) if isinstance(allocator, str) else allocator).allocate(
        problem
    )
    if result.power is None:
        raise InputError(f"The allocation is {result.status}. {result.message}")
    rates = problem.rates(result.power)
    return Transmission(rates, result.power, problem.gains.shape[1], budget, result)


def _downlink(
    channels: ArrayLike, snr_db: float | None, noise: float | None, budget: float
) -> Downlink:
    matrix = channel_matrix(channels)
    check_number("budget", budget, 0.0, above=True)
    return Downlink(matrix, noise=resolve_noise(snr_db, noise, matrix, budget), budget=budget)


def _transmission(scheme: Scheme, downlink: Downlink, rf_chains: int) -> Transmission:
    """``rf_chains`` are those that the scheme is built with, whether or not it uses them all."""
    slots = scheme.transmit(downlink)
    assert slots is not None  # there is no minimum rate to miss
    rates = audit_slots(downlink, slots).rates
    return Transmission(rates, mean_power(slots, downlink.users), rf_chains, downlink.budget)
