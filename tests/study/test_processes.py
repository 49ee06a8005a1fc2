"""Real processes: killed runs, local jobs and a Dask cluster on loopback."""

import contextlib
import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from cases import ROOT, untimed

from noma_opt import load_study, run_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

ALLOCATORS = ["fast", "kkt-newton", f"{ROOT / 'tests/rogues.py'}:Slow"]
STUDY = {"antennas": 16, "users": 6, "draws": 120, "allocators": ALLOCATORS}
COMPARE = ["noma_opt.compare", "--antennas=16", "--users=6", "--draws=120", "--no-report"]
COMPARE += ["--allocators", *ALLOCATORS]


@pytest.fixture(scope="module")
def unbroken():
    return untimed(run_study(**STUDY))


@contextlib.contextmanager
def started(*arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet)
    signal.signal(signal.SIGINT, inherited)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def parts(folder):
    return len(list(folder.glob("rows/*.parquet")))


@pytest.mark.parametrize(
    ("blow", "code", "jobs", "resume_jobs"), [("SIGKILL", -9, 2, 1), ("SIGINT", 130, 1, 2)]
)
def test_a_killed_run_resumes_to_the_rows_of_an_unbroken_one(
    tmp_path, unbroken, blow, code, jobs, resume_jobs
):
    with started(*COMPARE, "--out", tmp_path, "--jobs", jobs) as run:
        wait_until(lambda: parts(tmp_path) >= 3)
        run.send_signal(getattr(signal, blow))
        assert run.wait(60) == code
    saved = load_study(tmp_path)
    assert 0 < len(saved) < len(unbroken)
    resumed = run_study(**STUDY, out=tmp_path, jobs=resume_jobs)
    pd.testing.assert_frame_equal(untimed(resumed), unbroken)
    assert set(saved["runtime_s"]) <= set(resumed["runtime_s"])


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    contact, folder = tmp_path / "scheduler.json", tmp_path / "run"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            started("dask", "scheduler", *local, "--port=0", "--scheduler-file", contact)
        )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ["dask", "worker", address, *local, "--no-nanny", "--nthreads=1"]
        victim, _ = (stack.enter_context(started(*worker)) for _ in range(2))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        run = stack.enter_context(started(*COMPARE, "--out", folder, "--scheduler", address))
        wait_until(lambda: parts(folder) >= 4)
        victim.kill()
        assert len(load_study(folder)) < len(unbroken)
        assert run.wait(180) == 0
        assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(untimed(load_study(folder)), unbroken)


def test_the_studies_of_a_reproduction_share_their_processes(cli, tmp_path, monkeypatch):
    from joblib.externals import loky

    pools, start, rows = [], loky.ProcessPoolExecutor, []
    studies = [
        {"antennas": 8, "users": users, "draws": 6, "allocators": "equal"} for users in (2, 3)
    ]

    def counted(*arguments, **options):
        pools.append(start(*arguments, **options))
        return pools[-1]

    def run_studies(deployment, *unused):
        rows.extend(run_study(**study, jobs=deployment.settings["jobs"]) for study in studies)
        raise KeyboardInterrupt

    monkeypatch.setattr(loky, "ProcessPoolExecutor", counted)
    monkeypatch.setattr("noma_opt.paper.studies.run_studies", run_studies)
    assert cli("reproduce", "--out", tmp_path, "--jobs", 2).code == 130
    assert len(pools) == 1
    for study, shared in zip(studies, rows, strict=True):
        pd.testing.assert_frame_equal(untimed(shared), untimed(run_study(**study)))
    with pytest.raises(RuntimeError, match="shutdown"):
        pools[0].submit(int)
