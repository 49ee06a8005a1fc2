"""A reduced problem as links: maximise ``Σ weight log(1 + gain x / ξ)`` over ``0 ≤ x ≤ 1``."""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import scale_problem
from noma_opt.support.arrays import Matrix, Vector

from .optimum import NONE_RISING
from .reduced import Reduced
from .reduction import reduce_problem

_LANES = 8  # rows are padded with zeros to a multiple of this, so that their loops vectorise whole


class Links(NamedTuple):
    """Each x is a share of its cap here, and ``ξ = 1 + coupling @ x``."""

    gain: Vector
    weight: Vector
    coupling: Matrix
    top: Vector  # the reduced problem's x at each cap


def as_links(reduced: Reduced) -> Links | None:
    """Return the links, or None if the problem has more to it than they can say."""
    size = len(reduced.gain)
    goal = reduced.goal
    limited = len(reduced.rows) > reduced.exposed or len(reduced.groups) <= size
    if not size or limited or goal.fair or goal.power_growth > 0 or reduced.self_interference.any():
        return None
    coupling = np.zeros((size, -(-size // _LANES) * _LANES))
    heard = reduced.row >= 0
    coupling[heard, :size] = reduced.rows[reduced.row[heard]] * reduced.top
    if coupling.diagonal().any():
        return None
    return Links(reduced.gain * reduced.top, goal.weight, coupling, reduced.top)


def links_of(arrays: ProblemArrays) -> Links | None:
    """Return the links of a problem that has only a limit on each power, and no floors."""
    if (arrays.cap[0] == math.inf and not len(arrays.limits)) or arrays.min_rate.any():
        return None
    return as_links(reduce_problem(scale_problem(arrays), NONE_RISING, False))
