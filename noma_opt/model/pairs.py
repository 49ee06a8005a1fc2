"""What is known of the adaptive order, pair by pair, and the linear constraint behind each pair."""

import numpy as np

from noma_opt.model.orders import beam_end
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.sinr import leak, noise_to_gain
from noma_opt.support.arrays import BoolArray, BoolMatrix, FloatArray, IntArray, Vector
from noma_opt.support.compiled import kernel, long_kernel
from noma_opt.support.limits import TIE
from noma_opt.support.linear import dot


def settled(arrays: ProblemArrays) -> ProblemArrays:
    """Return the arrays with a fixed order, if receivers use the paper's at any powers."""
    if arrays.adaptive and has_one_order(arrays):
        return arrays._replace(adaptive=False)
    return arrays


@kernel
def has_one_order(arrays: ProblemArrays) -> bool:
    """Return whether the ratios rise along ``arrays.order`` at all powers within the budget.

    Ratios are linear in the beams' totals, so it is enough to try no power, and all in one beam.
    """
    gains = arrays.gains
    order = arrays.order
    for slot in range(1, len(order)):
        first = order[slot - 1]
        later = order[slot]
        own = arrays.beam[later]
        if arrays.beam[first] != own or gains[later, own] == 0.0:
            continue
        allowed = (1.0 + 0.5 * TIE) * gains[first, own] / gains[later, own]
        steepest = 0.0
        for n in range(gains.shape[1]):
            steepest = max(steepest, leak(arrays, first, n) - allowed * leak(arrays, later, n))
        if arrays.noise[first] + steepest * arrays.budget > allowed * arrays.noise[later]:
            return False
    return True


def put_ahead(ahead: BoolArray, first: int, second: int) -> BoolArray:
    """Return ``ahead``, a users-by-users relation, with one more pair and all that it implies."""
    before = ahead[:, first].copy()
    after = ahead[second].copy()
    before[first] = after[second] = True
    return ahead | (before[:, None] & after)


@kernel
def _steepest_rise(slope: Vector, reach: Vector, room: float) -> float:
    """Return the most of ``slope @ step`` over ``0 ≤ step ≤ reach`` and ``Σ step ≤ room``."""
    rise = 0.0
    slope = slope.copy()
    while room > 0.0:
        best = 0
        for n in range(len(slope)):
            best = n if slope[n] > slope[best] else best
        if not slope[best] > 0.0:
            break
        rise += slope[best] * min(room, reach[best])
        room -= reach[best]
        slope[best] = 0.0
    return rise


def forced_pairs(arrays: ProblemArrays, least: FloatArray) -> BoolArray:
    """Return who is ahead of whom at every feasible point, given the least beam totals.

    ``arrays`` must be in order of falling gain, which settles ties.
    """
    ahead = np.zeros((len(arrays.beam),) * 2, bool)
    _mark_forced(arrays, least, ahead)
    return ahead


@long_kernel
def _mark_forced(arrays: ProblemArrays, least: Vector, ahead: BoolMatrix) -> None:
    gains = arrays.gains
    beam = arrays.beam
    order = arrays.order
    users, beams = gains.shape
    ratio = noise_to_gain(arrays, least)
    reach = np.zeros(beams)
    slope = np.empty(beams)
    room = arrays.budget
    for k in range(users):
        reach[beam[k]] += arrays.cap[k]
    for n in range(beams):
        reach[n] = max(0.0, reach[n] - least[n])
        room -= least[n]
    for i in range(len(arrays.limits)):
        spare = max(0.0, 1.0 - dot(arrays.limits[i], least))
        for n in range(beams):
            if arrays.limits[i, n] > 0.0:
                reach[n] = min(reach[n], spare / arrays.limits[i, n])
    start = 0
    while start < users:
        end = beam_end(beam, order, start)
        own = beam[order[start]]
        for a in range(start, end):
            for b in range(start, end):
                i = order[a]
                j = order[b]
                if a == b or gains[j, own] == 0.0 or gains[i, own] == 0.0:
                    ahead[i, j] = a < b
                    continue
                allowed = 1.0 + TIE if a < b else 1.0 - 2.0 * TIE
                for n in range(beams):
                    slope[n] = leak(arrays, i, n) / gains[i, own]
                    slope[n] -= allowed * leak(arrays, j, n) / gains[j, own]
                ahead[i, j] = ratio[i] + _steepest_rise(slope, reach, room) <= allowed * ratio[j]
        start = end


def order_rows(
    arrays: ProblemArrays, pairs: IntArray, unit: float
) -> tuple[FloatArray, FloatArray]:
    """Return ``n_i ≤ n_j`` for each pair (i, j), as ``rows @ (power / unit) ≤ limits``.

    A row is in units of the pair's ratios without interference, so a margin in it is relative.
    """
    beam = arrays.beam
    own = arrays.gains[pairs, beam[pairs]]
    in_own_beam = np.arange(arrays.gains.shape[1]) == beam[pairs][..., None]
    leaks = np.where(in_own_beam, arrays.self_interference[pairs][..., None], arrays.gains[pairs])
    heard = leaks / own[..., None]
    quiet = arrays.noise[pairs] / own
    both = quiet[:, 1] + quiet[:, 0]
    rows = (heard[:, 0] - heard[:, 1])[:, beam] * unit / both[:, None]
    return rows, (quiet[:, 1] - quiet[:, 0]) / both
