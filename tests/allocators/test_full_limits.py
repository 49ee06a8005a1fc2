"""Problems whose minimum rates fill a limit or a cap, and others that once got a wrong answer."""

from dataclasses import replace

import numpy as np
import pytest
from cases import OPTIMISERS, crowded, near_the_edge
from noma_opt.solvers.proof import branch

from noma_opt import Problem, Status, audit_power, build_problem, get_allocator
from noma_opt.objectives import EnergyEfficiency, MaxMin, ProportionalFair, SumRate
from noma_opt.radio import draw_channels

EVERY = [*OPTIMISERS, "wmmse", "cvxpy-gp"]


def solved(name, problem, **options):
    answer = get_allocator(name, **options).allocate(problem)
    assert answer.power is not None, answer.message
    audit = audit_power(problem, answer.power)
    assert audit.feasible
    return answer, audit.value


@pytest.mark.parametrize("slack", [0, 1e-15, 1e-12, 1e-9])
@pytest.mark.parametrize("name", EVERY)
def test_a_full_limit_holds_back_only_its_own_user(name, slack):
    limits = (np.eye(2), [1 + slack, 10])
    problem = Problem(np.eye(2), noise=1, min_rate=[1, 0], power_limits=limits)
    answer, value = solved(name, problem)
    assert value == pytest.approx(1 + np.log2(11), abs=1e-4)
    assert answer.repair < 1e-5
    if name in ("fast", "global"):
        assert answer.status is Status.OPTIMAL
        assert answer.upper_bound >= 1 + np.log2(11)


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
def test_the_max_min_rate_of_separate_cells_serves_as_a_minimum_rate(sic):
    rng = np.random.default_rng(5)
    cell = np.arange(6) // 2
    for _ in range(40):
        gains = rng.exponential(size=(6, 6)) * (cell[:, None] == cell) * (0.1 + np.eye(6))
        cells = (np.arange(3)[:, None] == cell, 1)  # as booleans
        fair = Problem(gains, noise=0.1, power_limits=cells, objective=MaxMin(), sic=sic)
        best, rate = solved("global", fair)
        problem = replace(fair, min_rate=rate, objective=None)
        # Separate cells can each scale up to their own limit.
        scaled_up = best.power / np.bincount(cell, best.power)[cell]
        known = audit_power(problem, scaled_up)
        assert known.feasible
        assert solved("global", problem)[0].upper_bound >= known.value


@pytest.mark.parametrize("name", EVERY)
def test_the_room_under_a_full_limit_decides_what_a_distant_user_may_send(name):
    # User 0 needs 1 + 1e-9 p of a limit of 1 + 5e-9, so user 1 may send 5.
    limits = (np.eye(2), [1 + 5e-9, 10])
    problem = Problem([[1, 1e-9], [0, 1]], noise=1, min_rate=[1, 0], power_limits=limits)
    answer, _ = solved(name, problem)
    assert answer.power == pytest.approx([1, 5], rel=1e-3)
    assert answer.repair < 1e-5


@pytest.mark.parametrize("name", EVERY)
def test_a_cap_and_the_same_limit_give_the_same_answer(name):
    rng = np.random.default_rng(3)
    for _ in range(4):
        gains = rng.exponential(size=(4, 4))
        caps = 10 ** rng.uniform(-1, 1, 4)
        _, capped = solved(name, Problem(gains, noise=0.1, power_cap=caps))
        _, limited = solved(name, Problem(gains, noise=0.1, power_limits=(np.eye(4), caps)))
        assert limited == pytest.approx(capped, abs=2e-3)


def test_slsqp_takes_a_limit_on_one_user_as_a_bound():
    for gains in np.random.default_rng(0).exponential(size=(150, 4, 4)):
        solved("slsqp", Problem(gains, noise=1e-3, power_limits=(np.eye(4), 1)))


@pytest.mark.parametrize("name", ["kkt-newton", "wmmse"])
def test_newton_keeps_its_digits_where_interference_dwarfs_the_signals(name):
    gains = [
        [1e1, 3, 0, 3],
        [1e3, 1e1, 3, 1e2],
        [1e3, 2, 1e4, 3],
        [1] * 4,
        [1, 1e3, 1e2, 2],
        [1] * 4,
    ]
    terms = {"noise": 1e-3, "power_cap": [2, 1, 2, 10, 1, 1], "sic": "assumed"}
    fair = Problem(gains, [0, 1, 2, 3, 0, 3], **terms, objective=MaxMin())
    problem = replace(fair, min_rate=solved("global", fair)[1] * (1 - 1e-9), objective=None)
    assert solved(name, problem)[1] == pytest.approx(solved("global", problem)[1], rel=1e-4)


@pytest.mark.parametrize("objective", [MaxMin(), ProportionalFair()])
def test_sca_leaves_a_start_where_a_user_is_drowned(objective):
    problem = Problem([[10000, 100], [1000, 1]], noise=1, power_cap=1, objective=objective)
    grid = np.geomspace(1e-6, 1, 20001)  # one of the two is at its cap
    best = max(problem.value(power) for x in grid for power in ([x, 1], [1, x]))
    answer, value = solved("cvxpy-sca", problem)
    assert answer.status is Status.CONVERGED
    assert value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("name", ["kkt-newton", "cvxpy-sca"])
def test_small_rates_are_not_taken_for_convergence(name):
    problem = Problem([[1e-3, 10], [20, 1e-3]], noise=1, power_cap=1)
    answer, value = solved(name, problem)
    assert answer.status is Status.ITERATION_LIMIT or value > 0.99 * np.log2(1.001)


def test_global_bounds_proportional_fairness_beside_a_tiny_cap():
    terms = {"power_cap": [1e-4, 1], "min_rate": [6.6308e-05, 1.1375]}
    problem = Problem([[1.4, 0], [0.1, 1.2]], noise=1, objective=ProportionalFair(), **terms)
    most = (1.2 / (2**1.1375 - 1) - 1) / 0.1  # that user 0 may send, with user 1 at its cap
    answer, value = solved("global", problem)
    assert answer.status is Status.OPTIMAL
    assert value == pytest.approx(problem.value([most, 1]))
    assert answer.upper_bound >= value


def test_a_step_that_misses_by_more_than_round_off_is_not_repaired():
    problem = near_the_edge(crowded(1, sic="assumed"), 0.9)
    answer = get_allocator("cvxpy-scs", max_iterations=1, solver_tolerance=1e-2).allocate(problem)
    assert answer.status is Status.FAILED
    assert "more than round-off" in answer.message


def test_few_of_many_limits_enter_a_proof(monkeypatch):
    # A node costs the cube of the limits that have a price in it.
    trees = []
    make = branch.empty_tree
    monkeypatch.setattr(
        branch, "empty_tree", lambda *sizes: trees.append(make(*sizes)) or trees[-1]
    )
    channels = draw_channels(128, 32, draw=1)
    terms = {"snr_db": 20, "min_rate": 0.3, "antenna_limit": 1, "precoder": "svd", "sic": "assumed"}
    answer, _ = solved("global", build_problem(channels, **terms), gap=1e-6)
    assert answer.status is Status.OPTIMAL
    pool = trees[0].pool
    prices = pool.stores[: pool.counts[0]["used"], -1]
    assert 0 < np.count_nonzero(prices, axis=1).max() <= 50


def test_many_limits_give_the_optimum_of_those_that_bind():
    rng = np.random.default_rng(2)
    for _ in range(10):
        few = rng.random((4, 5))
        many = np.vstack([rng.dirichlet([0.3] * 4, 200) @ few, few])  # mixtures of the few
        gains = rng.exponential(size=(5, 5))
        answers = [
            solved("global", Problem(gains, noise=0.05, power_limits=(rows, 1)))
            for rows in (few, many)
        ]
        (first, first_value), (second, second_value) = answers
        assert first.status is second.status is Status.OPTIMAL
        assert min(first.upper_bound, second.upper_bound) >= max(first_value, second_value) - 1e-9


def test_repeated_limits_share_one_price():
    problem = Problem([[3.0]], noise=1, power_limits=(np.ones((500, 1)), 2))
    answer, _ = solved("fast", problem)
    assert np.count_nonzero(answer.limit_multipliers) == 1
    assert answer.limit_multipliers.sum() == pytest.approx(3 / 7)  # the slope of log(1 + 3 p)


def test_a_repeated_limit_does_not_stop_the_kkt_search():
    gains = [[1.16423, 0], [0, 0.18188], [1.15861, 0], [1.16423, 0]]
    rng = np.random.default_rng(0)
    for weights in rng.uniform(0.5, 2, (60, 4)):
        terms = {"noise": 1, "min_rate": [0, 0, 2, 1], "objective": SumRate(weights)}
        once, twice = (
            Problem(gains, [0, 1, 0, 0], power_limits=limits, budget=10.72, sic="assumed", **terms)
            for limits in ((np.eye(2), [9.2, 1.5]), (np.tile(np.eye(2), (2, 1)), [9.2, 1.5] * 2))
        )
        answer, value = solved("wmmse", twice)
        assert value == pytest.approx(solved("wmmse", once)[1], abs=1e-6)
        assert not answer.limit_multipliers[2:].any()


def test_the_kkt_search_starts_afresh_where_the_last_multipliers_mislead_it():
    gains = [
        [10, 1e-12, 1e-12, 1e-12, 1e-10, 0, 5e-13],
        [1e-9, 2, 1, 3, 1e3, 1e-11, 0],
        [1e-12, 1, 1, 1e4, 3, 1e-10, 3e-12],
        [3e-12, 2, 10, 10, 3, 1e-11, 0],
        [2e-12, 0, 1e3, 0, 10, 2e-12, 5e-13],
        [10, 0, 1e-12, 3e-12, 2e-12, 1, 2e-12],
        [1e-8, 5e-13, 0, 1e-12, 1e-11, 1e-11, 3],
    ]
    for tiny in np.geomspace(1e-21, 1e-19, 20):
        floors = [8.6214, 0, tiny, 5.13274, 0, 1.55189e-12, 6.88444]
        assert solved("wmmse", Problem(gains, noise=0.1, budget=12, min_rate=floors))[1] > 25


def test_slsqp_is_fair_to_the_users_whom_interference_does_not_hold():
    gains = [[1, 1, 1000, 0], [1, 10000, 100, 0.3], [1000, 0, 3, 1000], [0, 1, 1, 1000]]
    limits = ([[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]], [0.5, 10, 10])
    problem = Problem(gains, noise=0.001, budget=6, power_cap=[1, 2, 1, 0.5], power_limits=limits)
    highest = solved("fast", replace(problem, objective=MaxMin()))[1]
    for slack in (0, 1e-12, 1e-9, 1e-6):
        fair = replace(problem, min_rate=highest * (1 - slack), objective=ProportionalFair())
        assert solved("slsqp", fair)[1] == pytest.approx(solved("global", fair)[1], rel=1e-3)


@pytest.mark.parametrize("name", ["fast", "global"])
def test_max_min_serves_the_others_where_round_off_overfills_a_cap(name):
    # User 0 needs its whole cap, and 5e-13 of it more for what leaks from user 1.
    gains = [[1, 5e-13, 0], [0, 1, 0], [0, 0, 100]]
    problem = Problem(gains, noise=1, power_cap=[1, 5, 5], min_rate=[1, 1, 0], objective=MaxMin())
    answer, value = solved(name, problem)
    assert value == pytest.approx(1)
    assert answer.upper_bound >= 1


def test_slsqp_does_not_take_a_badly_scaled_point_for_the_end():
    gains = [
        [1, 0, 0, 0.1, 0.05, 0.05, 0.1],
        [0.1, 1, 1, 0, 0.05, 0, 0.05],
        [1, 0.1, 2, 0.1, 0, 0.05, 0],
        [0.3, 0, 1, 0.5, 0.1, 0, 1],
        [100, 1, 0, 10, 1000, 0.2, 0],
        [1000, 0, 10, 0, 0, 1, 10],
        [100, 10, 0, 1000, 0, 100, 1],
    ]
    terms = {"power_cap": [2, 1, 1, 1, 1, 10, 1], "min_rate": [0, 0.025, 0, 0, 0, 0.025, 0]}
    problem = Problem(gains, noise=0.001, objective=EnergyEfficiency(1), **terms)
    answer, value = solved("slsqp", problem)
    assert problem.value(0.99 * answer.power) <= value * (1 + 1e-4)  # less power is no better


@pytest.mark.parametrize("name", ["fast", "slsqp", "cvxpy-sca"])
def test_a_second_order_does_not_start_from_a_value_of_zero(name):
    gains = [[1.246, 0.929], [0.114, 0.208], [0.558, 0.019], [0.29, 0.778]]
    terms = {"power_cap": [1, 10, 2, 1], "min_rate": [0, 0.38, 0.38, 0]}
    problem = Problem(gains, [0, 1, 0, 1], noise=1, objective=ProportionalFair(), **terms)
    assert solved(name, problem)[1] == pytest.approx(solved("global", problem)[1], abs=1e-3)


@pytest.mark.parametrize("name", ["fast", "wmmse"])
def test_a_cap_stops_a_method_clear_of_a_tie_that_round_off_would_decide(name):
    # Users 2 and 4 differ only in what leaks to them, so their ratios are always nearly tied.
    gains = [[1, 1e-12, 1e-11], [0, 1, 5e-13], [2e-12, 1e-10, 1], [3, 1e-12, 0], [1e-9, 2e-12, 1]]
    terms = {"min_rate": [0.5, 1, 1, 0.5, 0.5], "power_cap": [2, 10, 10, 10, 0.5]}
    for budget in np.linspace(12, 14, 41):
        assert solved(name, Problem(gains, [0, 1, 2, 0, 2], noise=1, budget=budget, **terms))[1] > 4


def test_the_repair_of_one_limit_does_not_break_another():
    # Users 1 and 5 drown each other, so their minimum rates magnify round-off ten million times.
    gains = np.diag([1.0, 1, 1, 1e4, 10, 3, 1])
    hearers = [0, 0, 1, 2, 3, 3, 4, 5, 6, 6]
    gains[hearers, [3, 6, 5, 4, 0, 6, 2, 1, 0, 3]] = [100, 10, 1e3, 1e4, 1, 3, 0.5, 1e4, 100, 2]
    limits = (np.arange(3)[:, None] == [2, 1, 0, 2, 0, 1, 2], [1, 10, 0.5])
    problem = Problem(gains, noise=0.001, power_limits=limits)
    highest = solved("fast", replace(problem, objective=MaxMin()))[1]
    for slack in np.arange(40) * 1e-13:
        assert solved("fast", replace(problem, min_rate=highest * (1 - slack)))[1] > 19


def test_caps_can_be_met_in_an_order_that_only_a_tiny_leak_brings_about():
    # User 5 fits its cap only ahead of user 2, who hears a little more of beam 1.
    gains = [[1, 1e-8, 1e-8], [1e-12, 100, 2e-12], [1e-12, 3e-12, 1], [1e-12, 0, 0.5]]
    gains += [[1e-8, 1e-10, 1], [1e-12, 1e-12, 1], [1e-9, 1e-8, 3]]
    caps = [2, 1, 2, 1, 1, 0.5, 0.5]
    floors = np.log2([3, 1, 2, 1, 1, 4 / 3, 1]) * (1 - 1e-6)
    problem = Problem(gains, [0, 1, 2, 2, 2, 2, 2], noise=1, power_cap=caps, min_rate=floors)
    assert audit_power(problem, caps).feasible
    assert solved("global", problem)[1] == pytest.approx(problem.value(caps), abs=1e-3)
