"""C3, the minimum rate, is a constraint of every optimiser, and not the work of a repair.

Each optimiser moves its iterates back inside the constraints, so its rates alone would pass even
if its solver had never heard of C3. These tests therefore also ask that the repair is negligible,
that no other method stepped in, and that the answer is as good as C3 allows.
"""

import functools
from dataclasses import replace

import numpy as np
import pytest
from cases import BASELINES, CVXPY, LINK_RULES, crowded, near_the_edge
from oracle import best_value, rates_at

from noma_opt import Problem, get_allocator, list_allocators

NAMES = [
    name
    for name in list_allocators()
    if name not in (*BASELINES, *LINK_RULES) and (name != "cvxpy-ecos" or name in CVXPY)
]
# The weak user needs p₂ ≥ p₁ + 1, and the rest of the budget goes to the strong one.
ONE_BEAM = Problem([[4.0], [1.0]], [0, 0], noise=1, budget=4, min_rate=1)
TWO_BEAMS = Problem(
    [[3.0, 0.1], [1.0, 0.05], [0.1, 2.0]],
    [0, 0, 1],
    noise=0.4,
    budget=2,
    min_rate=[0.1, 1.0, 0.1],
    sic_residual=0.02,
)
PROBLEMS = {
    "one beam": ONE_BEAM,
    "no interference": Problem(np.diag([9.0, 0.3]), noise=1, budget=4, min_rate=1),
    "two beams": TWO_BEAMS,
    "gains of 1e-11": replace(TWO_BEAMS, gains=TWO_BEAMS.gains * 1e-11, noise=0.4e-11),
    "a cap and the adaptive rule": replace(TWO_BEAMS, power_cap=[2, 2, 0.3], sic="adaptive"),
    "the paper's channel": near_the_edge(crowded(1), 0.7),
}
NEGLIGIBLE_REPAIR = 1e-5  # of the budget: ten times the loosest solver's tolerance


@functools.cache
def optimum(case):
    return best_value(PROBLEMS[case], starts=4)


@pytest.mark.parametrize("case", PROBLEMS)
def test_c3_binds_in_every_case(case):
    assert best_value(replace(PROBLEMS[case], min_rate=0), starts=4) > optimum(case) + 0.1


@pytest.mark.parametrize("case", PROBLEMS)
@pytest.mark.parametrize("name", NAMES)
def test_c3_holds_without_a_repair(name, case):
    problem = PROBLEMS[case]
    result = get_allocator(name).allocate(problem)
    assert result.power is not None, result.message
    rates = rates_at(problem, result.power)
    assert (rates >= problem.min_rate - 1e-9).all()
    assert result.repair < NEGLIGIBLE_REPAIR
    assert "Fell back" not in result.message  # on another method, which may know C3
    assert rates.sum() == pytest.approx(optimum(case), abs=0.01)
