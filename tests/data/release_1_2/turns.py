"""A user's entrants. The run folders beside this file hold its hash, so it must not change."""

import numpy as np

from noma_opt import Allocation, PowerAllocator, Status, get_allocator
from noma_opt.schemes import Downlink, Scheme, Slot, audit_slots, get_scheme


class Turns(Scheme):
    """Serves one user at a time, on the beam that matches its channel."""

    def __init__(self, level=1.0):
        self.level = level

    def transmit(self, downlink):
        matched = downlink.channels / np.linalg.norm(downlink.channels, axis=0)
        sent = matched * np.sqrt(self.level * downlink.budget)
        return [Slot(sent * turn, share=1 / downlink.users) for turn in np.eye(downlink.users)]


class Borrower(Scheme):
    """Holds built-in schemes, and objects that release 1.2.0 added."""

    def __init__(self):
        self.inner = get_scheme("noma")
        self.others = [get_scheme(name) for name in ("sdma", "scheduled", "fully-digital")]
        self.example = Downlink(np.eye(2), noise=1.0, budget=4.0, rf_chains=2)
        self.slot = Slot(np.zeros((2, 2)))
        self.audit = audit_slots(self.example, [self.slot])

    def transmit(self, downlink):
        return self.inner.transmit(downlink)


class Collector(PowerAllocator):
    """Holds the allocators that release 1.2.0 added, and those that run on CVXPY."""

    def __init__(self):
        self.inner = get_allocator("wmmse", max_iterations=5)
        self.others = [get_allocator(name) for name in ("greedy", "full-power", "cvxpy-scs")]
        self.tuned = get_allocator("cvxpy-clarabel", solver_tolerance=1e-7, solver_iterations=90)
        self.answer = Allocation(np.ones(2), Status.CONVERGED, history=(1.0,))

    def allocate(self, problem):
        return self.inner.allocate(problem)
