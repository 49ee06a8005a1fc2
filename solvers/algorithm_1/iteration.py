"""The loop and the report of the allocators that repeat a power step."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from noma_opt.allocator import Allocation, Status
from noma_opt.model.network import Network, build_network
from noma_opt.model.system import System
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_count, check_number

from ..optimiser import INFEASIBLE, FixedOrderOptimiser
from .progress import (
    CONVERGED,
    INACCURATE,
    ITERATIONS,
    RUNNING,
    STATE,
    Progress,
    Summary,
    begin,
    summarise,
)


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

    def __init__(
        self, max_iterations: int = 20, tolerance: float = 1e-6, trace: bool = False
    ) -> None:
        self.max_iterations = check_count("max_iterations", max_iterations, high=10**7)
        self.tolerance = check_number("tolerance", tolerance, 0.0)
        if trace not in (True, False):
            raise InputError(f"trace must be true or false, not {trace!r}.")
        self.trace = trace

    @abstractmethod
    def stepper(self, network: Network) -> Advance:
        """Set up the power step for one problem. All state lives in what is returned."""

    def solve_order(self, system: System, earlier: FloatArray) -> Allocation:
        network = build_network(system)
        if not network.feasible:
            return INFEASIBLE
        advance = self.stepper(network)
        progress = begin(network, earlier, self.max_iterations, self.tolerance)
        counts, trace, error = progress.counts, [], ""
        try:
            while counts[STATE] == RUNNING and counts[ITERATIONS] < self.max_iterations:
                advance(progress, 1 if self.trace else self.max_iterations)
                if self.trace:
                    trace.append(self.answer(summarise(network, progress, system.noise)))
        except StepError as failure:
            error = str(failure)
        return self.answer(summarise(network, progress, system.noise), error, tuple(trace))

    def answer(
        self, summary: Summary, error: str = "", trace: tuple[Allocation, ...] = ()
    ) -> Allocation:
        """Put a run into words. ``error`` says why a step could not be taken."""
        power, price, mu, values, repair, state, kept, fallbacks = summary
        done, history = len(values), tuple(values.tolist())
        if error or state == INACCURATE:
            error = error or "the step lowered the objective or was not finite"
            message = f"Iteration {done + 1} failed: {error}."
            return Allocation(None, Status.FAILED, message, done, history)
        notes = []
        if fallbacks:
            notes.append(f"Fell back on {self.fallback} in {fallbacks} of {done} iterations.")
        if kept:
            notes.append(f"Refused {kept} of {done} steps, which round-off made slightly worse.")
        if repair > 1e-9:
            notes.append(f"Restoring feasibility moved up to {repair:.1e} of the budget.")
        status = Status.CONVERGED if state == CONVERGED else Status.ITERATION_LIMIT
        message = " ".join(notes)
        return Allocation(power, status, message, done, history, price, mu, None, repair, trace)
