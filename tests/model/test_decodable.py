import dataclasses
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from noma_opt import InputError, Problem, Status, audit_power, get_allocator

seeds = st.integers(0, 10**6)


def leaky(**options):
    """User 0 has the larger gain in beam 0, but hears beam 1: at p2 = 3 its ratio is 5, not 1."""
    return Problem(
        [[2, 3], [1, 0], [0, 1]], [0, 0, 1], noise=1, **{"budget": 30, "sic": "assumed"} | options
    )


def test_assumed_rates_overstate_what_can_be_decoded():
    audit = audit_power(leaky(min_rate=1), [5, 6, 3])
    assert audit.rates == pytest.approx([1, 1, 2])
    assert audit.decoded_rates == pytest.approx([1, np.log2(1 + 6 / 10), 2])
    assert (audit.feasible, audit.decodes_floors, audit.sic_valid) == (True, False, False)


def test_a_user_with_no_power_has_nothing_to_decode():
    audit = audit_power(leaky(), [0, 7, 3])
    assert audit.decoded_rates == pytest.approx([0, 3, 2])


def test_the_adaptive_order_follows_the_powers():
    problem = leaky(sic="adaptive")
    assert problem.rates([6, 1, 3]) == pytest.approx([1, 1, 2])
    assert audit_power(problem, [6, 1, 3]).sic_position.tolist() == [1, 0, 0]
    assert audit_power(problem, [6, 1, 0]).sic_position.tolist() == [0, 1, 0]


def test_the_residual_is_heard_by_those_ahead():
    problem = Problem([[2], [1]], [0, 0], noise=1, budget=9, sic_residual=0.1)
    assert problem.rates([3, 5]) == pytest.approx([2, np.log2(1 + 5 / 4)])


def test_least_powers_match_a_hand_calculation_in_the_better_order():
    floors = [1, 1, 2]
    assert leaky(min_rate=floors).minimum_power() == pytest.approx([5, 6, 3])
    assert leaky(min_rate=floors, sic="adaptive").minimum_power() == pytest.approx([6, 1, 3])
    result = get_allocator("global").allocate(leaky(min_rate=floors, sic="adaptive", budget=9))
    assert result.status is Status.INFEASIBLE
    assert "need a total power of 10 but the budget is 9" in result.message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sic": "adaptiv"}, "SIC rule.*adaptive"),
        ({"sic_residual": -0.1}, "sic_residual"),
        ({"sic_residual": 1.5}, "sic_residual"),
        ({"sic_residual": np.nan}, "sic_residual"),
    ],
)
def test_a_bad_rule_or_residual_is_named(change, message):
    with pytest.raises(InputError, match=message):
        leaky(**change)


@given(seeds, st.sampled_from(["assumed", "adaptive"]))
def test_rates_follow_their_definition(seed, sic):
    problem = oracle.draw_problem(seed, sic=sic, most_users=9)
    power = np.random.default_rng(seed).exponential(size=problem.users)
    audit = audit_power(problem, power)
    assert problem.rates(power) == pytest.approx(oracle.rates_at(problem, power), rel=1e-12)
    assert audit.rates == pytest.approx(oracle.audited_rates(problem, power), rel=1e-12)
    assert (audit.decoded_rates <= audit.rates).all()
    if sic == "adaptive":
        # Each user ahead of m must reach m's rate on m's own message.
        rank = audit.sic_position
        noisy = problem.gains[:, problem.beam] * (problem.beam[:, None] != problem.beam) @ power
        noisy += problem.noise
        inside = oracle.coupling(problem, rank) @ power + problem.noise - noisy
        for i, m in np.argwhere((problem.beam[:, None] == problem.beam) & (rank[:, None] < rank)):
            if problem.own_gain[m] > 0:
                heard = noisy[i] / problem.own_gain[i] + inside[m] / problem.own_gain[m]
                assert np.log2(1 + power[m] / heard) >= audit.rates[m] - 1e-12
        assert audit.sic_valid
        assert audit.decoded_rates.tolist() == audit.rates.tolist()


@settings(max_examples=40)
@given(seeds, st.floats(0.3, 2), st.sampled_from([0, 0.05]))
def test_least_power_is_the_least_over_every_order(seed, floor, residual):
    problem = oracle.draw_problem(seed, most_users=4, caps=False)
    problem = dataclasses.replace(problem, min_rate=floor, sic_residual=residual)
    least, expected = problem.minimum_power(), oracle.least_total(problem)
    assert (np.inf if least is None else least.sum()) == pytest.approx(expected, rel=1e-6)
    assert problem.is_feasible() == (expected <= problem.budget)
    if least is not None:
        assert problem.rates(least) == pytest.approx(floor)


@settings(max_examples=40)
@given(seeds, st.floats(0.7, 1.1))
def test_feasibility_under_caps_agrees_with_every_order(seed, tightness):
    problem = oracle.draw_problem(seed, most_users=4, caps=False)
    problem = dataclasses.replace(problem, min_rate=0.4)
    if (least := problem.minimum_power()) is None:
        return
    # Only the neediest user is capped, so another order may still serve it.
    caps = np.where(least == least.max(), tightness * least * (1 + 1e-4), np.inf)
    problem = dataclasses.replace(problem, power_cap=caps, budget=100 * least.sum())
    result = get_allocator("fast").allocate(problem)
    assert (result.power is not None) == problem.is_feasible()
    if result.power is not None:
        assert audit_power(problem, result.power).feasible
    else:
        for rank in oracle.every_order(problem):
            if (point := oracle.widest_point(problem, rank, True)) is not None:
                # Two users with the same gains tie at any powers, so the rule fixes their order.
                assert len(np.unique(problem.gains, axis=0)) < problem.users
                assert not audit_power(problem, point).feasible


def rescued():
    """At the least powers user 1 comes second and needs 1.6. Power in beam 1 puts it first."""
    return Problem(
        [[2, 0.2], [1, 0], [0, 1]],
        [0, 0, 1],
        noise=1,
        budget=30,
        min_rate=1,
        power_cap=[30, 1.2, 30],
        sic="adaptive",
    )


@pytest.mark.parametrize(("status", "message"), [(4, "Numerical difficulties"), (2, "Model error")])
def test_a_linear_program_that_fails_proves_nothing(monkeypatch, status, message):
    real, failed = scipy.optimize.linprog, SimpleNamespace(x=None, status=status, message=message)

    def first_method_fails(*program, method="highs", **options):
        return failed if method == "highs" else real(*program, method=method, **options)

    monkeypatch.setattr(scipy.optimize, "linprog", first_method_fails)
    assert rescued().is_feasible()
    monkeypatch.setattr(scipy.optimize, "linprog", lambda *_, **__: failed)
    with pytest.raises(ArithmeticError, match=f"Cannot tell.*{message}"):
        rescued().is_feasible()


def test_more_power_in_one_beam_can_rescue_a_capped_user_of_another():
    problem = rescued()
    assert problem.minimum_power() == pytest.approx([0.6, 1.6, 1])
    assert not dataclasses.replace(problem, sic="assumed").is_feasible()
    audit = audit_power(problem, get_allocator("global").allocate(problem).power)
    assert audit.feasible
    assert audit.sic_position.tolist() == [1, 0, 0]


@given(seeds, st.sampled_from(oracle.OBJECTIVES))
def test_without_caps_adaptive_is_never_under_assumed(seed, kind):
    problem = oracle.draw_problem(seed, kind, most_users=6, caps=False)
    for allocator in map(get_allocator, ("fast", "global")):
        assumed = allocator.allocate(dataclasses.replace(problem, sic="assumed"))
        if assumed.power is not None:
            adaptive = allocator.allocate(problem)
            bound = adaptive.upper_bound or adaptive.history[-1]
            assert bound >= assumed.history[-1] * (1 - 1e-9)
