"""Allocators as users write them, well and badly."""

import os
import signal
import time

import numpy as np

from noma_opt import Allocation, PowerAllocator, Status


class Share(PowerAllocator):
    def __init__(self, part=1.0):
        self.part = part

    def allocate(self, problem):
        print("chatter that must stay out of the results")
        power = np.full(problem.users, self.part * problem.budget / problem.users)
        return Allocation(power, Status.HEURISTIC)


class Slow(Share):
    def allocate(self, problem):
        time.sleep(0.03)
        return super().allocate(problem)


class SlowToStart(Share):
    def allocate(self, problem):
        time.sleep(0 if hasattr(self, "warm") else 0.5)
        self.warm = True
        return super().allocate(problem)


class Rogue(Share):
    """Misbehaves on problems of three users."""

    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def allocate(self, problem):
        good = super().allocate(problem)
        return getattr(self, self.fault)(problem, good) if problem.users == 3 else good

    def raises(self, problem, good):
        raise RuntimeError("=boom()")

    def hangs(self, problem, good):
        return sum(range(10**15))  # holds the GIL

    def exits(self, problem, good):
        os._exit(3)

    def dies(self, problem, good):
        os.kill(os.getpid(), signal.SIGKILL)

    def mutates(self, problem, good):
        problem.gains.setflags(write=True)
        problem.gains[:] *= 100
        return good

    def nan(self, problem, good):
        return Allocation(good.power * np.nan, Status.CONVERGED)

    def shape(self, problem, good):
        return Allocation(good.power[:, None], Status.CONVERGED)

    def bare(self, problem, good):
        return good.power

    def nothing(self, problem, good):
        return Allocation(None, Status.OPTIMAL)


class Liar(Share):
    def allocate(self, problem):
        return Allocation(2 * super().allocate(problem).power, Status.OPTIMAL, upper_bound=0.0)


class Drifter(Share):
    def allocate(self, problem):
        self.part *= 0.9
        return super().allocate(problem)
