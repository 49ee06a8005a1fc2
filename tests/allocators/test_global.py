import dataclasses
import itertools

import numpy as np
import pytest
from cases import crowded, random_problem
from hypothesis import given
from hypothesis import strategies as st
from oracle import best_of, caps_of, coupling_of
from scipy.optimize import minimize

from noma_opt import Problem, Status, audit_power, get_allocator, run_study

seeds = st.integers(0, 10**6)


def certify(problem, **options):
    result = get_allocator("global", **options).allocate(problem)
    audit = audit_power(problem, result.power)
    assert audit.feasible
    assert result.status is Status.OPTIMAL, result.message
    assert 0 <= result.upper_bound - audit.sum_rate <= options.get("gap", 1e-3)
    return result


def many_starts(problem, starts):
    """Run SciPy on the problem as the paper writes it, from random points."""
    coupling, gain, eta = coupling_of(problem), problem.own_gain, 2**problem.min_rate - 1
    floors = (np.diag(gain) - eta[:, None] * coupling) / problem.noise[:, None]
    rows, limits = np.vstack([floors, -np.ones(problem.users)]), np.append(eta, -problem.budget)
    caps = caps_of(problem)

    def loss(power):
        level = coupling @ power + problem.noise
        total = level + gain * power
        return np.log(level / total).sum(), (1 / level - 1 / total) @ coupling - gain / total

    constraint = {"type": "ineq", "fun": lambda p: rows @ p - limits - 1e-9, "jac": lambda p: rows}
    shares = np.random.default_rng(0).dirichlet(np.full(problem.users, 0.3), starts)
    options = {"jac": True, "bounds": [(0, cap) for cap in caps], "constraints": constraint}
    ends = [minimize(loss, np.minimum(s * problem.budget, caps), **options).x for s in shares]
    return best_of(problem, np.array(ends))


def interference_channel(users, seed=0):
    gains = np.random.default_rng(seed).exponential(size=(users, users))
    return Problem(gains, noise=0.01, budget=users, power_cap=1)


@given(seeds)
def test_no_grid_point_is_above_the_bound(seed):
    problem = random_problem(seed, most_users=3)
    steps = np.union1d(np.linspace(0, 1, 30), np.geomspace(1e-4, 1, 15))
    grid = np.array(list(itertools.product(steps, repeat=problem.users))) * caps_of(problem)
    assert best_of(problem, grid) <= certify(problem).upper_bound


@given(seeds, st.sampled_from([1e-2, 1e-5]))
def test_no_local_optimum_is_above_the_bound(seed, gap):
    problem = random_problem(seed)
    assert many_starts(problem, 8) <= certify(problem, gap=gap).upper_bound


@given(seeds, st.sampled_from(["strongest", "svd", "mmse"]), st.sampled_from([0, 0.2]))
def test_no_local_optimum_is_above_the_bound_in_crowded_beams(draw, precoder, floor):
    problem = crowded(draw, users=8, antennas=6, precoder=precoder, min_rate=floor)
    if problem.is_feasible():
        assert many_starts(problem, 5) <= certify(problem).upper_bound


@given(seeds)
def test_fast_claims_the_optimum_only_when_it_has_it(seed):
    problem = random_problem(seed)
    result = get_allocator("fast").allocate(problem)
    audit = audit_power(problem, result.power)
    assert audit.feasible
    assert len(result.history) == result.iterations
    if result.status is Status.OPTIMAL:
        assert many_starts(problem, 4) <= audit.sum_rate + 1e-9


def test_the_closed_form_matches_a_hand_calculation():
    # User 1 stays at its floor, p1 = p0 + 1, so p0 costs double: 2 p0 + p2 = 9. Water-filling
    # then gives 2 (p0 + 1/2) = p2 + 1.
    problem = Problem([[2, 0], [1, 0], [0, 1]], [0, 0, 1], noise=1, budget=10, min_rate=1)
    result = get_allocator("fast").allocate(problem)
    assert result.status is Status.OPTIMAL
    assert result.power == pytest.approx([2.25, 3.25, 4.5])


def test_unequal_noise_voids_dominance():
    problem = Problem([[2], [1]], [0, 0], noise=[10, 1], budget=7)
    assert certify(problem).power == pytest.approx([0, 7], abs=1e-6)


def test_a_cap_voids_dominance():
    problem = Problem([[2], [1]], [0, 0], noise=1, budget=7, power_cap=[1, 9])
    assert certify(problem, gap=1e-6).power == pytest.approx([1, 6], abs=1e-4)


def test_the_tree_finds_the_optimum_from_a_poor_start(monkeypatch):
    hasty = get_allocator("fast", max_iterations=1)
    monkeypatch.setattr("noma_opt.solvers.proof.global_optimum._FAST", hasty)
    gains = []
    for problem in (interference_channel(6, seed) for seed in range(4)):
        history = certify(problem).history
        assert many_starts(problem, 30) <= history[-1] + 1e-3
        gains.append(history[-1] - history[0])
    assert max(gains) > 1


def test_out_of_time_the_point_is_feasible_and_the_bound_valid():
    problem = interference_channel(8)
    result = get_allocator("global", time_limit=0).allocate(problem)
    assert result.status is Status.TIME_LIMIT
    assert audit_power(problem, result.power).feasible
    assert result.upper_bound >= certify(problem).history[-1]


def test_a_full_pool_goes_depth_first_and_then_gives_up_honestly(monkeypatch):
    problem = interference_channel(8)
    optimum = certify(problem).history[-1]
    monkeypatch.setattr("noma_opt.solvers.proof.search.MEMORY_BYTES", 30_000)
    assert certify(problem).history[-1] == pytest.approx(optimum, abs=1e-3)
    monkeypatch.setattr("noma_opt.solvers.proof.search.MEMORY_BYTES", 0)
    starved = get_allocator("global").allocate(problem)
    assert starved.status is Status.ITERATION_LIMIT
    assert starved.upper_bound >= optimum


@pytest.mark.parametrize("precoder", ["strongest", "svd"])
def test_fast_multipliers_are_prices(precoder):
    problem, fast = crowded(1, snr_db=10, min_rate=0.5, precoder=precoder), get_allocator("fast")
    result = fast.allocate(problem)

    def slope(name, value):
        moved = [dataclasses.replace(problem, **{name: value + step}) for step in (-1e-4, 1e-4)]
        return np.diff([fast.allocate(other).history[-1] for other in moved])[0] / 2e-4

    level = coupling_of(problem) @ result.power + problem.noise
    assert slope("budget", 32) == pytest.approx(result.budget_multiplier / np.log(2), rel=1e-3)
    by_floor = -(2**0.5) * result.rate_multipliers @ level
    assert slope("min_rate", 0.5) == pytest.approx(by_floor, rel=1e-3)


def test_fast_keeps_to_its_iteration_limit():
    result = get_allocator("fast", max_iterations=1).allocate(interference_channel(6))
    assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 1)


def test_rows_gain_a_gap_wherever_global_runs():
    options = {"antennas": 16, "users": 6, "draws": 4, "min_rate": 0.2}
    assert "gap" not in run_study(allocators=["equal"], **options)
    rows = run_study(allocators=["kkt-newton", "global:gap=1e-4"], **options)
    local, proven = (rows.iloc[start::2].reset_index() for start in (0, 1))
    assert local["gap"].tolist() == (proven["upper_bound"] - local["sum_rate"]).tolist()
    assert proven["gap"].between(0, 1e-4).all()


def test_fast_leaves_a_symmetric_stationary_point():
    result = get_allocator("fast").allocate(Problem([[1, 0.1], [0.1, 1]], noise=1e-3, budget=1))
    assert result.history[-1] == pytest.approx(np.log2(1001))


def test_the_table_says_when_the_bound_is_not_closed(cli):
    flags = ("--antennas=8", "--users=8", "--precoder=mmse", "--min-rate=0", "--draws=2")
    assert "not closed in 2 draws" in cli("compare", *flags, "--allocators=global:time_limit=0").out
