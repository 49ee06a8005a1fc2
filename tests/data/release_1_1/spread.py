"""A user's allocators. The run folders beside this file hold its hash, so it must not change."""

import dataclasses

from shares import shares

from noma_opt import Allocation, PowerAllocator, Problem, Status, audit_power, get_allocator
from noma_opt.objectives import MaxMin


class Spread(PowerAllocator):
    def __init__(self, tilt=0.5):
        self.tilt = tilt

    def allocate(self, problem):
        return Allocation(problem.budget * shares(problem, self.tilt), Status.HEURISTIC)


class Keeper(PowerAllocator):
    """Holds built-in allocators, and objects that use what release 1.1.0 added."""

    def __init__(self):
        self.inner = get_allocator("fast")
        self.others = [get_allocator(name) for name in ("global", "slsqp", "cvxpy-gp", "equal")]
        rules = {"sic": "adaptive", "sic_residual": 0.5, "objective": MaxMin()}
        self.example = Problem([[2.0], [1.0]], [0, 0], noise=1.0, budget=4.0, **rules)
        self.audit = audit_power(self.example, [0.0, 0.0])

    def allocate(self, problem):
        return self.inner.allocate(dataclasses.replace(problem))
