"""The nearest feasible point, and whether rounding explains a miss."""

import dataclasses

import numpy as np
import pytest
from cases import crowded, near_the_edge, random_problem
from oracle import coupling_of
from scipy.optimize import minimize

from noma_opt import Problem, audit_power, get_allocator
from noma_opt.model.nearest import is_rounding, nearest_feasible

ROUNDINGS = {
    "float32": lambda power: power.astype(np.float32).astype(float),
    "five digits": lambda power: np.array([float(f"{p:.4e}") for p in power]),
}


def everything_binds(draw):
    """Return a problem whose optimum is on floors, on caps and on the budget."""
    problem = near_the_edge(crowded(draw, min_rate=0.5), 0.5)
    free = get_allocator("fast").allocate(problem).power
    least = problem.minimum_power()
    caps = np.where(np.arange(8) % 2, least + 0.9 * (free - least), problem.budget)
    return dataclasses.replace(problem, power_cap=caps)


@pytest.mark.parametrize("rounded", ROUNDINGS.values(), ids=ROUNDINGS)
@pytest.mark.parametrize(("sic", "residual"), [("assumed", 0), ("adaptive", 0), ("adaptive", 1e-3)])
def test_a_rounded_optimum_loses_next_to_nothing(rounded, sic, residual):
    problems = [*map(random_problem, range(30)), *map(everything_binds, range(5))]
    missed = 0
    for base in problems:
        problem = dataclasses.replace(base, sic=sic, sic_residual=residual)
        best = get_allocator("slsqp").allocate(problem).power
        if best is not None:
            copy = rounded(best)
            missed += not audit_power(problem, copy).feasible
            nearest = nearest_feasible(problem, copy)
            assert audit_power(problem, nearest).feasible
            assert is_rounding(problem, copy, nearest)
            assert problem.value(nearest) == pytest.approx(problem.value(best), rel=1e-4)
    assert missed >= 10


def test_rounding_that_flips_a_tie_is_undone():
    # User 0 leads while beam 1 has under 0.99999999; second, it would miss its floor.
    # The cap leaves the audit one reading.
    gains = [[1.0, 1.0], [1 / 1.99999999, 0.0], [0.0, 1.0]]
    problem = Problem(gains, [0, 0, 1], noise=1, budget=9, min_rate=[1, 0.1, 0], power_cap=8)
    best = np.array([2.5, 4.0, 0.99999998])
    copy = best.astype(np.float32).astype(float)
    assert audit_power(problem, best).feasible
    assert not audit_power(problem, copy).feasible
    nearest = nearest_feasible(problem, copy)
    assert is_rounding(problem, copy, nearest)
    assert problem.rates(nearest) == pytest.approx(problem.rates(best), abs=1e-6)


@pytest.mark.parametrize(("excess", "explained"), [(4e-5, True), (1e-4, False), (1.0, False)])
def test_an_overdrawn_budget_is_scaled_down(excess, explained):
    problem, power = Problem(np.eye(3), noise=1, budget=6), np.array([1.0, 2.0, 3.0])
    nearest = nearest_feasible(problem, power * (1 + excess))
    assert nearest == pytest.approx(power, rel=1e-4)
    assert is_rounding(problem, power * (1 + excess), nearest) == explained


@pytest.mark.parametrize(("below", "explained"), [(-1e-7, True), (-1e-3, False)])
def test_a_negative_power_becomes_zero(below, explained):
    problem, power = Problem(np.eye(2), noise=1, budget=6), np.array([below, 2.0])
    assert nearest_feasible(problem, power).tolist() == [0.0, 2.0]
    assert is_rounding(problem, power, np.array([0.0, 2.0])) == explained


def test_a_repair_is_the_point_that_a_general_solver_finds():
    problem, power = crowded(min_rate=1.2), np.full(8, 4.0)
    eta, size = 2**1.2 - 1, np.maximum(power, problem.minimum_power())
    rows = np.diag(problem.own_gain) - eta * coupling_of(problem)
    found = minimize(
        lambda p: ((p - power) ** 2 / size).sum(),
        power,
        constraints={
            "type": "ineq",
            "fun": lambda p: np.append(rows @ p - eta * problem.noise, 32 - p.sum()),
        },
        tol=1e-12,
    )
    assert nearest_feasible(problem, power) == pytest.approx(found.x, rel=1e-4)


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
def test_any_powers_are_repaired_alike_in_any_unit(sic):
    for seed in range(40):
        problem, rng = (
            dataclasses.replace(random_problem(seed), sic=sic),
            np.random.default_rng(seed),
        )
        power = rng.normal(1, 1, problem.users) * 10.0 ** rng.choice([-9, 0, 0, 1, 40])
        nearest = nearest_feasible(problem, power)
        if nearest is None:
            assert not problem.is_feasible()
            continue
        assert audit_power(problem, nearest).feasible
        physical = dataclasses.replace(
            problem,
            gains=problem.gains * 1e-11,
            noise=problem.noise * 1e-14,
            budget=problem.budget * 1e-3,
            power_cap=None if problem.power_cap is None else problem.power_cap * 1e-3,
        )
        assert nearest_feasible(physical, power * 1e-3) * 1e3 == pytest.approx(nearest, abs=1e-6)


def test_an_infeasible_problem_has_no_nearest_point():
    assert nearest_feasible(crowded(min_rate=9), np.ones(8)) is None
