"""One timed call of an allocator or a scheme, reduced to plain data whatever it did."""

import itertools
import math
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.problem import Problem, power_vector
from noma_opt.study.plugins.kinds import ALLOCATOR, SCHEME
from noma_opt.study.plugins.seeding import Seed, seeded
from noma_opt.support.arrays import FloatArray
from noma_opt.support.compiled import seconds_waited, solver_clock
from noma_opt.support.paths import without_folders

if TYPE_CHECKING:  # a study loads CVXPY and the schemes only if it needs them
    from noma_opt.convex import Subproblem
    from noma_opt.schemes import Downlink, Slot

Task: TypeAlias = "Problem | Subproblem | Downlink"

# The statuses that promise feasible powers, where there are any.
SUCCESS = (Status.OPTIMAL, Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_EMPTY: FloatArray = np.empty(0)
_MAX_MESSAGE = 1000
_MAX_FRAMES = 20
_BRIEF_S = 0.1  # a longer call loses little of its time to cold caches


class Attempt(NamedTuple):
    """An entrant's claim: one finite ``power`` a user, or well-formed ``slots``, or neither."""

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
    limit_multipliers: FloatArray | None = None
    solver_s: float = math.nan
    history_s: FloatArray = _EMPTY
    traceback: str = ""  # of an exception that it raised; for the terminal, not for the rows
    slots: "list[Slot] | None" = None
    claimed_sum_rate: float = math.nan
    method_version: int = 1

    @property
    def answered(self) -> bool:
        """Whether there is anything to audit."""
        return self.power is not None or self.slots is not None

    def timed_as(self, again: "Attempt") -> "Attempt":
        """Return this answer with the times of a second call."""
        same_steps = len(again.history_s) == len(self.history)
        return self._replace(
            runtime_s=again.runtime_s,
            solver_s=again.solver_s,
            history_s=again.history_s if same_steps else _EMPTY,
        )


def attempt(method: Any, problem: Task, seed: Seed | None = None) -> Attempt:
    """Time an allocator on a `Problem` or a `Subproblem`, or a scheme on a `Downlink`.

    An exception or a malformed answer becomes a ``failed`` attempt. With ``seed``, NumPy's and
    Python's global generators start from it for this call.
    """
    if seed is not None:
        with seeded(seed):
            return attempt(method, problem)
    start = solver_clock()
    try:
        if isinstance(problem, Problem):
            result = method.allocate(problem)
        elif _is_subproblem(problem):
            result = problem.solve(method)
        else:
            result = method.transmit(problem)
    except (Exception, SystemExit) as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # as a user's own Numba code wraps it
            raise KeyboardInterrupt from None
        failed = failure(f"Raised {type(error).__name__}: {error}", solver_clock() - start)
        return failed._replace(traceback=traceback_of(error))
    found = claim(result, problem, solver_clock() - start)
    if not isinstance(problem, Problem) and not _is_subproblem(problem):
        return _with_account(found, method, problem)
    return found


def _with_account(found: Attempt, scheme: Any, downlink: Any) -> Attempt:
    """Add the version of a built-in search, and its proof if it has no answer."""
    from noma_opt.schemes.optimised.scaled import OptimisedScheme

    if not isinstance(scheme, OptimisedScheme):
        return found
    proof = scheme.out_of_reach(downlink) if found.status == Status.INFEASIBLE else ""
    return found._replace(message=proof or found.message, method_version=scheme.method_version)


def warm_attempt(method: Any, problem: Task) -> Attempt:
    """Run a built-in entrant; and again if it waited for a kernel, which slows what follows."""
    waited = seconds_waited()
    result = attempt(method, problem)
    disturbed = seconds_waited() > waited and result.runtime_s < _BRIEF_S
    return attempt(method, problem) if disturbed else result


def claim(result: object, problem: Task, runtime_s: float = math.nan) -> Attempt:
    """Return an answer as plain data. A malformed one becomes a ``failed`` attempt."""
    try:
        if isinstance(problem, Problem):
            return _plain(result, problem, runtime_s)
        if _is_subproblem(problem):
            return _plain(result, problem.problem, runtime_s)
        return _plain_slots(result, cast("Downlink", problem), runtime_s)
    except (TypeError, ValueError, OverflowError) as error:
        return failure(f"Returned a malformed answer: {error}", runtime_s)


def failure(message: str, runtime_s: float = math.nan) -> Attempt:
    """Return a ``failed`` attempt."""
    return Attempt(Status.FAILED.value, _message(message), runtime_s)


def _is_subproblem(task: Task) -> TypeGuard["Subproblem"]:
    return hasattr(task, "closed_form")  # its class is not imported here


def traceback_of(error: BaseException) -> str:
    """Return the traceback from the entrant's method down, without the frame that called it."""
    frames = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, frames, limit=-_MAX_FRAMES)
    return "".join(map(_storable, lines)).rstrip()


def _message(message: object) -> str:
    text = _storable(message)
    return without_folders(text) if "/" in text or "\\" in text else text


def _storable(message: object) -> str:
    return str(message)[:_MAX_MESSAGE].encode(errors="replace").decode().replace("\0", "")


def _plain(result: Any, problem: Problem, runtime: float) -> Attempt:
    if not isinstance(result, Allocation):
        raise TypeError(f"{type(result).__name__} is not an Allocation.")
    status = Status(result.status)
    power = None
    if status not in (Status.INFEASIBLE, Status.FAILED):
        if result.power is not None:
            power = power_vector(problem, result.power, strict=True)
            if not math.hypot(*power.tolist()) < 1e100 * problem.budget:
                raise ValueError("a power is over 1e100 times the budget.")
        elif status is not Status.TIME_LIMIT:
            raise ValueError(f"the status is {status}, but power is None.")
    mu = result.rate_multipliers
    history = _series(result.history)
    history_s = _series(result.history_s)
    if len(history_s) not in (0, len(history)):
        history_s = _EMPTY  # as when a wrapper replaces only the history of another's answer
    return Attempt(
        status.value,
        _message(result.message or ""),
        runtime,
        power,
        iterations=int(np.int64(result.iterations or 0)),
        history=history,
        upper_bound=_number(result.upper_bound),
        repair=float(result.repair),
        budget_multiplier=_number(result.budget_multiplier),
        rate_multipliers=None if mu is None else np.array(mu, float).reshape(problem.users),
        limit_multipliers=_limit_multipliers(result, problem),
        solver_s=_number(result.solver_s),
        history_s=history_s,
    )


def _limit_multipliers(result: Allocation, problem: Problem) -> FloatArray | None:
    if result.limit_multipliers is None or problem.power_limits is None:
        return None
    return np.array(result.limit_multipliers, float).reshape(problem.power_limits.bound.shape)


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _series(values: Any) -> FloatArray:
    return _EMPTY if values is None else np.array(values, float).ravel()


def _plain_slots(result: Any, downlink: "Downlink", runtime: float) -> Attempt:
    from noma_opt.schemes.audit import checked_slots
    from noma_opt.schemes.scheme import Slot

    if result is None:
        return Attempt(Status.INFEASIBLE.value, "It cannot meet the minimum rates.", runtime)
    slots = []  # made anew, since the scheme's own may hold objects that only its process knows
    for vectors, groups, split, share, analog in checked_slots(downlink, result):
        sent = vectors * math.sqrt(downlink.budget)
        slots.append(
            Slot(
                sent[:, :-1],
                groups=groups,
                common=sent[:, -1],
                common_split=split,
                share=share,
                analog=analog,
            )
        )
    return Attempt(
        Status.HEURISTIC.value,
        _message(getattr(result, "note", "")),
        runtime,
        slots=slots,
        claimed_sum_rate=float(getattr(result, "claimed_sum_rate", math.nan)),
    )


def warm_up(methods: Sequence[Any], rules: Sequence[dict[str, Any]] = ({},)) -> None:
    """Run built-in entrants down their usual paths, the likeliest first, to call their kernels.

    Each of ``rules`` holds a SIC rule and an objective, as `Problem` takes them.
    """
    allocators = [method for method in methods if ALLOCATOR.fits(method)]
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
    schemes = [method for method in methods if SCHEME.fits(method)]
    if schemes:
        _warm_schemes(schemes, rules)


def _warm_schemes(schemes: Sequence[Any], rules: Sequence[dict[str, Any]]) -> None:
    from noma_opt.radio.channel import draw_channels
    from noma_opt.schemes import Downlink

    channels = draw_channels(4, 3)
    for rule, scheme in itertools.product(rules, schemes):
        asked = {name: value for name, value in rule.items() if name != "sic"}
        attempt(scheme, Downlink(channels, noise=0.1, min_rate=0.2, rf_chains=2, **asked))
