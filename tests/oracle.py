"""The model written out again from its definition, and a search that shares no code with ours."""

import dataclasses
import itertools

import numpy as np
from scipy.optimize import linprog, minimize

from noma_opt import Problem
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate

OBJECTIVES = ["sum-rate", "weighted", "max-min", "proportional-fair", "energy-efficiency"]


def draw_objective(kind, users, rng):
    if kind == "weighted":
        weights = rng.choice([0.0, 1.0, 1.0, *rng.uniform(0.1, 3, 5)], users)
        return SumRate(weights + (weights.max() == 0))
    if kind == "energy-efficiency":
        return EnergyEfficiency(10 ** rng.uniform(-1.5, 1), rng.uniform(0.5, 3))
    return {"sum-rate": SumRate, "max-min": MaxMin, "proportional-fair": ProportionalFair}[kind]()


def draw_problem(seed, kind="sum-rate", sic="adaptive", most_users=5, caps=None):
    """Draw crowded beams, perhaps infeasible, with twins, zero gains, caps and a residual."""
    rng = np.random.default_rng(seed)
    users = rng.integers(2, most_users + 1)
    beams = rng.integers(1, min(users, max(3, users // 2)) + 1)
    beam = rng.integers(0, beams, users)
    gains = rng.exponential(10 ** rng.uniform(-2.5, -0.3), (users, beams))
    gains[rng.random(users) < 0.25] = 0.0  # as for a zero-forcing target
    gains[np.arange(users), beam] = rng.exponential(1, users)
    noise = 10 ** rng.uniform(-3, -0.5, users if rng.random() < 0.4 else None)
    floors = rng.uniform(0, 1, users if rng.random() < 0.5 else 1) * (rng.random(users) < 0.8)
    floors *= rng.choice([0, 0.3, 1])
    if rng.random() < 0.1:
        gains[1], beam[1] = gains[0], beam[0]
    if rng.random() < 0.05:
        gains[-1], floors[-1] = 0.0, 0.0
    capped = rng.random() < 0.4 if caps is None else caps
    return Problem(
        gains,
        beam,
        noise=noise,
        budget=users,
        min_rate=floors,
        power_cap=rng.uniform(0.2, 2, users if rng.random() < 0.5 else None) if capped else None,
        sic=sic,
        sic_residual=rng.choice([0, 0, 0.01, 0.2]),
        objective=draw_objective(kind, users, rng),
    )


def draw_limited(seed, *given, **options):
    """Draw such a problem with limits, which may overlap or repeat, or with self-interference."""
    problem, rng = draw_problem(seed, *given, **options), np.random.default_rng([seed, 1])
    beams, kind = problem.gains.shape[1], rng.integers(5)
    rows = [
        np.eye(beams),
        np.eye(2)[rng.integers(2, size=beams)].T,
        rng.dirichlet(np.ones(6), beams).T,
        np.repeat(rng.uniform(0, 2, (2, beams)) * (rng.random((2, beams)) < 0.7), 2, axis=0),
    ]
    changes = {}
    if kind < 4:
        shares = rng.uniform(0.2, 1.5, len(rows[kind])) if rng.random() < 0.7 else 1
        changes["power_limits"] = (rows[kind], shares * problem.budget / len(rows[kind]))
    if kind < 3 and rng.random() < 0.5:
        changes["budget"] = None
    if kind == 4 or rng.random() < 0.4:
        leak = rng.exponential(10 ** rng.uniform(-3, -0.7), problem.users)
        changes["self_interference"] = leak * (rng.random(problem.users) < 0.8)
    return dataclasses.replace(problem, **changes)


def limits_of(problem):
    """Return the budget and the limits, as rows @ p ≤ bounds."""
    matrix, bound = problem.power_limits or (np.empty((0, problem.gains.shape[1])), [])
    rows = np.vstack([np.ones(problem.users), matrix[:, problem.beam]])
    return rows, np.append(problem.budget, bound)


def caps_of(problem):
    caps = np.inf if problem.power_cap is None else problem.power_cap
    return np.minimum(np.full(problem.users, problem.budget), caps)


def _leakage(problem):
    own = 0.0 if problem.self_interference is None else problem.self_interference[:, None]
    return np.where(problem.beam[:, None] == problem.beam, own, problem.gains[:, problem.beam])


def coupling(problem, rank):
    """Return what each user hears of each power, when a lower rank is ahead."""
    share = np.where(rank[:, None] > rank, 1.0, problem.sic_residual) * ~np.eye(
        len(rank), dtype=bool
    )
    return (
        _leakage(problem)
        + (problem.beam[:, None] == problem.beam) * share * problem.own_gain[:, None]
    )


def rank_at(problem, power):
    keys = [np.arange(problem.users), -problem.own_gain]
    if problem.sic == "adaptive":
        with np.errstate(divide="ignore"):
            keys.append((_leakage(problem) @ power + problem.noise) / problem.own_gain)
    return np.argsort(np.lexsort(keys))


def coupling_of(problem):
    """Return eq12's coupling in the paper's order, which the powers do not change."""
    return coupling(problem, rank_at(problem, np.zeros(problem.users)))


def rates_at(problem, power, rank=None):
    heard = coupling(problem, rank_at(problem, power) if rank is None else rank) @ power
    return np.log1p(problem.own_gain * power / (heard + problem.noise)) / np.log(2)


def audited_rates(problem, power):
    """Return the rates of the better reading: in the rule's order, or decoded in the paper's."""
    rates = rates_at(problem, power)
    if problem.sic == "assumed" or caps_of(problem).min() < problem.budget:
        return rates
    rank = rank_at(dataclasses.replace(problem, sic="assumed"), power)
    gain = np.maximum(problem.own_gain, 1e-200)
    ratio = (_leakage(problem) @ power + problem.noise) / gain
    inside = (coupling(problem, rank) - _leakage(problem)) @ power / gain
    decoded = np.empty(problem.users)
    for m in range(problem.users):
        decoders = (problem.beam == problem.beam[m]) & (rank < rank[m]) & (power > 0)
        decoded[m] = np.log2(1 + power[m] / (inside[m] + max([ratio[m], *ratio[decoders]])))
    decoded[problem.own_gain == 0] = 0.0

    def merit(reading):
        rows, bounds = limits_of(problem)
        valid = (rows @ power <= bounds).all() and (reading >= problem.min_rate - 1e-6).all()
        return valid, round(value_of(problem.objective, reading, power), 12)

    return max(rates, decoded, key=merit)


def value_of(objective, rates, power):
    if isinstance(objective, MaxMin):
        return rates.min()
    if isinstance(objective, ProportionalFair):
        return np.prod(rates) ** (1 / len(rates))
    if isinstance(objective, EnergyEfficiency):
        return rates.sum() / (objective.fixed_power + objective.power_factor * power.sum())
    return rates.sum() if objective.weights is None else rates @ objective.weights


def feasible_value(problem, power, rank=None):
    """Return the value, or -inf if a constraint is missed."""
    rates = rates_at(problem, power, rank)
    held = (rates >= problem.min_rate - 1e-12).all() and (power <= caps_of(problem)).all()
    rows, bounds = limits_of(problem)
    held = held and power.min() >= 0 and (rows @ power <= bounds).all()
    return value_of(problem.objective, rates, power) if held else -np.inf


def best_of(problem, powers):
    """Return the highest sum rate among the feasible rows of ``powers``."""
    level = powers @ coupling_of(problem).T + problem.noise
    rates = np.log2(1 + problem.own_gain * powers / level)
    feasible = (rates >= problem.min_rate - 1e-12).all(axis=1)
    feasible &= powers.sum(axis=1) <= problem.budget * (1 + 1e-12)
    if problem.power_cap is not None:
        feasible &= (powers <= problem.power_cap).all(axis=1)
    return rates[feasible].sum(axis=1).max(initial=-np.inf)


def every_order(problem):
    """Yield the rank of each user, for every order that the problem's rule allows."""
    if problem.sic == "assumed":
        yield rank_at(problem, np.zeros(problem.users))
        return
    members = [np.flatnonzero(problem.beam == beam) for beam in np.unique(problem.beam)]
    for orders in itertools.product(*map(itertools.permutations, members)):
        yield np.argsort(np.concatenate(orders))


def _polytope(problem, rank, keep_order):
    """Return the floors, the budget and perhaps the order itself, as rows @ p ≥ limits."""
    gain, eta = problem.own_gain, 2**problem.min_rate - 1
    rows = [(np.diag(gain) - eta[:, None] * coupling(problem, rank)) / problem.noise[:, None]]
    totals, bounds = limits_of(problem)
    rows, limits = [*rows, -totals], [eta, -bounds]
    for a, b in itertools.pairwise(np.argsort(rank)):
        if keep_order and problem.beam[a] == problem.beam[b]:
            row = _leakage(problem)[b] * gain[a] - _leakage(problem)[a] * gain[b]
            limit = problem.noise[a] * gain[b] - problem.noise[b] * gain[a]
            if row.any() or limit:
                rows.append([row / (np.abs(row).max() + abs(limit))])
                limits.append([limit / (np.abs(row).max() + abs(limit))])
    return np.vstack(rows), np.concatenate(limits)


def widest_point(problem, rank, keep_order):
    """Return the powers with most margin on the constraints, or None if it is not positive."""
    rows, limits = _polytope(problem, rank, keep_order)
    margin = np.abs(rows).max(axis=1) > 0
    bounds = [*((0, cap) for cap in caps_of(problem)), (None, 1)]
    found = linprog(
        -np.eye(problem.users + 1)[-1], np.column_stack([-rows, margin]), -limits, bounds=bounds
    )
    return found.x[:-1] if found.x is not None and found.x[-1] > 1e-7 else None


def least_total(problem):
    """Return the least total power that meets the floors, over every order."""
    roomy = dataclasses.replace(problem, budget=1e9, power_cap=None, power_limits=None)
    programs = (_polytope(roomy, rank, False) for rank in every_order(problem))
    found = (linprog(np.ones(problem.users), -rows, -limits) for rows, limits in programs)
    return min((result.fun for result in found if result.success), default=np.inf)


def best_value(problem, starts=2):
    """Return the best value that SLSQP finds over every order, or -inf if none is feasible.

    Without caps a point counts at its rates in the order that it was found in, which the adaptive
    order must match. With caps it counts at its rates under the rule.
    """
    rng, caps, best = np.random.default_rng(0), caps_of(problem), -np.inf
    keep_order = problem.sic == "adaptive" and problem.power_cap is not None
    for rank in every_order(problem):
        if (inside := widest_point(problem, rank, keep_order)) is None:
            continue
        rows, limits = _polytope(problem, rank, keep_order)
        heard = coupling(problem, rank)

        def loss(power, heard=heard):
            power = np.maximum(power, 0)
            rates = np.log2(1 + problem.own_gain * power / (heard @ power + problem.noise))
            return -value_of(problem.objective, rates, power)

        kept = {
            "type": "ineq",
            "fun": lambda p, a=rows, b=limits: a @ p - b,
            "jac": lambda p, a=rows: a,
        }
        shares = rng.dirichlet(np.full(problem.users, 0.3), starts - 1) * problem.budget
        for start in (inside, *np.minimum(shares, caps)):
            end = minimize(loss, start, bounds=[(0, cap) for cap in caps], constraints=kept).x
            for step in (1e-9, 1e-6, 1e-3, 1):
                power = np.clip(end + step * (inside - end), 0, caps)
                best = max(best, feasible_value(problem, power, None if keep_order else rank))
    return best


def steering(antennas, direction):
    index = np.arange(antennas) - (antennas - 1) / 2
    return np.exp(-2j * np.pi * np.outer(index, direction)) / np.sqrt(antennas)


def lens(antennas):
    return steering(antennas, (np.arange(1, antennas + 1) - (antennas + 1) / 2) / antennas).conj().T


def on_grid(beams, amplitudes):
    """Return users whose only path points along a beam of an 8-element lens."""
    return lens(8).conj().T[:, beams] * amplitudes
