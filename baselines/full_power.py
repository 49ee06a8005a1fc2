"""The ``full-power`` allocator."""

import numpy as np

from noma_opt.model.problem_arrays import arrays_of
from noma_opt.power_limits import most_power
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

from .rule import Rule


class FullPower(Rule):
    """Give every user the most that it could have alone, and scale all down until they fit."""

    def weights(self, problem: Problem) -> FloatArray:
        alone = most_power(problem.power_limits, problem.beam, arrays_of(problem).cap)
        return np.minimum(alone, problem.budget)
