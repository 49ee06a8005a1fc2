"""The cost of a draw and of an estimation error, the gain from a second job, and growth.

Each study is the real command with ``fast``, writing a run folder. Needs Linux or macOS, and takes
under four minutes. An argument such as 10000 sets the largest number of draws, by default 100,000.
"""

import sys
import tempfile
import time
from typing import Any

import numpy as np
from harness import Scorecard, command, print_machine
from peers import PlainScript
from threadpoolctl import threadpool_limits

from noma_opt import run_study

ROUNDS = 3


def study(draws: int, jobs: int = 1, report: bool = False) -> tuple[float, float]:
    """Return a study's seconds, and its peak megabytes, which may be those of its report."""
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--draws={draws}", f"--jobs={jobs}", f"--out={folder}", "--no-report"]
        seconds, peak = command("compare", "--allocators=fast", *flags)
        return seconds, max(peak, command("report", folder)[1] if report else 0.0)


def plain_draw(draws: int = 300) -> float:
    """Return the plain script's seconds a draw."""
    script = PlainScript()
    with threadpool_limits(1):
        script.draw()
        start = time.perf_counter()
        for _ in range(draws):
            script.draw()
        return (time.perf_counter() - start) / draws


def one_round(few: int, many: int) -> tuple[float, float]:
    """Return the seconds of one more draw, and the plain script's just before and after."""
    before = plain_draw()
    ours = (study(many)[0] - study(few)[0]) / (many - few)
    plain = (before + plain_draw()) / 2
    print(f"  one more draw: {ours * 1e3:.3f} ms, plain {plain * 1e3:.2f} ms", flush=True)
    return ours, plain


def cpu_seconds(draws: int, **settings: Any) -> float:
    """Return the CPU time of a study in this process."""
    start = time.process_time()
    run_study(allocators=["fast"], draws=draws, verbose=False, **settings)
    return time.process_time() - start


def error_over_none(draws: int, sic: str, **error: float) -> float:
    """Return the CPU time of one more draw with an estimation error over that of one without."""

    def more(**settings: float) -> float:
        few, many = (cpu_seconds(n, sic=sic, **settings) for n in (draws // 10, draws))
        return many - few

    cpu_seconds(20, sic=sic, **error)  # loads the kernels
    return float(np.median([more(**error) / more() for _ in range(ROUNDS)]))


def main(draws: int = 100_000) -> bool:
    print_machine()
    study(1)  # compiles, if need be
    card = Scorecard()
    ours, plain = np.array([one_round(draws // 50, draws // 3) for _ in range(ROUNDS)]).T
    card.at_least("the plain script's draw over one more draw", np.median(plain / ours), 12)
    ratio = error_over_none(draws // 20, "assumed", csi_error_db=-20)
    card.at_most("a draw with an estimation error over one without", ratio, 2)
    ratio = error_over_none(draws // 20, "adaptive", csi_error_db=-20, outage_target=0.01)
    card.at_most("the same with margins, under the adaptive rule", ratio, 2)

    start_up, small, (large, peak) = study(1)[0], study(draws // 10)[0], study(draws, report=True)
    start_two, large_two = study(1, jobs=2)[0], study(draws, jobs=2)[0]
    print(f"  {draws:,} draws: {large:.1f} s, of which {start_up:.1f} s is start-up")
    print(f"  on two jobs: {large_two:.1f} s, of which {start_two:.1f} s is start-up")
    steady = (large - start_up) / (large_two - start_two)
    card.at_least("two jobs over one, start-up apart", steady, 1.7)
    card.at_least("two jobs over one, whole command", large / large_two, 1.7)
    growth = (large - start_up) / (small - start_up)
    card.at_most(f"{draws:,} draws over a tenth of them, start-up apart", growth, 12)
    card.at_most(f"peak MB at {draws:,} draws, with the report", peak, 1000)
    return card.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
