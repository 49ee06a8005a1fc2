"""The ``full-power`` allocator."""

import numpy as np

from noma_opt.model.problem_arrays import arrays_of
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

from .rule import Rule


class FullPower(Rule):
    """Give every user its cap. If the budget is too small for that, scale all down to fit it."""

    def weights(self, problem: Problem) -> FloatArray:
        return np.minimum(arrays_of(problem).cap, problem.budget)
