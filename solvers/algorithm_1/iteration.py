"""The loop and the report of the allocators that repeat a power step."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from noma_opt.allocator import Allocation, Status
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import ScaledProblem, scale_problem
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_count, check_number

from ..optimiser import INFEASIBLE, FixedOrderOptimiser
from ..start import starting_point
from .progress import CONVERGED, INACCURATE, ITERATIONS, RUNNING, STATE, Progress, begin

_STEPS_A_CALL = 20  # between calls, Python can see Ctrl-C


class StepError(Exception):
    """A subproblem was not solved accurately."""


# Takes power steps and hands each to `accept`, until it refuses more or the count is reached.
Advance = Callable[[Progress, int], None]


class IterativeAllocator(FixedOrderOptimiser):
    """Repeat a power step from equal power. Every iterate is feasible and no worse than the last.

    Parameters
    ----------
    max_iterations : int
        For each SIC order.
    tolerance : float
        Stop once an iteration gains less than this, in bit/s/Hz. With 0, never stop early.
    trace : bool
        Keep the powers and multipliers of every iteration in `Allocation.trace`.
    """

    handled_objectives: ClassVar[tuple[str, ...]] = ("sum-rate", "energy-efficiency")
    fallback = ""  # what a step falls back on, for the message
    starts_at_full_power = False

    def __init__(
        self, max_iterations: int = 20, tolerance: float = 1e-6, trace: bool = False
    ) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)
        if trace not in (True, False):
            raise InputError(f"trace must be true or false, not {trace!r}.")
        self.trace = trace

    @abstractmethod
    def stepper(self, scaled: ScaledProblem) -> Advance:
        """Set up the power step for one problem. All state lives in what is returned."""

    def solve_order(
        self, problem: Problem, arrays: ProblemArrays, earlier: FloatArray
    ) -> Allocation:
        scaled = scale_problem(arrays)
        if not scaled.feasible:
            return INFEASIBLE
        advance = self.stepper(scaled)
        start = starting_point(scaled, earlier, self.starts_at_full_power)
        progress = begin(scaled, start, self.max_iterations, self.tolerance)
        counts, trace, error = progress.counts, [], ""
        try:
            while counts[STATE] == RUNNING and (left := self.max_iterations - counts[ITERATIONS]):
                advance(progress, 1 if self.trace else min(int(left), _STEPS_A_CALL))
                if self.trace:
                    trace.append(self._answer(scaled, progress, arrays.noise))
        except StepError as failure:
            error = str(failure)
        return self._answer(scaled, progress, arrays.noise, error, tuple(trace))

    def _answer(
        self,
        scaled: ScaledProblem,
        progress: Progress,
        noise: FloatArray,
        error: str = "",
        trace: tuple[Allocation, ...] = (),
    ) -> Allocation:
        """Put a run into words and the caller's units. ``error`` says why a step failed."""
        done, state, refused, fallbacks = progress.counts.tolist()
        repair, _, worth = progress.figures.tolist()
        history = tuple(progress.history[:done].tolist())
        if error or state == INACCURATE:
            error = error or "the step lowered the objective or was not finite"
            message = f"Iteration {done + 1} failed: {error}."
            return Allocation(None, Status.FAILED, message, done, history)
        notes = []
        if fallbacks:
            notes.append(f"Fell back on {self.fallback} in {fallbacks} of {done} iterations.")
        if refused:
            notes.append(f"Refused {refused} of {done} steps, which round-off made slightly worse.")
        if repair > 1e-9:
            notes.append(f"Restoring feasibility moved up to {repair:.1e} of the budget.")
        status = Status.CONVERGED if state == CONVERGED else Status.ITERATION_LIMIT
        power, message = progress.power * scaled.unit, " ".join(notes)
        price = progress.multipliers.item(0) * worth / scaled.unit
        mu = progress.multipliers[1:] * worth / noise
        return Allocation(power, status, message, done, history, price, mu, None, repair, trace)
