"""The ``fractional`` allocator."""

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import check_number

from .rule import Rule


class Fractional(Rule):
    """Give power in proportion to ``gain ** -alpha``, and none to a user of zero gain."""

    def __init__(self, alpha: float = 0.5) -> None:
        self.alpha = check_number("alpha", alpha, 0.0)

    def weights(self, problem: Problem) -> FloatArray:
        gain = problem.own_gain
        heard = gain > 0
        if not heard.any():
            return np.ones(problem.users)
        weights = np.zeros(problem.users)
        weights[heard] = (gain[heard].min() / gain[heard]) ** self.alpha
        return weights
