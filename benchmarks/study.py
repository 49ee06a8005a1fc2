"""The cost of one more draw, the gain from a second job, and growth to 100,000 draws.

Each study is the real command with ``fast``, writing a run folder. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import Scorecard, peak_megabytes, print_machine
from peers import PlainScript
from threadpoolctl import threadpool_limits

ROUNDS = 3


def study(draws: int, *flags: str) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "noma_opt.compare", "--allocators", "fast"]
        command += ["--draws", str(draws), "--out", folder, *flags]
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(f"{command} failed")
        return time.perf_counter() - start, peak_megabytes(usage.ru_maxrss)


def plain_draw(draws: int = 1000) -> float:
    """Return the plain script's seconds a draw."""
    script = PlainScript()
    with threadpool_limits(1):
        script.draw()
        start = time.perf_counter()
        for _ in range(draws):
            script.draw()
        return (time.perf_counter() - start) / draws


def one_round() -> list[float]:
    before = plain_draw()
    start_up, small, large = (study(draws, "--no-report")[0] for draws in (1, 10_000, 100_000))
    plain = (before + plain_draw()) / 2
    start_two, large_two = (study(n, "--no-report", "--jobs", "2")[0] for n in (1, 100_000))
    # What the machine gives two processes that share nothing, as a ceiling for --jobs 2.
    with ThreadPoolExecutor(2) as pool:
        apart = max(pool.map(lambda _: study(50_000, "--no-report")[0], range(2)))
    figures = [plain, start_up, small, large, start_two, large_two, apart]
    print("  round:", ", ".join(f"{seconds:.4g} s" for seconds in figures), flush=True)
    return figures


def main() -> bool:
    print_machine()
    study(1)  # compiles, if need be
    print("  plain draw; 1, 10,000, 100,000 draws; 1, 100,000 on two jobs; two commands of 50,000")
    rounds = np.array([one_round() for _ in range(ROUNDS)])
    plain, start_up, small, large, start_two, large_two, apart = rounds.T
    draw = (large - small) / 90_000
    print(f"  one more draw: {np.median(draw) * 1e3:.3f} ms, plain {np.median(plain) * 1e3:.2f} ms")
    print(f"  two separate commands give {np.median(large / apart):.2f} times one")
    card = Scorecard()
    card.at_most("one more draw over the plain script's", np.median(draw / plain), 0.2)
    card.at_least("two jobs over one, whole command", np.median(large / large_two), 1.7)
    steady = np.median((large - start_up) / (large_two - start_two))
    card.at_least("two jobs over one, start-up apart", steady, 1.7)
    growth = np.median((large - start_up) / (small - start_up))
    card.at_most("100,000 draws over 10,000, start-up apart", growth, 12)
    card.at_most("peak MB at 100,000 draws, with the report", study(100_000)[1], 1000)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
