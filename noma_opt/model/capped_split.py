"""Go toward better powers, where a cap may forbid splitting them again in their own order."""

from noma_opt.model.orders import split_again
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.support.arrays import (
    FloatArray,
)

STOPPED_SHORT = "Stopped short, where a cap forbids the next SIC order."
_HALVINGS = 30


def last_that_fits(fixed: ProblemArrays, inside: FloatArray, outside: FloatArray) -> FloatArray:
    """Go from ``inside`` toward ``outside`` as far as the caps allow a split in the true order.

    Both are feasible in ``fixed.order``, and at ``inside`` receivers use that order.
    """
    power = inside
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        split, _, fits = split_again(fixed, middle)
        if fits:
            power, inside = split, middle
        else:
            outside = middle
    return power
