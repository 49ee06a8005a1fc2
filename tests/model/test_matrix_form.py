"""The matrix C, and the audit that is written on it."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noma_opt import InputError, Problem, audit_power

# User 1 has the higher gain of beam 0, but hears beam 1 so well that it may have to go last.
SHARED = Problem(
    [[3.0, 0.01], [4.0, 1.5], [0.02, 2.0]],
    [0, 0, 1],
    noise=0.1,
    budget=3,
    sic_residual=0.1,
    sic="assumed",
)


def test_the_coupling_is_the_one_worked_by_hand():
    by_gain = [[0, 3.0, 0.01], [0.4, 0, 1.5], [0.02, 0.02, 0]]
    assert SHARED.coupling() == pytest.approx(np.array(by_gain))
    assert SHARED.coupling([1, 1, 1]) == pytest.approx(np.array(by_gain))


def test_under_the_adaptive_rule_the_powers_decide_the_order():
    problem = replace(SHARED, sic="adaptive")
    swapped = [[0, 0.3, 0.01], [4.0, 0, 1.5], [0.02, 0.02, 0]]
    assert problem.coupling([1, 1, 1]) == pytest.approx(np.array(swapped))
    assert (problem.coupling([1, 1, 0]) == SHARED.coupling()).all()
    assert (problem.coupling() == SHARED.coupling()).all()


@pytest.mark.parametrize("power", [[1, 1], [1, np.nan, 1], [1, -1, 1]])
def test_powers_that_mean_nothing_are_refused(power):
    with pytest.raises(InputError, match="power"):
        SHARED.coupling(power)


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(oracle.OBJECTIVES),
    sic=st.sampled_from(["assumed", "adaptive"]),
)
def test_the_matrix_form_the_kernels_and_the_oracle_agree(seed, kind, sic):
    problem = oracle.draw_problem(seed, kind, sic, most_users=8)
    power = np.random.default_rng(seed).exponential(1, problem.users)
    coupling, audit = problem.coupling(power), audit_power(problem, power)
    assert coupling == pytest.approx(oracle.coupling(problem, oracle.rank_at(problem, power)))
    rates = np.log2(1 + problem.own_gain * power / (coupling @ power + problem.noise))
    assert audit.rates == pytest.approx(oracle.audited_rates(problem, power), abs=1e-12)
    assert problem.rates(power) == pytest.approx(rates, abs=1e-12)
    assert audit.value == pytest.approx(
        oracle.value_of(problem.objective, audit.rates, power), rel=1e-12
    )
    assert problem.value(power) == pytest.approx(
        oracle.value_of(problem.objective, rates, power), rel=1e-12
    )


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
def test_the_audit_runs_no_kernel(sic, monkeypatch):
    from noma_opt.support.compiled import _Kernel

    problem = replace(SHARED, sic=sic, min_rate=1.0)
    expected = oracle.audited_rates(problem, np.ones(3))
    monkeypatch.setattr(_Kernel, "__call__", None)
    audit = audit_power(problem, np.ones(3))
    assert audit.rates == pytest.approx(expected)
    assert audit.violations == ("C3",)
