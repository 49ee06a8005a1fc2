"""The audit of slots against a plain version, the types that it checks, and the capacity."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from noma_opt import InputError, get_allocator
from noma_opt.pairing import build_pairing
from noma_opt.radio import Link, build_link, draw_channels, energy_efficiency, to_beamspace
from noma_opt.schemes import Downlink, Slot, audit_slots, get_scheme, sum_capacity


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def plain_rates(downlink, slots):
    """Let each receiver decode its messages in turn."""
    users, total = downlink.users, np.zeros(downlink.users)
    for slot in slots:
        streams = dict(enumerate(slot.precoder.T))
        split = np.zeros(users) if slot.common is None else slot.common_split
        if slot.common is not None:
            streams["common"] = slot.common
        reached = {name: [] for name in streams}
        for k in range(users):
            if not streams[k].any() and not split[k]:
                continue
            group = next((group for group in slot.groups if k in group), [k])
            turns = ["common"] * (slot.common is not None) + group[group.index(k) :][::-1]
            heard = {s: abs(np.vdot(downlink.channels[:, k], w)) ** 2 for s, w in streams.items()}
            for name in turns:
                rest = sum(power for other, power in heard.items() if other != name)
                reached[name].append(np.log2(1 + heard[name] / (rest + downlink.noise[k])))
                heard[name] *= downlink.sic_residual
        rate = {name: min(found, default=0.0) for name, found in reached.items()}
        total += [slot.share * (rate[k] + split[k] * rate.get("common", 0)) for k in range(users)]
    return total


def random_slot(rng, antennas, users):
    precoder = gaussian(rng, antennas, users) * (rng.random(users) < 0.7)
    cuts = np.sort(rng.integers(0, users + 1, 3))
    groups = [part.tolist() for part in np.split(rng.permutation(users), cuts)[1:]]
    slot = Slot(precoder, groups=groups, share=rng.random() / 2)
    if rng.random() < 0.5:
        return slot
    split = rng.dirichlet(np.ones(users)) * (rng.random(users) < 0.6)
    return dataclasses.replace(slot, common=3 * gaussian(rng, antennas), common_split=split)


@pytest.mark.parametrize("seed", range(60))
def test_the_audit_agrees_with_a_plain_version_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    antennas, users = rng.integers(1, 8, 2)
    channels, noise = gaussian(rng, antennas, users), rng.uniform(0.1, 2, users)
    downlink = Downlink(channels, noise=noise, budget=20, sic_residual=(0, 0.1, 1)[seed % 3])
    slots = [random_slot(rng, antennas, users) for _ in range(rng.integers(1, 4))]
    sent = [[slot.precoder, 0 if slot.common is None else slot.common] for slot in slots]
    power = [sum(np.sum(np.abs(part) ** 2) for part in parts) for parts in sent]
    total = np.dot([slot.share for slot in slots], power)
    audit = audit_slots(downlink, slots)
    assert audit.rates == pytest.approx(plain_rates(downlink, slots), rel=1e-10, abs=1e-13)
    assert audit.total_power == pytest.approx(total)
    assert audit.feasible == (total <= 20 and sum(slot.share for slot in slots) <= 1)

    tiny = dataclasses.replace(
        downlink, channels=channels * 1e-9, noise=noise * 1e-38, budget=2e-19
    )
    scaled = [
        dataclasses.replace(
            s, precoder=s.precoder * 1e-10, common=None if s.common is None else s.common * 1e-10
        )
        for s in slots
    ]
    again = audit_slots(tiny, scaled)
    assert again.rates == pytest.approx(audit.rates)
    assert (again.violations, list(again.lens_beams)) == (audit.violations, list(audit.lens_beams))


def test_each_broken_constraint_is_named_and_chains_count_over_all_slots():
    lens = to_beamspace(np.eye(4)).conj().T  # column n lights lens beam n alone
    downlink = Downlink(lens[:, :2], noise=1, budget=3, min_rate=1, rf_chains=2)
    first, second = lens[:, :2] * [3**0.5, 0], lens[:, :2] * [0, 3**0.5]
    turns = [Slot(first, share=0.5), Slot(second, share=0.5)]
    audit = audit_slots(downlink, turns)
    assert (audit.feasible, list(audit.lens_beams)) == (True, [0, 1])
    assert (audit.value, audit.min_user_rate, audit.total_power) == pytest.approx((2, 1, 3))
    assert "feasible: True" in repr(audit)

    def broken(slots, **changes):
        return audit_slots(dataclasses.replace(downlink, **changes), slots).violations

    assert broken(turns, rf_chains=1) == ("rf_chains",)
    assert broken(turns, budget=2.999) == ("budget",)
    assert broken(turns, min_rate=[1, 1.001]) == broken([]) == ("min_rate",)
    assert broken([*turns, Slot(0 * first, share=0.01)]) == ("shares",)
    greedy = Slot(0 * first, common=lens[:, 0] + lens[:, 1], common_split=[1, 1])
    assert broken([greedy]) == ("common_split",)
    efficient = dataclasses.replace(downlink, objective="energy-efficiency")
    assert audit_slots(efficient, turns).value == pytest.approx(energy_efficiency(2, 2, 3))


GOOD = np.ones((3, 2))


@pytest.mark.parametrize(
    ("slots", "words"),
    [
        (None, "could not meet"),
        (Slot(GOOD), "list of Slot"),
        ([GOOD], "not Slot"),
        ([Slot(GOOD), Slot(GOOD.T)], r"Slot 1: precoder has shape \(2, 3\)"),
        ([Slot(GOOD * np.nan)], "NaN"),
        ([Slot(GOOD * 1e200)], "finite"),
        ([Slot("text")], "numbers"),
        ([Slot(GOOD, groups=[0, 1])], "lists of users"),
        ([Slot(GOOD, groups=[[0, 2]])], "user 2"),
        ([Slot(GOOD, groups=[[0, -1]])], "user -1"),
        ([Slot(GOOD, groups=[[0, 0.5]])], "whole"),
        ([Slot(GOOD, groups=[[0, 1], [1]])], "twice"),
        ([Slot(GOOD, share=-0.1)], "share"),
        ([Slot(GOOD, share=np.nan)], "share"),
        ([Slot(GOOD, common=np.ones(3))], "both"),
        ([Slot(GOOD, common=np.ones(2), common_split=[1, 0])], "common has shape"),
        ([Slot(GOOD, common=np.ones(3), common_split=[2, -1])], r"common_split\[1\]"),
    ],
)
def test_a_malformed_answer_is_refused_with_its_cause(slots, words):
    with pytest.raises(InputError, match=words):
        audit_slots(Downlink(GOOD, noise=1), slots)


@pytest.mark.parametrize(
    "bad",
    [{"rf_chains": 4}, {"noise": 0}, {"min_rate": [1] * 3}, {"objective": "best"}]
    + [{"error_variance": value} for value in (-1, np.inf, [1] * 3)],
)
def test_a_downlink_refuses_bad_demands(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Downlink(GOOD, **{"noise": 1} | bad)


def test_a_pickled_downlink_is_whole_and_read_only():
    given = Downlink(GOOD, noise=[1, 2], rf_chains=2, objective="max-min", error_variance=0.1)
    copy = pickle.loads(pickle.dumps(given))
    assert repr(copy) == "Downlink(3 antennas, 2 users, 2 RF chains, lowest rate)"
    assert (list(copy.noise), list(copy.error_variance)) == ([1, 2], [0.1, 0.1])
    assert not copy.channels.flags.writeable


@pytest.mark.parametrize("precoder", ["strongest", "mmse", draw_channels(16, 3, seed=1)])
def test_a_links_antenna_weights_give_its_gains(precoder):
    channels = draw_channels(16, 8)
    link = build_link(channels, precoder, noise=0.1)
    assert np.abs(channels.conj().T @ link.antenna_weights) ** 2 == pytest.approx(link.gains)
    with pytest.raises(InputError, match="number of antennas"):
        _ = Link(*dataclasses.astuple(link)[:6]).antenna_weights


@pytest.mark.parametrize("residual", [0, 0.01])
@pytest.mark.parametrize(
    ("name", "grouping"), [("noma", "strongest-beam"), ("noma-search", "search")]
)
def test_noma_as_a_scheme_has_the_rates_of_its_problem(name, grouping, residual):
    channels = draw_channels(16, 12)
    asked = {"noise": 0.01, "min_rate": 0.2, "rf_chains": 8, "sic_residual": residual}
    link, problem, _ = build_pairing(channels, sic="adaptive", grouping=grouping, **asked)
    downlink = Downlink(channels, **asked)
    audit = audit_slots(downlink, get_scheme(name).transmit(downlink))
    assert audit.feasible
    assert audit.rates == pytest.approx(
        problem.rates(get_allocator("fast").allocate(problem).power)
    )
    assert list(audit.lens_beams) == sorted(link.lens_beams)
    assert get_scheme(name).transmit(dataclasses.replace(downlink, min_rate=30)) is None


def test_an_unknown_scheme_or_option_is_named():
    with pytest.raises(InputError, match="Did you mean 'noma'"):
        get_scheme("nomaa")
    with pytest.raises(InputError, match="Its options: none"):
        get_scheme("noma", speed=2)


@pytest.mark.parametrize(
    ("ninths", "known"), [(1, 12.5851), (2, 14.2639), (3, 15.0057), (4, 15.2765)]
)
def test_the_capacity_of_two_users_is_the_known_one(ninths, known):
    channels = np.exp(1j * np.outer(np.arange(4), [0, ninths * np.pi / 9]))
    exact = np.log2(201**2 - 50**2 * abs(np.vdot(*channels.T)) ** 2)  # by symmetry, q is (50, 50)
    assert exact == pytest.approx(known, abs=1e-3)
    assert exact <= sum_capacity(channels, noise=1, budget=100) <= exact + 1e-6
    assert sum_capacity(channels * 1e-8, noise=1e-19, budget=0.1) == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(20))
def test_the_capacity_is_a_tight_bound(seed):
    rng = np.random.default_rng(seed)
    antennas, users = rng.integers(1, 10, 2)
    channels = gaussian(rng, antennas, users) * 10 ** rng.uniform(-2, 2, users)
    channels[:, 0] = channels[:, -1] * (seed % 3)

    def loss(q):
        q = np.abs(q) / np.abs(q).sum()
        return -np.linalg.slogdet(np.eye(antennas) + channels * q @ channels.conj().T)[1] / np.log(
            2
        )

    best = -minimize(lambda root: loss(root**2), np.ones(users), tol=1e-10).fun
    assert best - 1e-10 <= sum_capacity(channels, noise=1, budget=1) <= best + 1e-4
