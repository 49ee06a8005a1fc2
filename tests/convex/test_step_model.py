"""The multipliers of a subproblem in CVXPY, its SIC order, and its refusals."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cases import crowded

from noma_opt import Allocation, InputError, Problem, audit_power, get_allocator
from noma_opt.convex import PowerModel, Subproblem

PAIR = Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1)
# User 0 has the larger gain in beam 0, but hears beam 1.
LEAKY = Problem(
    [[2, 3], [1, 0], [0, 1]], [0, 0, 1], noise=1, budget=30, min_rate=[1, 1, 2], sic="adaptive"
)


def feasible_steps(snr_db):
    problems = (crowded(draw, users=6, snr_db=snr_db, sic="assumed") for draw in range(12))
    return [Subproblem(problem) for problem in problems if problem.is_feasible()]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("snr_db", [10, 50])
def test_the_multipliers_of_a_model_are_right(snr_db):
    replaced = 0
    for step in (steps := feasible_steps(snr_db)):
        program, model = step.to_cvxpy()
        program.solve("CLARABEL")
        answer = model.allocation()
        assert model.multipliers()[0] == answer.budget_multiplier
        exact = step.solve("kkt-bisection").budget_multiplier
        assert answer.budget_multiplier == pytest.approx(exact, rel=0.011)
        replaced += "Fell back on kkt-newton's multipliers" in answer.message
    assert replaced == 0 if snr_db == 10 else 0 < replaced < len(steps)


def test_the_multipliers_of_an_allocator_are_right_or_none():
    given = 0
    for step in feasible_steps(60):
        *_, before, last = get_allocator("cvxpy-clarabel", trace=True).allocate(step.problem).trace
        if last.budget_multiplier is None:
            assert "not right to 1%" in last.message
            continue
        given += 1
        exact = Subproblem(step.problem, before.power).solve("kkt-bisection").budget_multiplier
        assert last.budget_multiplier == pytest.approx(exact, rel=0.011)
    assert given


def test_a_changed_program_keeps_its_own_multipliers():
    program, model = Subproblem(PAIR).to_cvxpy()
    cp.Problem(program.objective, [*program.constraints, model.power[0] <= 1]).solve("CLARABEL")
    answer = model.allocation()
    assert answer.power[0] == pytest.approx(1)
    # User 1 takes the other 3, so λ is its b / √3 − d. Without the constraint it is 0.55.
    assert answer.budget_multiplier == pytest.approx(2**0.5 / 3 / 3**0.5 - 2 / 15, rel=1e-3)


def test_a_program_with_changed_parameters_keeps_its_own_multipliers():
    program, model = Subproblem(PAIR).to_cvxpy()
    program.solve("CLARABEL")
    before = model.allocation().budget_multiplier
    for parameter in program.parameters():
        parameter.value = 2 * parameter.value
    program.solve("CLARABEL")
    assert model.allocation().budget_multiplier == pytest.approx(2 * before, rel=1e-3)


def test_a_program_takes_only_steps_of_its_own_problem_and_order():
    program, model = Subproblem(LEAKY, [6, 1, 0]).to_cvxpy()
    Subproblem(replace(LEAKY), [5, 2, 0]).put_into(program, model)  # an equal problem will do
    for other in (replace(LEAKY, budget=31), replace(LEAKY, min_rate=0), PAIR):
        with pytest.raises(InputError, match="another problem"):
            Subproblem(other).put_into(program, model)
    with pytest.raises(InputError, match="another SIC order"):
        Subproblem(LEAKY, [6, 1, 3]).put_into(program, model)
    with pytest.raises(InputError, match="one call of to_cvxpy"):
        Subproblem(LEAKY).put_into(Subproblem(PAIR).to_cvxpy()[0], model)


@pytest.mark.parametrize(
    "call",
    [
        lambda step: Subproblem(np.eye(2)),
        lambda step: PowerModel([[1.0]]),
        lambda step: step.put_into(None, None),
        lambda step: step.put_into(*reversed(step.to_cvxpy())),
        lambda step: step.closed_form(None, None),
        lambda step: step.closed_form("one", 0),
        lambda step: step.closed_form([1, 2], 0),
        lambda step: step.closed_form(1, "none"),
        lambda step: step.closed_form(1, [[1], [2, 3]]),
        lambda step: step.residuals(np.ones(2)),
        lambda step: step.residuals(Allocation([1, 3], "converged", "", 0, (), 1.0, np.ones(3))),
        lambda step: step.residuals(Allocation([1, 3], "converged", "", 0, (), "x", np.ones(2))),
        lambda step: step.objective(None),
        lambda step: step.solve(3),
    ],
)
def test_bad_arguments_raise_input_error(call):
    with pytest.raises(InputError):
        call(Subproblem(PAIR))


def test_without_powers_the_subproblem_is_the_papers_if_that_is_feasible():
    assert audit_power(LEAKY, [10, 10, 10]).sic_position.tolist() == [1, 0, 0]
    step, paper = Subproblem(LEAKY), Subproblem(replace(LEAKY, sic="assumed"))
    assert step.b.tolist() == paper.b.tolist()
    assert step.d.tolist() == paper.d.tolist()


def test_without_powers_another_order_is_taken_if_only_that_is_feasible():
    problem = replace(LEAKY, budget=11)  # the paper's order needs 14, and the other one 10
    assert audit_power(problem, Subproblem(problem).solve().power).feasible
    model = PowerModel(problem)
    cp.Problem(cp.Minimize(cp.sum(model.share)), model.constraints).solve("CLARABEL")
    assert model.allocation().power == pytest.approx([6, 1, 3], rel=1e-5)


@pytest.mark.parametrize("power", [None, [6, 1, 3]])
@pytest.mark.parametrize("min_rate", [0.1, [1, 1, 2]])
def test_a_solution_is_that_of_its_subproblem_even_where_receivers_reorder(min_rate, power):
    step = Subproblem(replace(LEAKY, min_rate=min_rate), power)
    program, model = step.to_cvxpy()
    program.solve("CLARABEL")
    answer = model.allocation()
    closed = step.closed_form(answer.budget_multiplier, answer.rate_multipliers)
    assert answer.power == pytest.approx(closed, rel=0.01)
    assert ("cannot decode" in answer.message) != audit_power(step.problem, answer.power).feasible
