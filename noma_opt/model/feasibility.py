"""The exact feasibility test, under both SIC rules."""

import math

import numpy as np

from noma_opt.model.network import SLACK, Network
from noma_opt.model.orders import least_network
from noma_opt.model.pairs import forced_pairs, order_rows, put_ahead
from noma_opt.model.sinr import beam_totals, levels, positions, reception
from noma_opt.model.system import System
from noma_opt.support.arrays import BoolArray, FloatArray, IntArray
from noma_opt.support.compiled import kernel

_FEASIBLE, _INFEASIBLE, _OPEN = range(3)
_MARGIN = 1e-9  # relative; the search over orders cannot tell a smaller one from none


class UndecidedError(Exception):
    """The search over orders used up the linear programs that it was allowed."""


def feasible_power(system: System, programs: float = math.inf) -> FloatArray | None:
    """Return powers that meet every constraint under the system's rule, or None if none do.

    They are the least powers, unless the order is adaptive and those break a cap. More power in
    one beam can then reorder another, so the orders are searched, by at most ``programs``.
    """
    verdict, least = _try_least(system)
    if verdict == _OPEN:
        return _search_orders(system, least_network(system), programs)
    return least if verdict == _FEASIBLE else None


@kernel
def _try_least(system: System) -> tuple[int, FloatArray]:
    network = least_network(system)
    least, spent = network.least, 0.0
    for k in range(len(least)):
        least[k] *= network.unit
        spent += least[k]
    if network.feasible:
        return _FEASIBLE, least
    if not (system.adaptive and spent <= network.unit * (1.0 + SLACK)):
        return _INFEASIBLE, least
    # In any order, each user must outdo its level, and each beam's last user all the others too.
    total = beam_totals(system, least)
    level, closed = levels(system, total), np.zeros(len(total), np.bool_)
    for k, own in enumerate(system.beam):
        eta, cap = network.eta[k], system.cap[k] * (1.0 + SLACK)
        if eta > 0.0 and eta * level[k] > cap:
            return _INFEASIBLE, least
        closed[own] |= eta == 0.0 or eta * (level[k] + total[own]) <= cap * (1.0 + eta)
    for own in system.beam:
        if not closed[own]:
            return _INFEASIBLE, least
    return _OPEN, least


def _search_orders(system: System, network: Network, programs: float) -> FloatArray | None:
    """Decide pairs depth first. Until a pair is decided, each hears only the other's residual."""
    beam, least = system.beam, beam_totals(system, network.least * network.unit)
    trouble = np.isin(beam, beam[network.least > network.cap])
    stack = [(forced_pairs(system, least), np.empty((0, 2), np.int64))]
    while stack:
        if (programs := programs - 1) < 0:
            raise UndecidedError
        ahead, pairs = stack.pop()
        power = _widest_point(system, network, least, ahead, pairs)
        if power is None:
            continue
        rates, order, _ = reception(system, power)
        short = 1.0 - rates / np.maximum(system.min_rate, 1e-300)
        short[system.min_rate == 0] = 0.0
        if short.max() <= _MARGIN:
            return power
        place = positions(beam, order)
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
    system: System, network: Network, least: FloatArray, ahead: BoolArray, pairs: IntArray
) -> FloatArray | None:
    """Return the powers with the widest margin on the floors and on the decided pairs."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    beam, unit, floored = system.beam, network.unit, network.eta > 0
    heard = np.where(beam[:, None] == beam, np.where(ahead.T, 1.0, system.residual), 1.0)
    np.fill_diagonal(heard, -1.0 / np.where(floored, network.eta, 1.0))
    floors = (heard * system.gains[:, beam] * (unit / system.noise[:, None]))[floored]
    ordering, limits = order_rows(system, pairs, unit)
    members = (np.arange(len(least))[:, None] == beam).astype(float)
    rows = np.vstack([floors, ordering, -members, np.ones(len(beam))])
    limits = np.concatenate([-np.ones(len(floors)), limits, -least / unit * (1 - _MARGIN), [1.0]])
    # Each variable is a share of the most that its user can have, and each row's scale is 1.
    top = np.minimum(network.cap, 1.0)
    rows *= top
    scale = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    scale[: len(floors)] = np.sqrt(scale[: len(floors)])  # midway between signal and noise
    margin = np.arange(len(rows)) < len(floors) + len(pairs)
    found = linprog(
        np.append(np.zeros(len(beam)), -1.0),
        np.column_stack([rows / scale[:, None], margin]),
        limits / scale,
        bounds=[(0.0, 1.0)] * len(beam) + [(-_MARGIN, 1.0)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if found.x is None:
        return None
    power = np.clip(found.x[:-1], 0.0, 1.0) * top
    return power * (unit / max(1.0, power.sum()))
