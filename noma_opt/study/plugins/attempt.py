"""One timed call of an allocator, reduced to plain data whatever it did."""

import itertools
import math
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.problem import Problem, power_vector
from noma_opt.study.plugins.seeding import Seed, seeded
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import seconds_waited, solver_clock

# The statuses that promise feasible powers, where there are any.
SUCCESS = (Status.OPTIMAL, Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_EMPTY: FloatArray = np.empty(0)
_MAX_MESSAGE = 1000
_MAX_FRAMES = 20
_BRIEF_S = 0.1  # a longer call loses little of its time to cold caches


class Attempt(NamedTuple):
    """An allocator's claim. ``power`` is None or holds one finite number a user."""

    status: str
    message: str
    runtime_s: float = math.nan
    power: FloatArray | None = None
    iterations: int = 0
    history: FloatArray = _EMPTY
    upper_bound: float = math.nan
    repair: float = 0.0
    budget_multiplier: float = math.nan
    rate_multipliers: FloatArray | None = None
    traceback: str = ""  # of an exception that it raised; for the terminal, not for the rows


def attempt(allocator: PowerAllocator, problem: Problem, seed: Seed | None = None) -> Attempt:
    """Time ``allocate`` alone. An exception or a malformed answer becomes a ``failed`` attempt.

    With ``seed``, NumPy's and Python's global generators start from it for this call.
    """
    if seed is not None:
        with seeded(seed):
            return attempt(allocator, problem)
    start = solver_clock()
    try:
        result = allocator.allocate(problem)
    except (Exception, SystemExit) as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # as a user's own Numba code wraps it
            raise KeyboardInterrupt from None
        failed = failure(f"Raised {type(error).__name__}: {error}", solver_clock() - start)
        return failed._replace(traceback=_traceback(error))
    return claim(result, problem, solver_clock() - start)


def warm_attempt(allocator: PowerAllocator, problem: Problem) -> Attempt:
    """Run a built-in allocator; and again if it waited for a kernel, which slows what follows."""
    waited, result = seconds_waited(), attempt(allocator, problem)
    disturbed = seconds_waited() > waited and result.runtime_s < _BRIEF_S
    return attempt(allocator, problem) if disturbed else result


def claim(result: object, problem: Problem, runtime_s: float = math.nan) -> Attempt:
    """Return an `Allocation` as plain data. A malformed one becomes a ``failed`` attempt."""
    try:
        return _plain(result, problem, runtime_s)
    except (TypeError, ValueError, OverflowError) as error:
        return failure(f"Returned a malformed answer: {error}", runtime_s)


def failure(message: str, runtime_s: float = math.nan) -> Attempt:
    """Return a ``failed`` attempt."""
    return Attempt(Status.FAILED.value, _storable(message), runtime_s)


def _traceback(error: BaseException) -> str:
    """Return the traceback from ``allocate`` down, without the frame that called it."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, frames, limit=-_MAX_FRAMES)
    return "".join(map(_storable, lines)).rstrip()


def _storable(message: object) -> str:
    return str(message)[:_MAX_MESSAGE].encode(errors="replace").decode().replace("\0", "")


def _plain(result: Any, problem: Problem, runtime: float) -> Attempt:
    if not isinstance(result, Allocation):
        raise TypeError(f"{type(result).__name__} is not an Allocation.")
    status, power = Status(result.status), None
    if status not in (Status.INFEASIBLE, Status.FAILED):
        if result.power is not None:
            power = power_vector(problem, result.power, strict=True)
            if not max(map(abs, power.tolist())) < 1e100 * problem.budget:
                raise ValueError("a power is over 1e100 times the budget.")
        elif status is not Status.TIME_LIMIT:
            raise ValueError(f"the status is {status}, but power is None.")
    mu = result.rate_multipliers
    return Attempt(
        status.value,
        _storable(result.message or ""),
        runtime,
        power,
        int(np.int64(result.iterations or 0)),
        _EMPTY if result.history is None else np.array(result.history, float).ravel(),
        math.nan if result.upper_bound is None else float(result.upper_bound),
        float(result.repair),
        math.nan if result.budget_multiplier is None else float(result.budget_multiplier),
        None if mu is None else np.array(mu, float).reshape(problem.users),
    )


def warm_up(allocators: Sequence[PowerAllocator], rules: Sequence[dict[str, Any]] = ({},)) -> None:
    """Run built-in allocators down their usual paths, the likeliest first, to call their kernels.

    Each of ``rules`` holds a SIC rule and an objective, as `Problem` takes them.
    """
    shielded = [[2.0, 0.0], [1.0, 0.2], [0.0, 1.0]]
    exposed = [[2.0, 0.3], [1.0, 0.01], [0.2, 1.0]]
    cases = (
        (shielded, 0.5, None),
        (exposed, 0.5, None),
        (shielded, 0.5, 0.7),
        (exposed, 50.0, None),
    )
    for (gains, floor, cap), rule, allocator in itertools.product(cases, rules, allocators):
        limits: dict[str, Any] = {"noise": 0.1, "budget": 3.0, "min_rate": floor, "power_cap": cap}
        attempt(allocator, Problem(gains, [0, 0, 1], **limits, **rule))
