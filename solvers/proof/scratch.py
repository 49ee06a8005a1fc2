"""The working arrays with which a node's box is shrunk."""

from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel

from ..local.reduced import Reduced
from .node import has_many_limits

OUTWARD = 1e-11  # every end is rounded outward by this share


class Scratch(NamedTuple):
    """One entry a variable, except where a comment says otherwise."""

    rivals: IntVector  # how many of each group's variables are allowed
    sure: Vector  # the least x of a group's only allowed variable, and 0 for the others
    able: Vector  # likewise the most
    harm_low: Vector
    harm_high: Vector
    up: Vector  # the inverse of how far x may rise; or, for one group, its most harm
    down: Vector  # the same for a fall; or minus the group's least harm
    others: Vector  # the harm, with the prices of all rows but one
    nu_low: Vector  # the range of each row's price; empty unless the rows are a few power limits
    nu_high: Vector
    spare: Vector  # what the least x leave of each row
    rise: Matrix  # variables by rows: how much a row's spare can add to the variable's ξ


@kernel
def make_scratch(reduced: Reduced) -> Scratch:
    """Return working arrays for `contract`."""
    size = len(reduced.gain)
    rows = reduced.rows[reduced.exposed :]
    count = len(rows) if reduced.limited and not has_many_limits(reduced) else 0
    rise = np.zeros((size, count))
    for j in range(size if count else 0):
        home = 0  # the row that holds x_j down most
        for m in range(count):
            home = m if rows[m, j] > rows[home, j] else home
        for i, row in enumerate(reduced.row):
            if row >= 0 and reduced.rows[row, j] > 0.0:
                steepness = reduced.rows[row, j] / max(rows[home, j], 1e-100)
                rise[i, home] = max(rise[i, home], steepness)
    return Scratch(
        rivals=np.empty(len(reduced.groups) - 1, np.int64),
        sure=np.empty(size),
        able=np.empty(size),
        harm_low=np.empty(size),
        harm_high=np.empty(size),
        up=np.empty(size),
        down=np.empty(size),
        others=np.empty(size),
        nu_low=np.empty(count),
        nu_high=np.empty(count),
        spare=np.empty(count),
        rise=rise,
    )
