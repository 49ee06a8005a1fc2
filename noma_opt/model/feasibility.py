"""The exact feasibility test, under both SIC rules."""

import math

import numpy as np

from noma_opt.model.orders import scale_in_least_order
from noma_opt.model.pairs import forced_pairs, order_rows, put_ahead
from noma_opt.model.problem_arrays import ProblemArrays
from noma_opt.model.scaling import SLACK, ScaledProblem
from noma_opt.model.sinr import beam_totals, fill_positions, reception
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.limits import TIE

_MARGIN = 1e-9  # relative; the search over orders cannot tell a smaller one from none
# A program that ends in neither a point nor a proof is tried again by each next method.
_METHODS = (("highs", True), ("highs-ds", False), ("highs-ipm", False))  # with presolve or not
_SOLVED, _PROVED_INFEASIBLE = 0, 2  # SciPy's statuses


class UndecidedError(ArithmeticError):
    """The search over orders used up the linear programs that it was allowed, or one failed."""


def feasible_power(arrays: ProblemArrays, programs: float = math.inf) -> FloatArray | None:
    """Return powers that meet every constraint under the problem's rule, or None if none do.

    They are the least powers, unless the order is adaptive and those break a cap. More power in
    one beam can then reorder another, so the orders are searched, by at most ``programs``.
    """
    scaled = scale_in_least_order(arrays)
    if scaled.feasible:
        return scaled.least * scaled.unit
    if not (arrays.adaptive and np.isfinite(scaled.least).all()):
        return None
    if (scaled.limits @ scaled.least).max() <= 1.0 + SLACK and _may_fit_caps(arrays, scaled):
        return _search_orders(arrays, scaled, programs)
    return None


def _may_fit_caps(arrays: ProblemArrays, scaled: ScaledProblem) -> bool:
    """In any order, each user must outdo its noise, and each beam's last user its others too."""
    least = scaled.least * scaled.unit
    floored = scaled.eta > 0.0
    eta = scaled.eta[floored]
    cap = arrays.cap[floored] * (1.0 + SLACK)
    ratio = reception(arrays, least)[2][floored]
    total = beam_totals(arrays, least)[arrays.beam[floored]]
    could_be_last = ~floored
    could_be_last[floored] = eta * (ratio + total) <= cap * (1.0 + eta)
    closed = np.bincount(arrays.beam, could_be_last)[arrays.beam]
    return bool((eta * ratio <= cap).all() and closed.all())


def _search_orders(
    arrays: ProblemArrays, scaled: ScaledProblem, programs: float
) -> FloatArray | None:
    """Decide pairs depth first. Until a pair is decided, each hears only the other's residual."""
    beam = arrays.beam
    least = beam_totals(arrays, scaled.least * scaled.unit)
    trouble = np.isin(beam, beam[scaled.least > scaled.cap])
    stack = [(forced_pairs(arrays, least), np.empty((0, 2), np.int64))]
    while stack:
        programs = programs - 1
        if programs < 0:
            raise UndecidedError("Caps leave too many SIC orders to search.")
        ahead, pairs = stack.pop()
        power = _widest_point(arrays, scaled, least, ahead, pairs)
        if power is None:
            continue
        rates, order, _ = reception(arrays, power)
        short = 1.0 - rates / np.maximum(arrays.min_rate, 1e-300)
        short[arrays.min_rate == 0] = 0.0
        if short.max() <= _MARGIN:
            return power
        fill_positions(beam, order, place := np.empty_like(order))
        unexpected = (beam[:, None] == beam) & (place[:, None] < place) & ~ahead & ~ahead.T
        candidates = np.argwhere(unexpected & (short > _MARGIN))
        if len(candidates):
            # Beams whose caps are in the way come first: they are where a branch will fail.
            i, k = max(candidates, key=lambda p: (trouble[p[1]], short[p[1]], power[p[0]]))
            stack += [
                (put_ahead(ahead, *pair), np.vstack([pairs, pair])) for pair in ((k, i), (i, k))
            ]
    return None


def _widest_point(
    arrays: ProblemArrays,
    scaled: ScaledProblem,
    least: FloatArray,
    ahead: BoolArray,
    pairs: IntArray,
) -> FloatArray | None:
    """Return the powers with the widest margin on the floors and on the decided pairs."""
    beam = arrays.beam
    unit = scaled.unit
    floored = scaled.eta > 0
    heard = np.where(beam[:, None] == beam, np.where(ahead.T, 1.0, arrays.residual), 1.0)
    np.fill_diagonal(heard, -1.0 / np.where(floored, scaled.eta, 1.0))
    own_leak = (beam[:, None] == beam) * arrays.self_interference[:, None]
    floors = ((heard * arrays.gains[:, beam] + own_leak) * (unit / arrays.noise[:, None]))[floored]
    ordering, limits = order_rows(arrays, pairs, unit)
    # A tie goes to the paper's order. That matters where only a tiny leak tells two users apart.
    place = np.argsort(arrays.order)
    limits += np.where(place[pairs[:, 0]] < place[pairs[:, 1]], 0.49, -0.51) * TIE
    members = (np.arange(len(least))[:, None] == beam).astype(float)
    rows = np.vstack([floors, ordering, -members, scaled.limits])
    lowest = least / unit * (1 - _MARGIN)
    limits = np.concatenate([-np.ones(len(floors)), limits, -lowest, np.ones(len(scaled.limits))])
    # Each variable is a share of the most that its user can have, and each row's scale is 1.
    top = np.minimum(scaled.cap, 1.0)
    rows *= top
    scale = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    scale[-len(scaled.limits) :] = scale[-len(scaled.limits) :].clip(1e-9)  # a row may be all 0
    scale[: len(floors)] = np.sqrt(scale[: len(floors)])  # midway between signal and noise
    margin = np.arange(len(rows)) < len(floors) + len(pairs)
    point = _maximise_last(np.column_stack([rows / scale[:, None], margin]), limits / scale)
    if point is None:
        return None
    power = np.clip(point[:-1], 0.0, 1.0) * top
    return power * (unit / max(1.0, (scaled.limits @ power).max()))


def _maximise_last(rows: FloatArray, limits: FloatArray) -> FloatArray | None:
    """Maximise the margin, which is the last variable. None means that no point exists."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    shares = rows.shape[1] - 1
    cost = np.append(np.zeros(shares), -1.0)
    bounds = [(0.0, 1.0)] * shares + [(-_MARGIN, 1.0)]
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for method, presolve in _METHODS:
        options = tolerances | {"presolve": presolve}
        found = linprog(cost, rows, limits, bounds=bounds, method=method, options=options)
        if found.status == _SOLVED:
            return np.asarray(found.x)
        # SciPy gives this status to a model that HiGHS refuses, too.
        if found.status == _PROVED_INFEASIBLE and "model error" not in found.message.lower():
            return None
    raise UndecidedError(
        f"Cannot tell whether any SIC order meets the caps. The solver said: {found.message}"
    )
