"""The far end of a `Sandbox`: build allocators and run them on request."""

import copy
import faulthandler
import os
import pickle
import shutil
import sys
from pathlib import Path

from noma_opt.allocator import PowerAllocator
from noma_opt.problem import Problem
from noma_opt.study.plugins.attempt import Attempt, attempt, failure, warm_up
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.modules import Imports, module_digests
from noma_opt.study.plugins.orphan import end_descendants, exit_with_parent
from noma_opt.study.plugins.seeding import Seed, seeded
from noma_opt.support.compiled import require_compiled
from noma_opt.support.errors import InputError


def _load(entrant: Entrant, allocators: dict[str, PowerAllocator], scratch: Path) -> str:
    try:
        allocators[entrant.label] = entrant.build(scratch)
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"
    if entrant.built_in:
        warm_up(allocators[entrant.label], entrant.rules)
    return ""


def _load_kernels() -> None:
    """Load what any allocator calls, which would otherwise count against its first time limit."""
    require_compiled()
    problem = Problem([[2.0], [1.0]], [0, 0], noise=1.0, budget=3.0, min_rate=0.5)
    problem.is_feasible()
    problem.rates([1.0, 2.0])


def _run(allocator: PowerAllocator, problem: Problem, seed: Seed | None) -> Attempt:
    given = copy.copy(problem)
    result = attempt(allocator, given, seed)
    if any(pickle.dumps(vars(given).get(k)) != pickle.dumps(v) for k, v in vars(problem).items()):
        return failure("Changed the problem that it was given.", result.runtime_s)
    return result


def _serve(scratch: Path) -> None:
    # The pipes move aside: what an allocator prints goes to standard error, and it reads nothing.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    _load_kernels()
    allocators: dict[str, PowerAllocator] = {}
    while requests.peek(1):
        request, seed, limit = pickle.load(requests)
        # Ends a call that holds the GIL for ever, should the parent no longer be there to do it.
        faulthandler.dump_traceback_later(limit + 10, exit=True)
        if isinstance(request, Entrant):
            with seeded(seed):
                pickle.dump(_load(request, allocators, scratch), replies)
        elif isinstance(request, Imports):
            pickle.dump(module_digests(request), replies)
        else:
            pickle.dump(_run(allocators[request[0]], request[1], seed), replies)
        replies.flush()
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
