"""Groupings that form the groups first and find their analog beams after.

Beamspace channels are rows here, one a user.
"""

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.beams import Grouping, strongest_members, with_spare_beams
from noma_opt.radio.precoding import beam_gains, gram_matrix, normalise_rows, zero_forcing
from noma_opt.support.arrays import (
    ComplexArray,
    ComplexMatrix,
    FloatArray,
    IntArray,
    IntVector,
    first_entry,
    real_copy,
)
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import InputError
from noma_opt.support.limits import SAME_STRENGTH

_FIRST_THRESHOLD = 0.3  # of the correlation between two heads
_THRESHOLD_STEP = 0.1  # the share of the way to 1 by which it rises when nobody is under it
_PARALLEL = 1.0 - 1e-9  # zero-forcing cannot part users that are this alike
# A target keeps at least this share of its gain outside the span of the earlier ones. With less,
# the zero-forcing vectors are nearly parallel, and everyone else hears several at once.
_SEPARATE = 1 / 3
_SEPARATE_IF_ALL_FIT = 0.15  # where every user can have a vector, and then hears no other


def by_correlation(rows: ComplexArray, rf_chains: int) -> Grouping:
    """Zero-force to the users of `pick_heads`. The others join their likest head."""
    heads = pick_heads(rows, rf_chains)
    directions = rows.copy()
    normalise_rows(directions)
    correlation = np.abs(directions[heads].conj() @ directions.T)
    lens_beams = with_spare_beams(rows, match_beams(np.abs(rows[heads])), rf_chains)
    return Grouping(lens_beams, correlation.argmax(axis=0), heads)


def pick_heads(rows: ComplexArray, most: int) -> IntArray:
    """Return strong users that are little correlated.

    The next head is the strongest user whose correlation with every head is under a threshold,
    which rises whenever there is none.
    """
    heads = np.zeros(most, np.int64)
    return heads[: _fill_heads(gram_matrix(rows.T), heads)]


@kernel
def _fill_heads(gram: ComplexMatrix, heads: IntVector) -> int:
    norms = np.empty(len(gram))
    for k in range(len(gram)):
        norms[k] = gram[k, k].real ** 0.5
    nearest = np.zeros(len(norms))  # each user's highest correlation with a head
    threshold = _FIRST_THRESHOLD
    for count in range(len(heads)):
        lowest = 1.0
        for k in range(len(norms)):
            if norms[k] > 0.0:
                lowest = min(lowest, nearest[k])
        if lowest >= _PARALLEL:
            return max(count, 1)
        while lowest >= threshold:
            threshold += _THRESHOLD_STEP * (1.0 - threshold)
        strongest = 0.0
        for k in range(len(norms)):
            if nearest[k] < threshold and norms[k] > strongest * SAME_STRENGTH:
                strongest = norms[k]
                heads[count] = k
        for k in range(len(norms)):
            if norms[k] > 0.0:
                entry = gram[max(k, heads[count]), min(k, heads[count])] * (
                    1 / norms[k] / strongest
                )
                nearest[k] = max(nearest[k], (entry.real**2 + entry.imag**2) ** 0.5)
    return len(heads)


def by_separation(rows: ComplexArray) -> Grouping:
    """Use every beam, and zero-force only to users that are easy to separate.

    The next target is the user with the most gain outside the span of the targets so far. Each
    other user then joins the zero-forcing vector that it hears best.
    """
    users, beams = rows.shape
    targets = np.zeros(min(users, beams), np.int64)
    least = _SEPARATE if users > beams else _SEPARATE_IF_ALL_FIT
    targets = targets[: _fill_targets(gram_matrix(rows.T), least, targets)]
    vectors = zero_forcing(rows[targets].T)[0]
    beam = beam_gains(rows.T, vectors).argmax(axis=1)
    beam[targets] = np.arange(len(targets))
    return Grouping(np.arange(beams), beam, targets)


@kernel
def _fill_targets(gram: ComplexMatrix, least: float, targets: IntVector) -> int:
    """This is Cholesky's factorisation with pivoting, of a lower triangle."""
    users = len(gram)
    factor = np.zeros((users, len(targets)), np.complex128)
    outside = np.empty(users)  # each user's gain outside the span of the targets
    for k in range(users):
        outside[k] = gram[k, k].real
    for count in range(len(targets)):
        most = 0.0
        for k in range(users):
            if outside[k] > max(most * SAME_STRENGTH, least * gram[k, k].real):
                most = outside[k]
                targets[count] = k
        if most == 0.0:
            return max(count, 1)
        target = targets[count]
        outside[target] = 0.0
        for k in range(users):
            if outside[k] > least * gram[k, k].real:
                entry = gram[k, target] if k > target else gram[target, k].conjugate()
                for n in range(count):
                    entry -= factor[k, n] * factor[target, n].conjugate()
                factor[k, count] = entry * most**-0.5
                outside[k] -= factor[k, count].real ** 2 + factor[k, count].imag ** 2
    return len(targets)


def by_own_groups(rows: ComplexArray, groups: ArrayLike, rf_chains: int | None) -> Grouping:
    """Give each of the caller's groups a lens beam, and aim it at the group's strongest user."""
    _, beam = np.unique(group_labels(groups, len(rows)), return_inverse=True)
    count = int(beam.max()) + 1
    if count > (rf_chains or rows.shape[1]):
        limit = f"{rf_chains} RF chains" if rf_chains else f"{rows.shape[1]} antennas"
        raise InputError(f"grouping has {count} groups, but there are only {limit}.")
    peaks = np.zeros((count, rows.shape[1]))
    np.maximum.at(peaks, beam, np.abs(rows))
    lens_beams = with_spare_beams(rows, match_beams(peaks), rf_chains or count)
    beam = beam.astype(np.int64)
    return Grouping(lens_beams, beam, strongest_members(rows, lens_beams, beam))


def group_labels(groups: ArrayLike, users: int) -> IntArray:
    """Return the caller's label of each user's group, checked."""
    labels = real_copy("grouping", groups)
    if labels.shape != (users,):
        raise InputError(
            f"grouping has shape {labels.shape}; give each of the {users} users the number of its "
            "group, as in [0, 0, 1, 2]."
        )
    bad = ~((labels >= 0) & (labels < 2**53) & (labels == np.floor(labels)))
    if bad.any():
        raise InputError(
            f"{first_entry('grouping', labels, bad)}; groups are whole numbers from 0."
        )
    return labels.astype(np.int64)


def match_beams(magnitude: FloatArray) -> IntArray:
    """Return a column for each row, no two the same, with the largest product of magnitudes."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    relative = magnitude / (magnitude.max() or 1.0)
    return linear_sum_assignment(np.log(relative + 1e-30), maximize=True)[1].astype(np.int64)
