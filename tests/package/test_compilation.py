"""Compiling, the cache and running as Python, on tiny kernels in a temporary package."""

import importlib
import math
import os
import subprocess
import sys
import time
import warnings

import numba
import numpy as np
import pytest

from noma_opt import Problem
from noma_opt.model import sinr
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.support.compiled import require_compiled, solver_clock
from noma_opt.support.compiler import cache, interpreter, workers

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
    return kernel in workers._pool.results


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


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(interpreter._Allowance, "seconds", 0.0)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # Starting a process for each of these kernels would take longer than compiling it.
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(workers, "_ask", lambda *_: b"")
    cache._folders.cache_clear()
    yield Package(tmp_path)
    cache._folders.cache_clear()


@pytest.fixture
def cold(tiny):
    interpreter._Allowance.seconds = 0.2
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


def run(tiny, prelude=""):
    """Return what a new process prints: the outer kernel's answer; and its standard error."""
    script = (
        f"{prelude}\nfrom noma_opt.support.compiled import require_compiled; require_compiled();"
        "from tiny.high.outer import total;"
        "print(total(10.0, 20.0))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tiny.folder.parent, capture_output=True, text=True
    )
    return done.stdout.strip(), done.stderr


def test_a_compiler_process_fills_the_cache_for_others_and_a_comment_keeps_it(tiny):
    no_compiler_here = "import noma_opt.support.compiler.internals as i; i.compile_whole = None"
    answer, said = run(tiny, no_compiler_here)
    assert (answer, said.splitlines()[0][:9]) == ("22.0", "Compiling")
    assert "Warning" not in said
    tiny.edit("low/inner.py", "@leaf_kernel", "# a remark\n@leaf_kernel")
    assert run(tiny) == ("22.0", "")


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._rebuild = lambda: None",
        "import sys, noma_opt.support.compiler.internals as i; sys.frozen = i._pipeline = 1",
    ],
    ids=["renamed", "another meaning", "another compiler"],
)
def test_a_numba_with_another_inside_gives_a_warning_and_the_same_answer(tiny, change):
    answer, said = run(tiny, f"import numba.core.compiler; {change}")
    assert answer == "22.0", said
    assert said.count("does not work as noma_opt expects") == 1


def test_a_fault_in_a_kernel_is_not_blamed_on_numba(tiny):
    tiny.edit("low/inner.py", "+ 1.0", "+ x.missing")
    with warnings.catch_warnings(action="error"), pytest.raises(numba.TypingError, match="missing"):
        tiny.total()


def test_a_kernel_that_others_call_works_from_python_too(tiny):
    tiny.total()
    assert tiny.load().scaled(3.0, 2) == 13.0
    arrays = arrays_of(Problem([[1.0], [2.0]], [0, 0], noise=1.0, budget=1.0))
    sinr.sort_by_ratio(arrays, np.array([1.0, 2.0]), order := np.empty(2, np.int64))
    assert order.tolist() == [0, 1]
    assert sinr.noise_to_gain(arrays, np.ones(1)).tolist() == [1.0, 0.5]
    with pytest.raises(TypeError):
        sinr.sort_by_ratio(arrays, "ratios", order)


def test_a_kernel_that_is_loaded_after_its_caller_runs_its_own_code():
    # The callee must be too long to inline, so that the caller keeps a copy of it.
    script = """
import numpy as np
from noma_opt.pairing.table import _pivot, apply_move
from noma_opt.support.compiler.internals import compile_whole, load
caller, callee = (load(kernel, compile_whole(kernel)) for kernel in (apply_move, _pivot))
matrix = 2 * np.eye(3, dtype=complex)
print(callee(matrix, 0, 3), matrix[0, 0].real)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["True", "-0.5"]), done.stderr


def test_every_flag_that_a_callee_could_inherit_is_set_and_names_the_file(tiny):
    outer, again = tiny.load(), tiny.load()
    assert set(outer.total.flags) == set(outer.scaled.flags) == {"fastmath", "_nrt", "forceinline"}
    again.scaled.flags["fastmath"] = False
    assert again.total.digest != outer.total.digest


def test_a_filled_folder_is_read_although_it_cannot_be_written(tiny, monkeypatch):
    def refuse(**_):
        raise PermissionError

    tiny.total()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    cache._folders.cache_clear()
    with warnings.catch_warnings(action="error"):
        assert tiny.total() == (22.0, True)


def test_files_that_were_used_longest_ago_are_pruned(tiny):
    tiny.cache.mkdir(parents=True)
    half = cache.MOST_BYTES // 2
    for name, days, size in [("recent", 1, half), ("older", 2, half)]:
        (path := tiny.cache / f"{name}.kernel").write_bytes(bytes(size))
        os.utime(path, (time.time() - days * 86_400,) * 2)
    tiny.total()
    assert sorted(path.name[:5] for path in tiny.cache.iterdir()) == ["recen", "total"]
    os.utime(tiny.cache / "recent.kernel", (time.time() - (cache.MOST_DAYS + 1) * 86_400,) * 2)
    tiny.load().count(np.zeros(1), 1)
    assert sorted(path.name[:5] for path in tiny.cache.iterdir()) == ["count", "total"]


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
    assert not is_compiled(cold.count)
    require_compiled()
    compiled = cold.count(np.zeros(1), 3)
    assert is_compiled(cold.count)
    assert as_python == compiled == (9.0, True)
    assert list(map(type, as_python)) == list(map(type, compiled))


def test_a_heavy_call_is_undone_and_compiled(cold):
    assert cold.count(np.zeros(1), 10_000)[0] == 1e8
    assert is_compiled(cold.count)
    assert not interpreter.has_allowance()


def test_where_python_would_raise_the_call_is_undone_and_compiled(cold):
    values = np.zeros(1)
    assert cold.bump_then_log(values, 0.0) == -math.inf
    assert values[0] == 1.0


def test_a_cached_kernel_is_loaded_and_not_run_as_python(tiny):
    tiny.total()
    interpreter._Allowance.seconds = 1.0
    assert tiny.total() == (22.0, True)


def test_the_solver_clock_leaves_out_compiling(tiny, monkeypatch):
    # A clock that moves only while a kernel is being saved.
    now, write = [0.0], cache.write
    monkeypatch.setattr(time, "perf_counter", lambda: now[-1])
    monkeypatch.setattr("noma_opt.support.compiled._thread.waited", 0.0)
    monkeypatch.setattr(cache, "write", lambda *a: now.append(now[-1] + 5) or write(*a))
    tiny.total()
    assert (time.perf_counter(), solver_clock()) == (5.0, 0.0)
