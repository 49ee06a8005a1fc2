"""Simulate the draws behind the paper's figures and claims, and behind the fair comparison."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from noma_opt.pairing.build import build_problem
from noma_opt.paper.deployment import Deployment
from noma_opt.paper.fair import FLOOR, FLOOR_SNR_DB, Outcome, Setting, compare_fairly, plan_sweeps
from noma_opt.paper.schemes import (
    Transmission,
    beamspace_mimo,
    beamspace_noma,
    fully_digital,
    mimo_oma,
)
from noma_opt.radio.link import build_link
from noma_opt.registry import get_allocator
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.compiled import require_compiled

SNRS_DB = (0, 5, 10, 15, 20)
SWEEP_SNR_DB = 10  # of figures 4, 6 and 7
LONG_RUN = 200  # iterations, to judge convergence by
COMPARED = (
    "fully-digital",
    "beamspace-mimo",
    "mimo-oma",
    "noma-p1",
    "beamspace-mimo-water-filling",
    "mimo-oma-water-filling",
)
_USER_COUNTS = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50)

Samples = dict[tuple[Any, ...], FloatArray]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples with one row a draw.

    The keys are ``(quantity, x variable, scheme)`` for ``spectrum`` and ``energy`` against
    ``snr_db`` and ``users``, then ``("beams",)``, ``("history",)``, ``("superposed",)`` and
    ``("user rates",)``. The last is sorted, and NaN in a draw whose floors cannot be met. `fair`
    gives the rest.
    """

    samples: Samples
    draws: int
    seed: int
    deployment: Deployment
    policy: str

    @property
    def user_counts(self) -> tuple[int, ...]:
        """The x values of figures 4 and 6."""
        return self.deployment.user_counts(_USER_COUNTS)

    def fair(self, quantity: str, setting: Setting, scheme: str) -> FloatArray:
        """Return a field of `Outcome` in each draw of the fair comparison."""
        return self.samples[setting, scheme][:, Outcome._fields.index(quantity)]


def simulate(
    deployment: Deployment,
    draws: int,
    seed: int,
    policy: str,
    jobs: int,
    advance: Callable[[int], None],
) -> Simulation:
    """Run every scheme on the same channels."""
    task = functools.partial(_one_draw, deployment, policy)
    done = [task(0)]  # here first, so that the kernels compile once
    advance(1)
    parallel = joblib.Parallel(jobs, return_as="generator")
    for samples in parallel(joblib.delayed(task)(draw) for draw in range(1, draws)):
        done.append(samples)
        advance(1)
    stacked = {key: np.array([samples[key] for samples in done]) for key in done[0]}
    return Simulation(stacked, draws, seed, deployment, policy)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _one_draw(deployment: Deployment, policy: str, draw: int) -> Samples:
    require_compiled()
    with _blas().limit(limits=1):
        samples = _paper_sweeps(deployment, policy, draw)
        samples |= _algorithm_1(deployment.matrix(deployment.antennas, deployment.users, draw))
        for setting in plan_sweeps(deployment).settings:
            channels = deployment.matrix(setting.antennas, setting.users, draw)
            for scheme, outcome in compare_fairly(channels, setting.rf_chains).items():
                samples[setting, scheme] = np.array(outcome, float)
    return samples


def _paper_sweeps(deployment: Deployment, policy: str, draw: int) -> Samples:
    schemes: dict[str, Callable[..., Transmission]] = {
        "noma-p1": beamspace_noma,
        "noma-p2": functools.partial(beamspace_noma, precoder="svd"),
    }
    references = {
        "fully-digital": fully_digital,
        "beamspace-mimo": beamspace_mimo,
        "mimo-oma": mimo_oma,
    }
    for name, scheme in references.items():
        schemes[name] = functools.partial(scheme, policy=policy)
        schemes[f"{name}-water-filling"] = functools.partial(scheme, policy="water-filling")

    usual, *loads = (
        deployment.matrix(deployment.antennas, users, draw)
        for users in (deployment.users, *deployment.user_counts(_USER_COUNTS))
    )
    runs = {
        ("snr_db", name): [scheme(usual, snr_db=snr) for snr in SNRS_DB]
        for name, scheme in schemes.items()
    } | {
        ("users", name): [schemes[name](channels, snr_db=SWEEP_SNR_DB) for channels in loads]
        for name in COMPARED
    }
    noma = runs["snr_db", "noma-p1"][SNRS_DB.index(SWEEP_SNR_DB)]
    leaders = np.zeros(noma.rf_chains)
    np.maximum.at(leaders, build_link(usual).beam, noma.rates)
    samples: Samples = {
        ("beams",): np.array(noma.rf_chains),
        ("superposed",): np.array(max(noma.sum_rate - leaders.sum(), 0.0)),
    }
    for key, results in runs.items():
        samples["spectrum", *key] = np.array([result.sum_rate for result in results])
        samples["energy", *key] = np.array([result.energy_efficiency for result in results])
    return samples


def _algorithm_1(channels: ComplexArray) -> Samples:
    patient = get_allocator("kkt-newton", max_iterations=LONG_RUN, tolerance=0)
    long_run = beamspace_noma(channels, snr_db=SWEEP_SNR_DB, allocator=patient).allocation
    assert long_run is not None
    rates = np.full(channels.shape[1], np.nan)
    if build_problem(channels, snr_db=FLOOR_SNR_DB, min_rate=FLOOR).is_feasible():
        rates = np.sort(beamspace_noma(channels, snr_db=FLOOR_SNR_DB, min_rate=FLOOR).rates)
    return {("history",): np.array(long_run.history), ("user rates",): rates}
