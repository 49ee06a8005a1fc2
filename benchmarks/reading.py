"""Time the reading of 16 MB tables of text, against `numpy.loadtxt` on the same file."""

import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Scorecard, print_machine

from noma_opt import read_channels
from noma_opt.files.arrays.gain_units import Unit
from noma_opt.files.gains import load_gains
from noma_opt.files.named import read_table

Case = tuple[str, Callable[[], Any], dict[str, Any]]


def cases(path: Path) -> Iterator[Case]:
    """Write each file, and yield its name, our reader, and what `loadtxt` must be told."""
    rng = np.random.default_rng(0)

    def channels() -> Any:
        return read_channels(path, axes="antennas,users")

    def gains() -> Any:
        return load_gains(path, None, "draws,users", Unit())

    matrix = rng.normal(size=(256, 1200, 2)).view(complex)[..., 0]
    np.savetxt(path, matrix)
    yield "channels from savetxt", channels, {"dtype": complex}
    pd.DataFrame(np.tile(matrix, 2)[:, :1500]).to_csv(path)
    yield "channels from pandas", channels, {"dtype": complex, "delimiter": ",", "skiprows": 1}
    np.savetxt(path, rng.exponential(size=(20_000, 32)), delimiter=",")
    yield "gains of 32 users", gains, {"delimiter": ","}
    np.savetxt(path, rng.exponential(size=(60_000, 32)), "%.6g", "\t")
    yield "the same with six digits", gains, {"delimiter": "\t"}
    pd.DataFrame(rng.exponential(size=(350_000, 2)), columns=["g1", "g2"]).to_csv(path)
    yield "gains of 2 users, with an index", gains, {"delimiter": ",", "skiprows": 1}
    powers = pd.DataFrame(rng.exponential(size=(26_000, 32))).add_prefix("p")
    powers.to_csv(path)
    options = {"delimiter": ",", "skiprows": 1}
    yield "powers, with an index", lambda: read_table(path, None, powers.shape), options


def main() -> bool:
    print_machine()
    card = Scorecard()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, ours, options in cases(path):
            own = min(timeit.repeat(ours, number=1, repeat=5))
            plain = min(timeit.repeat(lambda: np.loadtxt(path, **options), number=1, repeat=5))  # noqa: B023
            size = path.stat().st_size / 1e6
            card.at_most(f"{name}: {size:.0f} MB in {own:.2f} s, over loadtxt", own / plain, 3)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
