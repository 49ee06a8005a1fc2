import subprocess
import sys

import pytest

from noma_opt.study.methods.fingerprint import inspect_instance

TEMPLATE = """
import collections, dataclasses, functools, pathlib
import numba, numpy as np, pandas as pd
from noma_opt import PowerAllocator
ALPHA = {alpha}
@numba.njit
def deepest(x): return x + {deep}
@functools.cache
def deeper(x): return deepest(x)
def helper(x, *, by={keyword}): return deeper(x) if x in {{"a", "b", "c"}} else by
@dataclasses.dataclass
class Mine(PowerAllocator):
    state: object
    @property
    def size(self): return {size}
    def allocate(self, problem): return [helper(g) ** ALPHA for g in super().gains]
mine = Mine([
    functools.partial(helper, by={partial}), pathlib.Path("w{path}"), np.random.default_rng({seed}),
    pd.DataFrame([[{frame}]]), range({span}), collections.deque([{queue}]), {{"x", "y", "z"}},
    dict(layers=[dict(w=[[[{nested}]]])]),
])
"""
KNOBS = dict.fromkeys(
    (
        "alpha",
        "deep",
        "keyword",
        "size",
        "partial",
        "path",
        "seed",
        "frame",
        "span",
        "queue",
        "nested",
    ),
    1,
)


def digest(**changes):
    scope = {"__name__": "__main__"}
    exec(TEMPLATE.format(**KNOBS | changes), scope)
    return inspect_instance(scope["mine"]).digest


@pytest.mark.parametrize("knob", KNOBS)
def test_any_change_of_code_or_data_changes_the_fingerprint(knob):
    assert digest() == digest() != digest(**{knob: 2})


def test_another_process_gets_the_same_fingerprint():
    script = TEMPLATE.format(**KNOBS)
    script += "from noma_opt.study.methods.fingerprint import inspect_instance;"
    script += "print(inspect_instance(mine).digest)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == digest()


def test_code_run_by_an_installed_launcher_is_still_the_users(monkeypatch):
    launcher = "venv/site-packages/profiler/__main__.py"
    monkeypatch.setattr(sys.modules["__main__"], "__file__", launcher, raising=False)
    assert digest() != digest(alpha=2)
