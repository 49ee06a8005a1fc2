"""Beam selection and grouping: each user takes its beam of largest magnitude."""

import numpy as np

from noma_opt.support.arrays import ComplexArray, IntArray
from noma_opt.support.compiled import kernel


@kernel
def select_beams(rows: ComplexArray) -> tuple[IntArray, IntArray, ComplexArray, IntArray]:
    """Group users by their strongest beam, given their beamspace channels as rows.

    Returns the selected beams in rising order, each user's index into them, the users' channels
    over those beams (eq8), and each beam's user of largest norm (eq15). A user with a zero channel
    joins the first selected beam, so that it costs no RF chain.
    """
    users, antennas = rows.shape
    beam = np.empty(users, np.int64)
    slot = np.zeros(antennas, np.int64)
    for k in range(users):
        peak, best = 0.0, -1
        for n in range(antennas):
            power = rows[k, n].real ** 2 + rows[k, n].imag ** 2
            if power > peak:
                peak, best = power, n
        beam[k] = best
        if best >= 0:
            slot[best] = 1
    selected = np.zeros(users, np.int64)
    count = 0
    for n in range(antennas):
        if slot[n]:
            selected[count], slot[n] = n, count
            count += 1
    count = max(count, 1)

    reduced = np.empty((users, count), np.complex128)
    strongest, largest = np.zeros(count, np.int64), np.zeros(count)
    for k in range(users):
        beam[k] = slot[beam[k]] if beam[k] >= 0 else 0
        norm = 0.0
        for i in range(count):
            reduced[k, i] = rows[k, selected[i]]
            norm += reduced[k, i].real ** 2 + reduced[k, i].imag ** 2
        if norm > largest[beam[k]]:
            largest[beam[k]], strongest[beam[k]] = norm, k
    return selected[:count], beam, reduced, strongest
