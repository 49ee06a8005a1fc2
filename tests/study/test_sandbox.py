"""What a user's allocator may count on in its process, and that nothing outlives a study."""

import os
import random
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
import rogues
from cases import ROOT

from noma_opt import Allocation, InputError, Problem, Status, run_study
from noma_opt.study.methods.recipe import make_recipe
from noma_opt.study.methods.sandbox import Sandbox
from noma_opt.study.tracks.attempt import attempt
from noma_opt.study.tracks.powers import Powers

PROBLEM = Problem(np.eye(3), noise=1.0, budget=3.0)
SPAWNS = """
import multiprocessing, pathlib
from noma_opt import Allocation
def share(user):
    return float(pathlib.Path(__file__).with_name("share.txt").read_text()) * user
class Spawns:
    def __init__(self):
        self.pool = multiprocessing.get_context("spawn").Pool(1)
    def allocate(self, problem):
        return Allocation(self.pool.map(share, range(3)), "heuristic", str(self.pool._pool[0].pid))
"""


class Dice:
    def __init__(self):
        self.weight = np.random.rand()

    def allocate(self, problem):
        return Allocation([np.random.rand(), random.random(), self.weight], Status.HEURISTIC)


def has_ended(process, seconds=60):
    deadline = time.monotonic() + seconds
    try:
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                process.kill()
                return False
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        pass
    return True


def attempted(sandbox, recipe, *seeds, problem=PROBLEM):
    return sandbox.attempts("mine", recipe, Powers(), [(problem, seed) for seed in seeds])


def test_a_file_is_built_and_run_alike_in_every_process_and_each_draw_has_its_own_seed():
    recipe = make_recipe(f"{__file__}:Dice", Powers.kind)
    with closing(Sandbox(None, seed=5)) as sandbox:
        (first,) = attempted(sandbox, recipe, (2**70, 0))
        sandbox.close()
        other, again = attempted(sandbox, recipe, (2**70, 1), (2**70, 0))
    assert first.answer.tolist() == again.answer.tolist()
    assert len({*first.answer[:2], *other.answer[:2]}) == 4


@pytest.mark.parametrize("fault", ["dies", "hangs", "raises", "mutates"])
def test_a_fault_in_the_middle_of_a_batch_costs_only_its_own_answer(fault):
    recipe = make_recipe(rogues.Rogue(fault), Powers.kind)
    tasks = [(Problem(np.eye(k), noise=1, budget=k), (0,)) for k in (2, 4, 3, 5, 6)]
    with closing(Sandbox(1.0)) as sandbox:
        found = sandbox.attempts("rogue", recipe, Powers(), tasks)
    assert [None if x.answer is None else len(x.answer) for x in found] == [2, 4, None, 5, 6]


def test_an_exception_keeps_its_traceback_from_the_allocator_down():
    lines = attempt(Powers(), rogues.Rogue("raises"), PROBLEM).traceback.splitlines()
    assert "rogues.py" in lines[1]
    assert lines[-2:] == ['    raise RuntimeError("=boom()")', "RuntimeError: =boom()"]


def test_a_file_may_spawn_processes_which_end_with_it(tmp_path):
    (tmp_path / "share.txt").write_text("0.5")
    (tmp_path / "my file é.py").write_text(SPAWNS)
    recipe = make_recipe(f"{tmp_path / 'my file é.py'}:Spawns", Powers.kind)
    (tmp_path / "my file é.py").unlink()  # as on a cluster without a shared folder
    with closing(Sandbox(None)) as sandbox:
        (result,) = attempted(sandbox, recipe, (0,))
        assert result.answer.tolist() == [0, 0.5, 1]
        spawned = psutil.Process(int(result.message))
    assert has_ended(spawned)


def test_a_helper_ends_with_its_study_where_it_keeps_a_dead_parents_id():
    helper = (
        "import os, sys, time; from noma_opt.study.methods.orphan import exit_with_parent;"
        "parent = int(sys.argv[1]); os.getppid = lambda: parent; exit_with_parent(parent);"
        "print(os.getpid(), flush=True); time.sleep(100)"
    )
    study = (
        "import os, subprocess as s, sys; s.run([sys.executable, *sys.argv[1:], str(os.getpid())])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", study, "-c", helper], stdout=subprocess.PIPE
    ) as run:
        orphan = psutil.Process(int(run.stdout.readline()))
        assert orphan.is_running()
        run.kill()
        assert has_ended(orphan)


def test_without_a_console_an_allocator_may_print(tmp_path):
    flags = ["--antennas=4", "--users=2", "--min-rate=0", "--draws=1", "--no-report"]
    flags += [f"--allocators={ROOT / 'tests/rogues.py'}:Share", f"--out={tmp_path}"]
    if os.name == "nt":
        program, options = sys.executable.replace("python.exe", "pythonw.exe"), {}
    else:
        program, options = sys.executable, {"preexec_fn": lambda: os.closerange(0, 3)}
    assert subprocess.run([program, "-m", "noma_opt.compare", *flags], **options).returncode == 0
    assert "heuristic" in (tmp_path / "results.csv").read_text()


def test_a_cluster_says_when_its_last_worker_leaves_and_whose_machines_worked(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from noma_opt.study.run import backends
    from noma_opt.study.run.row_maker import Batch

    monkeypatch.setattr(backends, "_run_remotely", lambda *given: Batch(given[-1], 0, {}, {}))
    local = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    unwatched = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    said = []
    with (
        distributed.LocalCluster(**local, **unwatched) as cluster,
        backends.dask_cluster(b"", cluster.scheduler_address, said.append) as backend,
    ):
        assert (backend.capacity(), said) == (2, [])
        batch = backend.submit(["item"]).result(60)
        assert batch.rows == ["item"]
        assert batch.machine["versions"]["numpy"] == np.__version__
        cluster.scale(0)
        deadline = time.monotonic() + 60
        while not said and time.monotonic() < deadline:
            backend.capacity()
        backend.capacity()
    assert len(said) == 1
    assert said[0].startswith("The last worker has left the cluster. Waiting for a worker")


def slowly(problem):
    time.sleep(1.0)
    return problem


class SlowToUnpickle:
    def __reduce__(self):
        return slowly, (PROBLEM,)


def test_the_time_to_read_a_request_is_not_the_methods():
    # A subproblem is such a request: reading it imports CVXPY.
    with closing(Sandbox(time_limit=0.2)) as sandbox:
        recipe = make_recipe("equal", Powers.kind)
        (answer,) = attempted(sandbox, recipe, (0,), problem=SlowToUnpickle())
    assert answer.status == "heuristic"


STUCK = """
import os, pathlib
def model(antennas, users, rng):
    pathlib.Path(__file__).with_name("id").write_text(f"{os.getpid()} ")
    return sum(range(10**15))  # holds the GIL
"""


def test_a_stuck_channel_model_gets_a_time_limit_and_a_message(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text(STUCK)
    monkeypatch.setattr("noma_opt.study.methods.functions._LEAST_LIMIT", 0.0)
    with pytest.raises(
        InputError, match=r"model failed in draw 0. Stopped at the time limit of 1 s"
    ):
        run_study(channel_model=f"{tmp_path / 'stuck.py'}:model", time_limit=1)
    assert not psutil.pid_exists(int((tmp_path / "id").read_text()))


def test_a_stuck_channel_model_does_not_outlive_a_killed_study(tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK)
    noted = tmp_path / "id"
    command = [sys.executable, "-m", "noma_opt.compare", "--channel-model=stuck.py:model"]
    with subprocess.Popen(command, cwd=tmp_path) as study:
        while not (noted.exists() and noted.read_text().endswith(" ")):
            assert study.poll() is None
            time.sleep(0.05)
        family = psutil.Process(study.pid).children(recursive=True)
        study.kill()
    assert int(noted.read_text()) in [process.pid for process in family]
    assert all([has_ended(process, 20) for process in family])  # noqa: C419 (it ends each one)
