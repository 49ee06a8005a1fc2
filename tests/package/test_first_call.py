"""The real solvers with an empty compile cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from noma_opt import audit_power, build_problem, get_allocator, run_study
from noma_opt.objectives import SumRate
from noma_opt.radio import draw_channels
from noma_opt.registry import handles
from noma_opt.support.compiler import interpreter

WEIGHTED = SumRate([1, 2, 0.5, 1, 3])
# Its kernel is never in the cache, and takes longer than the time limit to compile.
SLOW_TO_COMPILE = """
import os, sys, time
from noma_opt.support.compiled import kernel
if sys.argv[0].endswith("worker.py"):
    time.sleep(2)
SALT = float(os.environ.setdefault("SALT", str(time.time())))
@kernel
def one() -> float:
    return SALT / SALT
"""
WRAPPER = """
import slow_to_compile
from noma_opt import PowerAllocator, get_allocator
class Mine(PowerAllocator):
    def allocate(self, problem):
        assert slow_to_compile.one() == 1.0
        return get_allocator("equal").allocate(problem)
"""


def answers():
    found = []
    for sic in ("assumed", "adaptive"):
        for objective in (
            "sum-rate",
            WEIGHTED,
            "max-min",
            "proportional-fair",
            "energy-efficiency",
        ):
            options = {"snr_db": 15, "min_rate": 0.2, "sic": sic, "objective": objective}
            problem = build_problem(draw_channels(4, 5, seed=1), **options)
            for allocator in map(get_allocator, ("fast", "global", "kkt-newton", "kkt-bisection")):
                if handles(allocator, problem.objective):
                    result = allocator.allocate(problem)
                    found += [audit_power(problem, result.power).value, result.upper_bound or 0]
    return found


def test_small_first_calls_compile_nothing_and_agree_with_compiled_code(tmp_path):
    script = (
        "import test_first_call as here;"
        "here.interpreter.set_allowance(600);"  # so that a busy machine changes nothing
        "print(here.json.dumps(here.answers()))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=environment
    )
    assert not list(tmp_path.rglob("*.kernel"))
    assert json.loads(printed) == pytest.approx(answers(), rel=1e-9)


def test_a_study_times_no_uncompiled_code(monkeypatch):
    seen, fast = [], type(get_allocator("fast"))
    allocate = fast.allocate
    monkeypatch.setattr(interpreter._Allowance, "seconds", 1.0)
    monkeypatch.setattr(
        fast,
        "allocate",
        lambda *call: seen.append((call[1].users, interpreter.has_allowance())) or allocate(*call),
    )
    run_study(antennas=8, users=2, draws=2, allocators=["fast"])
    # The rehearsal's problems have three users.
    assert {allowed for users, allowed in seen if users == 2} == {False}


def test_compiling_does_not_count_against_a_users_time_limit(tmp_path, monkeypatch):
    (tmp_path / "slow_to_compile.py").write_text(SLOW_TO_COMPILE)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(WRAPPER)
    rows = run_study(
        antennas=8, users=2, draws=1, allocators=[f"{tmp_path}/mine.py:Mine"], time_limit=1
    )
    assert rows["status"].tolist() == ["heuristic"]
    assert rows["runtime_s"].item() < 1
