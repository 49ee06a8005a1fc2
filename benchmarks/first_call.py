"""An empty compile cache over a full one: the README's first Python example, and the shoot-out."""

import argparse
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Scorecard, print_machine

README = Path(__file__).parent.parent / "README.md"
COMPILE = "from noma_opt.support.compiled import require_compiled; require_compiled()\n"


def run(script: str, environment: dict[str, str]) -> tuple[float, list[float]]:
    """Return the seconds that a script takes, and the numbers that it prints."""
    start = time.perf_counter()
    out = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return time.perf_counter() - start, [float(x) for x in re.findall(r"\d+\.\d+", out)]


def shoot_out(cache: str) -> tuple[float, np.ndarray]:
    """Return the seconds that the default shoot-out takes, and each allocator's median time."""
    line = [sys.executable, "-m", "noma_opt.compare", "--format=csv"]
    start = time.perf_counter()
    out = subprocess.check_output(line, env=os.environ | {"NUMBA_CACHE_DIR": cache}, text=True)
    seconds, table = time.perf_counter() - start, pd.read_csv(io.StringIO(out))
    return seconds, table.sort_values("allocator")["runtime_s"].to_numpy()


def first_study() -> tuple[float, float, float]:
    """Return the seconds of a first and a later shoot-out, and the ratio of the times in them."""
    with tempfile.TemporaryDirectory() as cache:
        (cold, first), (warm, later) = shoot_out(cache), shoot_out(cache)
    return cold, warm, float(np.median(first / later))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--studies", type=int, default=2, help="rounds of the shoot-out")
    arguments = parser.parse_args()
    print_machine()
    example = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[0]
    run(COMPILE + example, dict(os.environ))  # fills the usual cache
    first, later, apart = [], [], 0.0
    for _ in range(arguments.rounds):
        with tempfile.TemporaryDirectory() as empty:
            cold, as_python = run(example, os.environ | {"NUMBA_CACHE_DIR": empty})
        warm, compiled = run(example, dict(os.environ))
        first.append(cold)
        later.append(warm)
        apart = max(apart, np.abs(np.subtract(as_python, compiled)).max())
    print(f"  medians: first run {np.median(first):.2f} s, later run {np.median(later):.2f} s")
    card = Scorecard()
    card.at_most("first run over a later run", np.median(first) / np.median(later), 1.5)
    card.at_most("largest difference in what they print", apart, 1e-9)
    if arguments.studies:
        cold, warm, slowed = np.median([first_study() for _ in range(arguments.studies)], axis=0)
        print(f"  medians: first shoot-out {cold:.1f} s, later one {warm:.1f} s")
        print(f"  the allocators' own times in the first, over those in a later one: {slowed:.2f}")
        card.at_most("first shoot-out over a later one", cold / warm, 2)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
