"""The paper's beam selection and grouping: each user takes its beam of largest magnitude.

Beamspace channels are rows here, one a user.
"""

from typing import NamedTuple

import numpy as np

from noma_opt.support.arrays import ComplexArray, ComplexMatrix, IntArray, IntVector, Matrix
from noma_opt.support.compiled import kernel
from noma_opt.support.limits import SAME_STRENGTH


class Grouping(NamedTuple):
    """Which lens beams are on, who shares a precoded beam, and whom each such beam aims at."""

    lens_beams: IntArray  # one an RF chain; at least as many as there are targets
    beam: IntArray  # each user's index into targets
    targets: IntArray


def by_strongest_beam(rows: ComplexArray, rf_chains: int | None = None) -> Grouping:
    """Select every user's strongest lens beam (eq8), or as many beams as there are RF chains.

    With fewer chains, the claimed beams that carry the most power stay, and each user takes its
    strongest of those. With more, the strongest unclaimed beams are added, and serve no new group.
    """
    lens_beams, beam = _claim(rows)
    if rf_chains is not None and rf_chains < len(lens_beams):
        lens_beams = np.sort(lens_beams[_by_falling_power(rows[:, lens_beams])[:rf_chains]])
        _, beam = _claim(np.ascontiguousarray(rows[:, lens_beams]))
    elif rf_chains is not None:
        lens_beams = with_spare_beams(rows, lens_beams, rf_chains)
    return Grouping(lens_beams, beam, strongest_members(rows, lens_beams, beam))


def with_spare_beams(rows: ComplexArray, lens_beams: IntArray, rf_chains: int) -> IntArray:
    """Return ``lens_beams``, followed by the others of most power until there are enough."""
    ranked = _by_falling_power(rows)
    spare = ranked[~np.isin(ranked, lens_beams)]
    return np.concatenate([lens_beams, spare[: rf_chains - len(lens_beams)]])


def _by_falling_power(rows: ComplexArray) -> IntArray:
    return np.argsort(-(rows.real**2 + rows.imag**2).sum(axis=0), kind="stable")


def _claim(rows: ComplexArray) -> tuple[IntArray, IntArray]:
    """Return the beams that are some user's strongest, in rising order, and each user's index.

    A user with a zero channel joins the first of them, so that it costs no RF chain.
    """
    selected = np.zeros(len(rows), np.int64)
    beam = np.empty(len(rows), np.int64)
    return selected[: max(_fill_claims(rows.view(np.float64), selected, beam), 1)], beam


@kernel
def _fill_claims(parts: Matrix, selected: IntVector, beam: IntVector) -> int:
    """``parts`` has real and imaginary parts in turn, over which a loop vectorises."""
    users = len(parts)
    antennas = parts.shape[1] // 2
    slot = np.zeros(antennas, np.int64)
    power = np.empty(antennas)
    ranks = power.view(np.int64)  # in the order of the powers; a maximum of integers vectorises
    for k in range(users):
        row = parts[k]
        peak = 0
        best = -1
        for n in range(antennas):
            power[n] = row[2 * n] ** 2 + row[2 * n + 1] ** 2
        for n in range(antennas):
            peak = max(peak, ranks[n])
        while peak and (best < 0 or ranks[best] != peak):
            best += 1
        beam[k] = best
        if best >= 0:
            slot[best] = 1
    count = 0
    for n in range(antennas):
        if slot[n]:
            selected[count] = n
            slot[n] = count
            count += 1
    for k in range(users):
        beam[k] = slot[beam[k]] if beam[k] >= 0 else 0
    return count


def strongest_members(rows: ComplexArray, lens_beams: IntArray, beam: IntArray) -> IntArray:
    """Return each group's user of largest norm over the selected lens beams (eq15)."""
    strongest = np.zeros(max(beam.tolist()) + 1, np.int64)
    _find_strongest(rows, lens_beams, beam, strongest)
    return strongest


@kernel
def _find_strongest(
    rows: ComplexMatrix, lens_beams: IntVector, beam: IntVector, strongest: IntVector
) -> None:
    largest = np.zeros(len(strongest))
    for k in range(len(beam) - 1, -1, -1):  # downward, so that a tie goes to the first
        norm = 0.0
        for n in lens_beams:
            norm += rows[k, n].real ** 2 + rows[k, n].imag ** 2
        if norm * SAME_STRENGTH >= largest[beam[k]]:
            largest[beam[k]] = norm
            strongest[beam[k]] = k
