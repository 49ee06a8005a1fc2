"""Every allocator under power limits and self-interference."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import oracle
import pytest
from cases import DATA, needs_data
from hypothesis import given, settings
from hypothesis import strategies as st

from noma_opt import Problem, Status, audit_power, build_problem, get_allocator, list_allocators
from noma_opt.convex import PowerModel, Subproblem
from noma_opt.objectives import EnergyEfficiency, ProportionalFair, SumRate, make_objective
from noma_opt.radio import draw_channels
from noma_opt.registry import handles
from noma_opt.study.sources.suite_cells import cells_problem

seeds = st.integers(0, 10**6)
both_rules = pytest.mark.parametrize("sic", ["assumed", "adaptive"])
ALGORITHM_1 = ["kkt-newton", "kkt-bisection", "cvxpy-clarabel", "cvxpy-ecos", "cvxpy-scs"]


def overlapping(**changes):
    """Two limits that both bind, with one user at its minimum rate."""
    gains = [[4.0, 0.1, 0.0], [1.0, 0.2, 0.1], [0.1, 2.0, 0.1], [0.0, 0.1, 3.0]]
    limits = ([[1, 0.5, 0], [0, 0.5, 1], [1, 1, 1]], [3, 2, 9])
    terms = {"power_limits": limits, "self_interference": [0.1, 0.02, 0.05, 0.0]}
    return Problem(gains, [0, 0, 1, 2], **{"noise": 1, "min_rate": 0.4, **terms, **changes})


@both_rules
@pytest.mark.parametrize("name", list_allocators())
def test_every_answer_keeps_the_limits(name, sic):
    allocator, answered = get_allocator(name), 0
    for seed in range(10):
        problem = oracle.draw_limited(seed, oracle.OBJECTIVES[seed % 5], sic)
        if problem.is_feasible() and handles(allocator, problem.objective):
            answer = allocator.allocate(problem)
            excused = {"C3"} if answer.status is Status.HEURISTIC else set()
            assert set(audit_power(problem, answer.power).violations) <= excused
            answered += 1
    assert answered


@both_rules
@pytest.mark.parametrize("kind", oracle.OBJECTIVES)
@settings(max_examples=15)
@given(seeds)
def test_an_independent_search_never_beats_the_bound(kind, sic, seed):
    problem = oracle.draw_limited(seed, kind, sic, most_users=4)
    answer, best = get_allocator("global").allocate(problem), oracle.best_value(problem)
    if best > -np.inf:
        assert answer.status is Status.OPTIMAL
        assert answer.upper_bound >= best - 1e-9
        assert audit_power(problem, answer.power).feasible


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        *((name, SumRate([1, 0.5, 2, 1])) for name in ["fast", "global", *ALGORITHM_1]),
        *((name, SumRate()) for name in ("wmmse", "cvxpy-sca", "cvxpy-gp")),
        *((name, EnergyEfficiency(20)) for name in ("fast", "kkt-newton", "cvxpy-sca")),
        *((name, ProportionalFair()) for name in ("fast", "cvxpy-sca")),
    ],
)
def test_a_limits_multiplier_is_the_slope_of_the_optimum(name, objective):
    problem = overlapping(objective=objective)
    matrix, bound = problem.power_limits

    def optimum(change):
        moved = replace(problem, power_limits=(matrix, bound + change))
        return moved.value(get_allocator("fast").allocate(moved).power)

    slopes = [(optimum(step) - optimum(-step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    options = {} if name in ("fast", "global") else {"max_iterations": 300, "tolerance": 1e-10}
    answer = get_allocator(name, **options).allocate(problem)
    assert min(slopes[:2]) > 1e-3
    assert answer.limit_multipliers / np.log(2) == pytest.approx(slopes, rel=5e-3, abs=1e-5)
    assert answer.budget_multiplier == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("name", ALGORITHM_1)
def test_a_step_is_proved_by_its_own_multipliers(name):
    step = Subproblem(overlapping())
    answer = step.solve(name)
    assert not answer.message
    assert np.abs(step.residuals(answer)).max() < 2e-3
    assert step.residuals(replace(answer, limit_multipliers=None)).gap > 0.1


def test_the_kkt_step_settles_hundreds_of_overlapping_limits():
    problem = build_problem(draw_channels(256, 32), snr_db=20, min_rate=1, antenna_limit=1)
    step = Subproblem(problem)
    answer = step.solve("kkt-newton")
    assert not answer.message
    assert np.abs(step.residuals(answer)).max() < 1e-7
    assert not get_allocator("fast").allocate(problem).message


def test_a_model_has_the_limits_and_their_prices():
    model = PowerModel(Problem(np.eye(2), noise=1, power_limits=(np.eye(2), [1, 3])))
    cp.Problem(cp.Maximize(cp.sum(cp.log(1 + model.signal))), model.constraints).solve()
    answer = model.allocation()
    assert answer.power == pytest.approx([1, 3], rel=1e-6)
    assert answer.limit_multipliers == pytest.approx([1 / 2, 1 / 4], rel=1e-3)


@pytest.mark.parametrize("name", ["global", "kkt-newton", "slsqp", "equal", "greedy"])
def test_no_unit_matters(name):
    problem = overlapping()
    matrix, bound = problem.power_limits
    physical = replace(
        problem,
        gains=problem.gains * 1e-11,
        self_interference=problem.self_interference * 1e-11,
        noise=1e-14,
        power_limits=(matrix * 1e6, bound * 1e3),
    )
    allocator = get_allocator(name)
    expected = allocator.allocate(problem).power
    assert allocator.allocate(physical).power * 1e3 == pytest.approx(expected, rel=1e-5)


def test_each_cells_price_closes_large_cells_in_few_nodes():
    problem = cells_problem(3, 64, 48, 0, 2, budget=48.0, noise=0.01, min_rate=0.25)
    answer = get_allocator("global").allocate(problem)
    assert answer.status is Status.OPTIMAL
    assert answer.iterations < 50


def subcarriers(seed):
    rng = np.random.default_rng(seed)
    beam = rng.permutation([0, 0, 0, 1, 1])
    gains = np.eye(2)[beam] * rng.choice([0.5, 1.0, *rng.exponential(2, 4)], (5, 1))
    return Problem(
        gains,
        beam,
        noise=rng.choice([0.1, 0.1, 0.1, 0.3], 5 if seed % 3 == 0 else None),
        budget=4,
        min_rate=rng.choice([0, 0.2, 0.5], 5),
        sic=["assumed", "adaptive"][seed % 2],
        objective=SumRate(rng.choice([0, 1, *rng.uniform(0.2, 3, 4)], 5) + np.eye(5)[0]),
        power_limits=([[1, 0.2]], 2) if seed % 4 < 2 else None,
    )


@given(seeds)
def test_separate_beams_have_the_optimum_and_the_prices_that_the_tree_finds(seed):
    problem = subcarriers(seed)
    answer = get_allocator("global", gap=1e-6).allocate(problem)
    if "parallel channels" not in answer.message:
        return
    tree = get_allocator("global").allocate(replace(problem, sic_residual=1e-14))
    assert audit_power(problem, answer.power).feasible
    assert problem.value(answer.power) == pytest.approx(answer.upper_bound, abs=2e-6)
    assert problem.value(tree.power) - 1e-9 <= answer.upper_bound <= tree.upper_bound + 2e-6
    if tree.rate_multipliers is not None and np.allclose(tree.power, answer.power, atol=1e-6):
        assert answer.rate_multipliers == pytest.approx(tree.rate_multipliers, abs=1e-4)


def test_many_weighted_subcarriers_need_no_tree():
    rng = np.random.default_rng(0)
    beam = np.repeat(np.arange(20), 10)
    gains = np.eye(20)[beam] * rng.exponential(size=(200, 1))
    problem = Problem(gains, beam, noise=0.01, budget=20, objective=SumRate(rng.random(200)))
    answer = get_allocator("global", time_limit=0).allocate(problem)
    assert (answer.status, answer.iterations) == (Status.OPTIMAL, 1)
    assert answer.history[-1] >= get_allocator("fast").allocate(problem).history[-1] - 1e-9


@needs_data
@pytest.mark.parametrize("file", ["reference/limits.json", "data/massive_mimo/problems.json"])
def test_outside_answers_are_reached_and_bounded(file):
    names = ("gains", "beam", "noise", "min_rate", "power_limits", "self_interference", "sic")
    for record in json.loads((DATA / file).read_text()):
        terms = {name: record[name] for name in names}
        problem = Problem(**terms, objective=make_objective(record["objective"]))
        assert problem.is_feasible() == record["feasible"]
        assert problem.rates(record["power"]) == pytest.approx(record["rates"], abs=1e-7)
        answer = get_allocator("global", time_limit=0.5).allocate(problem)
        assert audit_power(problem, answer.power).feasible
        assert problem.value(answer.power) >= record["best_known"] - 1e-3
        assert answer.upper_bound >= record["best_known"] - 1e-9
