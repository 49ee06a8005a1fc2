"""Groupings that form the groups first and find their lens beams after.

Beamspace channels are rows here, one a user.
"""

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.beams import Grouping, strongest_members, with_spare_beams
from noma_opt.radio.precoding import normalise_rows
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray, first_entry, real_copy
from noma_opt.support.errors import InputError

_FIRST_THRESHOLD = 0.3  # of the correlation between two heads
_THRESHOLD_STEP = 0.1  # the share of the way to 1 by which it rises when nobody is under it
_PARALLEL = 1.0 - 1e-9  # zero-forcing cannot part users that are this alike


def by_correlation(rows: ComplexArray, rf_chains: int) -> Grouping:
    """Pick strong users that are little correlated as heads; the others join their likest head.

    The next head is the strongest user whose correlation with every head is under a threshold,
    which rises whenever there is none. The heads are the zero-forcing targets.
    """
    directions = rows.copy()
    norms = normalise_rows(directions)
    correlation = np.abs(directions.conj() @ directions.T)
    heads, threshold = [int(norms.argmax())], _FIRST_THRESHOLD
    nearest = np.where(norms > 0, correlation[heads[0]], 1.0)
    while len(heads) < rf_chains and nearest.min() < _PARALLEL:
        while nearest.min() >= threshold:
            threshold += _THRESHOLD_STEP * (1.0 - threshold)
        heads.append(int(np.where(nearest < threshold, norms, -1.0).argmax()))
        nearest = np.maximum(nearest, correlation[heads[-1]])
    lens_beams = with_spare_beams(rows, match_beams(np.abs(rows[heads])), rf_chains)
    return Grouping(lens_beams, correlation[heads].argmax(axis=0), np.array(heads, np.int64))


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
    if (bad := ~((labels >= 0) & (labels < 2**53) & (labels == np.floor(labels)))).any():
        raise InputError(
            f"{first_entry('grouping', labels, bad)}; groups are whole numbers from 0."
        )
    return labels.astype(np.int64)


def match_beams(magnitude: FloatArray) -> IntArray:
    """Return a column for each row, no two the same, with the largest product of magnitudes."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    relative = magnitude / (magnitude.max() or 1.0)
    return linear_sum_assignment(np.log(relative + 1e-30), maximize=True)[1].astype(np.int64)
