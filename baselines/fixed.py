"""The ``fixed`` allocator."""

import numpy as np

from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import check_number

from .rule import Rule


class Fixed(Rule):
    """Give every beam equal power; inside it, each user gets ``ratio`` times the next stronger."""

    def __init__(self, ratio: float = 3.0) -> None:
        self.ratio = check_number("ratio", ratio, 1.0)

    def weights(self, problem: Problem) -> FloatArray:
        beam = problem.beam
        # Counted back from the weakest user, so that a crowded beam cannot overflow.
        share = self.ratio ** (problem.sic_position + 1.0 - np.bincount(beam)[beam])
        return share / np.bincount(beam, share)[beam]
