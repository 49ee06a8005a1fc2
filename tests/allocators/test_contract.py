"""What every registered allocator owes, under each SIC rule and each objective."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from cases import BASELINES, CVXPY, LINK_RULES, random_problem

from noma_opt import InputError, Problem, Status, audit_power, get_allocator, list_allocators
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate
from noma_opt.registry import handles

NAMES = [name for name in list_allocators() if name != "cvxpy-ecos" or name in CVXPY]
RULES = [*BASELINES, *LINK_RULES]
OBJECTIVES = {
    "sum rate": lambda users: SumRate(),
    "weighted": lambda users: SumRate(np.resize([2.5, 0.4, 0.0, 1.0], users)),
    "max-min": lambda users: MaxMin(),
    "proportional-fair": lambda users: ProportionalFair(),
    "energy": lambda users: EnergyEfficiency(2.0, 1.5),
}
# User 0 has the highest gain of its beam, but hears the other beam so well that it should go last.
SWAPPED = Problem(
    [[4.0, 1.5], [3.0, 0.01], [0.02, 2.0], [0.05, 0.6]],
    [0, 0, 1, 1],
    noise=0.1,
    budget=4,
    min_rate=0.2,
)
IDENTICAL = replace(SWAPPED, gains=SWAPPED.gains[[1, 1, 2, 2]])
ZERO_GAIN = replace(SWAPPED, gains=SWAPPED.gains * [[1], [1], [0], [1]], min_rate=[0.2, 0, 0, 0.2])
CAPPED = replace(SWAPPED, power_cap=[0.5, 0.9, 3, 1], sic_residual=0.05)


def posed(problem, sic, objective):
    return replace(problem, sic=sic, objective=OBJECTIVES[objective](problem.users))


@functools.cache
def cases(sic, objective):
    """Return problems, each with a bound on its value."""
    drawn = random_problem(len(sic + objective), most_users=5)
    problems = [posed(p, sic, objective) for p in (SWAPPED, IDENTICAL, ZERO_GAIN, CAPPED, drawn)]
    proof = get_allocator("global", time_limit=0.5)
    return [(problem, proof.allocate(problem).upper_bound) for problem in problems]


def quick(name):
    return get_allocator(name, **({"max_iterations": 4} if name.startswith("cvxpy") else {}))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
@pytest.mark.parametrize("name", NAMES)
def test_every_answer_passes_the_audit(name, sic, objective):
    allocator = quick(name)
    beyond_reach = posed(replace(SWAPPED, min_rate=3), sic, objective)
    if not handles(allocator, beyond_reach.objective):
        with pytest.raises(InputError, match=f"{name} does not handle .* These do: .*fast"):
            allocator.allocate(beyond_reach)
        return
    refusal = allocator.allocate(beyond_reach)
    assert (refusal.status, refusal.power) == (Status.INFEASIBLE, None)
    assert "highest common rate" in refusal.message

    for problem, bound in cases(sic, objective):
        result = allocator.allocate(problem)
        assert result.power is not None, result.message
        audit = audit_power(problem, result.power)
        if name in RULES and name != "scaled-floor":
            assert set(audit.violations) <= {"C3"}
            continue
        assert audit.feasible
        assert audit.decodes_floors or sic == "assumed"
        assert audit.value <= bound + 1e-9
        if name not in RULES:
            # It is the value in the rule's own order, or in the paper's if the audit keeps that.
            values = (problem.value(result.power), audit.value)
            assert min(abs(result.history[-1] - value) for value in values) <= 1e-8
            assert audit.value >= result.history[-1] - 1e-8
            assert name == "slsqp" or (np.diff(result.history) >= -1e-8).all()


def optimising(objectives):
    return [
        (name, objective)
        for name in NAMES
        for objective in objectives
        if name not in RULES and handles(get_allocator(name), OBJECTIVES[objective](4))
    ]


@pytest.mark.parametrize(("name", "objective"), optimising(OBJECTIVES))
def test_the_adaptive_rule_gains_where_the_order_by_gain_is_wrong(name, objective):
    problems = [posed(SWAPPED, sic, objective) for sic in ("assumed", "adaptive")]
    assumed, adaptive = (p.value(quick(name).allocate(p).power) for p in problems)
    assert adaptive > assumed * (1 + 1e-3)


CONVERGING = {
    "fast": {},
    "kkt-newton": {"max_iterations": 20_000, "tolerance": 1e-13},
    "cvxpy-clarabel": {"max_iterations": 1000, "tolerance": 1e-9},
    "cvxpy-sca": {"tolerance": 1e-9},
    "cvxpy-gp": {"max_iterations": 100, "tolerance": 1e-9},
}


@pytest.mark.parametrize(
    ("name", "objective"), [pair for pair in optimising(OBJECTIVES) if pair[0] in CONVERGING]
)
def test_multipliers_are_the_prices_of_the_budget_and_the_floors(name, objective):
    gains, floors = [[3.0, 0.1], [1.0, 0.05], [0.1, 2.0]], np.array([0.1, 1.0, 0.1])
    plain = Problem(gains, [0, 0, 1], noise=0.4, budget=0.7, min_rate=floors, sic_residual=0.02)
    problem, step = posed(plain, "adaptive", objective), 1e-4
    result = get_allocator(name, **CONVERGING[name]).allocate(problem)
    if (name, objective) == ("fast", "max-min"):
        assert result.budget_multiplier is None
        return

    def best(**change):
        moved = replace(problem, **change)
        return moved.value(get_allocator("slsqp", tolerance=1e-14).allocate(moved).power)

    assert result.history[-1] == pytest.approx(best(), rel=1e-5)
    by_budget = (best(budget=0.7 + step) - best()) / step
    by_floor = (best(min_rate=floors + np.array([0, step, 0])) - best()) / step
    assert min(by_budget, -by_floor) > 0.01
    level = gains[1][0] * result.power[1]  # interference plus noise, since the SINR is 1
    assert result.budget_multiplier / np.log(2) == pytest.approx(by_budget, rel=0.01)
    assert -2 * result.rate_multipliers[1] * level == pytest.approx(by_floor, rel=0.01)


@pytest.mark.parametrize("name", ["cvxpy-gp", "cvxpy-sca", "slsqp"])
def test_five_equal_links_reach_the_max_min_sinr_worked_by_hand(name):
    gains = 0.1 + 0.5 * np.eye(5)
    problem = Problem(gains, noise=0.1, budget=9, power_cap=0.8, objective=MaxMin())
    result = get_allocator(name).allocate(problem)
    assert problem.value(result.power) == pytest.approx(np.log2(1 + 8 / 7), abs=1e-5)
    assert name != "cvxpy-gp" or result.iterations == 1
