"""The far end of a `Sandbox`: build allocators and run them on request."""

import copy
import faulthandler
import os
import pickle
import sys

from noma_opt.allocator import PowerAllocator
from noma_opt.problem import Problem
from noma_opt.study.plugins.attempt import Attempt, attempt, failure, warm_up
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.orphan import exit_with_parent
from noma_opt.support.errors import InputError


def _load(entrant: Entrant, allocators: dict[str, PowerAllocator]) -> str:
    try:
        allocators[entrant.label] = entrant.build()
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"
    if entrant.built_in:
        warm_up(allocators[entrant.label])
    return ""


def _run(allocator: PowerAllocator, problem: Problem) -> Attempt:
    given = copy.copy(problem)
    result = attempt(allocator, given)
    if any(pickle.dumps(vars(given).get(k)) != pickle.dumps(v) for k, v in vars(problem).items()):
        return failure("Changed the problem that it was given.", result.runtime_s)
    return result


def _serve() -> None:
    exit_with_parent(int(sys.argv[1]))
    # The pipes move aside: what an allocator prints goes to standard error, and it reads nothing.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    allocators: dict[str, PowerAllocator] = {}
    while requests.peek(1):
        request, limit = pickle.load(requests)
        # Ends a call that holds the GIL for ever, should the parent no longer be there to do it.
        faulthandler.dump_traceback_later(limit + 10, exit=True)
        if isinstance(request, Entrant):
            pickle.dump(_load(request, allocators), replies)
        else:
            pickle.dump(_run(allocators[request[0]], request[1]), replies)
        replies.flush()
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
