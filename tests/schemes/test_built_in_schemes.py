"""The optimised schemes against known optima, against each other, and on awkward downlinks."""

import dataclasses
import json

import highspy
import numpy as np
import pytest
from cases import DATA, needs_data
from scipy.io import loadmat
from scipy.optimize import brentq

from noma_opt import InputError
from noma_opt.objectives import SumRate
from noma_opt.radio import draw_channels, to_beamspace
from noma_opt.schemes import Downlink, audit_slots, get_scheme, sum_capacity

SCHEMES = ("scheduled", "noma-scheduled", "sdma", "noma-joint", "rsma")
NEVER_WORSE = [
    ("noma-scheduled", "noma-search"),
    ("noma-scheduled", "scheduled"),
    ("noma-joint", "noma-search"),
    ("noma-joint", "sdma"),
    ("rsma", "sdma"),
]
every_scheme = pytest.mark.parametrize("name", SCHEMES)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def value(name, downlink):
    """Return the audited value, or -inf. Any answer is feasible and under its beams' capacity."""
    slots = get_scheme(name).transmit(downlink)
    if slots is None:
        return -np.inf
    audit = audit_slots(downlink, slots)
    assert audit.feasible, (name, audit)
    if len(audit.lens_beams):
        lit = to_beamspace(downlink.channels)[audit.lens_beams]
        assert audit.sum_rate <= sum_capacity(lit, noise=downlink.noise, budget=downlink.budget)
    return audit.value


def assert_ordered(downlink):
    found = {name: value(name, downlink) for name in (*SCHEMES, "noma-search")}
    for better, worse in NEVER_WORSE:
        assert found[better] >= found[worse] * (1 - 1e-7), (better, worse, found)
    return found


@pytest.mark.parametrize("seed", range(12))
def test_more_freedom_is_never_worse(seed):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(3, 9))
    downlink = Downlink(
        draw_channels(8, users, draw=seed) * 10 ** rng.uniform(-0.7, 0.7, users),
        noise=10 ** rng.uniform(-2, 0) * rng.uniform(0.5, 1, users),
        min_rate=rng.choice([0, 0.3, 1], users) * (seed % 4 > 0),
        rf_chains=int(rng.integers(1, 6)),
        objective=(None, "max-min", SumRate(rng.uniform(0, 3, users)))[seed % 3],
        sic_residual=0.01 * (seed % 2),
    )
    assert_ordered(downlink)


BASE = draw_channels(6, 4)
AWKWARD = {
    "one user": Downlink(BASE[:, :1], noise=1, min_rate=1),
    "one antenna": Downlink(BASE[:1], noise=0.01, min_rate=0.1),
    "twins": Downlink(BASE[:, [0, 0, 1, 1]], noise=0.1, min_rate=0.5),
    "a blocked user": Downlink(BASE * [1, 0, 1, 1], noise=0.1, min_rate=[1, 0, 1, 0]),
    "a blocked user, max-min": Downlink(BASE * [1, 0, 1, 1], noise=0.1, objective="max-min"),
    "all blocked": Downlink(BASE * 0, noise=0.1),
    "zero weights": Downlink(BASE, noise=0.1, min_rate=0.5, objective=SumRate([0, 1, 0, 0])),
    "weight on the blocked": Downlink(
        BASE * [1, 0, 1, 1], noise=1, objective=SumRate([0, 1, 0, 0])
    ),
    "-80 dB": Downlink(BASE, noise=1e9),
    "-80 dB, max-min": Downlink(BASE, noise=1e9, objective="max-min"),
    "100 dB": Downlink(BASE, noise=1e-9, min_rate=0.5, rf_chains=3),
    "100 dB, max-min": Downlink(BASE, noise=1e-9, objective="max-min", rf_chains=3),
    "80 dB apart": Downlink(BASE * [1, 1e-2, 1e2, 1], noise=1e-4, min_rate=0.5),
    "no cancellation": Downlink(BASE, noise=0.1, min_rate=0.2, sic_residual=1, rf_chains=2),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_downlinks_are_served(case):
    assert min(assert_ordered(AWKWARD[case])[name] for name in SCHEMES) >= 0


@every_scheme
def test_rates_out_of_reach_give_none(name):
    assert get_scheme(name).transmit(Downlink(BASE, noise=1, min_rate=9)) is None
    assert get_scheme(name).transmit(Downlink(BASE * [1, 0, 1, 1], noise=1, min_rate=0.1)) is None


@every_scheme
def test_other_objectives_are_refused_by_name(name):
    for objective in ("proportional-fair", "energy-efficiency"):
        with pytest.raises(InputError, match=f"{name} does not handle the objective {objective}"):
            get_scheme(name).transmit(Downlink(BASE, noise=1, objective=objective))


@every_scheme
@pytest.mark.parametrize("seed", [0, 14, 20, 21, 104])
def test_answers_repeat_and_do_not_depend_on_the_unit(name, seed):
    downlink = Downlink(draw_channels(16, 6, seed=seed), noise=0.1, min_rate=1, rf_chains=4)
    first = value(name, downlink)
    assert first == value(name, downlink) > 0
    other = dataclasses.replace(
        downlink, channels=downlink.channels * 1e-6, noise=1e-16, budget=0.032
    )
    assert value(name, other) == pytest.approx(first, rel=1e-3)


@pytest.mark.parametrize("seed", [14, 91, 104, 122, 129])
def test_a_tiny_change_of_the_channels_does_not_lead_sdma_astray(seed):
    channels = draw_channels(16, 6, seed=seed)
    found = [
        value("sdma", Downlink(channels * (1 + 1e-7 * step), noise=0.1, min_rate=1, rf_chains=4))
        for step in range(4)
    ]
    assert min(found) == pytest.approx(max(found), rel=1e-3)


@every_scheme
def test_orthogonal_users_get_water_filling_on_their_own_beams(name):
    lens = to_beamspace(np.eye(8)).conj().T
    downlink = Downlink(lens[:, [1, 4, 6]] * np.sqrt([4, 1, 0.01]), noise=1, budget=3, rf_chains=2)
    assert value(name, downlink) == pytest.approx(np.log2(4 * 2.125**2), rel=2e-4)


def test_on_one_antenna_noma_reaches_the_capacity_region_and_turns_do_not():
    gains = np.array([100.0, 2.0])
    downlink = Downlink(np.sqrt(gains)[None], noise=1, budget=1, min_rate=[0, 1])
    superposed = 1 + np.log2(1 + 100 * 0.25)  # the weak user needs 3/4 of the power
    share = np.linspace(0.3, 0.99, 10**5)  # the weak user's, with just enough power
    left = np.maximum(1 - share * (2 ** (1 / share) - 1) / 2, 0)
    in_turns = 1 + ((1 - share) * np.log2(1 + 100 * left / (1 - share))).max()
    assert value("scheduled", downlink) == pytest.approx(in_turns, rel=5e-4)
    assert value("sdma", downlink) == pytest.approx(np.log2(3), rel=1e-6)  # the weak user alone
    for name in ("noma-scheduled", "noma-joint", "rsma"):
        assert value(name, downlink) == pytest.approx(superposed, rel=2e-4)


def test_a_scheme_says_when_it_cancels_nothing():
    downlink = Downlink(np.eye(2), noise=1, rf_chains=2)
    assert "nobody cancels" in get_scheme("noma-joint").transmit(downlink).note
    assert "nobody cancels" in get_scheme("noma-scheduled").transmit(downlink).note
    assert "No common stream" in get_scheme("rsma").transmit(downlink).note


def test_in_a_crowded_cell_scheduling_beats_searched_noma_and_optimised_noma_gains():
    downlink = Downlink(draw_channels(64, 32, draw=1), noise=0.01, min_rate=1, rf_chains=24)
    found = assert_ordered(downlink)
    assert found["scheduled"] > 1.02 * found["noma-search"]
    assert found["noma-joint"] > 1.005 * found["noma-search"]
    assert found["noma-scheduled"] > 1.001 * found["scheduled"]


def exact_max_min(channels, budget):
    """Balance two users' SINRs in the dual uplink, which has the downlink's rates."""

    def sinr(k, power):
        own, other = channels[:, k], channels[:, 1 - k]
        heard = np.eye(len(own)) + (budget - power) * np.outer(other, other.conj())
        return power * np.vdot(own, np.linalg.solve(heard, own)).real

    power = brentq(lambda p: sinr(0, p) - sinr(1, budget - p), 0, budget, xtol=1e-14)
    return np.log2(1 + sinr(0, power))


@pytest.mark.parametrize("budget", [0.1, 10, 1000])
def test_sdma_reaches_the_exact_max_min_rate(budget):
    for draw in range(5):
        channels = draw_channels(2, 2, draw=draw)
        downlink = Downlink(channels, noise=1, budget=budget, rf_chains=2, objective="max-min")
        exact = exact_max_min(channels, budget)
        assert exact * (1 - 1e-6) <= value("sdma", downlink) <= exact * (1 + 1e-9)


@needs_data
@pytest.mark.parametrize("name", ["sdma", "noma-joint", "rsma"])
def test_the_published_max_min_rates_are_reached(name):
    folder = DATA / "data/rate_splitting"
    published = json.loads((folder / "mean_max_min.json").read_text())
    draws = loadmat(folder / "channel.mat")["channel"]
    budget = 10 ** (published["snr_db"][1] / 10)  # benchmarks/schemes.py has all six
    found = [
        value(name, Downlink(channels, noise=1, budget=budget, rf_chains=2, objective="max-min"))
        for channels in draws.transpose(2, 0, 1)
    ]
    assert np.mean(found) >= 0.998 * published[name.removesuffix("-joint")][1]


@pytest.mark.parametrize("draw", [0, 1, 6])
def test_scheduling_does_not_stop_at_one_user_at_a_low_snr(draw):
    downlink = Downlink(draw_channels(16, 6, draw=draw), noise=32 / 6, budget=32, rf_chains=4)
    assert value("scheduled", downlink) >= value("noma-search", downlink)


@pytest.mark.parametrize("name", ["scheduled", "noma-scheduled"])
@pytest.mark.parametrize("amplitude", [1e-8, 1e-20])
def test_a_very_weak_user_gets_nearly_all_the_power_under_max_min(name, amplitude):
    channels = draw_channels(16, 8) * np.append(np.ones(7), amplitude)
    downlink = Downlink(channels, noise=0.01, budget=1, rf_chains=4, objective="max-min")
    best_beams = np.sort(abs(to_beamspace(channels)[:, -1]) ** 2)[-4:]
    alone = best_beams.sum() / 0.01 / np.log(2)
    audit = audit_slots(downlink, get_scheme(name).transmit(downlink))
    assert audit.feasible
    assert audit.value / alone == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("call", ["setOptionValue", "addRows", "addCol", "addCols", "run"])
def test_a_failure_of_highs_is_named(monkeypatch, call):
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(ArithmeticError, match="HiGHS"):
        get_scheme("scheduled").transmit(Downlink(draw_channels(8, 3), noise=0.01, budget=1))
