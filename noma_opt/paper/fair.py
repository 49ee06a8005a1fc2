"""NOMA and its rivals on equal terms: the same floors, decodable rates, and optimised powers."""

from typing import NamedTuple

import numpy as np

from noma_opt.allocator import PowerAllocator
from noma_opt.pairing.build import build_pairing
from noma_opt.paper.deployment import Deployment
from noma_opt.paper.oma import optimise_oma
from noma_opt.paper.selection import interference_aware_beams
from noma_opt.problem import Problem
from noma_opt.radio.energy import energy_efficiency
from noma_opt.radio.lens import to_beamspace
from noma_opt.radio.link import noise_for_snr
from noma_opt.radio.precoding import beam_gains, mmse, zero_forcing
from noma_opt.registry import get_allocator
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import PAPER_BUDGET_MW

FLOOR = 1.0  # bit/s/Hz, as in the paper's figure 8
FLOOR_SNR_DB = 20
SCHEMES = (
    "noma-search",
    "noma",
    "beamspace-mimo",
    "beamspace-mimo-mmse",
    "oma-search",
    "oma",
    "fully-digital",
)
_LOADS = (8, 16, 24, 32, 40, 48)  # users
_CHAINS_A_USER = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25)


class Setting(NamedTuple):
    """One cell. Without ``rf_chains``, each scheme takes as many as it does in the paper."""

    antennas: int
    users: int
    rf_chains: int | None = None


class Outcome(NamedTuple):
    """What a scheme achieves in one draw. The first two are NaN if it cannot meet the floors."""

    sum_rate: float
    energy_efficiency: float
    rf_chains: int
    unsettled: bool = False  # OMA's optimiser gave up, and every user is at its floor


class Sweeps(NamedTuple):
    """The settings of the two plots, and those that get verdicts."""

    users: tuple[Setting, ...]
    rf_chains: tuple[Setting, ...]
    judged: tuple[Setting, ...]

    @property
    def settings(self) -> list[Setting]:
        """Each setting once."""
        return list(dict.fromkeys(self.users + self.rf_chains + self.judged))


def plan_sweeps(deployment: Deployment) -> Sweeps:
    """Return the settings that a deployment's channels allow."""
    dense, users = deployment.dense_antennas, deployment.users
    chains = sorted({min(max(round(share * users), 1), dense) for share in _CHAINS_A_USER})
    scarce = Setting(dense, users, chains[len(chains) // 3])
    return Sweeps(
        tuple(Setting(dense, count) for count in deployment.user_counts(_LOADS)),
        tuple(Setting(dense, users, count) for count in chains),
        tuple(dict.fromkeys([Setting(deployment.antennas, users), Setting(dense, users), scarce])),
    )


def compare_fairly(channels: ComplexArray, rf_chains: int | None = None) -> dict[str, Outcome]:
    """Run every scheme on one channel matrix. Fully digital has an RF chain an antenna always."""
    fast = get_allocator("fast")
    noise = noise_for_snr(FLOOR_SNR_DB, channels.shape[1])
    found = {}
    for suffix, grouping in (("", "strongest-beam"), ("-search", "search")):
        link, problem, _ = build_pairing(
            channels,
            noise=noise,
            min_rate=FLOOR,
            sic="adaptive",
            grouping=grouping,
            rf_chains=rf_chains,
        )
        chains = len(link.lens_beams)
        found[f"noma{suffix}"] = _allocated(fast, problem, chains)
        division = optimise_oma(problem)
        outcome = _outcome(None if division is None else division.rates, chains)
        found[f"oma{suffix}"] = outcome._replace(unsettled=bool(division and not division.settled))
    beamspace = to_beamspace(channels)
    selected = beamspace[interference_aware_beams(beamspace, count=rf_chains)]
    for name, reduced, precoder in (
        ("beamspace-mimo", selected, zero_forcing(selected)[0]),
        # Much of what NOMA gains on the paper's rival is what zero-forcing loses on close users.
        ("beamspace-mimo-mmse", selected, mmse(selected, noise, PAPER_BUDGET_MW)),
        ("fully-digital", channels, zero_forcing(channels)[0]),
    ):
        gains = beam_gains(reduced, precoder)
        problem = Problem(gains, noise=noise, budget=PAPER_BUDGET_MW, min_rate=FLOOR)
        found[name] = _allocated(fast, problem, len(reduced))
    return {name: found[name] for name in SCHEMES}


def _allocated(allocator: PowerAllocator, problem: Problem, rf_chains: int) -> Outcome:
    power = allocator.allocate(problem).power if problem.is_feasible() else None
    return _outcome(None if power is None else problem.rates(power), rf_chains)


def _outcome(rates: FloatArray | None, rf_chains: int) -> Outcome:
    if rates is None:
        return Outcome(np.nan, np.nan, rf_chains)
    sum_rate = float(rates.sum())
    return Outcome(sum_rate, energy_efficiency(sum_rate, rf_chains), rf_chains)
