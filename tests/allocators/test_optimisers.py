"""What every optimising allocator must do."""

import dataclasses

import numpy as np
import pytest
from cases import OPTIMISERS, crowded, near_the_edge, random_problem
from oracle import best_of

from noma_opt import Problem, audit_power, get_allocator

pytestmark = pytest.mark.parametrize("name", OPTIMISERS)


def solve(name, problem, **options):
    result = get_allocator(name, **options).allocate(problem)
    assert result.power is not None, result.message
    audit = audit_power(problem, result.power)
    assert audit.feasible, audit.violations
    return result, audit


@pytest.mark.parametrize("share", [0.9, 0.9999])
@pytest.mark.parametrize("precoder", ["strongest", "svd"])
def test_floors_hold_when_they_need_nearly_all_the_budget(name, share, precoder):
    problem = near_the_edge(crowded(users=32, antennas=256, precoder=precoder), share)
    assert solve(name, problem)[1].sum_rate > 32


def test_floors_and_caps_hold_user_by_user(name):
    for seed in range(8):
        solve(name, random_problem(seed))


def test_the_sum_rate_never_falls(name):
    result, audit = solve(name, crowded(1, precoder="svd"))
    assert (np.diff(result.history) >= -1e-9).all()
    assert result.history[-1] == pytest.approx(audit.sum_rate, abs=1e-9)


@pytest.mark.parametrize(
    ("gains", "beam"), [([[2.0], [0.5]], [0, 0]), ([[2.0, 0.05], [0.1, 0.4]], [0, 1])]
)
def test_a_two_user_grid_search_agrees(name, gains, beam):
    problem = Problem(gains, beam, noise=0.5, budget=4, min_rate=0.8)
    first = np.linspace(0, 4, 40001)
    best = best_of(problem, np.column_stack([first, 4 - first]))
    options = {} if name in ("fast", "global") else {"max_iterations": 300}
    assert solve(name, problem, **options)[1].sum_rate == pytest.approx(best, abs=1e-3)


def test_solving_a_b_a_gives_what_fresh_allocators_give(name):
    first, second = crowded(0), crowded(1, precoder="svd")
    used = get_allocator(name)
    for problem in (first, second, first):
        assert (used.allocate(problem).power == solve(name, problem)[0].power).all()


def test_reordering_users_only_reorders_the_answer(name):
    problem = dataclasses.replace(crowded(1), min_rate=np.linspace(0.2, 1, 8))
    order = np.random.default_rng(0).permutation(8)
    shuffled = dataclasses.replace(
        problem,
        gains=problem.gains[order],
        beam=problem.beam[order],
        min_rate=problem.min_rate[order],
    )
    expected = solve(name, problem)[0].power[order]
    assert solve(name, shuffled)[0].power == pytest.approx(expected, abs=2e-3)


def test_physical_units_only_rescale_the_answer(name):
    problem = crowded(1)
    physical = dataclasses.replace(
        problem, gains=problem.gains * 1e-11, noise=problem.noise * 1e-14, budget=0.032
    )
    expected = solve(name, problem)[0].power
    assert solve(name, physical)[0].power * 1e3 == pytest.approx(expected, abs=2e-3)


def test_caps_bind_when_the_budget_does_not(name):
    problem = Problem(np.eye(3), noise=1, budget=1e9, power_cap=[1, 2, 3])
    assert solve(name, problem)[0].power == pytest.approx([1, 2, 3], abs=1e-3)
