"""Power limits and self-interference in the model: input, rates, the audit and feasibility."""

import pickle
from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noma_opt import InputError, Problem, audit_power, get_allocator
from noma_opt.model.nearest import nearest_feasible
from noma_opt.pairing import build_pairing
from noma_opt.radio import draw_channels

seeds = st.integers(0, 10**6)
both_rules = pytest.mark.parametrize("sic", ["assumed", "adaptive"])
GAINS = [[4.0, 0.5], [1.0, 0.0], [0.25, 2.0]]


def two_cells(**changes):
    terms = {"noise": 1.0, "power_limits": (np.eye(2), [4.0, 2.0])}
    return Problem(GAINS, [0, 0, 1], **terms | changes)


def test_a_user_hears_its_whole_beam_through_its_self_interference():
    problem = two_cells(self_interference=[0.5, 0.0, 0.25])
    assert problem.coupling().tolist() == [[0.5, 0.5, 0.5], [1, 0, 0], [0.25, 0.25, 0.25]]
    sinr = [4 / (1 + 1.5 + 1), 2 / (1 + 1), 4 / (1 + 0.75 + 0.5)]
    assert problem.rates([1, 2, 2]) == pytest.approx(np.log2(1 + np.array(sinr)))


@both_rules
@given(seeds)
def test_the_kernels_and_the_audit_follow_the_definition(sic, seed):
    problem = oracle.draw_limited(seed, sic=sic)
    power = np.random.default_rng(seed).exponential(size=problem.users)
    assert problem.rates(power) == pytest.approx(oracle.rates_at(problem, power))
    assert audit_power(problem, power).rates == pytest.approx(oracle.audited_rates(problem, power))


def test_the_audit_names_a_limit_and_the_size_of_its_breach():
    audit = audit_power(two_cells(), [2, 2, 2.5])
    assert (audit.violations, audit.violation_sizes["limit"]) == (("limit",), 0.5)
    assert "limit by 0.5" in repr(audit)
    assert audit_power(two_cells(), [2, 2, 2 + 1e-10]).feasible


@both_rules
@given(seeds)
def test_feasibility_is_exact_and_a_repair_finds_it(sic, seed):
    problem = oracle.draw_limited(seed, sic=sic, most_users=4)
    problem = replace(problem, min_rate=2 * problem.min_rate)
    keep_order = sic == "adaptive" and problem.power_cap is not None
    points = [oracle.widest_point(problem, x, keep_order) for x in oracle.every_order(problem)]
    assert problem.is_feasible() == any(point is not None for point in points)
    if problem.is_feasible():
        repaired = nearest_feasible(problem, np.full(problem.users, 3.0))
        assert audit_power(problem, repaired).feasible


def test_self_interference_can_decide_the_only_feasible_order():
    # The stronger user hears so much of its own beam that it can only be served last.
    terms = {"noise": 0.01, "budget": 10, "min_rate": 1, "self_interference": [1.2, 0]}
    problem = Problem([[2.0], [1.0]], [0, 0], **terms, sic="assumed")
    assert not problem.is_feasible()
    adaptive = replace(problem, sic="adaptive")
    assert adaptive.minimum_power() == pytest.approx([0.0525, 0.01])


def test_an_infeasible_problem_names_its_limit():
    problem = Problem(np.eye(2), noise=1, min_rate=2, power_limits=(np.eye(2), [4, 1]))
    message = get_allocator("fast").allocate(problem).message
    assert "need 3 under power limit 1 (counted from 0), whose bound is 1;" in message
    assert "the highest common rate is 0.9999" in message


def test_a_budget_that_is_left_out_never_binds_even_in_a_changed_copy():
    problem = pickle.loads(pickle.dumps(two_cells()))
    assert problem.budget >= 6
    assert replace(problem, power_limits=(np.eye(2), [400, 200])).budget >= 600
    assert replace(two_cells(budget=5), power_limits=(np.eye(2), 400)).budget == 5
    assert Problem(np.eye(2), noise=1, power_cap=[1, 5]).budget >= 6
    assert two_cells(power_limits=([1, 0], 4), power_cap=[np.inf, np.inf, 2]).budget >= 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power_limits": np.eye(2)}, "must be a pair"),
        ({"power_limits": ([[1, -1]], 1)}, r"A\[0, 1\] is -1"),
        ({"power_limits": ([[1, np.nan]], 1)}, "finite and not negative"),
        ({"power_limits": (np.ones((2, 3)), 1)}, "2 beams.* not on the users' powers"),
        ({"power_limits": (np.ones((2, 2, 2)), 1)}, r"shape \(2, 2, 2\)"),
        ({"power_limits": (np.eye(2), [1, 2, 3])}, "one for each of the matrix's 2 rows"),
        ({"power_limits": (np.eye(2), [1, 0])}, r"b\[1\] is 0"),
        ({"power_limits": ([[1, 0]], 1)}, "Nothing bounds the power of user 2"),
        ({"power_limits": None}, "Nothing bounds the power of user 0"),
        ({"self_interference": [1, -1, 0]}, r"self_interference\[1\] is -1"),
        ({"self_interference": [1, 1]}, "self_interference has shape"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        two_cells(**changes)


def test_beam_and_antenna_limits_hold_on_the_transmitted_signal():
    pairing = build_pairing(draw_channels(16, 6), snr_db=20, beam_limit=1.1, antenna_limit=1.2)
    link, problem = pairing.link, pairing.problem
    power = get_allocator("global").allocate(problem).power
    sent = abs(link.antenna_weights[:, link.beam] * np.sqrt(power)) ** 2
    assert sent.sum(axis=1).max() == pytest.approx(1.2 * 32 / 16)
    assert np.bincount(link.beam, power).max() <= 1.1 * 32 / len(link.lens_beams) * (1 + 1e-9)
