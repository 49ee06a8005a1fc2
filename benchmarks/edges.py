"""Small problems on the edges that random numbers never reach, for the hunt in soak.py.

They have round numbers, tied users, repeated limits, and minimum rates that an earlier answer
only just meets. Such minimum rates fill a limit, a cap or the budget exactly.
"""

from dataclasses import replace

import numpy as np

from noma_opt import Problem, get_allocator
from noma_opt.objectives import MaxMin, ProportionalFair, SumRate

ROUND_GAINS = (0.0, 0.5, 1.0, 1.0, 2.0, 3.0, 10.0, 100.0, 1000.0, 10000.0)
ROUND_BOUNDS = (0.5, 1.0, 1.0, 2.0, 10.0)
SLACKS = (0.0, 0.0, 0.0, 1e-15, 1e-12, 1e-9, 1e-6)  # of a minimum rate, under the earlier rate


def edge_problem(number: int, sic: str) -> tuple[Problem, np.ndarray | None]:
    """Return a problem, and the earlier answer that its minimum rates come from, if any."""
    rng = np.random.default_rng([7, number])
    users = rng.integers(2, 8)
    beams = users if rng.random() < 0.5 else rng.integers(1, users + 1)
    beam = np.append(np.arange(beams), rng.integers(beams, size=users - beams))
    cell = rng.integers(3, size=beams) if rng.random() < 0.5 else np.arange(beams)
    is_round = rng.random() < 0.4
    problem = Problem(
        _gains(rng, beam, cell, is_round),
        beam,
        noise=rng.choice([1.0, 1.0, 0.1, 0.001]),
        sic=sic,
        sic_residual=0.01 * (rng.random() < 0.15),
        **_constraints(rng, users, cell, is_round),
    )
    if rng.random() < 0.25:
        return replace(problem, min_rate=rng.choice([0.0, 0.0, 0.5, 1.0, 2.0], users)), None
    objective = (MaxMin(), MaxMin(), ProportionalFair(), SumRate())[rng.integers(4)]
    earlier = get_allocator("fast").allocate(replace(problem, objective=objective)).power
    rates = problem.rates(earlier)
    if objective == MaxMin():
        rates[:] = rates.min()
    if rng.random() < 0.5:
        rates[rng.random(users) < 0.5] = 0.0
    return replace(problem, min_rate=rates * (1 - rng.choice(SLACKS))), earlier


def with_limits_for_caps(problem: Problem) -> Problem | None:
    """Return the same problem with power limits in place of its caps, if it can be written so."""
    if problem.power_cap is None or len(set(problem.beam)) < problem.users:
        return None
    rows = np.eye(problem.gains.shape[1])[problem.beam]
    bounds = problem.power_cap
    if problem.power_limits is not None:
        rows = np.vstack([rows, problem.power_limits.matrix])
        bounds = np.append(bounds, problem.power_limits.bound)
    return replace(problem, power_cap=None, power_limits=(rows, bounds))


def _gains(
    rng: np.random.Generator, beam: np.ndarray, cell: np.ndarray, is_round: bool
) -> np.ndarray:
    """Return gains whose cells are separate, hardly coupled, or strongly coupled."""
    shape = (len(beam), len(cell))
    gains = rng.choice(ROUND_GAINS, shape) if is_round else rng.exponential(size=shape)
    is_own = beam[:, None] == np.arange(len(cell))
    is_near = cell[beam][:, None] == cell
    far = rng.choice([0.0, 0.0, 1e-12, 1e-6, 1e-3, 0.1, 1.0])
    gains *= np.where(is_own, 1.0, np.where(is_near, rng.choice([0.0, 0.1, 1.0]), far))
    gains[is_own & (gains == 0)] = 1.0
    if rng.random() < 0.3:  # the last user is a twin of its beam's first
        gains[-1] = gains[beam[-1]]
    return gains


def _constraints(rng: np.random.Generator, users: int, cell: np.ndarray, is_round: bool) -> dict:
    """Return a budget, caps, power limits, or several of them."""

    def bounds(count: int) -> np.ndarray:
        return rng.choice(ROUND_BOUNDS, count) if is_round else 10 ** rng.uniform(-1, 1, count)

    cells = np.unique(cell)[:, None] == cell
    overlapping = rng.dirichlet([0.3] * 4, len(cell)).T
    rows = (cells, cells, np.eye(len(cell)), overlapping)[rng.integers(4)] * 1.0
    most = bounds(len(rows))
    budget = most.sum() if rng.random() < 0.5 else bounds(1)[0]
    if rng.random() < 0.2:
        rows = np.vstack([rows, rows])
        most = np.append(most, most)
    limits = {"power_limits": (rows, most)}
    caps = {"power_cap": bounds(users)}
    total = {"budget": budget}
    return (limits, limits, limits | total, caps, caps | total, limits | caps, total)[
        rng.integers(7)
    ]
