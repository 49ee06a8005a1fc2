"""Compiling, the cache and running as Python, on tiny kernels in a temporary package."""

import math
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from tiny_kernels import is_compiled, needs_compiler, run

from noma_opt import Problem
from noma_opt.model import sinr
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.support.compiled import require_compiled, solver_clock
from noma_opt.support.compiler import TESTED_NUMBA, cache, interpreter

pytestmark = needs_compiler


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


def test_a_compiler_process_fills_the_cache_for_others_and_a_comment_keeps_it(tiny):
    no_compiler_here = "from noma_opt.support.compiler import route; route.compile_whole = None"
    answer, said = run(tiny, no_compiler_here)
    assert (answer, said.splitlines()[0][:9]) == ("22.0", "Compiling")
    assert "Warning" not in said
    tiny.edit("low/inner.py", "@leaf_kernel", "# a remark\n@leaf_kernel")
    assert run(tiny) == ("22.0", "")


UNSEEN = "import numba; numba.__version__ = '0.99.0'"
# A stand-in for private names whose meaning has changed, and for the compiler.
NO_PRIVATE = "import sys; sys.modules['noma_opt.support.compiler.internals'] = None"
NO_COMPILER = "import numba.core.compiler; numba.core.compiler.compile_extra = None"


def test_an_untested_numba_uses_no_private_name_and_keeps_its_code(tiny):
    answer, said = run(tiny, f"{UNSEEN}; {NO_PRIVATE}", NOMA_OPT_PUBLIC_NUMBA="")
    assert (answer, len(said.splitlines()), said[:9]) == ("22.0", 1, "Compiling")
    # Numba compiles a few helpers of its own when it starts.
    started = "numba.njit(lambda: 0)()"
    assert run(tiny, f"{UNSEEN}; {started}; {NO_COMPILER}") == ("22.0", "")
    assert [path.name for path in tiny.cache.parent.iterdir()] == ["noma_opt"]
    tiny.edit("constants.py", "SCALE = 2.0", "SCALE = 3.0")
    assert run(tiny, UNSEEN)[0] == "32.0"


def test_the_pinned_releases_of_numba_are_the_tested_ones():
    pins = (Path(__file__).parents[2] / "constraints.txt").read_text()
    assert set(re.findall(r"^numba==([\d.]+)", pins, re.M)) <= set(TESTED_NUMBA)


@pytest.mark.parametrize("how", ["variable", "file", "assignment"])
def test_a_setting_that_changes_the_machine_code_gets_code_of_its_own(tiny, how):
    tiny.total()
    prelude = "import numba; numba.config.ENABLE_AVX = False" if how == "assignment" else ""
    variables = {"NUMBA_ENABLE_AVX": "0"} if how == "variable" else {}
    if how == "file":
        (tiny.folder.parent / ".numba_config.yaml").write_text("boundscheck: 1")
    # Another process would not know of an assignment, so it must not be the one to compile.
    prelude += """
from noma_opt.support.compiler import route
compile_whole = route.compile_whole
route.compile_whole = lambda kernel: print("here") or compile_whole(kernel)"""
    answer, _ = run(tiny, prelude, **variables)
    assert answer.split() == ["here"] * (how == "assignment") + ["22.0"]
    assert len(list(tiny.cache.glob("*.kernel"))) == 2


def test_the_number_of_threads_does_not_change_the_machine_code(tiny):
    tiny.total()
    assert run(tiny, NUMBA_NUM_THREADS="1") == ("22.0", "")


def test_a_fault_in_a_kernel_is_raised_as_it_is(tiny):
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
from noma_opt.support.compiler import route
caller, callee = (route.load(k, route.compile_whole(k)) for k in (apply_move, _pivot))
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


def refuse(*_, **__):
    raise PermissionError(13, "Access is denied")


def test_a_read_only_folder_is_tried_once_even_where_it_claims_to_be_writable(tiny, monkeypatch):
    # Windows makes that claim, and tempfile then tries some billions of names.
    tried = []

    def refuse_a_few_times(path, *_, **__):
        tried.append(path)
        assert len(tried) < 10
        refuse()

    with monkeypatch.context() as windows:
        windows.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        windows.setattr("tempfile._os.open", refuse_a_few_times)
        windows.setattr("os.open", refuse_a_few_times)
        assert cache._folders()[1] is None
    assert len(tried) == 3


def test_a_good_file_that_cannot_be_replaced_gives_no_warning(tiny, monkeypatch):
    tiny.total()
    kernel = tiny.load().total
    monkeypatch.setattr(Path, "replace", refuse)  # as on Windows, while another process reads it
    with warnings.catch_warnings(action="error"):
        cache._write(kernel, cache.read(kernel))
    assert not list(tiny.cache.glob("*.partial"))


def test_a_filled_folder_is_read_although_it_cannot_be_written(tiny, monkeypatch):
    tiny.total()
    monkeypatch.setattr(Path, "touch", refuse)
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
    assert sorted(path.name[:5] for path in tiny.cache.glob("*.kernel")) == ["recen", "total"]
    os.utime(tiny.cache / "recent.kernel", (time.time() - (cache.MOST_DAYS + 1) * 86_400,) * 2)
    tiny.load().count(np.zeros(1), 1)
    assert sorted(path.name[:5] for path in tiny.cache.glob("*.kernel")) == ["count", "total"]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-9], lambda data: data[:900] + b"\xa5" * 4 + data[904:]],
    ids=["empty", "cut short", "changed inside"],
)
def test_a_damaged_file_is_named_and_replaced(tiny, damage):
    tiny.total()
    (path,) = tiny.cache.glob("total-*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(RuntimeWarning, match=f"{path.name} is damaged"):
        assert tiny.total() == (22.0, False)
    assert tiny.total() == (22.0, True)


def test_a_file_that_cannot_be_written_costs_only_time(tiny):
    tiny.total()
    (path,) = tiny.cache.glob("total-*.kernel")
    path.unlink()
    path.mkdir()  # unlike a permission, this stops the superuser too
    with pytest.warns(RuntimeWarning) as said:
        assert tiny.total() == (22.0, False)
    assert str(tiny.cache) in str(said[-1].message)
    assert "NUMBA_CACHE_DIR" in str(said[-1].message)
    assert not list(tiny.cache.glob("*.partial"))


def test_a_folder_that_cannot_be_made_is_named_and_another_used(tiny, tmp_path, monkeypatch):
    tiny.cache.parent.write_text("a file in the folder's place")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "other")
    with pytest.warns(RuntimeWarning, match="Cannot write to .*cache.*kept in .*other"):
        assert tiny.total() == (22.0, False)
    assert tiny.total() == (22.0, True)


def test_with_no_folder_at_all_kernels_still_run(tiny, monkeypatch):
    monkeypatch.setattr(Path, "touch", refuse)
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
    now, write = [0.0], cache._write
    monkeypatch.setattr(time, "perf_counter", lambda: now[-1])
    monkeypatch.setattr("noma_opt.support.compiled._thread.waited", 0.0)
    monkeypatch.setattr(cache, "_write", lambda *a: now.append(now[-1] + 5) or write(*a))
    tiny.total()
    assert (time.perf_counter(), solver_clock()) == (5.0, 0.0)
