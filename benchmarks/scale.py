"""Time and peak memory of every allocator from 8 to 320 users, with eight antennas a user.

20 dB. The floor is 1 bit/s/Hz; infeasible draws are counted and have nothing to time. Each cell
runs in a new process, and memory is the growth of its peak. Needs Linux.
"""

import argparse
import ctypes
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Scorecard, paper_problems, print_machine, race, timed
from matplotlib.figure import Figure
from peers import slsqp_on
from threadpoolctl import threadpool_limits

from noma_opt import Status, build_problem, get_allocator
from noma_opt.radio import draw_channels
from noma_opt.registry import default_allocators
from noma_opt.report.style import line_style, themed

USERS = (8, 32, 128, 320)
DRAWS = 9
PATH = "channel to problem"


def extra_megabytes(work: Callable[[], Any]) -> float:
    """Return how far resident memory peaks above its start during ``work``."""

    def read(field: str) -> float:
        found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
        return int(found[1]) * 1024 / 1e6

    ctypes.CDLL(None).malloc_trim(0)  # freed memory that is still resident would hide new use
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak
    before = read("VmRSS")
    work()
    return max(0.0, read("VmHWM") - before)


def measure(name: str, users: int, precoder: str) -> dict[str, Any]:
    cell = {"allocator": name, "users": users}
    if name == PATH:
        channels, seconds = draw_channels(8 * users, users), []
        build_problem(draw_channels(8, 4), snr_db=20, precoder=precoder)

        def build() -> None:
            for _ in range(DRAWS):
                start = time.perf_counter()
                build_problem(channels, snr_db=20, min_rate=1, precoder=precoder, sic="assumed")
                seconds.append(time.perf_counter() - start)

        with threadpool_limits(1):
            megabytes = extra_megabytes(build)
        return cell | {"ms": np.median(seconds) * 1e3, "MB": megabytes, "unsolved": 0}
    allocator, problems = get_allocator(name), paper_problems(DRAWS, precoder, users)
    allocator.allocate(problems[0])  # loads the kernels
    with threadpool_limits(1):
        megabytes = max(extra_megabytes(partial(allocator.allocate, p)) for p in problems[:3])
    seconds, results = timed(allocator.allocate, problems)
    unsolved = sum(result.status in (Status.FAILED, Status.TIME_LIMIT) for result in results)
    return cell | {"ms": np.median(seconds) * 1e3, "MB": megabytes, "unsolved": unsolved}


def plot(table: pd.DataFrame, path: Path) -> None:
    with themed():
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        times, memory = figure.subplots(1, 2)
        for index, (name, cells) in enumerate(table.groupby("allocator", sort=False)):
            times.loglog(cells["users"], cells["ms"], label=name, **line_style(index))
            memory.loglog(cells["users"], cells["MB"].clip(lower=0.1), **line_style(index))
        anchor = table.query("allocator == 'kkt-newton' and users == 32")["ms"].item()
        square = anchor * (np.array(USERS) / 32) ** 2
        times.loglog(USERS, square, "k-", linewidth=3, alpha=0.3, label="O(K²), through kkt-newton")
        times.set_ylabel("Median time a call (ms)")
        memory.set_ylabel("Extra peak memory (MB, at least 0.1)")
        for axes in (times, memory):
            axes.set_xlabel("Number of users K")
            axes.set_xticks(USERS, map(str, USERS))
            axes.minorticks_off()
        figure.legend(loc="outside right center", frameon=False)
        figure.savefig(path, dpi=110)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precoder", default="strongest")
    parser.add_argument("--allocators", nargs="+", default=default_allocators())
    parser.add_argument("--plot", type=Path, help="a PNG file to draw the growth in")
    arguments = parser.parse_args()
    print_machine()
    precoder = arguments.precoder
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        cells = [(name, users) for name in [*arguments.allocators, PATH] for users in USERS]
        table = pd.DataFrame([pool.submit(measure, *cell, precoder).result() for cell in cells])
    wide = table.pivot_table(["ms", "MB", "unsolved"], "allocator", "users", sort=False)
    wide["exponent", "32-320"] = np.log(wide["ms", 320] / wide["ms", 32]) / np.log(10)
    print(wide.to_string(float_format="{:.3g}".format))
    print("feasible draws:", {k: len(paper_problems(DRAWS, precoder, k)) for k in USERS})
    if arguments.plot:
        plot(table, arguments.plot)
    solvers = {name: get_allocator(name).allocate for name in ("fast", "slsqp")}
    seconds, _ = race({**solvers, "plain SLSQP": slsqp_on}, paper_problems(20, precoder, 320), 2)
    card = Scorecard()
    for peer in ("plain SLSQP", "slsqp"):
        card.at_least(f"fast's speed over {peer} at K = 320", seconds[peer] / seconds["fast"], 20)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
