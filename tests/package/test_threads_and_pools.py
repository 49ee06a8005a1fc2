"""First calls that come together, from a user's threads or pool of processes."""

import subprocess
import sys

import pytest
from tiny_kernels import needs_compiler, python, run

pytestmark = needs_compiler

THREADS = """
import sys, warnings
from concurrent.futures import ThreadPoolExecutor
from noma_opt import build_problem, get_allocator
from noma_opt.radio import draw_channels
from noma_opt.support.compiled import require_compiled

def solve(seed):
    problem = build_problem(draw_channels(16, 8, seed=seed % 2), snr_db=20, min_rate=0.1)
    return [get_allocator(name).allocate(problem).power.tolist() for name in ("fast", "kkt-newton")]

require_compiled()
sys.setswitchinterval(1e-5)
warnings.simplefilter("error", RuntimeWarning)
with ThreadPoolExecutor(int(sys.argv[1])) as threads:
    print(list(threads.map(solve, range(8))))
"""
COLD_THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from noma_opt.support.compiler import interpreter, route
from tiny.high.outer import count, total

loaded, load = [], route.load
route.load = lambda kernel, code: loaded.append(kernel.name) or load(kernel, code)
interpreter.set_allowance(0.05)
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(8) as threads:
    answers = threads.map(lambda _: (count(np.zeros(1), 3000)[0], total(10.0, 20.0)), range(8))
    print(set(answers), sorted(loaded))
"""
POOL = """
import multiprocessing, sys
from noma_opt.support.compiled import require_compiled
from noma_opt.support.compiler import cache
from tiny.high.outer import total

write = cache._write
cache._write = lambda *arguments: print("compiled", flush=True) or write(*arguments)

def work(barrier):
    require_compiled()
    barrier.wait()
    assert total(10.0, 20.0) == 22.0

if __name__ == "__main__":
    context = multiprocessing.get_context(sys.argv[1])
    barrier = context.Barrier(3)
    workers = [context.Process(target=work, args=[barrier]) for _ in range(3)]
    [worker.start() for worker in workers]
    [worker.join() for worker in workers]
    print([worker.exitcode for worker in workers])
"""


def test_threads_load_cached_kernels_and_get_what_one_thread_gets():
    def answers(threads):
        return subprocess.check_output([sys.executable, "-c", THREADS, str(threads)])

    alone = answers(1)
    assert [answers(8), answers(8)] == [alone, alone]


def test_threads_with_an_empty_cache_load_each_kernel_once(tiny):
    printed, said = python(tiny, "-c", COLD_THREADS)
    assert printed == "{(9000000.0, 22.0)} ['count', 'total']", said
    assert said.count("Compiling") == 1
    assert "Warning" not in said


@pytest.mark.parametrize("start", ["spawn", "fork"] if sys.platform == "linux" else ["spawn"])
def test_a_pool_compiles_a_kernel_once_and_says_so_once(tiny, start):
    (tiny.folder.parent / "pool.py").write_text(POOL)
    printed, said = python(tiny, "pool.py", start)
    assert printed.splitlines() == ["compiled", "[0, 0, 0]"], said
    assert said.count("Compiling") == 1


def test_a_first_call_beside_the_users_own_first_use_of_numba_does_not_deadlock(tiny):
    tiny.total()
    prelude = """
import faulthandler, threading, time, numba, numba.core.cpu, tiny.high.outer
faulthandler.dump_traceback_later(60, exit=True)
started = threading.Event()
init = numba.core.cpu.CPUContext.__init__
numba.core.cpu.CPUContext.__init__ = lambda *given: started.set() or time.sleep(1) or init(*given)
threading.Thread(target=numba.njit, args=[lambda: 0]).start()
started.wait()"""
    assert run(tiny, prelude) == ("22.0", "")
