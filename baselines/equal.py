"""The ``equal`` allocator."""

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

from .rule import Rule


class Equal(Rule):
    """Give every user P/K."""

    def weights(self, problem: Problem) -> FloatArray:
        return np.ones(problem.users)
