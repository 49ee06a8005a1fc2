"""The search over groupings: its gains, its shortfall from exhaustive search, and its time.

Name parts to run only those. The factory's rows need ``--factory``, a file of its channels.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from harness import Scorecard, print_machine
from threadpoolctl import threadpool_limits

from noma_opt import Problem, build_problem, get_allocator, read_channels
from noma_opt.pairing import build_pairing
from noma_opt.radio import draw_channels, to_beamspace
from noma_opt.radio.channel import draw_generator

FAST = get_allocator("fast")
SEARCH = {"sic": "adaptive", "grouping": "search"}
SCHEMES = {
    "paper": {"sic": "assumed"},
    "adaptive": {"sic": "adaptive"},
    "correlation": {"sic": "adaptive", "grouping": "correlation"},
    "search": SEARCH,
}
Cell = Callable[[int], np.ndarray]


def value(problem: Problem) -> float:
    return problem.value(FAST.allocate(problem).power) if problem.is_feasible() else np.nan


def model(antennas: int, users: int) -> Cell:
    return lambda draw: draw_channels(antennas, users, draw=draw)


def factory(path: str) -> Cell:
    """Take 32 users a draw, as ``compare --channels`` does."""
    pool = read_channels(path).channels
    pool = pool / np.sqrt((abs(pool) ** 2).sum(axis=0).mean())
    return lambda draw: pool[:, np.sort(draw_generator(0, draw).choice(pool.shape[1], 32, False))]


def gain(name: str, cell: Cell, floor: float, draws: int) -> tuple[float, float]:
    """Print each scheme against the paper's; return the search's gain and draws served, in %."""
    rates = [
        [value(build_problem(channels, snr_db=20, min_rate=floor, **s)) for s in SCHEMES.values()]
        for channels in map(cell, range(draws))
    ]
    paper = np.array(rates)[:, 0]
    print(f"  {name}, minimum rate {floor:g}, on the draws that the paper's scheme serves too")
    for scheme, ours in zip(SCHEMES, np.transpose(rates), strict=True):
        both, served = ~np.isnan(ours + paper), 100 * np.mean(~np.isnan(ours))
        lead = 100 * (ours[both].mean() / paper[both].mean() - 1)
        print(f"    {scheme}: {ours[both].mean():.1f} bit/s/Hz, {lead:+.1f}%; serves {served:.1f}%")
    return lead, served


def gains(card: Scorecard, options: argparse.Namespace) -> None:
    draws = options.draws
    gain("N = 256, K = 32", model(256, 32), 1, draws)
    gain("N = 64, K = 32", model(64, 32), 1, draws)
    card.at_least("gain at N = K = 64, %", gain("N = K = 64", model(64, 64), 0.25, draws)[0], 18)
    if options.factory is None:
        print("  skipped the factory: --factory was not given")
        return
    cell = factory(options.factory)
    card.at_least("gain on the factory, %", gain("factory", cell, 0.5, draws)[0], 6)
    card.at_least("factory draws served, %", gain("factory", cell, 1, draws)[1], 97)


def every_grouping(channels: np.ndarray, chains: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the gains and beams of every choice of lens beams, targets and groups."""
    users = range(channels.shape[1])
    for rows in itertools.combinations(to_beamspace(channels), chains):
        reduced = np.array(rows).conj().T
        for count in range(1, chains + 1):
            for targets in itertools.combinations(users, count):
                vectors = np.linalg.pinv(reduced[list(targets)])
                heard = abs(reduced @ vectors / np.linalg.norm(vectors, axis=0)) ** 2
                homes = [[targets.index(k)] if k in targets else range(count) for k in users]
                for beam in itertools.product(*homes):
                    yield heard, np.array(beam)


def exhaustive(card: Scorecard, options: argparse.Namespace) -> None:
    for antennas, users, chains, floor in ((8, 4, 3, 1), (6, 5, 3, 1), (4, 6, 3, 0.5)):
        found = []
        for channels in map(model(antennas, users), range(max(options.draws // 4, 1))):
            terms = {"noise": 0.32 / users, "budget": 32, "min_rate": floor, "sic": "adaptive"}
            values = [value(Problem(*each, **terms)) for each in every_grouping(channels, chains)]
            ours = [
                value(build_problem(channels, grouping=grouping, rf_chains=chains, **terms))
                for grouping in ("strongest-beam", "search")
            ]
            found.append([*ours, np.fmax.reduce(values)])
        *ours, best = np.transpose(found)
        print(
            f"  N = {antennas}, K = {users}, {chains} RF chains, minimum rate {floor:g}: the best "
            f"of {len(values)} groupings serves {np.sum(best > 0)} of {len(best)} draws"
        )
        for name, rates in zip(("strongest-beam", "search"), ours, strict=True):
            short = 100 * (1 - rates / best)[rates > 0]
            print(
                f"    {name} serves {len(short)}, and is within 0.01% in {np.sum(short < 0.01)}; "
                f"short by {short.mean():.2f}% on average and {short.max():.1f}% at worst"
            )


def seconds(call: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.process_time()
    call(*arguments, **options)
    return time.process_time() - start


def speed(card: Scorecard, options: argparse.Namespace) -> None:
    ecos, terms = get_allocator("cvxpy-ecos"), {"snr_db": 20, "min_rate": 1, "sic": "assumed"}
    draws = range(max(options.draws // 5, 3))
    for antennas in (256, 64):
        taken = []
        for channels in map(model(antennas, 32), draws):
            if (problem := build_problem(channels, **terms)).is_feasible():
                search = seconds(build_pairing, channels, **terms, **SEARCH)
                taken.append((search, seconds(ecos.allocate, problem)))
        search, peer = np.median(taken, axis=0)
        print(f"  N = {antennas}: search {search * 1e3:.1f} ms, cvxpy-ecos {peer * 1e3:.1f} ms")
        card.at_most(f"a search over one cvxpy-ecos solve, N = {antennas}", search / peer, 1 / 3)
    for spread in (8, 2):
        for users in (16, 32, 64, 128):
            cells = map(model(spread * users, users), draws[:10])
            search = np.median([seconds(build_pairing, h, **terms, **SEARCH) for h in cells])
            print(f"  N = {spread * users}, K = {users}: search {search * 1e3:.1f} ms", flush=True)


def main() -> bool:
    parts = {part.__name__: part for part in (gains, exhaustive, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--factory", metavar="FILE")
    options, card = parser.parse_args(), Scorecard()
    print_machine()
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name](card, options)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
