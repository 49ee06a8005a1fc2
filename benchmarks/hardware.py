"""Phase shifters beside the lens: their sum rates, and the time of a study's draw."""

import sys
import time

import numpy as np
from harness import Scorecard, print_machine

from noma_opt import run_study
from noma_opt.support.choices import FRONT_ENDS, LENS

# Mean sum rates of Dai, Wang, Peng and Chen's outline, by users and RF chains.
OUTLINE = {
    (6, 4): {"phase-shifters": 28.2, "sub-connected": 20.8},
    (32, 16): {"phase-shifters": 125.6, "sub-connected": 4.4},
}
CELL = {"antennas": 64, "min_rate": 0.1, "sic": "adaptive"}
TIMED = {
    "64 antennas, 6 users, 4 chains": CELL | {"users": 6, "rf_chains": 4},
    "64 antennas, 32 users, 16 chains": CELL | {"users": 32, "rf_chains": 16},
    "the paper's cell": {},
}


def sum_rates(card: Scorecard) -> None:
    for (users, chains), outline in OUTLINE.items():
        rows = run_study(
            **CELL,
            users=users,
            rf_chains=chains,
            front_end=FRONT_ENDS,
            grouping=["strongest-beam", "search"],
            allocators="fast",
            draws=200,
        )
        rows["sum_rate"] = rows["sum_rate"].where(rows["feasible"], 0.0)
        means = rows.groupby(["grouping", "front_end"])[["sum_rate", "feasible"]].mean()
        print(f"{users} users, {chains} chains\n{means.round(3)}")
        for name, least in outline.items():
            card.at_least(name, means.at[("strongest-beam", name), "sum_rate"], least)


def draw_time(settings: dict, front_end: str, draws: int = 1000) -> float:
    start = time.perf_counter()
    run_study(**settings, front_end=front_end, allocators="fast", draws=draws)
    return (time.perf_counter() - start) / draws


def times(card: Scorecard) -> None:
    for title, settings in TIMED.items():
        rounds = [{name: draw_time(settings, name) for name in FRONT_ENDS} for _ in range(5)]
        print(f"{title}: {1e3 * np.median([each[LENS] for each in rounds]):.2f} ms with the lens")
        for name in FRONT_ENDS[1:]:
            ratio = np.median([each[name] / each[LENS] for each in rounds])
            card.at_most(f"a draw with {name} over one with the lens", ratio, 2)


def main() -> bool:
    print_machine()
    card = Scorecard()
    sum_rates(card)
    times(card)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
