"""The compile cache and the Python twins, on tiny kernels in a temporary package."""

import importlib
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from noma_opt.support import kernel_cache, twins
from noma_opt.support.compiled import require_compiled, solver_clock

pytestmark = pytest.mark.skipif(bool(os.environ.get("NUMBA_DISABLE_JIT")), reason="no compiler")

FILES = {
    "constants.py": "SCALE = 2.0\nSHIFT = 0.0\n",
    "low/pair.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float
    second: float
""",
    "low/inner.py": """
from noma_opt.support.compiled import inner_kernel
from .. import constants
from ..constants import SCALE
@inner_kernel
def scaled(x, times):
    return SCALE * x * times + constants.SHIFT + 1.0
""",
    "high/outer.py": """
import math
from noma_opt.support.compiled import kernel
from ..low.inner import scaled
@kernel
def total(pair):
    return scaled(pair.first, 1) + scaled(pair.second, 0)
@kernel
def bump_then_log(values, x=0.0):
    values[0] += 1.0
    return math.log(x)
@kernel
def count(values, size):
    for _ in range(size):
        for _ in range(size):
            values[0] += 1.0
    return values[0], values[0] > 0.0
""",
}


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
        answer = outer.total(importlib.import_module("tiny.low.pair").Pair(10.0, 20.0))
        return answer, bool(outer.total.stats.cache_hits)


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(twins._Allowance, "seconds", 0.0)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    kernel_cache.cache_root.cache_clear()
    yield Package(tmp_path)
    kernel_cache.cache_root.cache_clear()


@pytest.fixture
def cold(tiny):
    twins._Allowance.seconds = 0.2
    return tiny.load()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("low/inner.py", "+ 1.0", "+ 4.0", 28.0),
        ("constants.py", "SCALE = 2.0", "SCALE = 3.0", 32.0),
        ("constants.py", "SHIFT = 0.0", "SHIFT = 0.5", 23.0),
        ("low/pair.py", "first: float\n    second: float", "second: float\n    first: float", 42.0),
    ],
)
def test_a_change_in_another_folder_reaches_a_cached_kernel(tiny, name, old, new, expected):
    assert tiny.total() == (22.0, False)
    assert tiny.total() == (22.0, True)
    tiny.edit(name, old, new)
    assert tiny.total() == (expected, False)


def test_another_process_finds_the_same_files_and_a_comment_keeps_them(tiny):
    tiny.total()
    tiny.edit("low/inner.py", "@inner_kernel", "# a remark\n@inner_kernel")
    script = (
        "from tiny.high.outer import total; from tiny.low.pair import Pair;"
        "print(total(Pair(10.0, 20.0)), len(total.stats.cache_hits))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tiny.folder.parent, capture_output=True, text=True
    )
    assert done.stdout.split() == ["22.0", "1"], done.stderr


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given(tiny):
    tiny.total()
    assert len(list(tiny.cache.glob("scaled-*"))) == 1


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-9], lambda data: data[:900] + b"\xa5" * 4 + data[904:]],
    ids=["empty", "cut short", "changed inside"],
)
def test_a_damaged_file_is_named_and_replaced(tiny, damage):
    tiny.total()
    (path,) = tiny.cache.glob("total-*")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(RuntimeWarning, match=f"{path.name} is damaged"):
        assert tiny.total() == (22.0, False)
    assert tiny.total() == (22.0, True)


def test_a_file_that_cannot_be_written_costs_only_time(tiny):
    tiny.total()
    (path,) = tiny.cache.glob("total-*")
    path.unlink()
    path.mkdir()  # unlike a permission, this stops the superuser too
    with pytest.warns(RuntimeWarning) as said:
        assert tiny.total() == (22.0, False)
    assert str(tiny.cache) in str(said[-1].message)
    assert "NUMBA_CACHE_DIR" in str(said[-1].message)
    assert not list(tiny.cache.glob("*.tmp"))


def test_a_folder_that_cannot_be_made_is_named_and_another_used(tiny, tmp_path, monkeypatch):
    tiny.cache.parent.write_text("a file in the folder's place")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "other")
    with pytest.warns(RuntimeWarning, match="Cannot write to .*cache.*kept in .*other"):
        assert tiny.total() == (22.0, False)
    assert tiny.total() == (22.0, True)


def test_with_no_folder_at_all_kernels_still_run(tiny, monkeypatch):
    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.warns(RuntimeWarning, match="every run has to compile again. Set NUMBA_CACHE_DIR"):
        assert tiny.total() == (22.0, False)


def test_a_small_first_call_compiles_nothing_and_returns_what_numba_would(cold):
    as_python = cold.count(np.zeros(1), 3)
    assert not cold.count.signatures
    require_compiled()
    compiled = cold.count(np.zeros(1), 3)
    assert cold.count.signatures
    assert as_python == compiled == (9.0, True)
    assert list(map(type, as_python)) == list(map(type, compiled))


def test_a_heavy_call_is_undone_and_compiled(cold):
    assert cold.count(np.zeros(1), 10_000)[0] == 1e8
    assert cold.count.signatures
    assert not twins.has_allowance()


def test_where_python_would_raise_the_call_is_undone_and_compiled(cold):
    values = np.zeros(1)
    assert cold.bump_then_log(values) == -math.inf
    assert values[0] == 1.0


def test_a_cached_kernel_is_loaded_and_not_run_as_python(tiny):
    tiny.total()
    twins._Allowance.seconds = 1.0
    assert tiny.total() == (22.0, True)


def test_the_solver_clock_leaves_out_compiling(tiny, monkeypatch):
    # A clock that moves only while a kernel is being saved.
    now, save = [0.0], kernel_cache.KernelCache.save_overload
    monkeypatch.setattr(time, "perf_counter", lambda: now[-1])
    monkeypatch.setattr("noma_opt.support.compiled._waited.seconds", 0.0)
    monkeypatch.setattr(
        kernel_cache.KernelCache, "save_overload", lambda *a: now.append(now[-1] + 5) or save(*a)
    )
    tiny.total()
    assert (time.perf_counter(), solver_clock()) == (10.0, 0.0)
