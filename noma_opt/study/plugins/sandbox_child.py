"""The far end of a `Sandbox`: build entrants and run them on request."""

import copy
import faulthandler
import inspect
import os
import pickle
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from noma_opt.study.plugins.attempt import Attempt, attempt, failure, traceback_of, warm_up
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.modules import Imports, module_digests
from noma_opt.study.plugins.orphan import end_descendants, exit_with_parent
from noma_opt.study.plugins.sandbox import PAUSE, RESUME, Call
from noma_opt.study.plugins.seeding import Seed, seeded
from noma_opt.support.compiled import rehearsal, require_compiled
from noma_opt.support.compiler.workers import pool as compilers
from noma_opt.support.errors import InputError
from noma_opt.support.processes import own_pipes


def _load(entrant: Entrant, built: dict[str, Any], scratch: Path) -> str:
    try:
        built[entrant.label] = entrant.build(scratch)
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"
    if entrant.built_in:
        with rehearsal():
            warm_up([built[entrant.label]], entrant.rules)
    return ""


def _run(method: Any, problem: Any, seed: Seed | None) -> Attempt:
    given = copy.copy(problem)
    result = attempt(method, given, seed)
    if any(pickle.dumps(vars(given).get(k)) != pickle.dumps(v) for k, v in vars(problem).items()):
        return failure("Changed the problem that it was given.", result.runtime_s)
    return result


def _call(function: Any, arguments: dict[str, Any] | None) -> tuple[str, Any]:
    """Return what went wrong, and the answer in types that any process knows."""
    try:
        if arguments is None:
            listed = inspect.signature(function).parameters.values()
            named = [it for it in listed if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
            preset = getattr(function, "keywords", ())  # by its options
            return "", {it.name: it.default is it.empty for it in named if it.name not in preset}
        answer = function(**arguments)
        is_pair = isinstance(answer, list) and len(answer) == 2 and np.ndim(answer[0]) == 2
        if is_pair or isinstance(answer, tuple):
            return "", tuple(map(_plain, answer))
        return "", _plain(answer)
    except (Exception, SystemExit) as error:
        return traceback_of(error), None


def _plain(value: Any) -> Any:
    """Return an array of numbers, or else words that say what the value is."""
    array = np.asarray(value)
    if array.dtype.kind in "iufc":
        return array
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _serve(scratch: Path) -> None:
    requests, replies = own_pipes()

    def send(reply: object) -> None:
        replies.write(pickle.dumps(reply))
        replies.flush()

    def watch() -> None:
        # Ends a call that holds the GIL for ever, should the parent no longer be there to do it.
        faulthandler.dump_traceback_later(limit + 10, exit=True)

    @contextmanager
    def paused() -> Iterator[None]:
        faulthandler.cancel_dump_traceback_later()
        send(PAUSE)
        try:
            yield
        finally:
            send(RESUME)
            watch()

    require_compiled()
    compilers.around_waits = paused
    built: dict[str, Any] = {}
    while requests.peek(1):
        send(PAUSE)  # a request can import a library, such as CVXPY, which is nobody's run time
        request, seed, limit = pickle.load(requests)
        send(RESUME)
        watch()
        if isinstance(request, Entrant):
            with seeded(seed):
                send(_load(request, built, scratch))
        elif isinstance(request, Call):
            with seeded(seed):
                send(_call(built[request.label], request.arguments))
        elif isinstance(request, Imports):
            send(module_digests(request))
        else:
            send(_run(built[request[0]], request[1], seed))
        faulthandler.cancel_dump_traceback_later()


def _main(parent: int, scratch: Path) -> None:
    def tidy() -> None:
        end_descendants(os.getpid())
        shutil.rmtree(scratch, ignore_errors=True)

    exit_with_parent(parent, tidy)
    try:
        _serve(scratch)
    finally:  # the pipes close when the study is killed
        tidy()


if __name__ == "__main__":
    _main(int(sys.argv[1]), Path(sys.argv[2]))
