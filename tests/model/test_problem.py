import dataclasses
import pickle
import re

import numpy as np
import pytest
from cases import crowded, near_the_edge, random_problem
from hypothesis import given
from hypothesis import strategies as st
from oracle import coupling_of
from scipy.optimize import linprog

from noma_opt import Allocation, InputError, Problem, Status, audit_power, get_allocator

PAIR = {"gains": [[3.0], [1.0]], "beam": [0, 0], "noise": 1.0, "budget": 4.0, "min_rate": 1.0}


def test_rates_match_a_hand_calculation():
    problem = Problem([[1, 0.5], [3, 0], [0.25, 2]], [0, 0, 1], noise=1, budget=9)
    expected = np.log2([1 + 4 / (1 + 1 + 1), 1 + 3, 1 + 4 / (1 + 1.25)])
    assert problem.rates([4, 1, 2]) == pytest.approx(expected)
    assert problem.sic_position.tolist() == [1, 0, 0]


def test_equal_gains_are_ordered_by_index():
    assert Problem([[1]] * 3, [0] * 3, noise=1, budget=1).sic_position.tolist() == [0, 1, 2]


def test_least_powers_match_a_hand_calculation():
    assert Problem(**PAIR).minimum_power() == pytest.approx([1 / 3, 4 / 3])


@given(st.integers(0, 10**6), st.floats(0.1, 5))
def test_feasibility_agrees_with_a_linear_program(seed, stretch):
    base = random_problem(seed)
    problem = dataclasses.replace(base, min_rate=base.min_rate * stretch)
    eta = 2**problem.min_rate - 1
    rows = (eta[:, None] * coupling_of(problem) - np.diag(problem.own_gain)) / problem.noise[
        :, None
    ]
    program = linprog(np.ones(problem.users), rows, -eta)
    least = problem.minimum_power()
    assert (least is not None) == program.success
    if program.success:
        assert least == pytest.approx(program.x, rel=1e-5, abs=1e-7)
        caps = np.inf if problem.power_cap is None else problem.power_cap
        assert problem.is_feasible() == (least.sum() <= problem.budget and (least <= caps).all())


def test_feasibility_is_exact_at_the_edge():
    assert near_the_edge(crowded(), 1.0).is_feasible()
    assert not near_the_edge(crowded(), 1 + 1e-9).is_feasible()


def test_an_infeasible_problem_says_what_it_needs_and_what_it_could_reach():
    result = get_allocator("kkt-newton").allocate(Problem([[1.0]], noise=1, budget=3, min_rate=3))
    assert (result.status, result.power) == (Status.INFEASIBLE, None)
    assert "total power of 7 but the budget is 3" in result.message
    assert float(re.search(r"rate is ([\d.]+)", result.message)[1]) == pytest.approx(2, abs=2e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gains": [[1.0], [0.0]]}, "user 1 has zero gain"),
        ({"gains": [[1, 2], [2, 1]], "beam": None}, "interference"),
        ({"power_cap": 1.0}, "user 1, whose cap is 1"),
    ],
)
def test_infeasibility_names_its_cause(change, cause):
    assert cause in get_allocator("equal").allocate(Problem(**PAIR | change)).message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gains": [[np.nan], [1]]}, r"gains\[0, 0\] is NaN"),
        ({"gains": [[1], [-1]]}, r"gains\[1, 0\] is -1"),
        ({"gains": [[1], [np.inf]]}, "finite"),
        ({"gains": [[1j], [1]]}, "complex"),
        ({"gains": [[1], [1, 2]]}, "rectangular"),
        ({"gains": [["a"], ["b"]]}, "numbers"),
        ({"gains": [1, 2]}, "matrix"),
        ({"gains": np.empty((0, 0))}, "no users"),
        ({"gains": [[1e300], [1]]}, "units"),
        ({"beam": [0]}, "2 users"),
        ({"beam": [0, 1]}, r"beam\[1\]"),
        ({"beam": [0, 0.5]}, "whole"),
        ({"beam": None}, "square"),
        ({"noise": 0.0}, "noise"),
        ({"noise": [1, 1, 1]}, "shape"),
        ({"budget": np.nan}, "budget"),
        ({"budget": -1}, "budget"),
        ({"min_rate": -1.0}, "min_rate"),
        ({"min_rate": np.nan}, "NaN"),
        ({"power_cap": [1, np.nan]}, "power_cap"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        Problem(**PAIR | change)


@pytest.mark.parametrize("power", [[1], [1, np.nan], [1, -1]])
def test_rates_refuse_bad_powers(power):
    with pytest.raises(InputError, match="power"):
        Problem(**PAIR).rates(power)


def test_a_problem_is_immutable_even_after_pickling():
    gains = np.eye(2)
    problem = Problem(gains, noise=1, budget=1)
    gains[0, 0] = 5
    for copy in (problem, pickle.loads(pickle.dumps(problem))):
        assert copy.gains[0, 0] == 1
        with pytest.raises(ValueError, match="read-only"):
            copy.gains[0, 0] = 2
        with pytest.raises(AttributeError):
            copy.budget = 2


@pytest.mark.parametrize(
    ("power", "violations"),
    [
        ([1, 3], ()),
        ([1, 3 + 2e-9], ()),
        ([1, 3 + 1e-8], ("C2",)),
        ([1, 2 - 1e-6], ()),
        ([1, 2 - 1e-5], ("C3",)),
        ([-0.1, 3], ("C1", "C3")),
        ([0.4, 3.6], ("cap",)),
    ],
)
def test_the_audit_finds_each_broken_constraint(power, violations):
    audit = audit_power(Problem(**PAIR, power_cap=3.5), power)
    assert (audit.violations, audit.feasible) == (violations, not violations)


def test_sic_fails_when_the_stronger_user_hears_more_interference():
    problem = Problem([[2, 5], [1, 0], [0, 1]], [0, 0, 1], noise=1, budget=3, sic="assumed")
    assert not audit_power(problem, [1, 1, 1]).sic_valid
    assert audit_power(problem, [1, 1, 0.1]).sic_valid
    assert audit_power(problem, [1, 0, 1]).sic_valid  # nothing to decode


def test_the_registry_corrects_a_misspelt_name_or_option():
    with pytest.raises(InputError, match="Did you mean 'kkt-newton'"):
        get_allocator("kkt-netwon")
    with pytest.raises(InputError, match="max_iterations"):
        get_allocator("kkt-newton", iterations=3)
    with pytest.raises(InputError, match="at least 1"):
        get_allocator("kkt-newton", max_iterations=0)


def test_a_status_may_be_given_as_text():
    assert Allocation(None, "failed").status is Status.FAILED
