"""Simulate the draws behind the paper's figures and claims."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from noma_opt.pairing.build import build_problem
from noma_opt.paper.schemes import (
    Transmission,
    beamspace_mimo,
    beamspace_noma,
    fully_digital,
    mimo_oma,
)
from noma_opt.radio.channel import draw_channels
from noma_opt.registry import get_allocator
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import PAPER_ANTENNAS, PAPER_USERS
from noma_opt.support.interrupts import raise_if_interrupted

SNRS_DB = (0, 5, 10, 15, 20)
USER_COUNTS = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50)
SWEEP_SNR_DB = 10  # of figures 4, 6 and 7
LONG_RUN = 200  # iterations, to judge convergence by
FLOOR = 1.0  # of figure 8, at 20 dB
COMPARED = (
    "fully-digital",
    "beamspace-mimo",
    "mimo-oma",
    "noma-p1",
    "beamspace-mimo-water-filling",
)

Samples = dict[tuple[str, ...], FloatArray]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples with one row a draw.

    The keys are ``(quantity, x variable, scheme)`` for ``spectrum`` and ``energy`` against
    ``snr_db`` and ``users``, then ``("beams",)``, ``("history",)`` and ``("user rates",)``. The
    last is sorted, and NaN in a draw whose floors cannot be met.
    """

    samples: Samples
    draws: int
    seed: int
    model: str
    policy: str


def simulate(
    draws: int, seed: int, model: str, policy: str, jobs: int, advance: Callable[[int], None]
) -> Simulation:
    """Run every scheme on the same channels."""
    task = functools.partial(_one_draw, seed=seed, model=model, policy=policy)
    done = [task(0)]  # here first, so that the kernels compile once
    advance(1)
    parallel = joblib.Parallel(jobs, return_as="generator")
    for samples in parallel(joblib.delayed(task)(draw) for draw in range(1, draws)):
        raise_if_interrupted()
        done.append(samples)
        advance(1)
    stacked = {key: np.array([samples[key] for samples in done]) for key in done[0]}
    return Simulation(stacked, draws, seed, model, policy)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _one_draw(draw: int, seed: int, model: str, policy: str) -> Samples:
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

    channels = draw_channels(PAPER_ANTENNAS, max(USER_COUNTS), seed=seed, draw=draw, model=model)
    usual = channels[:, :PAPER_USERS]
    with _blas().limit(limits=1):
        runs = {
            ("snr_db", name): [scheme(usual, snr_db=snr) for snr in SNRS_DB]
            for name, scheme in schemes.items()
        } | {
            ("users", name): [
                schemes[name](channels[:, :users], snr_db=SWEEP_SNR_DB) for users in USER_COUNTS
            ]
            for name in COMPARED
        }
        samples = _algorithm_1(usual)
    for key, results in runs.items():
        samples["spectrum", *key] = np.array([result.sum_rate for result in results])
        samples["energy", *key] = np.array([result.energy_efficiency for result in results])
    samples["beams",] = np.array(runs["snr_db", "noma-p1"][0].rf_chains)
    return samples


def _algorithm_1(channels: ComplexArray) -> Samples:
    patient = get_allocator("kkt-newton", max_iterations=LONG_RUN, tolerance=0)
    long_run = beamspace_noma(channels, snr_db=SWEEP_SNR_DB, allocator=patient).allocation
    assert long_run is not None
    rates = np.full(PAPER_USERS, np.nan)
    if build_problem(channels, snr_db=20, min_rate=FLOOR).is_feasible():
        rates = np.sort(beamspace_noma(channels, snr_db=20, min_rate=FLOOR).rates)
    return {("history",): np.array(long_run.history), ("user rates",): rates}
