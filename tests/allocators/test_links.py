"""`fast` and `global` where caps are the only limit, which have methods of their own."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from noma_opt.solvers.proof import branch, global_optimum, search

from noma_opt import Allocation, Problem, Status, audit_power, get_allocator
from noma_opt.objectives import SumRate


def links(seed, most=7):
    """Any SNR, spread and sparsity, with unequal caps, noise and perhaps weights."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, most + 1)
    gains = rng.exponential(size=(size, size)) * 10 ** rng.normal(
        0, rng.choice([0, 1, 2]), (size,) * 2
    )
    gains *= np.where(
        np.eye(size), 1, 10 ** rng.uniform(-3, 0.5) * (rng.random(gains.shape) < 0.85)
    )
    caps, weights = rng.uniform(0.2, 2, size), rng.uniform(0, 1, size) * (rng.random(size) < 0.9)
    return Problem(
        gains,
        noise=10 ** rng.uniform(-6, 2) * rng.uniform(0.5, 2, size),
        budget=caps.sum(),
        power_cap=caps,
        objective=SumRate(weights if seed % 2 and weights.any() else None),
    )


class Silent:
    def allocate(self, problem):
        return Allocation(np.zeros(problem.users), Status.CONVERGED, history=(0.0,))


@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-4]))
def test_the_tree_alone_finds_the_optimum_of_the_general_tree(seed, gap):
    problem, prove = links(seed), get_allocator("global", gap=gap, time_limit=100).allocate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(branch, "as_links", lambda _: None)
        general = prove(problem)
    with pytest.MonkeyPatch.context() as patch:
        # With a good point from elsewhere, a tree that cut off the optimum would go unnoticed.
        patch.setattr(global_optimum, "_FAST", Silent())
        patch.setattr(search, "climb_from_tree", branch.tree_point)
        alone = prove(problem)
    assert alone.status is Status.OPTIMAL
    assert audit_power(problem, alone.power).feasible
    assert problem.value(general.power) <= alone.upper_bound
    assert problem.value(alone.power) <= general.upper_bound


def test_twenty_links_need_no_newton_solve(monkeypatch):
    monkeypatch.setattr(branch, "explore", None)
    gains = np.random.default_rng(0).exponential(size=(20, 20))
    problem = Problem(gains, noise=1, budget=20, power_cap=1)
    assert get_allocator("global").allocate(problem).status is Status.OPTIMAL


@pytest.mark.parametrize("weighted", [False, True])
def test_fast_is_as_good_as_any_choice_of_links_at_full_power(weighted):
    rng, switches = np.random.default_rng(1), np.array([*itertools.product([0, 1], repeat=10)])
    for gains in rng.exponential(size=(80, 10, 10)):
        weights = rng.uniform(0.5, 1, 10) if weighted else np.ones(10)
        signal = switches * gains.diagonal()
        best = (np.log2(1 + signal / (1 + switches @ gains.T - signal)) @ weights).max()
        problem = Problem(gains, noise=1, budget=10, power_cap=1, objective=SumRate(weights))
        assert problem.value(get_allocator("fast").allocate(problem).power) >= best - 1e-9
