import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from cases import ALGORITHM_1, CVXPY, KKT, crowded, near_the_edge, random_problem
from hypothesis import given
from hypothesis import strategies as st
from oracle import coupling_of

from noma_opt import Problem, Status, get_allocator


def first_step(name, problem):
    return get_allocator(name, max_iterations=1).allocate(problem)


@pytest.mark.parametrize("name", KKT)
@given(seed=st.integers(0, 10**6), share=st.sampled_from([0.05, 0.9, 0.9999]))
def test_kkt_residuals_vanish(name, seed, share):
    problem = dataclasses.replace(random_problem(seed), power_cap=None)
    if problem.min_rate.any():
        problem = near_the_edge(problem, share)
    result = first_step(name, problem)
    power, price, mu = result.power, result.budget_multiplier, result.rate_multipliers

    # eq42 to eq53, written out in the caller's units
    gain, coupling, eta = problem.own_gain, coupling_of(problem), 2**problem.min_rate - 1
    start = np.full(problem.users, problem.budget / problem.users)
    received = gain * start + coupling @ start + problem.noise
    equaliser = np.sqrt(gain * start) / received
    weight = 1 / (1 - gain * start / received)
    load = weight * equaliser**2
    cost = gain * load + coupling.T @ load + price + coupling.T @ (eta * mu)
    benefit = weight * equaliser * np.sqrt(gain / power) + gain * mu
    assert benefit == pytest.approx(cost, rel=1e-6)
    assert price >= 0
    assert (mu >= 0).all()
    assert price == 0 or power.sum() == pytest.approx(problem.budget, rel=1e-9)
    assert problem.rates(power)[mu > 0] == pytest.approx(problem.min_rate[mu > 0], abs=1e-8)


@pytest.mark.parametrize("name", ALGORITHM_1[1:])
def test_duals_agree_with_the_closed_form_when_floors_bind(name):
    problem = near_the_edge(crowded(1, precoder="svd"), 0.7)
    exact, other = first_step("kkt-newton", problem), first_step(name, problem)
    assert (exact.rate_multipliers > 0).sum() >= 2
    assert other.power == pytest.approx(exact.power, rel=5e-3)
    assert other.budget_multiplier == pytest.approx(exact.budget_multiplier, rel=5e-3)
    assert other.rate_multipliers == pytest.approx(exact.rate_multipliers, rel=5e-3, abs=1e-3)


def test_multipliers_are_prices_at_convergence():
    problem, step = crowded(1, snr_db=10, min_rate=0.5), 1e-5
    allocator = get_allocator("kkt-newton", max_iterations=3000, tolerance=0)
    result = allocator.allocate(problem)

    def slope(**change):
        moved = allocator.allocate(dataclasses.replace(problem, **change))
        return (moved.history[-1] - result.history[-1]) / step

    level = coupling_of(problem) @ result.power + problem.noise
    assert slope(budget=32 + step) == pytest.approx(result.budget_multiplier / np.log(2), rel=1e-3)
    by_floor = -(2**0.5) * result.rate_multipliers @ level
    assert by_floor < 0
    assert slope(min_rate=0.5 + step) == pytest.approx(by_floor, rel=1e-3)


@pytest.mark.parametrize("name", ALGORITHM_1)
def test_the_stop_rule_and_the_trace(name):
    full = get_allocator(name, max_iterations=6, tolerance=0, trace=True).allocate(crowded())
    assert (full.status, full.iterations, len(full.trace)) == (Status.ITERATION_LIMIT, 6, 6)
    assert (full.trace[0].power == first_step(name, crowded()).power).all()
    assert (full.trace[-1].rate_multipliers == full.rate_multipliers).all()
    early = get_allocator(name, tolerance=10).allocate(crowded())
    assert (early.status, early.iterations, early.trace) == (Status.CONVERGED, 2, ())


@pytest.mark.parametrize("name", CVXPY)
def test_an_unfinished_solve_is_never_passed_as_a_solution(name):
    result = get_allocator(name, solver_iterations=2).allocate(crowded())
    assert (result.status, result.power) == (Status.FAILED, None)
    assert name.removeprefix("cvxpy-").upper() in result.message


@pytest.mark.parametrize("name", CVXPY)
def test_the_tolerance_reaches_the_back_end(name):
    problem = crowded(1)
    exact = first_step("kkt-newton", problem).power
    loose, tight = (
        get_allocator(name, max_iterations=1, solver_tolerance=tolerance).allocate(problem)
        for tolerance in (1e-2, 1e-7)
    )
    assert abs(tight.power - exact).max() < 0.1 * abs(loose.power - exact).max()


def test_a_repair_is_recorded():
    problem = near_the_edge(crowded(1), 0.9)
    result = get_allocator("cvxpy-scs", max_iterations=2, solver_tolerance=1e-3).allocate(problem)
    assert 1e-9 < result.repair < 1e-3
    assert "Restoring feasibility" in result.message
    assert problem.rates(result.power).min() >= 1 - 1e-9


def test_the_model_is_compiled_once_a_problem(monkeypatch):
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing

    compiled, original = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(
        ConeMatrixStuffing, "apply", lambda *args: compiled.append(1) or original(*args)
    )
    assert get_allocator("cvxpy-clarabel", tolerance=0).allocate(crowded()).iterations == 20
    assert len(compiled) == 1


def test_a_solver_error_becomes_a_failed_status(monkeypatch):
    def crash(*args, **kwargs):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", crash)
    assert get_allocator("cvxpy-scs").allocate(crowded()).status is Status.FAILED


def test_bisection_records_its_fallback_where_a_floor_meets_a_cap():
    problem = Problem([[3], [1]], [0, 0], noise=1, budget=32, min_rate=1, power_cap=8)
    bisection, newton = (get_allocator(name).allocate(problem) for name in KKT[::-1])
    assert "Fell back on Newton" in bisection.message
    assert bisection.power == pytest.approx(newton.power, rel=1e-6)
    assert newton.power == pytest.approx([7, 8])  # the most that the weak user can bear


def test_ctrl_c_inside_a_solver_is_not_taken_for_a_failed_solve(monkeypatch):
    import scs

    monkeypatch.setattr(scs, "solve", lambda *a, **k: {"info": {"status_val": scs.SIGINT}})
    with pytest.raises(KeyboardInterrupt):
        get_allocator("cvxpy-scs").allocate(crowded())
