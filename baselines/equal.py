"""The ``equal`` allocator."""

import numpy as np

from noma_opt.arrays import FloatArray
from noma_opt.problem import Problem

from .rule import Rule


class Equal(Rule):
    """Give every user P/K."""

    def weights(self, problem: Problem) -> FloatArray:
        return np.ones(problem.users)
