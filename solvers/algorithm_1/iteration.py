"""Iteration, stopping and reporting for the allocators that repeat a power step."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noma_opt.allocator import Allocation, PowerAllocator, Status
from noma_opt.infeasible import report_infeasible
from noma_opt.model.network import Network, build_network
from noma_opt.model.points import equal_power, settle
from noma_opt.model.system import system_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import InputError, check_count, check_number

# An exact step never lowers the sum rate. A fall, in bit/s/Hz, past the first bound is reported,
# and one past the second means that the solver's answer was wrong, whatever its status.
_NOTED_FALL = 1e-9
_FATAL_FALL = 0.05

ITERATIONS, STATE, KEPT, FALLBACKS = range(4)  # the entries of Progress.counts
RUNNING, CONVERGED, INACCURATE = range(3)  # its states


class Progress(NamedTuple):
    """The state of a run, in arrays, so that compiled steps can advance it without Python."""

    power: FloatArray
    multipliers: FloatArray  # λ, then each user's μ
    history: FloatArray
    repair: FloatArray  # one entry: the largest so far
    counts: IntArray
    tolerance: float


class StepError(Exception):
    """A subproblem was not solved accurately."""


# Takes power steps and hands each to `accept`, until it refuses more or the count is reached.
Advance = Callable[[Progress, int], None]


@kernel
def accept(
    network: Network, progress: Progress, candidate: FloatArray, multipliers: FloatArray
) -> bool:
    """Make a step's powers feasible and record them. Return whether to go on."""
    counts = progress.counts
    done = counts[ITERATIONS]
    best = progress.history[done - 1] if done else -math.inf
    rate, moved = settle(network, candidate)
    if not math.isfinite(rate + moved) or rate < best - _FATAL_FALL:
        counts[STATE] = INACCURATE
        return False
    if progress.tolerance > 0.0 and rate - best < progress.tolerance:
        counts[STATE] = CONVERGED
    if rate < best - _NOTED_FALL:
        counts[KEPT] += 1
        rate = best
    else:
        progress.repair[0] = max(progress.repair[0], moved)
        for k in range(len(candidate)):
            progress.power[k] = candidate[k]
    for k in range(len(multipliers)):
        progress.multipliers[k] = multipliers[k]
    progress.history[done] = rate
    counts[ITERATIONS] += 1
    return counts[STATE] == RUNNING


class IterativeAllocator(PowerAllocator):
    """Repeat a power step from equal power. Every iterate is feasible and no worse than the last.

    Parameters
    ----------
    max_iterations : int
    tolerance : float
        Stop once an iteration gains less than this, in bit/s/Hz. With 0, never stop early.
    trace : bool
        Keep the powers and multipliers of every iteration in `Allocation.trace`.
    """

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

    def allocate(self, problem: Problem) -> Allocation:
        network = build_network(system_of(problem))
        if not network.feasible:
            return report_infeasible(problem)
        advance = self.stepper(network)
        counts, history = np.zeros(4, np.int64), np.empty(self.max_iterations)
        multipliers = np.empty(1 + problem.users)
        progress = Progress(
            equal_power(network), multipliers, history, np.zeros(1), counts, self.tolerance
        )
        trace = []
        try:
            while counts[STATE] == RUNNING and counts[ITERATIONS] < self.max_iterations:
                advance(progress, 1 if self.trace else self.max_iterations)
                if counts[STATE] == INACCURATE:
                    raise StepError("the step lowered the sum rate or was not finite")
                if self.trace:
                    trace.append(self._answer(problem, network, progress, ()))
        except StepError as error:
            done = int(counts[ITERATIONS])
            message = f"Iteration {done + 1} failed: {error}."
            return Allocation(None, Status.FAILED, message, done, tuple(history[:done].tolist()))
        return self._answer(problem, network, progress, tuple(trace))

    def _answer(
        self, problem: Problem, network: Network, progress: Progress, trace: tuple[Allocation, ...]
    ) -> Allocation:
        done, state, kept, fallbacks = progress.counts.tolist()
        repair = progress.repair.item()
        notes = []
        if fallbacks:
            notes.append(f"Fell back on {self.fallback} in {fallbacks} of {done} iterations.")
        if kept:
            notes.append(f"Refused {kept} of {done} steps, which round-off made slightly worse.")
        if repair > 1e-9:
            notes.append(f"Restoring feasibility moved up to {repair:.1e} of the budget.")
        return Allocation(
            progress.power * network.unit,
            Status.CONVERGED if state == CONVERGED else Status.ITERATION_LIMIT,
            " ".join(notes),
            done,
            tuple(progress.history[:done].tolist()),
            progress.multipliers.item(0) / network.unit,
            progress.multipliers[1:] / problem.noise,
            repair=repair,
            trace=trace,
        )
