"""The max-min rate, for ``fast`` and ``global`` alike: its root is its own proof."""

from noma_opt.allocator import Allocation, Status
from noma_opt.infeasible import note_on_zero_gain, report_infeasible
from noma_opt.model.common_rate import common_rate
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.pairs import settled
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.problem import Problem
from noma_opt.support.compiled import solver_clock

# What round-off, and the leakage that scaling drops, can add to one user's rate in bit/s/Hz.
ROUND_OFF = 1e-11


def solve_max_min(problem: Problem, gap: float, seconds: float) -> Allocation:
    """Return the least powers of the highest common rate, which may leave budget unspent."""
    started = solver_clock()
    arrays = settled(arrays_of(problem))
    start = feasible_power(arrays)
    if start is None:
        return report_infeasible(problem)
    found = common_rate(arrays, start, 0.9 * gap, seconds)
    spent = solver_clock() - started
    value = problem.value(found.power)
    note = note_on_zero_gain(problem)
    bound = max(value, 0.0 if note else found.high) + ROUND_OFF
    status = Status.OPTIMAL
    message = note or "This is the highest common rate that is feasible."
    if bound - value > gap:
        status = Status.TIME_LIMIT if found.late else Status.ITERATION_LIMIT
        message = f"Caps leave too many SIC orders to search. The gap is {bound - value:.3g}."
    return Allocation(
        found.power,
        status,
        message,
        iterations=1,
        history=(value,),
        upper_bound=bound,
        solver_s=spent,
        history_s=(spent,),
    )
