"""The adaptive rule is the default, and methods for the paper's order do not suffer by it."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from cases import crowded
from hypothesis import given
from hypothesis import strategies as st

from noma_opt import (
    Problem,
    Status,
    audit_power,
    build_problem,
    export_problems,
    get_allocator,
    paper,
    read_problems,
    run_study,
    score_powers,
)
from noma_opt.model.pairs import has_one_order
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.radio import draw_channels

seeds = st.integers(0, 10**6)
# At POWER, user 0's ratio is 2 and user 1's is 1. So the adaptive order puts user 1 first.
LEAKY = Problem([[2, 1], [1, 0], [0, 1]], [0, 0, 1], noise=1, budget=30, min_rate=1, sic="adaptive")
POWER = [2, 8, 3]


def test_the_default_answer_can_be_decoded(cli, tmp_path):
    assert cli("solve", "--antennas=64", "--draw=7", "--out", tmp_path / "s.npz").code == 0
    assert np.load(tmp_path / "s.npz")["decoded_rate"].min() > 1 - 1e-6
    assert (
        Problem([[1]], noise=1, budget=1).sic
        == build_problem(np.eye(2), snr_db=10).sic
        == "adaptive"
    )


def test_the_paper_and_the_suites_keep_the_papers_rule():
    rows = run_study(suite="standard", family="paper", draws=1, allocators="equal")
    assert set(rows["sic"]) == {"assumed"}
    channels = draw_channels(64, 32, draw=7)
    problem = build_problem(channels, snr_db=20, min_rate=1, sic="assumed")
    expected = get_allocator("kkt-newton", tolerance=0).allocate(problem).power
    assert paper.beamspace_noma(channels, snr_db=20, min_rate=1).power == pytest.approx(expected)


def test_powers_for_the_papers_order_are_read_in_it_with_decoding_counted():
    assert LEAKY.rates(POWER)[0] == pytest.approx(np.log2(1 + 2 / 10))
    audit = audit_power(LEAKY, POWER)
    assert (audit.feasible, audit.sic_valid, audit.sic_position.tolist()) == (True, True, [0, 1, 0])
    # User 0 must decode user 1's message too, so its ratio of 2 counts for both.
    assert audit.rates == pytest.approx([1, np.log2(1 + 8 / (2 + 2)), 2])


def test_of_two_valid_readings_the_higher_is_kept():
    audit = audit_power(replace(LEAKY, min_rate=0), POWER)
    assert audit.sic_position.tolist() == [1, 0, 0]
    assert audit.rates == pytest.approx([np.log2(1.2), np.log2(9), 2])


def test_under_a_cap_there_is_one_reading():
    assert audit_power(replace(LEAKY, power_cap=9), POWER).violations == ("C3",)
    assert audit_power(replace(LEAKY, power_cap=30), POWER).feasible  # which cannot bind


@given(seeds, st.sampled_from(oracle.OBJECTIVES))
def test_no_reading_is_above_the_bound(seed, kind):
    problem = oracle.draw_problem(seed, kind, caps=False)
    paper_answer = get_allocator("fast").allocate(replace(problem, sic="assumed"))
    if (
        paper_answer.power is not None
        and (audit := audit_power(problem, paper_answer.power)).feasible
    ):
        assert audit.value <= get_allocator("global").allocate(problem).upper_bound + 1e-9


def test_rounded_powers_for_the_papers_order_are_moved_within_it():
    rows = score_powers(LEAKY, [1.99995, 8, 3])
    assert rows.iloc[-1][["feasible", "moved_for"]].tolist() == [True, "rounding"]


@pytest.mark.parametrize("min_rate", [0, 0.5])
@pytest.mark.parametrize("name", ["kkt-newton", "kkt-bisection"])
def test_algorithm_1_is_the_papers_wherever_its_order_can_be_decoded(name, min_rate):
    allocator = get_allocator(name, max_iterations=200)
    compared = 0
    for draw in range(60):
        problem = crowded(draw, min_rate=min_rate, sic="adaptive")
        theirs = allocator.allocate(assumed := replace(problem, sic="assumed"))
        if theirs.power is not None and audit_power(assumed, theirs.power).sic_valid:
            ours = allocator.allocate(problem)
            compared += 1
            for field in ("power", "history", "budget_multiplier", "rate_multipliers"):
                assert np.array_equal(getattr(ours, field), getattr(theirs, field))
    assert compared > 30


@given(seeds)
def test_a_problem_with_one_order_has_it_at_any_powers(seed):
    problem = oracle.draw_limited(seed, sic="adaptive")
    shares = np.random.default_rng(seed).dirichlet([0.1] * (problem.users + 1), 50)[:, 1:]
    paper_rank = oracle.rank_at(replace(problem, sic="assumed"), shares[0])
    same_beam = problem.beam[:, None] == problem.beam
    if has_one_order(arrays_of(problem)):
        for power in shares * arrays_of(problem).budget:
            rank = oracle.rank_at(problem, power)
            assert ((rank[:, None] < rank) == (paper_rank[:, None] < paper_rank))[same_beam].all()


def test_the_closed_form_proves_most_draws_of_the_papers_cell():
    problems = [
        build_problem(draw_channels(draw=d), snr_db=20, min_rate=1, sic="adaptive")
        for d in range(20)
    ]
    statuses = [get_allocator("fast").allocate(problem).status for problem in problems]
    assert statuses.count(Status.OPTIMAL) > 10


def test_a_set_stores_the_order_of_its_powers(tmp_path):
    path = export_problems(tmp_path / "set.npz", antennas=8, users=8, min_rate=0.5, draws=12)
    with np.load(path) as stored:
        power, position, feasible = stored["power"], stored["sic_position"], stored["feasible"]
    problems = read_problems(path)
    assert np.isnan(position[~feasible]).all()
    assert any((position[i] != problems[i].sic_position).any() for i in np.flatnonzero(feasible))
    for i in np.flatnonzero(feasible):
        assert oracle.rates_at(problems[i], power[i], position[i]).min() > 0.5 - 1e-9
