import dataclasses
import pickle

import numpy as np
import oracle
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from noma_opt import Allocation, InputError, Problem, Status, audit_power, get_allocator, run_study
from noma_opt.model.feasibility import feasible_power
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.objectives import EnergyEfficiency, MaxMin, Objective, ProportionalFair, SumRate

seeds = st.integers(0, 10**6)
every_objective = pytest.mark.parametrize("kind", oracle.OBJECTIVES)
both = pytest.mark.parametrize("name", ["fast", "global"])


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (SumRate(), 3),
        (SumRate([0.5, 3]), 4),
        (MaxMin(), 1),
        (ProportionalFair(), 2**0.5),
        (EnergyEfficiency(4, power_factor=2), 0.3),
    ],
)
def test_values_match_a_hand_calculation(objective, value):
    problem = Problem([[3], [1]], [0, 0], noise=1, budget=4, objective=objective)
    assert pickle.loads(pickle.dumps(problem)).value([1, 2]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SumRate([1, -1]), "non-negative"),
        (lambda: SumRate([1, np.nan]), "weights"),
        (lambda: SumRate([0, 0]), "all zero"),
        (lambda: SumRate([1, 2, 3]), "3 weights for 2 users"),
        (lambda: SumRate(2.0), "one weight for each user"),
        (lambda: EnergyEfficiency(0), "fixed_power"),
        (lambda: EnergyEfficiency(1, -1), "power_factor"),
        (lambda: MaxMin, "like MaxMin()"),
    ],
)
def test_a_bad_objective_is_named(make, message):
    with pytest.raises(InputError, match=message):
        Problem(np.eye(2), noise=1, budget=1, objective=make())


@both
@pytest.mark.parametrize("objective", [MaxMin(), ProportionalFair()])
def test_a_zero_gain_gives_a_stated_value_of_zero(name, objective):
    problem = Problem([[1], [0]], [0, 0], noise=1, budget=3, objective=objective)
    result = get_allocator(name).allocate(problem)
    assert "User 1 has zero gain" in result.message
    assert problem.value(result.power) == 0
    assert problem.rates(result.power) == pytest.approx([2, 0], abs=1e-6)


@both
def test_the_example_of_mapel(name):
    # Qian, Zhang and Huang, IEEE Trans. Wireless Commun., 2009; SCIP proves 4.65599.
    gains = [
        [0.4310, 0.0002, 0.0129, 0.0011],
        [0.0002, 0.3018, 0.0005, 0.0031],
        [0.2605, 0.0008, 0.4266, 0.0099],
        [0.0039, 0.0054, 0.1007, 0.0634],
    ]
    weights = SumRate(np.array([1, 1, 2, 2]) / 6)
    problem = Problem(gains, noise=1e-4, budget=4, power_cap=[0.7, 0.8, 0.9, 1], objective=weights)
    result = get_allocator(name).allocate(problem)
    assert problem.value(result.power) == pytest.approx(4.65599, abs=1e-5)
    assert result.power == pytest.approx([0, 0.12148, 0.9, 0], abs=1e-4)


@both
def test_five_equal_links_have_a_max_min_sinr_of_eight_sevenths(name):
    problem = Problem(0.1 + 0.5 * np.eye(5), noise=0.1, budget=9, power_cap=0.8, objective=MaxMin())
    result = get_allocator(name).allocate(problem)
    assert result.status is Status.OPTIMAL
    assert 2 ** problem.value(result.power) - 1 == pytest.approx(8 / 7, rel=1e-9)


def test_one_link_is_most_efficient_at_a_known_power():
    # log(1 + p) / (1 + p) peaks at 1 + p = e.
    problem = Problem([[1]], noise=1, budget=100, objective=EnergyEfficiency(1))
    assert get_allocator("fast").allocate(problem).power == pytest.approx(np.e - 1, rel=1e-4)


def assert_certified(problem, result, best):
    assert result.status is Status.OPTIMAL, result.message
    audit = audit_power(problem, result.power)
    assert audit.feasible
    gap = 1e-3 * (audit.value if isinstance(problem.objective, EnergyEfficiency) else 1)
    assert max(best, audit.value) <= result.upper_bound <= audit.value + gap


@pytest.mark.parametrize("leakage", [0, 1e9])  # a closed form, and a search
@pytest.mark.parametrize("fixed_power", [1, 2])
def test_the_gap_of_a_tiny_efficiency_is_relative_at_any_fixed_power(fixed_power, leakage):
    gains = 1e-9 * np.array([[1, leakage], [leakage, 2]])
    problem = Problem(gains, noise=1, budget=1, objective=EnergyEfficiency(fixed_power, 0))
    assert_certified(problem, get_allocator("global").allocate(problem), 1e-9 / fixed_power)


@every_objective
@settings(max_examples=24)
@given(seeds, st.sampled_from(["adaptive", "adaptive", "assumed"]))
def test_no_point_of_any_order_is_above_the_bound(kind, seed, sic):
    problem = oracle.draw_problem(seed, kind, sic, most_users=4)
    result, best = get_allocator("global").allocate(problem), oracle.best_value(problem)
    if result.status is Status.INFEASIBLE:
        assert best == -np.inf
    else:
        assert_certified(problem, result, best)


class LeastPowers:
    def allocate(self, problem):
        power = feasible_power(arrays_of(problem))
        return Allocation(power, "converged", history=(problem.value(power),))


@every_objective
@given(seeds, st.sampled_from(["adaptive", "assumed"]))
@example(8, "adaptive")  # energy efficiency improves inside a node that cannot be split
def test_the_search_finds_the_optimum_without_the_help_of_fast(kind, seed, sic):
    problem = oracle.draw_problem(seed, kind, sic, most_users=5)
    if problem.is_feasible():
        best = get_allocator("global").allocate(problem).history[-1]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("noma_opt.solvers.proof.global_optimum._FAST", LeastPowers())
            assert_certified(problem, get_allocator("global").allocate(problem), best)


@pytest.mark.parametrize("seed", [10268, 10398, 10703])
def test_a_fair_optimum_on_a_tie_of_capped_users_is_certified(seed):
    problem = oracle.draw_problem(seed, "proportional-fair", most_users=12)
    assert problem.power_cap is not None
    result = get_allocator("global").allocate(problem)
    assert_certified(problem, result, oracle.best_value(problem, starts=1))


@every_objective
@pytest.mark.parametrize("memory", [0, 20_000])
def test_short_of_memory_the_bound_stays_valid(kind, memory, monkeypatch):
    problems = [oracle.draw_problem(seed, kind, most_users=6, caps=False) for seed in range(12)]
    problems = [problem for problem in problems if problem.is_feasible()]
    optima = [get_allocator("global").allocate(problem).history[-1] for problem in problems]
    monkeypatch.setattr("noma_opt.solvers.proof.search.MEMORY_BYTES", memory)
    monkeypatch.setattr("noma_opt.solvers.proof.global_optimum._FAST", LeastPowers())
    for problem, optimum in zip(problems, optima, strict=True):
        assert get_allocator("global").allocate(problem).upper_bound >= optimum


@pytest.mark.parametrize("kind", ["weighted", "proportional-fair", "energy-efficiency"])
def test_the_budgets_multiplier_is_its_price(kind):
    objective = oracle.draw_objective(kind, 3, np.random.default_rng(3))
    gains, fast = [[2, 0.1], [1, 0.02], [0.05, 1]], get_allocator("fast", tolerance=1e-14)
    problem = Problem(gains, [0, 0, 1], noise=0.1, budget=0.1, min_rate=0.05, objective=objective)
    moved = [dataclasses.replace(problem, budget=0.1 + step) for step in (-1e-5, 1e-5)]
    slope = np.diff([fast.allocate(other).history[-1] for other in moved])[0] / 2e-5
    assert slope == pytest.approx(fast.allocate(problem).budget_multiplier / np.log(2), rel=1e-3)


@pytest.mark.parametrize(
    ("bases", "members", "reason"),
    [
        ((SumRate,), {"value": lambda self, rates: rates.max()}, "has its own value"),
        ((MaxMin,), {"goal": SumRate().goal}, "has its own goal"),
        ((MaxMin,), {"name": "sum-rate"}, "has its own name"),
        ((Objective,), {}, "is a new objective"),
        ((MaxMin, ProportionalFair), {}, "is a new objective"),
    ],
)
def test_a_subclass_that_cannot_be_honoured_is_refused(bases, members, reason):
    objective = type("Mine", bases, members)()
    with pytest.raises(InputError, match=f"Mine {reason}"):
        Problem(np.eye(2), noise=1, budget=1, objective=objective)
    with pytest.raises(InputError, match=f"Mine {reason}"):
        run_study(users=2, draws=1, objective=objective)


def test_a_subclass_may_preset_its_weights():
    class FirstOnly(SumRate):
        label = "rate of the first user"

        def __init__(self):
            super().__init__([1, 0])

    problem = Problem(np.eye(2), noise=1, budget=3, objective=FirstOnly())
    power = get_allocator("global").allocate(problem).power
    assert audit_power(problem, power).value == pytest.approx(2)
