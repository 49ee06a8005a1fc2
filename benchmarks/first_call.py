"""The README's first Python example in a new process: an empty compile cache over a full one."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Scorecard, print_machine

README = Path(__file__).parent.parent / "README.md"
COMPILE = "from noma_opt.support.compiled import require_compiled; require_compiled()\n"


def run(script: str, environment: dict[str, str]) -> tuple[float, list[float]]:
    """Return the seconds that a script takes, and the numbers that it prints."""
    start = time.perf_counter()
    out = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return time.perf_counter() - start, [float(x) for x in re.findall(r"\d+\.\d+", out)]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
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
    card.at_most("first run over a later run", np.median(first) / np.median(later), 3)
    card.at_most("largest difference in what they print", apart, 1e-9)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
