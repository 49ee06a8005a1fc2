"""A temporary package of tiny kernels, with a cache of its own."""

import importlib
import os
import subprocess
import sys

import pytest

from noma_opt.support.compiler import workers

needs_compiler = pytest.mark.skipif(bool(os.environ.get("NUMBA_DISABLE_JIT")), reason="no compiler")

FILES = {
    "constants.py": "SCALE = 2.0\nSHIFT = 0.0\n",
    "low/pair.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float
    second: float
""",
    "low/inner.py": """
from noma_opt.support.compiled import leaf_kernel
from .. import constants
from ..constants import SCALE
@leaf_kernel
def scaled(x: float, times: int) -> float:
    return SCALE * x * times + constants.SHIFT + 1.0
""",
    "high/outer.py": """
import math
from noma_opt.support.compiled import kernel
from noma_opt.support.arrays import Vector
from ..low.inner import scaled
from ..low.pair import Pair
@kernel
def total(a: float, b: float) -> float:
    pair = Pair(a, b)
    return scaled(pair.first, 1) + scaled(pair.second, 0)
@kernel
def bump_then_log(values: Vector, x: float) -> float:
    values[0] += 1.0
    return math.log(x)
@kernel
def count(values: Vector, size: int) -> tuple[float, bool]:
    for _ in range(size):
        for _ in range(size):
            values[0] += 1.0
    return values[0], values[0] > 0.0
""",
}


def is_compiled(kernel):
    return workers.pool.results.get(kernel) is not None


class Package:
    """Kernels that call across folders. Each `load` imports them anew, as a new process would."""

    def __init__(self, folder):
        self.folder, self.cache = folder / "tiny", folder / "cache" / "noma_opt"
        for name, text in FILES.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def edit(self, name, old, new):
        assert old in FILES[name]
        (self.folder / name).write_text(FILES[name].replace(old, new))

    def load(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module("tiny.high.outer")

    def total(self):
        """Return the outer kernel's answer, and whether it came from the cache."""
        outer = self.load()
        answer = outer.total(10.0, 20.0)
        return answer, not is_compiled(outer.total)


def run(tiny, prelude="", **variables):
    """Return what a new process prints: the outer kernel's answer; and its standard error."""
    script = (
        f"{prelude}\nfrom noma_opt.support.compiled import require_compiled; require_compiled();"
        "from tiny.high.outer import total;"
        "print(total(10.0, 20.0))"
    )
    return python(tiny, "-c", script, **variables)


def python(tiny, *arguments, **variables):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=tiny.folder.parent,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    return done.stdout.strip(), done.stderr
