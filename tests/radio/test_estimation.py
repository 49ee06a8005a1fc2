"""The error model, and the promise of the margins where it is tightest."""

import numpy as np
import pytest
from scipy.stats import norm

from noma_opt import InputError, audit_power, build_problem, get_allocator
from noma_opt.pairing import build_pairing
from noma_opt.radio import draw_channels, draw_true_channels

TRIALS = 200_000


def decoded_rates(true, weights, problem, power):
    """Return trials-by-users rates from the definition. ``true`` is trials by antennas by users."""
    gains = np.abs(true.conj().transpose(0, 2, 1) @ weights) ** 2
    beam, place = problem.beam, audit_power(problem, power).sic_position
    rates = np.full((len(true), problem.users), np.inf)
    for message in range(problem.users):
        same = beam == beam[message]
        heard = np.where(same & (place > place[message]), problem.sic_residual, 1.0) * power
        heard[message] = 0.0
        for user in np.flatnonzero(same & (place <= place[message]) & (power > 0)):
            rest = gains[:, user, beam] @ heard + problem.noise[user]
            rate = np.log2(1 + gains[:, user, beam[message]] * power[message] / rest)
            rates[:, message] = np.minimum(rates[:, message], rate)
    return np.where(power > 0, rates, 0.0)


def misses(channels, weights, beam, target, noise, power=None, error_db=-20, **more):
    """Return how often each user's true rate is under the planned one."""
    channels, weights = np.array(channels, complex), np.array(weights, complex)
    weights /= np.linalg.norm(weights, axis=0)
    margins = {"csi_error_db": error_db, "outage_target": target, "sic": "adaptive"}
    problem = build_problem(
        channels, noise=noise, precoder=weights, grouping=beam, **margins, **more
    )
    power = np.ones(len(beam)) if power is None else np.array(power, float)
    spread = np.sqrt(10 ** (error_db / 10) * np.mean(np.abs(channels) ** 2, axis=0) / 2)
    error = np.random.default_rng(1).normal(size=(TRIALS, *channels.shape, 2)) @ [1, 1j]
    true = decoded_rates(channels + spread * error, weights, problem, power)
    assert problem.rates(power).min() > 0
    return (true < problem.rates(power)).mean(axis=0)


BUNCHED = np.eye(4)[:, [0, 1, 1, 1]]  # three users of one direction, and one apart
CASES = {  # channels, weights, each user's beam, noise; and the least share of the target reached
    "one zero-forced interferer": (np.eye(2), np.eye(2), [0, 1], 1e-9, 0.5),
    "one strong interferer": ([[1, 1], [1, 1]], np.eye(2), [0, 1], 1e-9, 0.0),
    "parallel beams": (BUNCHED, BUNCHED + np.diag([0, 0, 0.01, 0.01]), [0, 1, 2, 3], 1e-9, 0.5),
    "noise alone": ([[1.0], [0.0]], [[1], [0]], [0], 1.0, 0.05),
    "four tied users in a beam": (
        np.eye(2)[:, [0, 0, 0, 0, 1]],
        np.eye(2),
        [0] * 4 + [1],
        1e-9,
        0.5,
    ),
}


@pytest.mark.parametrize("target", [0.01, 0.2])
@pytest.mark.parametrize("case", CASES)
def test_no_user_misses_its_planned_rate_more_often_than_the_target(case, target):
    channels, weights, beam, noise, least = CASES[case]
    found = misses(channels, weights, beam, target, noise, error_db=-40)
    assert least * target < found.max() <= target


def test_the_last_of_tied_users_keeps_the_promise_with_a_residual():
    found = misses(
        np.eye(2)[:, [0, 0, 0, 1]], np.eye(2), [0, 0, 0, 1], 0.05, 1e-9, [1, 2, 4, 99],
        error_db=-40, sic_residual=0.1,
    )  # fmt: skip
    assert 0.025 < found[2] <= 0.05
    assert found.max() <= 0.05


@pytest.mark.parametrize("target", [1e-9, 0.01, 0.1])
def test_the_radius_spends_the_whole_target(target):
    problem = build_problem(
        np.eye(2), noise=1.0, csi_error_db=-20, outage_target=target, sic="adaptive",
        precoder=np.eye(2),
    )  # fmt: skip
    radius, spread = np.sqrt(problem.gains[0, 1]), np.sqrt(0.01 / 2)
    assert problem.gains[0, 0] == pytest.approx((1 - radius) ** 2)
    chance = norm.sf(radius / (spread / np.sqrt(2))) + np.exp(-((radius / spread) ** 2))
    assert chance == pytest.approx(target, rel=1e-9)


def test_the_error_is_white_circular_and_in_proportion_to_each_user():
    channels = draw_channels(8, 2) * [1e-6, 5.0]
    errors = np.array([draw_true_channels(channels, -10, draw=d) - channels for d in range(1500)])
    unit = (errors / np.sqrt(0.1 * np.mean(np.abs(channels) ** 2, axis=0))).reshape(1500, -1)
    assert np.abs(unit.conj().T @ unit / 1500 - np.eye(16)).max() < 0.1
    assert np.abs(unit.T @ unit / 1500).max() < 0.12
    assert np.mean(np.abs(unit) ** 2 > 3) == pytest.approx(np.exp(-3), rel=0.1)
    assert draw_true_channels(channels, -30) - channels == pytest.approx(errors[0] / 10, abs=1e-13)


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
def test_true_rates_are_decoded_in_the_planned_order(sic):
    channels = draw_channels(16, 12, seed=3)
    pairing = build_pairing(
        channels, snr_db=20, min_rate=0.1, sic=sic, sic_residual=0.01, csi_error_db=-5
    )
    power = get_allocator("fast").allocate(pairing.problem).power
    true = draw_true_channels(channels, -5)
    expected = decoded_rates(true[None], pairing.link.antenna_weights, pairing.problem, power)
    assert pairing.true_rates(power, true) == pytest.approx(expected[0])
    with pytest.raises(InputError, match="true_channels has shape"):
        pairing.true_rates(power, true.T)


def test_margins_do_not_depend_on_the_unit_and_an_error_alone_adds_none():
    channels, asked = draw_channels(16, 8), {"sic": "adaptive", "csi_error_db": -20}
    plain = build_problem(channels, noise=1.0).gains
    assert np.array_equal(build_problem(channels, noise=1.0, **asked).gains, plain)
    large, small = (
        build_problem(channels * unit, noise=unit**2, outage_target=0.01, **asked).gains / unit**2
        for unit in (1.0, 1e-6)
    )
    assert small == pytest.approx(large)
    assert not np.allclose(large, plain)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"outage_target": 0.01, "sic": "adaptive"}, "csi_error_db"),
        ({"outage_target": 0.01, "csi_error_db": -20, "sic": "assumed"}, "adaptive"),
        ({"outage_target": 0.5, "csi_error_db": -20, "sic": "adaptive"}, "outage_target"),
        ({"csi_error_db": np.nan}, "csi_error_db"),
    ],
)
def test_a_promise_that_would_not_hold_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        build_problem(np.eye(2), noise=1.0, **asked)
