"""Zero-forcing for any choice of targets and lens beams, kept up to date by rank-one updates.

With the users' unit-norm beamspace channels as the rows of A, start from the Hermitian matrix
``[[0, A], [Aᴴ, -I]]``, which has an index for each user and each lens beam. A *pivot* (the sweep
operator of regression) on an index turns that lens beam or target on, and another turns it off.
Among the users, the matrix then holds, up to signs:

- at (n, n), for a target n: minus the squared norm of its column of the pseudo-inverse;
- at (k, n), for a user k that is no target: k's response to that column;
- at (k, k): the share of k's channel that the targets do not span.
"""

from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import BoolVector, ComplexArray, ComplexMatrix, IntArray, IntVector
from noma_opt.support.compiled import kernel, leaf_kernel

NONE = -1
# The columns of a move. The first four are pivots, in an order that keeps the rank throughout.
LENS_IN, TARGET_OUT, LENS_OUT, TARGET_IN, USER, HOME = range(6)
PIVOTS, MOVE_SIZE = 4, 6

# A smaller pivot means a target that the others all but span, or a lens beam that they need.
LEAST_PIVOT = 1e-8


class Table(NamedTuple):
    """A choice of targets, lens beams and groups. Users come first among the indices."""

    matrix: ComplexMatrix
    on: BoolVector
    home: IntVector  # the target whose beam a user is held to; with NONE it takes its best beam

    def copy(self) -> "Table":
        """Return a table that shares nothing with this one."""
        return Table(self.matrix.copy(), self.on.copy(), self.home.copy())


def make_table(directions: ComplexArray, lens_beams: IntArray, targets: IntArray) -> Table:
    """Return the table with these lens beams on, and those targets that can be told apart."""
    users, beams = directions.shape
    selected = directions[:, lens_beams]
    on = np.zeros(users + beams, bool)
    on[users + lens_beams] = True
    matrix = np.diag(np.where(on, 1.0 + 0j, -1.0))
    matrix[:users, :users] = selected @ selected.conj().T
    matrix[:users, users:] = directions
    matrix[users:, :users] = directions.conj().T
    for k in targets.tolist():
        on[k] = _pivot(matrix, k, len(on))
    return Table(matrix, on, np.full(users, NONE))


@leaf_kernel
def _pivot(matrix: ComplexMatrix, k: int, size: int) -> bool:
    """Pivot the leading block on index k, unless that entry is too small."""
    entry = matrix[k, k].real
    if not abs(entry) > LEAST_PIVOT:
        return False
    scale = 1.0 / entry
    line = matrix[k]
    for i in range(size):
        if i != k:
            row = matrix[i]
            factor = row[k] * scale
            for j in range(size):
                row[j] -= factor * line[j]
            row[k] = factor
    for j in range(size):
        line[j] *= scale
    line[k] = -scale
    return True


@kernel
def apply_move(table: Table, move: IntVector) -> None:
    """Make a move that `try_move` has accepted."""
    for column in range(PIVOTS):
        index = move[column]
        if index != NONE and _pivot(table.matrix, index, len(table.on)):
            table.on[index] = not table.on[index]
    if move[USER] != NONE:
        table.home[move[USER]] = move[HOME]


@leaf_kernel
def try_move(table: Table, move: IntVector, trial: Table) -> bool:
    """Write what a move would make of the users' block into ``trial``; say if it is possible.

    ``trial.matrix`` has room for the users and the move's two lens beams.
    """
    users = len(table.home)
    matrix = trial.matrix
    for i in range(len(table.on)):
        trial.on[i] = table.on[i]
    for column in range(PIVOTS):
        index = move[column]
        if index != NONE:
            if table.on[index] != (TARGET_OUT <= column <= LENS_OUT):
                return False  # an earlier move has overtaken it
            trial.on[index] = not table.on[index]
    for k in range(users):
        trial.home[k] = move[HOME] if k == move[USER] else table.home[k]

    size = users if move[LENS_IN] == NONE and move[LENS_OUT] == NONE else users + 2
    for i in range(size):
        source = i if i < users else move[LENS_IN if i == users else LENS_OUT]
        line = table.matrix[source]
        row = matrix[i]
        for j in range(users):
            row[j] = line[j]
        row[users] = line[move[LENS_IN]]
        row[users + 1] = line[move[LENS_OUT]]
    for column in range(PIVOTS):
        index = users if column == LENS_IN else users + 1 if column == LENS_OUT else move[column]
        if move[column] != NONE and not _pivot(matrix, index, size):
            return False
    return True
