"""Hard channels: every optimising allocator gives an audited answer or an honest status."""

import functools

import numpy as np
import pytest
from cases import OPTIMISERS, random_problem

from noma_opt import Problem, Status, audit_power, build_problem, get_allocator
from noma_opt.radio import draw_channels

CHANNELS = {
    "120 dB spread": draw_channels(32, 8) * np.geomspace(1e-3, 1e3, 8),
    "one user": draw_channels(8, 1),
    "one beam": draw_channels(8, 1) * np.linspace(1, 0.2, 6),
    "more users than antennas": draw_channels(4, 12),
    "identical users": draw_channels(16, 3)[:, [0, 0, 1, 1, 1, 2]],
    "no channel at all": np.zeros((4, 3)),
}
SETTINGS = [
    {"snr_db": -30, "min_rate": 0, "precoder": "svd"},
    {"snr_db": -30, "min_rate": 1e-6},
    {"snr_db": 60, "min_rate": 0},
    {"snr_db": 60, "min_rate": 0.2, "precoder": "svd"},
    {"snr_db": 30, "min_rate": 0.05, "sic": "adaptive", "sic_residual": 0.01},
]


@functools.cache
def bounded(kind):
    problems = [build_problem(CHANNELS[kind], **setting) for setting in SETTINGS]
    proof = get_allocator("global", time_limit=0.3)
    return [(problem, proof.allocate(problem).upper_bound) for problem in problems]


@pytest.mark.parametrize("name", dict.fromkeys([*OPTIMISERS, "cvxpy-gp", "wmmse"]))
@pytest.mark.parametrize("kind", CHANNELS)
def test_the_answer_is_audited_or_the_status_honest(name, kind):
    failures = []
    for problem, bound in bounded(kind):
        result = get_allocator(name).allocate(problem)
        assert (result.status is Status.INFEASIBLE) != problem.is_feasible()
        if result.power is None:
            assert result.message
            failures += [result.message] * problem.is_feasible()
        else:
            audit = audit_power(problem, result.power)
            assert audit.feasible
            assert audit.sum_rate <= bound
    # SNRs from 0 to 120 dB in one model, with floors, are past a conic solver's precision.
    excused = name.startswith("cvxpy") and kind == "120 dB spread"
    assert len(failures) <= excused, failures


def test_newton_crosses_a_flat_dual_where_tight_caps_meet_floors():
    gains = [[196.0], [190.8], [17.8], [29.2], [334.6]]
    noise, floors = [0.5, 0.3, 1, 1, 1], [0.29, 0.93, 0.49, 0.12, 0]
    least = Problem(gains, [0] * 5, noise=noise, budget=5, min_rate=floors).minimum_power()
    caps = least * [1.01, 100, 1.3, 2, 1] + [0, 0, 0, 0, 1.4]
    problem = Problem(gains, [0] * 5, noise=noise, budget=5, min_rate=floors, power_cap=caps)
    result = get_allocator("kkt-newton").allocate(problem)
    assert audit_power(problem, result.power).feasible
    assert "Fell back" not in result.message


@pytest.mark.parametrize("seed", [188, 235, 380])
def test_global_solves_a_node_that_cannot_be_split_to_the_end(seed):
    assert get_allocator("global").allocate(random_problem(seed)).status is Status.OPTIMAL
