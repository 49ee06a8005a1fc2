"""The interference channel's baselines, against plain versions written from their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from noma_opt import Problem, get_allocator
from noma_opt.objectives import SumRate
from noma_opt.study.sources.suite_families import LEARNING

UNEVEN = Problem(
    np.random.default_rng(5).exponential(size=(5, 5)) + np.eye(5),
    noise=[0.1, 0.2, 0.05, 0.3, 0.1],
    budget=100,
    power_cap=[1, 2, 0.5, 3, 1.5],
    objective=SumRate([1, 2, 0.5, 1.5, 1]),
)
PROBLEMS = {family.name: family.problem(3) for family in LEARNING}
PROBLEMS |= {"uneven": UNEVEN, "budget": replace(UNEVEN, budget=3)}


def plain_wmmse(problem, iterations):
    gains, direct, caps = problem.gains, np.sqrt(problem.own_gain), problem.power_cap
    weights = problem.objective.goal(problem.users).weight
    v = np.sqrt(caps * min(1, problem.budget / caps.sum()))
    for _ in range(iterations):
        u = direct * v / (gains @ v**2 + problem.noise)
        w = weights / (1 - u * direct * v)

        def amplitudes(price, u=u, w=w):
            return np.minimum(w * u * direct / (gains.T @ (w * u**2) + price), np.sqrt(caps))

        def excess(price):
            return (amplitudes(price) ** 2).sum() - problem.budget

        v = amplitudes(brentq(excess, 0, 1e6, xtol=1e-14) if excess(0) > 0 else 0)
    return v**2


@pytest.mark.parametrize("name", PROBLEMS)
def test_wmmse_takes_the_steps_of_its_definition(name):
    problem = PROBLEMS[name]
    for steps in (1, 7, 100):
        result = get_allocator("wmmse", max_iterations=steps, tolerance=0).allocate(problem)
        assert result.power == pytest.approx(plain_wmmse(problem, steps), abs=1e-6)
    by_default = get_allocator("wmmse").allocate(problem)
    assert problem.value(by_default.power) == pytest.approx(problem.value(result.power))


def plain_greedy(problem):
    def powers(on):
        full = np.isin(range(problem.users), on) * np.minimum(problem.power_cap, problem.budget)
        return full * min(1, problem.budget / full.sum())

    on, value = [], 0
    while off := [k for k in range(problem.users) if k not in on]:
        reached, best = max((problem.value(powers([*on, k])), k) for k in off)
        if reached <= value:
            break
        on, value = [*on, best], reached
    return powers(on)


SHARED = replace(UNEVEN, gains=UNEVEN.gains[:, :3] ** 3, beam=[0, 1, 2, 0, 1], sic="adaptive")


@pytest.mark.parametrize("problem", [*PROBLEMS.values(), SHARED], ids=[*PROBLEMS, "shared"])
def test_greedy_adds_the_best_link_while_the_objective_rises(problem):
    result = get_allocator("greedy").allocate(problem)
    assert result.power == pytest.approx(plain_greedy(problem))
    assert result.iterations == np.count_nonzero(result.power)


def test_greedy_shares_a_budget_among_the_links_that_are_on():
    problem = Problem(np.diag([4, 4, 0.01]), noise=1, budget=6)
    assert get_allocator("greedy").allocate(problem).power.tolist() == [3, 3, 0]


@pytest.mark.parametrize(
    ("budget", "caps", "expected"),
    [(9, [1, 2, 3], [1, 2, 3]), (3, [1, 2, 3], [0.5, 1, 1.5]), (6, None, [2, 2, 2])],
)
def test_full_power_is_the_caps_scaled_down_to_the_budget(budget, caps, expected):
    problem = Problem(np.eye(3), noise=1, budget=budget, power_cap=caps)
    assert get_allocator("full-power").allocate(problem).power == pytest.approx(expected)
