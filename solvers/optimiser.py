"""What the optimisers share: each solves one SIC order at a time."""

import itertools
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from noma_opt.allocator import NO_MULTIPLIERS, Allocation, PowerAllocator, Status
from noma_opt.audit import audit_power
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.goal import SUM
from noma_opt.model.orders import STOPPED_SHORT, is_decodable, last_that_fits, split_again
from noma_opt.model.pairs import has_one_order
from noma_opt.model.problem_arrays import ProblemArrays, arrays_of
from noma_opt.model.scaling import ScaledProblem, scale_problem
from noma_opt.model.sinr import reception
from noma_opt.problem import Problem
from noma_opt.registry import require_objective
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.compiled import solver_clock

from .held import HELD, WithoutHeld
from .start import NO_START

INFEASIBLE = Allocation(None, Status.INFEASIBLE)
Multipliers = tuple[float | None, FloatArray | None, FloatArray | None]  # λ, μ and ν
UNPRICED: Multipliers = (None, None, None)
_ROUNDS = 50
_ROUND_OFF = 1e-12


class FixedOrderOptimiser(PowerAllocator):
    """A method for one fixed SIC order, which this class extends to the adaptive rule."""

    handled_objectives: ClassVar[tuple[str, ...]] = OBJECTIVES
    keeps_paper_order: ClassVar[bool] = False  # wherever its answer in that order can be decoded

    @abstractmethod
    def solve_order(
        self, problem: Problem, arrays: ProblemArrays, earlier: FloatArray
    ) -> Allocation:
        """Solve in the order of ``arrays``, or return `INFEASIBLE`.

        ``earlier`` is `NO_START`, or feasible powers to start from. Units are the caller's.
        """

    def allocate(self, problem: Problem) -> Allocation:
        require_objective(self, problem.objective)
        arrays = arrays_of(problem)
        if arrays.adaptive and not has_one_order(arrays):
            found = self._solve_in_orders(problem)
        elif (found := self.solve_order(problem, arrays, NO_START)) is INFEASIBLE:
            return report_infeasible(problem)
        if found.power is not None and (note := note_on_zero_gain(problem)):
            # The value is 0 at any budget and floor, so nothing has a price.
            message = f"{found.message} {note}".strip()
            return replace(found, message=message, **NO_MULTIPLIERS)
        return found

    def _solve_in_orders(self, problem: Problem) -> Allocation:
        """Solve, sort and split again, until the order stays.

        The first order is the paper's, if that is feasible. Without caps no round loses anything,
        so the answer is at least the paper's.
        """
        started = solver_clock()
        arrays = arrays_of(problem)
        best = feasible_power(arrays)
        if best is None:
            return report_infeasible(problem)

        own = reception(arrays, best)[1]  # the order that receivers use at the best point so far
        value = problem.value(best)
        rounds = list[Allocation]()
        held = False
        order = arrays.order if scale_problem(arrays).feasible else own
        start = NO_START
        history: list[float] = []
        times: list[float] = []
        while True:
            fixed = arrays._replace(order=order)
            before = solver_clock() - started
            found = self.solve_order(problem, fixed, start)
            if found.power is None:
                return found
            if order is arrays.order and self.keeps_paper_order and _stands(problem, found.power):
                return found
            rounds.append(found)
            power, sorted_order, fits = split_again(fixed, found.power)
            stays = np.array_equal(sorted_order, order)
            from_best = np.array_equal(own, order)
            held = not fits and from_best
            if held:
                power = last_that_fits(fixed, best, found.power)
                sorted_order = reception(arrays, power)[1]
            reached = problem.value(power) if fits or held else -np.inf
            gained = reached >= value * (1 - _ROUND_OFF)
            if gained:
                best = power
                value = reached
                own = sorted_order
            # A round's own values are those of its order, and count only as far as they were kept.
            floor = history[-1] if history else -np.inf
            history += [max(floor, min(step, value)) for step in found.history]
            times += [before + seconds for seconds in found.history_s]
            if (stays and gained) or len(rounds) == _ROUNDS or np.array_equal(own, order):
                break
            order = own
            start = best if value > 0 else NO_START  # a product of rates cannot climb from 0
        joined = _joined(rounds, best, settled=stays and gained, held=held)
        return replace(joined, history=(*history[:-1], value), history_s=tuple(times))


class GeneralOptimiser(FixedOrderOptimiser):
    """A method that works on the powers themselves, and so needs some room around them."""

    @abstractmethod
    def solve_scaled(
        self, problem: Problem, scaled: ScaledProblem, earlier: FloatArray, started: float
    ) -> Allocation:
        """Do what `solve_order` does, for a feasible problem. Times count from ``started``."""

    def solve_order(
        self, problem: Problem, arrays: ProblemArrays, earlier: FloatArray
    ) -> Allocation:
        started = solver_clock()
        scaled = scale_problem(arrays)
        if not scaled.feasible:
            return INFEASIBLE
        # Strong interference can hold users though no limit is full. Finding them takes time, so a
        # sum of rates waits for a failure. Under a fair objective, a stall can pass for the end.
        has_room = scaled.load < 1 - HELD
        first = None
        if has_room and scaled.goal.pooling == SUM:
            first = self.solve_scaled(problem, scaled, earlier, started)
            if first.power is not None:
                return first
        rest = WithoutHeld(problem, scaled)
        if has_room and not rest.held.any():
            return first or self.solve_scaled(problem, scaled, earlier, started)
        scaled = scale_problem(arrays_of(rest.problem))
        return rest.lifted(self.solve_scaled(rest.problem, scaled, rest.start_at(earlier), started))


def _stands(problem: Problem, power: FloatArray) -> bool:
    """Return whether powers for the paper's order are valid as they are."""
    return is_decodable(arrays_of(problem), power) and audit_power(problem, power).feasible


def limit_multipliers(
    problem: Problem, prices: FloatArray, scale: float = 1.0
) -> FloatArray | None:
    """Return ν, times ``scale``. ``prices`` starts with one for each of `ScaledProblem.limits`."""
    if problem.power_limits is None:
        return None
    bound = problem.power_limits.bound
    return scale * prices[1 : 1 + len(bound)] / bound


def spread_evenly(steps: int, start: float, end: float) -> list[float]:
    """Return when each step of one compiled call ended, if all of them took equally long.

    A kernel cannot read the clock, and returning to Python would cost as much as a step.
    """
    each = (end - start) / max(steps, 1)
    return list(itertools.islice(itertools.count(start + each, each), steps))


def _joined(rounds: list[Allocation], power: FloatArray, settled: bool, held: bool) -> Allocation:
    last = rounds[-1]
    notes = list(dict.fromkeys(found.message for found in rounds if found.message))
    if len(rounds) > 1:
        notes.append(f"Solved {len(rounds)} SIC orders in turn.")
    if held:
        notes.append(STOPPED_SHORT)
    status = Status.CONVERGED if last.status is Status.OPTIMAL else last.status
    return replace(
        last,
        power=power,
        status=Status.ITERATION_LIMIT if len(rounds) == _ROUNDS else status,
        message=" ".join(notes),
        fell_back=any(found.fell_back for found in rounds),
        iterations=sum(found.iterations for found in rounds),
        **({} if settled else NO_MULTIPLIERS),
        upper_bound=None,  # one order's bound says nothing of the others
        repair=max(found.repair for found in rounds),
        trace=tuple(step for found in rounds for step in found.trace),
        solver_s=sum(found.solver_s or 0.0 for found in rounds),
    )
