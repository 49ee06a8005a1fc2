"""What is known of the adaptive order, pair by pair, and the linear constraint behind each pair."""

import numpy as np

from noma_opt.model.orders import beam_end
from noma_opt.model.sinr import TIE, levels
from noma_opt.model.system import System
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.compiled import kernel


@kernel
def put_ahead(ahead: BoolArray, first: int, second: int) -> BoolArray:
    """Return ``ahead``, a users-by-users relation, with one more pair and all that it implies."""
    known = ahead.copy()
    for i in range(len(ahead)):
        if i == first or ahead[i, first]:
            for j in range(len(ahead)):
                known[i, j] |= j == second or ahead[second, j]
    return known


@kernel
def _steepest_rise(slope: FloatArray, reach: FloatArray, room: float) -> float:
    """Return the most of ``slope @ step`` over ``0 ≤ step ≤ reach`` and ``Σ step ≤ room``."""
    rise, slope = 0.0, slope.copy()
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


@kernel
def forced_pairs(system: System, least: FloatArray) -> BoolArray:
    """Return who is ahead of whom at every feasible point, given the least beam totals.

    ``system`` must be in order of falling gain, which settles ties.
    """
    gains, beam, order = system.gains, system.beam, system.order
    users, beams = gains.shape
    ahead, level = np.zeros((users, users), np.bool_), levels(system, least)
    reach, slope, room = np.zeros(beams), np.empty(beams), system.budget
    for k in range(users):
        reach[beam[k]] += system.cap[k]
    for n in range(beams):
        reach[n] = max(0.0, reach[n] - least[n])
        room -= least[n]
    start = 0
    while start < users:
        end, own = beam_end(beam, order, start), beam[order[start]]
        for a in range(start, end):
            for b in range(start, end):
                i, j = order[a], order[b]
                if a == b or gains[j, own] == 0.0 or gains[i, own] == 0.0:
                    ahead[i, j] = a < b
                    continue
                allowed = 1.0 + TIE if a < b else 1.0 - 2.0 * TIE
                for n in range(beams):
                    slope[n] = gains[i, n] / gains[i, own] - allowed * gains[j, n] / gains[j, own]
                slope[own] = 0.0
                ahead[i, j] = level[i] + _steepest_rise(slope, reach, room) <= allowed * level[j]
        start = end
    return ahead


@kernel
def order_rows(system: System, pairs: IntArray, unit: float) -> tuple[FloatArray, FloatArray]:
    """Return ``n_i ≤ n_j`` for each pair (i, j), as ``rows @ (power / unit) ≤ limits``.

    A row is in units of the pair's levels without interference, so a margin in it is relative.
    """
    gains, beam = system.gains, system.beam
    rows, limits = np.zeros((len(pairs), len(beam))), np.empty(len(pairs))
    for p in range(len(pairs)):
        i, j = pairs[p, 0], pairs[p, 1]
        own = beam[i]
        first, second = system.noise[i] / gains[i, own], system.noise[j] / gains[j, own]
        limits[p] = (second - first) / (second + first)
        for k, n in enumerate(beam):
            if n != own:
                slope = gains[i, n] / gains[i, own] - gains[j, n] / gains[j, own]
                rows[p, k] = slope * unit / (second + first)
    return rows, limits
