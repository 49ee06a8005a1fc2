"""The search over beams: against a longer search, against simpler schemes, and in time.

Name parts to run only those. ``cases`` needs ``--cases``, a JSON list of hard downlinks with their
best known values. ``time`` needs ``--release``, an interpreter with release 1.2.0.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
from harness import Scorecard, print_machine
from joblib import Parallel, delayed

from noma_opt.objectives import SumRate
from noma_opt.radio import draw_channels, to_beamspace
from noma_opt.schemes import Downlink, audit_slots, get_scheme
from noma_opt.support.compiled import require_compiled

OPTIMISED = ("sdma", "rsma", "noma-joint", "scheduled", "noma-scheduled")
# Scheme, antennas, users, chains, minimum rate, draws; and the mean of an independent, longer
# search at 20 dB, on the first draws that release 1.2.0 serves.
LONGER = [
    ("sdma", 64, 32, 24, 0.5, 20, 124.5),
    ("sdma", 64, 32, 16, 0.5, 20, 70.4),
    ("sdma", 64, 32, 12, 0.5, 8, 34.0),
    ("rsma", 16, 6, 4, 1, 20, 22.0),
    ("rsma", 16, 8, 4, 1, 20, 17.9),
    ("rsma", 32, 12, 8, 1, 20, 34.8),
    ("scheduled", 64, 32, 16, 1, 10, 104.4),
    ("scheduled", 64, 32, 12, 1, 9, 74.7),
]
UNSERVED = {("scheduled", 64, 32, 12, 1): [6]}
CONTAINS = [
    ("sdma", "beamspace-mimo"),
    ("sdma", "beamspace-mimo-mmse"),
    ("rsma", "sdma"),
    ("noma-joint", "sdma"),
    ("noma-joint", "noma-search"),
    ("scheduled", "sdma"),
    ("scheduled", "one user at a time"),
    ("noma-scheduled", "scheduled"),
    ("noma-scheduled", "noma-joint"),
]


def cell(antennas: int, users: int, chains: int, min_rate: float, draw: int) -> Downlink:
    channels = draw_channels(antennas, users, draw=draw)
    return Downlink(channels, noise=0.32 / users, min_rate=min_rate, rf_chains=chains)


def value(name: str, downlink: Downlink) -> float:
    """Return the audited value, or NaN for no answer. An invalid answer is an error."""
    require_compiled()
    slots = get_scheme(name).transmit(downlink)
    if slots is None:
        return np.nan
    audit = audit_slots(downlink, slots)
    if not audit.feasible:
        raise RuntimeError(f"{name}: {audit}")
    return audit.value


def values(name: str, downlinks: list[Downlink], jobs: int) -> np.ndarray:
    return np.array(Parallel(jobs)(delayed(value)(name, each) for each in downlinks))


def longer(card: Scorecard, options: argparse.Namespace) -> None:
    for name, *sizes, count, known in LONGER:
        if name in options.schemes:
            draws = [draw for draw in range(40) if draw not in UNSERVED.get((name, *sizes), ())]
            found = values(name, [cell(*sizes, draw) for draw in draws[:count]], options.jobs)
            card.at_least(
                f"{name} {sizes}: {found.mean():.1f} of {known}", found.mean() / known, 0.98
            )


def cases(card: Scorecard, options: argparse.Namespace) -> None:
    shares = []
    for case in json.loads(options.cases.read_text()):
        if case["scheme"] not in options.schemes:
            continue
        if "channels" in case:
            channels = np.tensordot([1, 1j], case["channels"], 1)
        else:
            channels = draw_channels(case["antennas"], case["users"], draw=case["draw"])
        asked = {name: case[name] for name in ("noise", "min_rate", "rf_chains")}
        objective = case.get("objective", SumRate(case.get("weights")))
        found = value(case["scheme"], Downlink(channels, **asked, objective=objective))
        shares.append(np.nan_to_num(found) / case["best_known"])
        print(f"  {case['scheme']}: {found:.3f} of {case['best_known']}")
    card.at_least("the mean share of the best known", np.mean(shares), 0.97)
    card.at_least("the least share", min(shares), 0.9)


def varied(number: int) -> Downlink:
    rng = np.random.default_rng(number)
    antennas = int(rng.choice([4, 8, 16]))
    users = int(rng.integers(2, 7))
    channels = draw_channels(antennas, users, draw=number) * 10 ** rng.uniform(-0.5, 0, users)
    floors = (0, rng.choice([0.25, 0.5, 1, 2]), rng.choice([0, 0.5, 1, 2], users))
    objectives = (SumRate(), SumRate(rng.uniform(0.1, 2, users)), "max-min")
    return Downlink(
        channels,
        noise=32 / users / 10 ** rng.uniform(0, 5),
        min_rate=floors[rng.integers(3)],
        rf_chains=int(rng.integers(1, 5)),
        objective=objectives[rng.integers(3)],
    )


def in_turns(downlink: Downlink) -> float:
    """Serve one user at a time, on the best of all choices of beams that could be the best."""
    gains = np.abs(to_beamspace(downlink.scaled_channels)) ** 2
    users = downlink.users
    gain = cp.Parameter(users, nonneg=True)
    share = cp.Variable(users, nonneg=True)
    energy = cp.Variable(users, nonneg=True)
    rates = -cp.rel_entr(share, share + cp.multiply(gain, energy)) / np.log(2)
    weights = getattr(downlink.objective, "weights", None) or np.ones(users)
    is_sum = isinstance(downlink.objective, SumRate)
    goal = np.array(weights) @ rates if is_sum else cp.min(rates)
    limits = [cp.sum(share) <= 1, cp.sum(energy) <= 1, rates >= downlink.min_rate]
    program = cp.Problem(cp.Maximize(goal), limits)
    # The best beams have the most gain for some weighting of the users.
    mixes = np.random.default_rng(0).dirichlet([0.5] * users, 30) / gains.sum(axis=0)
    choices = np.unique(np.sort(np.argsort(-mixes @ gains.T)[:, : downlink.rf_chains]), axis=0)
    found = [np.nan]
    for beams in choices:
        gain.value = gains[beams].sum(axis=0)
        try:
            program.solve("CLARABEL")
        except cp.SolverError:
            continue
        found.append(program.value if program.status == cp.OPTIMAL else np.nan)
    return np.fmax.reduce(found)


def contained(card: Scorecard, options: argparse.Namespace) -> None:
    downlinks = [varied(number) for number in range(options.first, options.first + options.draws)]
    pairs = [pair for pair in CONTAINS if pair[0] in options.schemes]
    found = {}
    for name in {name for pair in pairs for name in pair}:
        if name == "one user at a time":
            found[name] = np.array(Parallel(options.jobs)(map(delayed(in_turns), downlinks)))
        else:
            found[name] = values(name, downlinks, options.jobs)
    for better, simpler in pairs:
        behind = np.flatnonzero(np.nan_to_num(found[better], nan=-1) < 0.995 * found[simpler])
        for place in behind:
            print(f"  {options.first + place}: {found[better][place]} < {found[simpler][place]}")
        card.at_most(f"downlinks on which {better} is under {simpler}", len(behind), 0)


def steady(card: Scorecard, options: argparse.Namespace) -> None:
    downlinks = [cell(16, 6, 4, 1, draw) for draw in range(150)]
    nudged = [replace(each, channels=each.channels * (1 + 1e-7)) for each in downlinks]
    for name in options.schemes:
        before, after = (np.nan_to_num(values(name, x, options.jobs)) for x in (downlinks, nudged))
        moved = np.abs(after - before) / np.maximum(before, after).clip(1e-9)
        card.at_most(f"{name}: the largest move, in per cent", 100 * moved.max(), 5)


TIMER = """
import sys, time, numpy as np
from noma_opt.radio import draw_channels
from noma_opt.schemes import Downlink, get_scheme
from noma_opt.support.compiled import require_compiled
require_compiled()
seconds = []
for draw in [0, *range(10)]:
    downlink = Downlink(draw_channels(64, 32, draw=draw), noise=0.01, min_rate=1, rf_chains=24)
    start = time.process_time()
    get_scheme(sys.argv[1]).transmit(downlink)
    seconds.append(time.process_time() - start)
print(np.mean(seconds[1:]))
"""


def times(card: Scorecard, options: argparse.Namespace) -> None:
    for name in options.schemes:
        commands = (
            [python, "-I", "-c", TIMER, name] for python in (sys.executable, options.release)
        )
        now, then = (float(subprocess.check_output(command)) for command in commands)
        title = f"{name}, {now:.2f} s, over the release"
        card.at_most(title, now / then, 5 if name == "scheduled" else 3)


def main() -> bool:
    parts = {part.__name__: part for part in (longer, cases, contained, steady, times)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--schemes", nargs="+", choices=OPTIMISED, default=OPTIMISED)
    parser.add_argument("--draws", type=int, default=500, help="of contained")
    parser.add_argument("--first", type=int, default=0, help="of those draws")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--release")
    options = parser.parse_args()
    print_machine()
    card = Scorecard()
    for name in options.parts:
        start = time.perf_counter()
        parts[name](card, options)
        print(f"  {name} took {time.perf_counter() - start:.0f} s")
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
