"""Algorithm 1's loop: take a power step, accept it, and stop. A method supplies only the step.

Steps work in nats. For energy efficiency they maximise the sum rate less a price on power, and the
price is the efficiency of the last iterate: that is Dinkelbach's method, with one step for each
price. A step that raises this difference above zero raises the efficiency.
"""

import math
from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.allocator import Allocation, Status
from noma_opt.model.repair import SCRATCH_ROWS, pull_inside, restore_in
from noma_opt.model.scaling import ScaledProblem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray, Matrix, Vector
from noma_opt.support.choices import PAPER_ITERATIONS
from noma_opt.support.compiled import inline_kernel, solver_clock
from noma_opt.support.errors import InputError, check_count, check_number
from noma_opt.support.limits import LARGEST_REPAIR

from ..optimiser import GeneralOptimiser, Multipliers, spread_evenly
from ..start import starting_point

# An exact step never lowers the objective. A fall, in bit/s/Hz, past the first bound is reported,
# and one past the second means that the solver's answer was wrong, whatever its status.
_NOTED_FALL = 1e-9
_FATAL_FALL = 0.05
_NOTED_REPAIR = 1e-6  # of the budget; `Allocation.repair` records a smaller one too
_INACCURATE = "the step lowered the objective, or missed a constraint by more than round-off"
_STEPS_A_CALL = 20  # between calls, Python can see Ctrl-C and reads the clock


class State(NamedTuple):
    """The numbers that a run keeps. Kernels change them by name, in a record of these fields."""

    iterations: int
    refused: int  # steps that were slightly worse than the last iterate
    repair: float  # the largest so far
    power_price: float  # the efficiency of the last iterate; 0 for a sum rate
    power_drawn: float  # what the objective divides the rates by; 1 for a sum rate
    converged: bool
    inaccurate: bool


_STATE = np.dtype(list(State.__annotations__.items()), align=True)


class Progress(NamedTuple):
    """The state of a run, in arrays, so that compiled steps can advance it without Python."""

    power: Vector  # the last iterate
    weight: Vector  # of each user's rate, over the mean
    mean_weight: float
    tolerance: float
    history: Vector
    state: Annotated[NDArray[np.void], _STATE, 1]  # one record
    scratch: Matrix


class StepError(Exception):
    """A subproblem was not solved accurately."""


class Steps(ABC):
    """The power steps of one run. They hold all that a method remembers between iterations."""

    why_unpriced: ClassVar[str] = ""  # a note for an answer that has no multipliers

    def __init__(self, problem: Problem, scaled: ScaledProblem) -> None:
        self.problem = problem
        self.scaled = scaled
        self.solver_s = 0.0
        self.fallbacks: dict[str, int] = {}  # what steps fell back on, and how many did

    @abstractmethod
    def take(self, progress: Progress, most: int) -> None:
        """Take from one to ``most`` steps, and hand each to `accept`; or raise `StepError`."""

    @abstractmethod
    def multipliers(self, scale: float) -> Multipliers:
        """Return the last step's multipliers in the problem's units, times ``scale``."""

    def fall_back(self, method: str, steps: int = 1) -> None:
        """Record that this many steps fell back on another method."""
        self.fallbacks[method] = self.fallbacks.get(method, 0) + steps


class IterativeAllocator(GeneralOptimiser):
    """Repeat a power step from equal power. Every iterate is feasible and no worse than the last.

    Parameters
    ----------
    max_iterations : int
        For each SIC order.
    tolerance : float
        Stop once an iteration gains less than this: in bit/s/Hz, or as a share of a value that is
        under 1. With 0, never stop early.
    trace : bool
        Keep the powers and multipliers of every iteration in `Allocation.trace`.
    """

    handled_objectives: ClassVar[tuple[str, ...]] = ("sum-rate", "energy-efficiency")
    starts_at_full_power = False

    def __init__(
        self, max_iterations: int = PAPER_ITERATIONS, tolerance: float = 1e-6, trace: bool = False
    ) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)
        if trace not in (True, False):
            raise InputError(f"trace must be true or false, not {trace!r}.")
        self.trace = trace

    @abstractmethod
    def steps(self, problem: Problem, scaled: ScaledProblem) -> Steps:
        """Set up the power steps for one problem, in the SIC order of ``scaled``."""

    def solve_scaled(
        self, problem: Problem, scaled: ScaledProblem, earlier: FloatArray, started: float
    ) -> Allocation:
        steps = self.steps(problem, scaled)
        start = starting_point(scaled, earlier, self.starts_at_full_power)
        progress = begin(scaled, start, self.max_iterations, self.tolerance)
        times: list[float] = []
        trace: list[Allocation] = []
        while True:
            most = 1 if self.trace else min(self.max_iterations - len(times), _STEPS_A_CALL)
            before = solver_clock() - started
            fault = _take(steps, progress, most)
            state = State._make(progress.state.item())
            times += spread_evenly(state.iterations - len(times), before, solver_clock() - started)
            if fault or state.inaccurate:
                return _failure(steps, progress, times, fault or _INACCURATE)
            if self.trace:
                trace.append(_answer(steps, progress, state, times))
            if state.converged or state.iterations == self.max_iterations:
                return _answer(steps, progress, state, times, tuple(trace))


def _take(steps: Steps, progress: Progress, most: int) -> str:
    """Take up to ``most`` steps. Return why one failed, or an empty text."""
    try:
        steps.take(progress, most)
    except StepError as error:
        return str(error)
    return ""


def begin(scaled: ScaledProblem, power: FloatArray, iterations: int, tolerance: float) -> Progress:
    """Return the state of a feasible problem before the first step from ``power``."""
    users = len(power)
    goal = scaled.goal
    state = np.zeros(1, _STATE)
    if goal.power_factor > 0.0:
        efficiency = pull_inside(scaled, power.copy())
        state["power_price"] = efficiency * math.log(2.0) * goal.power_factor
    mean_weight = sum(goal.weight.tolist()) / users
    return Progress(
        power=power,
        weight=goal.weight / mean_weight,
        mean_weight=mean_weight,
        tolerance=tolerance,
        history=np.empty(iterations),
        state=state,
        scratch=np.empty((SCRATCH_ROWS, users)),
    )


@inline_kernel
def accept(scaled: ScaledProblem, progress: Progress, candidate: Vector) -> bool:
    """Make a step's powers feasible and record them. Return whether to go on."""
    state = progress.state[0]
    goal = scaled.goal
    done = state["iterations"]
    best = progress.history[done - 1] if done else -math.inf
    value, moved = restore_in(scaled, candidate, progress.scratch)

    total = 0.0
    for k in range(len(candidate)):
        total += candidate[k]
    state["power_drawn"] = goal.fixed_power + goal.power_factor * total
    gain = (value - best) * state["power_drawn"] / progress.mean_weight  # in bit/s/Hz
    if not (math.isfinite(value) and moved <= LARGEST_REPAIR) or gain < -_FATAL_FALL:
        state["inaccurate"] = True
        return False

    if gain < -_NOTED_FALL:
        state["refused"] += 1
        value = best
    else:
        state["repair"] = max(state["repair"], moved)
        for k in range(len(candidate)):
            progress.power[k] = candidate[k]
    progress.history[done] = value
    state["iterations"] += 1
    state["power_price"] = value * math.log(2.0) * goal.power_factor
    # A small gain is no sign of the end while the rates themselves are small.
    enough = progress.tolerance * min(value * state["power_drawn"] / progress.mean_weight, 1.0)
    state["converged"] = progress.tolerance > 0.0 and gain <= enough
    return not state["converged"]


def _answer(
    steps: Steps,
    progress: Progress,
    state: State,
    times: list[float],
    trace: tuple[Allocation, ...] = (),
) -> Allocation:
    """Put a run into words and the caller's units."""
    done = state.iterations
    notes = []
    for method, count in steps.fallbacks.items():
        notes.append(f"Fell back on {method} in {count} of {done} iterations.")
    if state.refused:
        notes.append(
            f"Refused {state.refused} of {done} steps, which round-off made slightly worse."
        )
    if state.repair > _NOTED_REPAIR:
        notes.append(
            "Restoring feasibility after the solver's round-off moved the powers by at most "
            f"{state.repair:.1e} of the budget."
        )

    lam, mu, nu = steps.multipliers(1 / state.power_drawn)
    if lam is None and steps.why_unpriced:
        notes.append(steps.why_unpriced)
    return Allocation(
        progress.power * steps.scaled.unit,
        Status.CONVERGED if state.converged else Status.ITERATION_LIMIT,
        " ".join(notes),
        iterations=done,
        history=tuple(progress.history[:done].tolist()),
        budget_multiplier=lam,
        rate_multipliers=mu,
        limit_multipliers=nu,
        repair=state.repair,
        trace=trace,
        solver_s=steps.solver_s,
        history_s=tuple(times),
        fell_back=bool(steps.fallbacks),
    )


def _failure(steps: Steps, progress: Progress, times: list[float], fault: str) -> Allocation:
    done = len(times)
    return Allocation(
        None,
        Status.FAILED,
        f"Iteration {done + 1} failed: {fault}.",
        iterations=done,
        history=tuple(progress.history[:done].tolist()),
        solver_s=steps.solver_s,
        history_s=tuple(times),
    )
