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

from noma_opt import Allocation, Problem, Status
from noma_opt.study.plugins.attempt import attempt
from noma_opt.study.plugins.entrants import make_entrants
from noma_opt.study.plugins.sandbox import Sandbox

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


def test_a_seeded_attempt_repeats_and_leaves_the_callers_generators_alone():
    dice = Dice()
    np.random.seed(1), random.seed(1)
    first, again, other = (attempt(dice, PROBLEM, (2**70, draw)).power for draw in (0, 0, 1))
    assert first.tolist() == again.tolist()
    assert len({*first[:2], *other[:2]}) == 4
    assert np.random.rand() == np.random.RandomState(1).rand()
    assert random.random() == random.Random(1).random()


def test_a_file_is_built_and_run_alike_in_every_process():
    (entrant,) = make_entrants(f"{__file__}:Dice")
    with closing(Sandbox(None, seed=5)) as sandbox:
        first = sandbox.attempt(entrant, PROBLEM, (5, 0)).power
        sandbox.close()
        other, again = (sandbox.attempt(entrant, PROBLEM, (5, draw)).power for draw in (1, 0))
    assert first.tolist() == again.tolist() != other.tolist()


def test_an_exception_keeps_its_traceback_from_the_allocator_down():
    lines = attempt(rogues.Rogue("raises"), PROBLEM).traceback.splitlines()
    assert "rogues.py" in lines[1]
    assert lines[-2:] == ['    raise RuntimeError("=boom()")', "RuntimeError: =boom()"]


def test_a_file_may_spawn_processes_which_end_with_it(tmp_path):
    (tmp_path / "share.txt").write_text("0.5")
    (tmp_path / "my file é.py").write_text(SPAWNS)
    (entrant,) = make_entrants(f"{tmp_path / 'my file é.py'}:Spawns")
    (tmp_path / "my file é.py").unlink()  # as on a cluster without a shared folder
    with closing(Sandbox(None)) as sandbox:
        result = sandbox.attempt(entrant, PROBLEM)
        assert result.power.tolist() == [0, 0.5, 1]
        spawned = psutil.Process(int(result.message))
    assert has_ended(spawned)


def test_a_helper_ends_with_its_study_where_it_keeps_a_dead_parents_id():
    helper = (
        "import os, sys, time; from noma_opt.study.plugins.orphan import exit_with_parent;"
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

    monkeypatch.setattr(backends, "_run_remotely", lambda token, recipe, items: Batch(items, 0, {}))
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


class SlowToUnpickle:
    def __reduce__(self):
        return time.sleep, (1.0,)


def test_the_time_to_read_a_request_is_not_the_entrants():
    # A subproblem is such a request: reading it imports CVXPY.
    (entrant,) = make_entrants("equal")
    problem = Problem([[1.0]], noise=1, budget=1)
    with closing(Sandbox(time_limit=0.2)) as sandbox:
        sandbox.load(entrant)
        answer = sandbox._ask(((entrant.label, problem, SlowToUnpickle()), None), 0.2)
    assert answer.status == "heuristic"
