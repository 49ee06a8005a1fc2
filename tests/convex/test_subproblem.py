"""`Subproblem` against the paper's equations written out again, and the kernels against it."""

import doctest
import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cases import ALGORITHM_1, DATA, KKT, crowded, near_the_edge, needs_data
from hypothesis import assume, given
from hypothesis import strategies as st
from noma_opt.solvers.algorithm_1.subproblem import empty_terms, fill_terms
from oracle import caps_of, coupling, draw_problem, rank_at, rates_at
from scipy.optimize import approx_fprime

from noma_opt import Allocation, InputError, Problem, Status, get_allocator
from noma_opt.convex import Subproblem, power_model, subproblem
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.model.scaling import scale_problem
from noma_opt.objectives import MaxMin

seeds = st.integers(0, 10**6)
rules = st.sampled_from(["assumed", "adaptive"])
kinds = st.sampled_from(["sum-rate", "weighted", "energy-efficiency"])
# One beam. From equal power, the strong user's SINR is 8, and the weak user's is 2/3.
PAIR = Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1)


def some_power(problem, seed):
    return caps_of(problem) * np.random.default_rng(seed).uniform(0.05, 1, problem.users) / 4


def binding():
    return near_the_edge(crowded(1, precoder="svd"), 0.7)


def test_the_terms_of_two_users_are_those_worked_by_hand():
    step = Subproblem(PAIR)
    assert step.equalisers == pytest.approx([8**0.5 / 9, 2**0.5 / 5])
    assert step.weights == pytest.approx([9, 5 / 3])
    assert step.b == pytest.approx([2 * 8**0.5, 2**0.5 / 3])
    assert step.d == pytest.approx([32 / 9 + 2 / 15, 2 / 15])


@given(seed=seeds, sic=rules)
def test_the_objective_is_the_weighted_mean_square_error_less_a_constant(seed, sic):
    problem = draw_problem(seed, sic=sic)
    last = some_power(problem, seed)
    step = Subproblem(problem, last)
    heard = coupling(problem, rank_at(problem, last))

    def errors(p):  # eq47, as printed
        c = step.equalisers
        return (1 - c * np.sqrt(problem.own_gain * p)) ** 2 + c**2 * (heard @ p + problem.noise)

    assert step.weights == pytest.approx(1 / errors(last))
    other = some_power(problem, seed + 1)
    change = step.weights @ (errors(other) - errors(last))
    assert step.objective(other) - step.objective(last) == pytest.approx(change, abs=1e-9)


@given(seed=seeds, sic=rules)
def test_at_the_last_iterate_the_objective_falls_as_the_weighted_sum_rate_rises(seed, sic):
    problem = draw_problem(seed, "weighted", sic)
    last = some_power(problem, seed)
    rank = rank_at(problem, last)
    step = Subproblem(problem, last)

    def nats(p):
        return np.log(2) * rates_at(problem, p, rank) @ problem.objective.weights

    slope = step.d - step.b / np.sqrt(last)
    assert -slope == pytest.approx(approx_fprime(last, nats, 1e-8), rel=1e-3, abs=1e-4)


@given(seed=seeds, sic=rules, kind=st.sampled_from(["sum-rate", "weighted"]))
def test_the_kernels_have_the_same_equalisers_weights_and_objective(seed, sic, kind):
    problem = draw_problem(seed, kind, sic)
    step = Subproblem(problem, some_power(problem, seed))
    scaled = scale_problem(arrays_of(problem)._replace(order=step.form.order))
    assume(scaled.feasible)
    mean_weight = scaled.goal.weight.mean()
    terms = empty_terms(problem.users)
    fill_terms(scaled, step.power / scaled.unit, scaled.goal.weight / mean_weight, 0.0, terms)
    assert terms.c == pytest.approx(step.equalisers * np.sqrt(problem.noise))
    assert terms.a == pytest.approx(step.weights)
    assert terms.b * mean_weight == pytest.approx(step.b * np.sqrt(scaled.unit))
    assert terms.d * mean_weight == pytest.approx(step.d * scaled.unit)


@pytest.mark.parametrize("name", KKT)
@given(seed=seeds, sic=rules, kind=kinds)
def test_the_kernels_leave_no_residual(name, seed, sic, kind):
    problem = draw_problem(seed, kind, sic)
    assume(problem.is_feasible())
    step = Subproblem(problem, problem.minimum_power() if sic == "adaptive" else None)
    answer = step.solve(name)
    assume(answer.power is not None or sic == "assumed")  # caps can rule out that order
    assert np.abs(step.residuals(answer)).max() < 1e-6


@pytest.mark.parametrize("kind", ["sum-rate", "weighted", "energy-efficiency"])
def test_steps_taken_by_hand_follow_the_compiled_loop(kind):
    problem = draw_problem(8, kind, "assumed", caps=False)
    run = get_allocator("kkt-newton", max_iterations=4, tolerance=0, trace=True).allocate(problem)
    for before, after in zip(run.trace, run.trace[1:], strict=False):
        assert Subproblem(problem, before.power).solve().power == pytest.approx(after.power)
    assert np.abs(run.trace[0].power - run.power).max() > 1e-3


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
@pytest.mark.parametrize("kind", ["sum-rate", "weighted", "energy-efficiency"])
def test_the_cvxpy_program_has_the_answer_and_the_multipliers_of_the_closed_form(kind, sic):
    gains = [[4.0, 1.5], [3.0, 0.01], [0.02, 2.0], [0.05, 0.6]]
    objective = draw_problem(3, kind, most_users=4).objective
    if kind == "weighted":
        objective = type(objective)([2.5, 0.4, 0.0, 1.0])
    options = {"power_cap": [0.4, 3, 3, 3], "sic_residual": 0.05, "objective": objective}
    problem = Problem(gains, [0, 0, 1, 1], noise=0.1, budget=1.5, min_rate=0.5, sic=sic, **options)
    step = Subproblem(problem)
    program, model = step.to_cvxpy()
    program.solve(cp.CLARABEL)
    lam, mu = model.multipliers()
    assert mu.max() > 0.01
    assert model.power.value == pytest.approx(step.solve().power, rel=1e-3)
    assert model.power.value == pytest.approx(step.closed_form(lam, mu), rel=1e-3)


@pytest.mark.parametrize("name", ALGORITHM_1)
def test_a_step_does_not_depend_on_the_units(name):
    plain = binding()
    tiny = replace(
        plain, gains=plain.gains * 1e-11, noise=plain.noise * 1e-14, budget=plain.budget * 1e-3
    )
    exact = Subproblem(plain).solve()
    step = Subproblem(tiny)
    answer = step.solve(name)
    assert answer.power * 1e3 == pytest.approx(exact.power, rel=5e-3)
    assert answer.budget_multiplier * 1e-3 == pytest.approx(exact.budget_multiplier, rel=5e-3)
    assert answer.rate_multipliers * 1e-14 == pytest.approx(exact.rate_multipliers, 5e-3, 1e-3)
    assert np.abs(step.residuals(answer)).max() < 5e-3
    assert answer.iterations > 0
    assert answer.solver_s > 0


def test_each_residual_sees_its_own_fault():
    step = Subproblem(PAIR)
    exact = step.solve()
    assert exact.power == pytest.approx([1.5, 2.5])  # C2 and the weak user's C3 both bind

    over_budget = step.residuals(replace(exact, power=exact.power * 1.1))
    assert over_budget.primal == pytest.approx(0.1)
    under_c3 = step.residuals(replace(exact, power=[2.0, 2.0]))
    assert under_c3.primal == pytest.approx(1 / 3)
    assert under_c3.gap < 0

    worse = step.residuals(replace(exact, power=[1.0, 3.0]))
    assert worse.primal == 0
    assert worse.dual == pytest.approx(0.5 / 2)
    assert worse.gap == pytest.approx(step.objective([1, 3]) - step.objective([1.5, 2.5]))

    wrong_price = step.residuals(replace(exact, budget_multiplier=2 * exact.budget_multiplier))
    assert wrong_price.primal < 1e-9
    assert min(wrong_price.dual, wrong_price.gap) > 0.01


@given(lam=st.floats(-1, 5), mu=st.floats(-1, 5))
def test_any_multipliers_give_a_bound(lam, mu):
    answer = Allocation([1.5, 2.5], "converged", budget_multiplier=lam, rate_multipliers=[0, mu])
    assert Subproblem(PAIR).residuals(answer).gap >= -1e-12


@pytest.mark.parametrize("lam", [None, np.nan])
def test_an_answer_without_multipliers_proves_nothing(lam):
    answer = Allocation([1.5, 2.5], "converged", budget_multiplier=lam, rate_multipliers=[0, 0])
    assert Subproblem(PAIR).residuals(answer) == (0, np.inf, np.inf)


def test_a_loose_solve_is_not_repaired():
    step = Subproblem(near_the_edge(crowded(1), 0.9))
    answer = step.solve("cvxpy-scs", solver_tolerance=1e-2)
    assert step.residuals(answer).primal > 1e-7
    assert answer.repair == 0


@pytest.mark.parametrize("name", ["kkt-newton", "cvxpy-clarabel"])
def test_an_infeasible_step_says_what_the_minimum_rates_need(name):
    step = Subproblem(replace(PAIR, min_rate=3))
    answer = step.solve(name)
    assert answer.status is Status.INFEASIBLE
    assert "highest common rate" in answer.message
    with pytest.raises(InputError, match="no powers"):
        step.residuals(answer)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Subproblem(replace(PAIR, objective=MaxMin())), "no subproblem .* max-min"),
        (lambda: Subproblem(PAIR, [1.0]), "power"),
        (lambda: Subproblem(PAIR, [1.0, np.nan]), "power"),
        (lambda: Subproblem(PAIR).solve("slsqp"), "kkt-newton"),
        (lambda: Subproblem(PAIR).solve(get_allocator("wmmse"), tolerance=1), "instance"),
        (lambda: Subproblem(PAIR).closed_form(np.nan, 0), "lam"),
        (lambda: Subproblem(PAIR).closed_form(1, [0, 0, 0]), "mu"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("module", [power_model, subproblem])
def test_the_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@needs_data
def test_the_reference_multipliers_give_the_reference_powers():
    records = json.loads((DATA / "reference/cases.json").read_text())
    records = [record for record in records if "first_step" in record]
    assert records
    for record in records:
        constraints = {key: record[key] for key in ("noise", "budget", "min_rate")}
        step = Subproblem(Problem(record["gains"], record["beam"], **constraints))
        first = record["first_step"]
        assert step.closed_form(first["lambda"], first["mu"]) == pytest.approx(first["power"], 1e-4)
