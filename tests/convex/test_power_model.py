"""`PowerModel` under objectives of a user's own, and the example that is built on it."""

import runpy
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cases import ROOT, crowded, near_the_edge
from hypothesis import given
from hypothesis import strategies as st
from oracle import caps_of, draw_problem, feasible_value, rank_at, rates_at

from noma_opt import Problem, Status, audit_power, check_allocator, get_allocator
from noma_opt.convex import PowerModel

Sca = runpy.run_path(ROOT / "examples/my_sca.py")["Sca"]
PAIR = Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1)
# User 0 has the highest gain of its beam, but hears the other beam so well that it should go last.
SWAPPED = Problem(
    [[4.0, 1.5], [3.0, 0.01], [0.02, 2.0]], [0, 0, 1], noise=0.1, budget=3, sic="adaptive"
)


def solve(model, objective):
    cp.Problem(objective, model.constraints).solve(cp.CLARABEL)


def put(model, power):
    """Give the model's variable these powers, as a solver would."""
    model.share.value = np.ones(len(power))
    model.share.value = power / model.power.value


@given(seed=st.integers(0, 10**6), sic=st.sampled_from(["assumed", "adaptive"]))
def test_the_expressions_give_the_rates_and_the_constraints_say_what_is_feasible(seed, sic):
    problem = draw_problem(seed, sic=sic)
    power = caps_of(problem) * np.random.default_rng(seed).uniform(0, 1.2, problem.users) ** 3
    model = PowerModel(problem, order_at=power)
    put(model, power)
    sinr = model.signal.value / model.interference.value
    assert np.log2(1 + sinr) == pytest.approx(rates_at(problem, power))
    holds = all(constraint.value(1e-12) for constraint in model.constraints)
    assert holds == (feasible_value(problem, power) > -np.inf)


@pytest.mark.parametrize(("gain", "unit"), [(1, 1), (1e-11, 1e-3), (1e6, 1e9)])
def test_the_least_power_and_its_multipliers_are_those_worked_by_hand(gain, unit):
    problem = replace(PAIR, gains=PAIR.gains * gain, noise=gain * unit, budget=4 * unit)
    model = PowerModel(problem)
    model.objective_scale = 2 * unit  # which makes the objective the total power
    solve(model, cp.Minimize(cp.sum(model.share)))
    answer = model.allocation("converged", iterations=3)
    assert answer.power / unit == pytest.approx([0.25, 1.25], rel=1e-6)
    assert answer.budget_multiplier == pytest.approx(0, abs=1e-6)
    assert answer.rate_multipliers * gain == pytest.approx([0.5, 1], rel=1e-5)
    assert (answer.status, answer.iterations) == (Status.CONVERGED, 3)
    assert audit_power(problem, answer.power).feasible


def test_round_off_is_repaired_and_recorded_but_a_wrong_model_is_not():
    model = PowerModel(PAIR)
    put(model, np.array([1.5, 2.5]) * (1 + 1e-6))
    rounded = model.allocation()
    assert audit_power(PAIR, rounded.power).feasible
    assert 0 < rounded.repair < 1e-5

    put(model, np.array([2.0, 2.0]))
    wrong = model.allocation()
    assert wrong.power == pytest.approx([2, 2])
    assert "more than round-off" in wrong.message


def test_an_infeasible_problem_is_told_apart_from_a_model_without_a_solution():
    model = PowerModel(replace(PAIR, min_rate=3))
    solve(model, cp.Minimize(cp.sum(model.share)))
    assert model.allocation().status is Status.INFEASIBLE

    model = PowerModel(PAIR)
    model.constraints.append(model.power[1] <= 1)
    solve(model, cp.Minimize(cp.sum(model.share)))
    answer = model.allocation()
    assert (answer.status, answer.power) == (Status.FAILED, None)
    assert "the problem is feasible" in answer.message


def test_a_solve_that_the_user_calls_failed_has_no_powers():
    model = PowerModel(PAIR)
    solve(model, cp.Minimize(cp.sum(model.share)))
    answer = model.allocation("failed", iterations=2, message="It was inaccurate.")
    assert (answer.status, answer.power, answer.iterations) == (Status.FAILED, None, 2)
    assert answer.message.startswith("It was inaccurate.")


def test_powers_for_an_order_that_receivers_do_not_use_are_split_again_and_lose_no_rate():
    power = np.array([0.2, 1.3, 1.5])
    by_gain = np.array([0, 1, 2])
    assert rank_at(SWAPPED, power)[0] > rank_at(SWAPPED, power)[1]
    model = PowerModel(SWAPPED)
    put(model, power)
    answer = model.allocation()
    assert (SWAPPED.rates(answer.power) >= rates_at(SWAPPED, power, by_gain) - 1e-9).all()
    assert "another SIC order" in answer.message


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
def test_the_example_passes_the_check(sic):
    check_allocator(Sca(), sic=sic)


def test_the_example_reaches_the_optimum_and_its_multipliers():
    problem = near_the_edge(crowded(1), 0.5)
    best = get_allocator("global").allocate(problem)
    answer = Sca().allocate(problem)
    assert best.rate_multipliers.max() > 0.1
    assert answer.status is Status.CONVERGED
    assert problem.value(answer.power) == pytest.approx(best.upper_bound, abs=2e-3)
    assert answer.budget_multiplier == pytest.approx(best.budget_multiplier, rel=1e-2)
    assert answer.rate_multipliers == pytest.approx(best.rate_multipliers, rel=1e-2, abs=1e-3)
