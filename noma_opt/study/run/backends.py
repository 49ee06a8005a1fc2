"""Where batches of work run: in this process, in local processes, or on a Dask cluster."""

import functools
import os
import pickle
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from noma_opt.study.methods.orphan import exit_with_parent
from noma_opt.study.run.row_maker import Batch, RowMaker
from noma_opt.study.sources.source import WorkItem
from noma_opt.study.store.manifest import describe_environment
from noma_opt.support.errors import InputError
from noma_opt.support.processes import ONE_THREAD


class Backend(NamedTuple):
    """``submit`` starts a batch; ``capacity`` says how many to keep under way."""

    submit: Callable[[list[WorkItem]], Future[Batch]]
    capacity: Callable[[], int]


# A worker process keeps its row maker from batch to batch.
_makers: dict[str, RowMaker] = {}
# Threads would share the GIL, and so falsify each other's runtimes.
_one_at_a_time = threading.Lock()
# Inside `shared_processes`, this gives the pool of so many jobs.
_shared: ContextVar[Callable[[int], tuple[Executor, Path]] | None] = ContextVar(
    "pool", default=None
)


def _run_remotely(token: str, recipe: bytes, items: list[WorkItem]) -> Batch:
    with _one_at_a_time:
        if token not in _makers:
            _makers[token] = RowMaker(*pickle.loads(recipe))
        return _makers[token].run(items)


def _run_locally(token: str, recipe: Path, items: list[WorkItem]) -> Batch:
    if token not in _makers:
        for finished in list(_makers):
            _forget(finished)
        _makers[token] = RowMaker(*pickle.loads(recipe.read_bytes()))
    return _makers[token].run(items)


@functools.cache
def _this_machine() -> dict[str, Any]:
    return describe_environment()


def _run_on_cluster(token: str, recipe: bytes, items: list[WorkItem]) -> Batch:
    return _run_remotely(token, recipe, items)._replace(machine=_this_machine())


def _forget(token: str) -> None:
    if token in _makers:
        _makers.pop(token).close()


def _start_worker(parent: int, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the study ends its workers itself
    tempfile.tempdir = scratch  # a killed worker cannot remove its sandboxes' folders itself
    exit_with_parent(parent, lambda: shutil.rmtree(scratch, ignore_errors=True))


@contextmanager
def in_process(maker: RowMaker) -> Iterator[Backend]:
    """Run each batch as it is submitted."""

    def submit(items: list[WorkItem]) -> Future[Batch]:
        future: Future[Batch] = Future()
        future.set_result(maker.run(items))
        return future

    yield Backend(submit, lambda: 1)


@contextmanager
def _pool(jobs: int) -> Iterator[tuple[Executor, Path]]:
    """Yield ``jobs`` processes, each with one BLAS thread, and their scratch folder."""
    # Unlike multiprocessing, joblib's executor needs no `if __name__ == "__main__"` of its user.
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    scratch = tempfile.mkdtemp(prefix="noma_opt-")
    pool = ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(), scratch), env=ONE_THREAD
    )
    try:
        yield pool, Path(scratch)
    except BrokenProcessPool:
        raise ChildProcessError("A worker process died, perhaps out of memory.") from None
    finally:
        pool.shutdown(kill_workers=True)
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def shared_processes() -> Iterator[None]:
    """Let the studies of this block, which run in turn, start their local processes only once."""
    with ExitStack() as stack:
        earlier = _shared.set(functools.cache(lambda jobs: stack.enter_context(_pool(jobs))))
        stack.callback(_shared.reset, earlier)
        yield


@contextmanager
def local_processes(recipe: bytes, jobs: int) -> Iterator[Backend]:
    """Run batches in ``jobs`` processes. Each reads the study from a file, at its first batch."""
    shared = _shared.get()
    with nullcontext(shared(jobs)) if shared else _pool(jobs) as (pool, scratch):
        (file := scratch / "study").write_bytes(recipe)
        run = functools.partial(_run_locally, uuid.uuid4().hex, file)
        yield Backend(lambda items: pool.submit(run, items), lambda: 2 * jobs)


@contextmanager
def dask_cluster(recipe: bytes, address: str, say: Callable[[str], None]) -> Iterator[Backend]:
    """Run batches on a scheduler's workers. Dask runs those of a lost worker again."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask: run `pip install ".[cluster]"`.') from None

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    token = uuid.uuid4().hex
    workers: int | None = None

    def capacity() -> int:
        nonlocal workers
        before = workers
        workers = len(client.nthreads())
        if not workers and before != 0:
            lost = "The last worker has left the cluster. " if before else ""
            place = client.scheduler.address
            say(f"{lost}Waiting for a worker to join {place}; Ctrl-C stops the study.")
        elif workers and before == 0:
            say("A worker has joined.")
        return 2 * max(1, workers)

    with client:
        # A task, not scattered data: the scheduler can make it again when its holder dies.
        study = client.submit(bytes, recipe, key=f"noma-opt-study-{token}")
        submit = client.get_executor(pure=False).submit
        try:
            yield Backend(functools.partial(submit, _run_on_cluster, token, study), capacity)
        except (CancelledError, KilledWorker) as error:
            raise ChildProcessError(f"The cluster lost the study's work: {error!r}.") from None
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.run(_forget, token, on_error="ignore")
