"""What the harness costs beside the methods: the sandbox, the scoring and the report.

Give the Python of an environment with release 1.3.0 to compare ``score`` with that too. Needs Linux
or macOS, and takes about four minutes.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Scorecard, command, print_machine

from noma_opt import export_problems, run_study

ROUNDS = 5
PROBLEMS = 20_000
TRIVIAL = """
import numpy as np
from noma_opt import Allocation

class Trivial:
    def allocate(self, problem):
        return Allocation(np.full(problem.users, problem.budget / problem.users), "heuristic")
"""


def one_more_draw(allocator: str, few: int = 500, many: int = 6500) -> float:
    """Return the seconds that a user waits for one more draw in the paper's cell."""
    seconds = []
    for draws in (few, many):
        start = time.perf_counter()
        run_study(allocators=allocator, draws=draws, verbose=False)
        seconds.append(time.perf_counter() - start)
    return (seconds[1] - seconds[0]) / (many - few)


def sandbox_over_equal(folder: Path) -> float:
    """Return a draw with a user's trivial allocator over one with ``equal``."""
    (folder / "mine.py").write_text(TRIVIAL)
    run_study(allocators="equal", draws=10)
    pairs = [[one_more_draw(x) for x in (f"{folder}/mine.py:Trivial", "equal")] for _ in range(3)]
    mine, equal = np.median(pairs, axis=0)
    print(f"  a draw: {mine * 1e3:.3f} ms in the sandbox, {equal * 1e3:.3f} ms with equal")
    return mine / equal


def release_over_score(folder: Path, release: str, **cell: float) -> float:
    """Return the release's time to score noisy float32 powers, over today's."""
    path = export_problems(
        folder / "set.npz", **cell, draws=PROBLEMS, sic="assumed", overwrite=True
    )
    with np.load(path) as stored:
        noisy = stored["power"] * np.random.default_rng(0).uniform(0.9, 1.1, stored["power"].shape)
    np.save(folder / "mine.npy", (32 * noisy / noisy.sum(axis=1, keepdims=True)).astype("f4"))
    words = ("score", path, folder / "mine.npy")
    pairs = [[command(*words, python=x)[0] for x in (release, sys.executable)] for _ in range(3)]
    then, now = np.min(pairs, axis=0)
    print(f"  score on {cell or 'the cell of the paper'}: {now:.2f} s, the release {then:.2f} s")
    return then / now


def report_over_none() -> float:
    """Return a small sweep with its report over the same without."""
    sweep = ["compare", "--snr-db", 10, 15, 20, "--draws=20", "--out=run", "--allocators"]
    sweep += ["global", "fast", "kkt-newton", "fixed"]
    command(*sweep)  # compiles, if need be
    pairs = [[command(*sweep, *more)[0] for more in ([], ["--no-report"])] for _ in range(ROUNDS)]
    whole, bare = np.median(pairs, axis=0)
    print(f"  a small sweep: {whole:.2f} s with its report, {bare:.2f} s without")
    return whole / bare


def main(release: str = "") -> bool:
    print_machine()
    card = Scorecard()
    card.at_most("a small sweep with its report over the same without", report_over_none(), 2)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        card.at_most("a user's trivial allocator over equal", sandbox_over_equal(folder), 1.6)
        for cell in ({}, {"antennas": 64, "users": 8}) if release else ():
            ratio = release_over_score(folder, release, **cell)
            card.at_least(f"the release's score over today's, {PROBLEMS:,} problems", ratio, 4)
    return card.missed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
