"""Ctrl-C, as a real signal from another process, among bare calls."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

SCRIPT = """
import signal, sys
import numpy as np
from noma_opt import *
from noma_opt.radio import draw_channels
from noma_opt.support.compiled import require_compiled

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
require_compiled()
channels = draw_channels(64, 32)
asked = dict(snr_db=20, min_rate=0.3, precoder="svd", sic="adaptive")
problem = build_problem(channels, **asked)
small = Problem([[1, 0.5], [0.6, 1]], noise=0.1, budget=1)
gains = np.random.default_rng(0).exponential(size=(1500, 1500))
dense = Problem(gains, noise=1, budget=1500, power_cap=1)

def power(name, problem, **options):
    return get_allocator(name, **options).allocate(problem).power

def check():
    return {check}

expected = check()
for _ in sys.stdin:
    try:
        print("ready", flush=True)
        while True:
            {busy}
    except KeyboardInterrupt:
        print("interrupted", flush=True)
    print(np.array_equal(check(), expected), flush=True)
"""


@contextlib.contextmanager
def started(script, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", script], **pipes, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def interrupt(child, delay):
    child.stdin.write("\n")
    assert child.stdout.readline() == "ready\n"
    time.sleep(delay)
    child.send_signal(signal.SIGINT)
    assert child.stdout.readline() == "interrupted\n"
    assert child.stdout.readline() == "True\n"


@pytest.mark.parametrize(
    "call",
    [
        "power('global', problem)",
        "power('fast', problem)",
        "power('kkt-newton', problem)",
        "audit_power(problem, problem.minimum_power()).rates",
        "build_problem(channels, grouping='search', **asked).gains",
    ],
)
def test_each_signal_raises_keyboard_interrupt_and_the_next_call_is_right(call):
    delays = random.Random(0)
    with started(SCRIPT.format(check=call, busy=call)) as child:
        for _ in range(60):
            interrupt(child, delays.uniform(0.001, 0.01))


@pytest.mark.parametrize(
    ("name", "endless"),
    [
        ("kkt-bisection", "problem, max_iterations=10**7, tolerance=0"),
        ("fast", "dense, max_iterations=10**7, tolerance=0"),
        ("global", "dense, time_limit=1e5"),
    ],
)
def test_a_call_of_hours_is_interrupted_and_the_process_ends_cleanly(name, endless):
    script = SCRIPT.format(check=f"power('{name}', small)", busy=f"power('{name}', {endless})")
    with started(script) as child:
        interrupt(child, 0.5)
        child.stdin.close()
        assert child.wait(60) == 0


def test_compiling_can_be_interrupted_and_taken_up_again(tmp_path):
    script = """
import signal
from noma_opt import Problem
from noma_opt.support.compiled import require_compiled
signal.signal(signal.SIGINT, signal.default_int_handler)
require_compiled()
try:
    Problem([[1.0], [2.0]], [0, 0], noise=1, budget=1)
except KeyboardInterrupt:
    print("interrupted", Problem([[1.0], [2.0]], [0, 0], noise=1, budget=1).sic_position)
"""
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with started(script, env=empty, stderr=subprocess.PIPE) as child:
        assert child.stderr.readline().startswith("Compiling")
        child.send_signal(signal.SIGINT)
        assert child.stdout.readline() == "interrupted [1 0]\n"
