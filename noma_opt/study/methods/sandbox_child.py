"""The far end of a `Sandbox`: build the user's code, and run it on request."""

import inspect
import os
import pickle
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from noma_opt.study.methods.fingerprint import numbers_digest
from noma_opt.study.methods.modules import Imports, always_read_source, module_digests
from noma_opt.study.methods.orphan import end_descendants, start_guard
from noma_opt.study.methods.reads import Reads
from noma_opt.study.methods.recipe import Recipe
from noma_opt.study.methods.sandbox import PAUSE, RESUME
from noma_opt.study.methods.seeding import Seed, seed_generators
from noma_opt.study.tracks.attempt import Attempt, attempt, failure, traceback_of
from noma_opt.study.tracks.track import Track
from noma_opt.support.compiled import rehearsal, require_compiled
from noma_opt.support.compiler.workers import pool as compilers
from noma_opt.support.errors import InputError
from noma_opt.support.processes import own_pipes


class Host:
    """Each public method is a request. It yields its replies, of which an error may be one."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._built: dict[str, Any] = {}
        self.reads: Reads | None = None

    def load(
        self, label: str, recipe: Recipe, track: Track | None, trials: Sequence[Any], seed: Seed
    ) -> Iterator[InputError | None]:
        if not recipe.built_in and self.reads is None:
            always_read_source()
            self.reads = Reads(Path(recipe.file).parent if recipe.file else Path.cwd())
        seed_generators(seed)
        try:
            self._built[label] = recipe.build(self._scratch)
        except InputError as error:
            yield error
        except (Exception, SystemExit) as error:
            yield InputError(f"{type(error).__name__}: {error}")
        else:
            if track is not None and trials:
                with rehearsal():
                    for task in trials:
                        attempt(track, self._built[label], task)
            yield None

    def traits(self, label: str, imports: Imports) -> Iterator[tuple[Any, ...]]:
        yield module_digests(imports), numbers_digest(self._built[label])

    def attempts(
        self, label: str, track: Track, batch: Sequence[tuple[Any, Seed]]
    ) -> Iterator[Attempt]:
        for task, seed in batch:
            names = list(vars(task))
            before = _state(task, names)
            seed_generators(seed)
            result = attempt(track, self._built[label], task)
            if _state(task, names) != before:
                result = failure("Changed the problem that it was given.", result.runtime_s)
            yield result

    def call(self, label: str, arguments: dict[str, Any] | None, seed: Seed) -> Iterator[Any]:
        seed_generators(seed)
        function = self._built[label]
        try:
            answer = _parameters(function) if arguments is None else _plain(function(**arguments))
        except (Exception, SystemExit) as error:
            answer = InputError(traceback_of(error))
        yield answer


def _state(task: object, names: list[str]) -> list[Any]:
    """Return what shows any change to a task's attributes, or to the arrays among them."""
    values = [vars(task).get(name) for name in names]
    values += [part for value in values if isinstance(value, tuple) for part in value]
    return [(x.shape, x.tobytes()) if isinstance(x, np.ndarray) else id(x) for x in values]


def _parameters(function: Any) -> dict[str, bool]:
    listed = inspect.signature(function).parameters.values()
    named = [it for it in listed if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    preset = getattr(function, "keywords", ())  # by its options
    return {it.name: it.default is it.empty for it in named if it.name not in preset}


def _plain(answer: Any) -> Any:
    """Return an array of numbers, a tuple of those, or else words that say what the answer is."""
    is_pair = isinstance(answer, list) and len(answer) == 2 and np.ndim(answer[0]) == 2
    return tuple(map(_array, answer)) if is_pair or isinstance(answer, tuple) else _array(answer)


def _array(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "iufc":
        return array
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _serve(host: Host) -> None:
    requests, replies = own_pipes()

    def send(reply: object) -> None:
        replies.write(pickle.dumps(reply))
        replies.flush()

    @contextmanager
    def paused() -> Iterator[None]:
        send(PAUSE)
        try:
            yield
        finally:
            send(RESUME)

    require_compiled()
    compilers.around_waits = paused
    while requests.peek(1):
        with paused():  # a request can import a library, such as CVXPY, which is nobody's run time
            request, arguments = pickle.load(requests)
        for answer in getattr(host, request)(*arguments):
            reads = {}
            if host.reads and host.reads.has_news:
                with paused():  # a large file takes long to digest
                    reads = host.reads.digests()
            send((answer, reads))


def _main(parent: int, scratch: Path) -> None:
    start_guard(parent, scratch)
    try:
        _serve(Host(scratch))
    finally:  # the pipes close when the study is killed
        end_descendants(os.getpid())
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _main(int(sys.argv[1]), Path(sys.argv[2]))
