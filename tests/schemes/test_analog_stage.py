"""Schemes behind each front end, and the audit of the analog stage against a plain version."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from noma_opt import InputError, run_study
from noma_opt.radio import build_link, draw_channels
from noma_opt.schemes import Downlink, Slot, audit_slots, get_scheme, list_schemes, sum_capacity

SHIFTERS = ["phase-shifters", "sub-connected"]
NEED_A_LENS = ["beamspace-mimo", "beamspace-mimo-mmse", "fully-digital"]
CHANNELS = draw_channels(users=5, planar=(3, 4))


def downlink(front_end, **changes):
    asked = {"noise": 0.05, "rf_chains": 3, "phase_bits": 3, "planar": (3, 4)} | changes
    return Downlink(CHANNELS, front_end=front_end, **asked)


def plain_faults(front_end, analog, precoder):
    """Check entry by entry, for 12 antennas, 3 chains and 3 bits."""
    faults = set()
    columns = analog.shape[1]
    for n in range(columns):
        largest = max(abs(analog[:, n]))
        for i, entry in enumerate(analog[:, n]):
            if front_end == "sub-connected" and i // (12 // columns) != n:
                faults |= {"wiring"} if abs(entry) > 1e-6 * largest else set()
                continue
            if abs(entry) < (1 - 1e-6) * largest:
                faults.add("modulus")
            if abs(math.remainder(cmath.phase(entry), math.pi / 4)) > 1e-6:
                faults.add("phase_grid")
    if np.linalg.norm(analog @ np.linalg.lstsq(analog, precoder)[0] - precoder) > 1e-6:
        faults.add("span")
    return faults | ({"rf_chains"} if columns > 3 else set())


@pytest.mark.parametrize("front_end", SHIFTERS)
def test_the_audit_agrees_with_a_plain_version(front_end):
    rng = np.random.default_rng(0)
    seen = set()
    for _ in range(200):
        columns = rng.choice([3, 3, 4])
        analog = np.exp(0.25j * np.pi * rng.integers(8, size=(12, columns)))
        if (front_end == "sub-connected") == (rng.random() < 0.8):
            analog *= np.kron(np.eye(columns), np.ones((12 // columns, 1)))
        analog[rng.integers(12), 0] *= rng.choice([1, 1, 0.999, cmath.rect(1, 1e-3)])
        precoder = 0.1 * analog @ rng.normal(size=(columns, 5))
        precoder[0, 0] += rng.choice([0, 0, 1e-3])
        analog *= 10.0 ** rng.integers(-3, 3, columns)
        audit = audit_slots(downlink(front_end), [Slot(precoder, analog=analog)])
        expected = plain_faults(front_end, analog, precoder)
        assert set(audit.violations) == expected
        seen |= expected or {"none"}
    assert seen >= {"none", "span", "modulus", "phase_grid", "rf_chains"}


@pytest.mark.parametrize("front_end", SHIFTERS)
def test_one_analog_stage_serves_all_the_slots(front_end):
    (slot,) = get_scheme("noma").transmit(downlink(front_end))
    half = replace(slot, share=0.5)
    assert audit_slots(downlink(front_end), [half, half]).rf_chains == 3
    turned = np.where(np.arange(12) % 4 == 0, 1j, 1)[:, None]
    other = replace(half, precoder=turned * slot.precoder, analog=turned * slot.analog)
    assert "rf_chains" in audit_slots(downlink(front_end), [half, other]).violations
    free = audit_slots(downlink(front_end, rf_chains=None), [half, other])
    assert free.violations == (("wiring",) if front_end == "sub-connected" else ())


def test_round_off_in_the_analog_stage_adds_no_direction():
    analog = np.ones((12, 2), complex)
    analog[0, 1] *= cmath.rect(1, 1e-7)
    precoder = np.outer(np.eye(12)[0], np.ones(5))
    assert (
        "span"
        in audit_slots(downlink("phase-shifters"), [Slot(precoder, analog=analog)]).violations
    )


def test_a_lens_takes_only_its_own_beams_as_an_analog_stage():
    (slot,) = get_scheme("noma").transmit(downlink("lens"))
    analog = build_link(CHANNELS, planar=(3, 4), rf_chains=3).analog
    assert audit_slots(downlink("lens"), [replace(slot, analog=analog)]).feasible
    assert audit_slots(downlink("lens"), [replace(slot, analog=analog[:, :2])]).violations == (
        "span",
    )
    mixed = replace(slot, analog=analog @ np.tri(3))
    assert audit_slots(downlink("lens"), [mixed]).violations == ("wiring",)
    assert audit_slots(downlink("lens", planar=None), [slot]).violations == ("rf_chains",)


@pytest.mark.parametrize(
    ("analog", "message"),
    [
        (None, "give the analog stage too"),
        (np.ones((3, 12)), r"shape \(3, 12\)"),
        (np.full((12, 1), np.nan), r"analog\[0, 0\] is NaN"),
    ],
)
def test_a_missing_or_malformed_analog_stage_is_refused(analog, message):
    with pytest.raises(InputError, match=f"Slot 0: .*{message}"):
        audit_slots(downlink("sub-connected"), [Slot(np.ones((12, 5)), analog=analog)])


@pytest.mark.parametrize("front_end", ["lens", *SHIFTERS])
@pytest.mark.parametrize("name", list_schemes())
def test_every_scheme_works_behind_a_front_end_or_says_why_not(name, front_end):
    asked = downlink(front_end, rf_chains=None if name == "fully-digital" else 3)
    if name in NEED_A_LENS and front_end != "lens":
        with pytest.raises(InputError, match=f"cannot run behind the front end {front_end}"):
            get_scheme(name).transmit(asked)
        return
    audit = audit_slots(asked, get_scheme(name).transmit(asked))
    assert audit.feasible
    assert 3 < audit.sum_rate < sum_capacity(audit.equivalent_channels(CHANNELS), noise=0.05)


@pytest.mark.parametrize("front_end", SHIFTERS)
def test_a_rows_capacity_is_that_of_its_analog_stage(front_end):
    asked = {"planar": (3, 4), "rf_chains": 3, "front_end": front_end}
    rows = run_study(**asked, users=5, min_rate=0, draws=1, schemes=["sdma", "fully-digital"])
    basis = np.linalg.qr(build_link(CHANNELS, **asked).analog).Q
    expected = [sum_capacity(x, noise=32 / 500) for x in (basis.conj().T @ CHANNELS, CHANNELS)]
    assert list(rows["sum_capacity"]) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="selects the beams of a lens"):
        run_study(**asked, schemes="beamspace-mimo")


def test_leaks_in_a_stated_stage_hide_no_lens_beam():
    lens = build_link(CHANNELS, planar=(3, 4), rf_chains=12).analog
    leaks = np.repeat([1, -1], 6) * (9e-7 * lens[:, 1:].sum(axis=1))[:, None]
    slot = Slot(np.outer(lens[:, 1:].sum(axis=1), np.eye(5)[0]), analog=lens[:, :1] + leaks)
    assert audit_slots(downlink("lens"), [slot]).rf_chains == 12


def test_zero_columns_do_not_make_the_blocks_smaller():
    slot = Slot(np.eye(12)[:, :5] * [1, 1, 0, 0, 0], analog=np.diag(np.arange(12) < 2) * 1.0)
    assert "wiring" in audit_slots(downlink("sub-connected"), [slot]).violations
