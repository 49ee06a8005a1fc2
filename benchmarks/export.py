"""The memory and the time of exporting many problems of 32 users: `export.py [DRAWS]`.

Each run is the real command. The study beside it runs ``global`` on the same draws, and keeps no
folder. Start-up is taken off both. Needs Linux or macOS, and 2 GB of disk at the full size.
"""

import sys

from harness import Scorecard, command, print_machine

TARGET_DRAWS = 100_000


def cost(draws: int, *words: str) -> tuple[float, float]:
    """Return the seconds of one more draw, and the peak megabytes."""
    (start_up, _), (seconds, peak) = (command(*words, "--draws", n) for n in (1, draws))
    each = (seconds - start_up) / (draws - 1)
    print(f"  {' '.join(words)}: {each * 1e3:.3f} ms a draw, {peak:.0f} MB", flush=True)
    return each, peak


def main(draws: int = TARGET_DRAWS) -> bool:
    print_machine()
    study, card = ("compare", "--allocators", "global"), Scorecard()
    command(*study, "--draws", 1)  # compiles, if need be
    before, _ = cost(draws, *study)
    exports = {name: cost(draws, "export", "--out", name) for name in ("set.npz", "set.mat")}
    plain = (before + cost(draws, *study)[0]) / 2
    for name, (each, peak) in exports.items():
        card.at_most(f"{name}: cost a draw over a study's", each / plain, 1.5)
        card.at_most(f"{name}: peak MB at {draws:,} problems", peak, 2000)
    return card.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
