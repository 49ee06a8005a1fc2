"""The built-in schemes: their rates against each other and against references, and their time.

Name parts to run only those. ``published`` needs ``--rate-splitting``, a folder with Luo and Mao's
``channel.mat`` and their means in ``mean_max_min.json``. The factory's row needs ``--factory``.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from harness import Scorecard, print_machine
from pairing import Cell, factory, model
from scipy.io import loadmat
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from noma_opt.radio import to_beamspace
from noma_opt.schemes import Downlink, Slot, audit_slots, get_scheme, sum_capacity

OPTIMISED = ("scheduled", "noma-scheduled", "sdma", "noma-joint", "rsma")
NEVER_WORSE = [("noma-scheduled", "noma-search"), ("noma-joint", "noma-search"), ("rsma", "sdma")]


def clocked(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def value(downlink: Downlink, slots: list[Slot] | None) -> float:
    """Return the audited value, or NaN; an answer that is infeasible or too good is an error."""
    if slots is None:
        return np.nan
    audit = audit_slots(downlink, slots)
    lit = to_beamspace(downlink.channels)[audit.lens_beams]
    bound = sum_capacity(lit, noise=downlink.noise, budget=downlink.budget)
    if not audit.feasible or audit.sum_rate > bound:
        raise RuntimeError(f"The capacity is {bound}, and the audit says {audit}")
    return audit.value


def values(name: str, downlinks: list[Downlink]) -> np.ndarray:
    return np.array([value(one, get_scheme(name).transmit(one)) for one in downlinks])


def crowded(cell: Cell, draws: int, rf_chains: int | None) -> list[Downlink]:
    return [Downlink(cell(d), noise=0.01, min_rate=1, rf_chains=rf_chains) for d in range(draws)]


def scheduling(card: Scorecard, options: argparse.Namespace) -> None:
    """The targets are the leads of greedy zero-forcing in each slot, on NOMA's own lens beams."""
    cases = [
        ("N = 64, 24 chains", crowded(model(64, 32), 60, 24), 1.8),
        ("N = 256", crowded(model(256, 32), 30, None), -0.7),
        ("N = 64, 16 chains", crowded(model(64, 32), 30, 16), -0.4),
    ]
    if options.factory is None:
        print("  skipped the factory: --factory was not given")
    else:
        cases.append(("factory", crowded(factory(options.factory), 30, None), 3.7))
    for label, downlinks, target in cases:
        found, searched = values("scheduled", downlinks), values("noma-search", downlinks)
        lead = (found - searched)[np.isfinite(found - searched)]
        print(
            f"  {label}: scheduled {np.nanmean(found):.1f}, serves {np.isfinite(found).sum()}; "
            f"noma-search {np.nanmean(searched):.1f}, serves {np.isfinite(searched).sum()}; "
            f"lead ± {1.96 * lead.std(ddof=1) / len(lead) ** 0.5:.1f}"
        )
        card.at_least(f"lead of scheduled over noma-search, {label}", lead.mean(), target)


def race(card: Scorecard, options: argparse.Namespace) -> None:
    """The targets for these times are in beam_search.py."""
    downlinks = crowded(model(64, 32), options.draws, 24)
    names = ("noma-search", *OPTIMISED)
    for name in names:  # none is charged for compiling
        get_scheme(name).transmit(downlinks[0])
    seconds = {name: [] for name in names}
    found = {name: [] for name in names}
    for downlink in downlinks:
        for name in names:
            slots, taken = clocked(get_scheme(name).transmit, downlink)
            seconds[name].append(taken)
            found[name].append(value(downlink, slots))
    for name in names:
        served = np.isfinite(found[name]).sum()
        mean = np.nanmean(found[name])
        print(f"  {name}: {mean:.2f} bit/s/Hz in {np.mean(seconds[name]):.3f} s, serves {served}")
    for better, worse in NEVER_WORSE:
        behind = np.nan_to_num(found[better]) < np.nan_to_num(found[worse]) * (1 - 1e-9)
        card.at_most(f"draws in which {better} is under {worse}", behind.sum(), 0)


def exact_max_min(channels: np.ndarray, budget: float) -> float:
    """Balance two users' SINRs in the dual uplink, which has the downlink's rates."""

    def sinr(k: int, power: float) -> float:
        own, other = channels[:, k], channels[:, 1 - k]
        heard = np.eye(len(own)) + (budget - power) * np.outer(other, other.conj())
        return power * np.vdot(own, np.linalg.solve(heard, own)).real

    power = brentq(lambda p: sinr(0, p) - sinr(1, budget - p), 0, budget, xtol=1e-14)
    return np.log2(1 + sinr(0, power))


def published(card: Scorecard, options: argparse.Namespace) -> None:
    if (folder := options.rate_splitting) is None:
        print("  skipped: --rate-splitting was not given")
        return
    means = json.loads((folder / "mean_max_min.json").read_text())
    draws = loadmat(folder / "channel.mat")["channel"]
    for index, snr_db in enumerate(means["snr_db"]):
        asked = {"noise": 1, "budget": 10 ** (snr_db / 10), "rf_chains": 2, "objective": "max-min"}
        downlinks = [Downlink(channels, **asked) for channels in draws.transpose(2, 0, 1)]
        found = {name: values(name, downlinks) for name in ("sdma", "noma-joint", "rsma")}
        for name, rates in found.items():
            lead = 100 * (rates.mean() / means[name.removesuffix("-joint")][index] - 1)
            card.at_least(f"{name} over the published mean at {snr_db} dB, %", lead, -0.2)
        exact = [exact_max_min(one.channels, one.budget) for one in downlinks]
        card.at_most("  sdma over its exact value, at most", (found["sdma"] - exact).max(), 1e-9)


def capacity(card: Scorecard, options: argparse.Namespace) -> None:
    for ninths, known in enumerate([12.5851, 14.2639, 15.0057, 15.2765], 1):
        channels = np.exp(1j * np.outer(np.arange(4), [0, ninths * np.pi / 9]))
        found = sum_capacity(channels, noise=1, budget=100)
        card.at_most(f"sum_capacity off {known}", abs(found - known), 1e-3)


class ConvexLoop:
    """The usual successive convex approximation of the sum rate, from the MMSE precoder.

    The channels are parameters too, so CVXPY compiles one problem for all steps and all draws.
    """

    def __init__(self, antennas: int, users: int) -> None:
        self.vectors = cp.Variable((antennas, users), complex=True)
        self.rows = cp.Parameter((users, antennas), complex=True)
        self.tangent = cp.Parameter((users, antennas), complex=True)
        self.cost, self.least_sinr = cp.Parameter(users), cp.Parameter(users)
        sinr, heard = cp.Variable(users), cp.Variable(users)
        gain = cp.real(cp.sum(cp.multiply(self.tangent, self.vectors.T), axis=1))
        constraints = [
            cp.sum_squares(self.vectors) <= 1,
            sinr >= self.least_sinr,
            sinr <= gain - cp.multiply(self.cost, heard),
        ]
        for k in range(users):
            others = self.rows[k] @ self.vectors[:, np.arange(users) != k]
            constraints.append(1 + cp.sum_squares(others) <= heard[k])
        self.problem = cp.Problem(cp.Maximize(cp.sum(cp.log1p(sinr))), constraints)

    def transmit(self, downlink: Downlink) -> list[Slot]:
        channels, users = downlink.scaled_channels, downlink.users
        self.rows.value = rows = channels.conj().T
        self.least_sinr.value = 2**downlink.min_rate - 1
        vectors = channels @ np.linalg.inv(rows @ channels + users * np.eye(users))
        vectors, last = vectors / np.linalg.norm(vectors), 0.0
        for _ in range(200):
            response = rows @ vectors
            own = response.diagonal()
            level = 1 + (np.abs(response) ** 2).sum(axis=1) - np.abs(own) ** 2
            self.tangent.value = 2 * (own.conj() / level)[:, None] * rows
            self.cost.value = np.abs(own / level) ** 2
            rate = self.problem.solve(cp.CLARABEL, enforce_dpp=True)
            vectors = self.vectors.value / np.linalg.norm(self.vectors.value)
            if rate - last < 1e-4:
                break
            last = rate
        return [Slot(vectors * downlink.budget**0.5)]


def convex(card: Scorecard, options: argparse.Namespace) -> None:
    rng, methods = np.random.default_rng(0), (get_scheme("sdma"), ConvexLoop(8, 8))
    draws = rng.normal(size=(options.draws, 8, 8, 2)) @ [1, 1j] / 2**0.5
    downlinks = [Downlink(channels, noise=1, budget=100, rf_chains=8) for channels in draws]
    for method in methods:  # neither is charged for compiling
        method.transmit(downlinks[0])
    rows = []
    for downlink in downlinks:
        runs = [clocked(method.transmit, downlink) for method in methods]
        rows.append([(value(downlink, slots), taken) for slots, taken in runs])
    (rate, seconds), (loop_rate, loop_seconds) = np.mean(rows, axis=0)
    print(f"  sdma {rate:.3f} in {seconds:.4f} s; the loop {loop_rate:.3f} in {loop_seconds:.2f} s")
    card.at_least("sdma's speed over the CVXPY loop's", loop_seconds / seconds, 100)
    card.at_least("sdma's lead in the mean sum rate", rate - loop_rate, 0)


def main() -> int:
    parts = {part.__name__: part for part in (scheduling, race, published, capacity, convex)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=10, help="of race and convex")
    parser.add_argument("--factory", metavar="FILE")
    parser.add_argument("--rate-splitting", metavar="FOLDER", type=Path)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    print_machine()
    card = Scorecard()
    with threadpool_limits(1):
        for name in options.parts or parts:
            print(name)
            parts[name](card, options)
    return int(card.missed)


if __name__ == "__main__":
    sys.exit(main())
