"""A doubtful input is refused before any work, and the flag that the message names settles it."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import DATA, needs_data

from noma_opt import InputError, Problem, export_problems, read_problems, run_study, score_powers
from noma_opt.objectives import MaxMin
from noma_opt.radio import draw_channels

SMALL = {"antennas": 16, "users": 5, "min_rate": 0, "draws": 6}
QUICK = {"allocators": "equal", "draws": 1, "min_rate": 0}
PHYSICAL = {"power_dbm": 30, "noise_dbm": -90}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return export_problems(tmp_path_factory.mktemp("doubts") / "set.npz", **SMALL)


def largest_gap(*given, **flags):
    return score_powers(*given, **flags)["gap"].abs().max()


@pytest.mark.parametrize(
    ("unit", "change"),
    [
        ("W", lambda mw: mw / 1000),
        ("uW", lambda mw: mw * 1000),
        ("share", lambda mw: mw / 32),
        ("dBm", lambda mw: 10 * np.log10(mw + 1e-30)),
        ("dBW", lambda mw: 10 * np.log10(mw + 1e-30) - 30),
    ],
)
def test_powers_in_another_unit_are_refused(exported, unit, change):
    best = np.load(exported)["power"]
    with pytest.raises(InputError, match=f"They suit --power-unit {unit}\\."):
        score_powers(exported, change(best), out="run")
    assert largest_gap(exported, change(best), power_unit=unit) < 2e-3
    assert largest_gap(exported, [best, change(best)], power_unit=["same", unit]) < 2e-3


def test_little_power_is_scored_once_it_is_confirmed_or_if_it_just_meets_the_minimum_rates():
    problem = Problem(np.eye(2), noise=1, budget=1000)
    with pytest.raises(InputError, match=r"spends 0\.004 times.*--power-unit same"):
        score_powers(problem, [1, 3])
    assert score_powers(problem, [1, 3], power_unit="same")["sum_rate"][1] == pytest.approx(3)
    demanding = Problem(np.eye(2), noise=1, budget=1000, min_rate=[1, 2])
    assert score_powers(demanding, [1, 3])["sum_rate"][1] == pytest.approx(3)


@pytest.mark.parametrize(("unit", "shares"), [("share", [0.25, 0.75]), ("cap-share", [1 / 3, 1])])
def test_shares_are_of_the_budget_or_of_the_caps(unit, shares):
    problem = Problem(np.eye(2), noise=1, budget=4, power_cap=3)
    with pytest.raises(InputError, match=f"suit --power-unit {unit}"):
        score_powers(problem, shares)
    assert score_powers(problem, shares, power_unit=unit)["sum_rate"][1] == pytest.approx(3)


def test_small_numbers_are_not_taken_for_dbm_and_rounded_dbm_are_noticed():
    milliwatt_each = export_problems("set.npz", **SMALL | {"users": 32, "antennas": 64})
    with pytest.raises(InputError, match=r"suit --power-unit W\."):
        score_powers(milliwatt_each, np.tile([1.9e-3, 1e-4], (6, 16)))
    least = Problem(np.eye(2), noise=1e-3, budget=2, power_cap=1, min_rate=1)
    assert score_powers(least, [1e-3, 1e-3])["sum_rate"][1] == pytest.approx(2)
    for dbm in (27.0, 23.0):  # all of the budget but for rounding, and 40% of it
        with pytest.raises(InputError, match="suit --power-unit dBm"):
            score_powers(Problem(np.eye(2), noise=1, budget=1000), [dbm, dbm])
    with pytest.raises(InputError, match="give --noise and the limits in mW"):
        score_powers(Problem(np.eye(2), noise=1, budget=0.4), [23, 23], power_unit="dBm")


def test_one_link_at_its_cap_and_half_the_budget_are_no_doubt(exported):
    rows = score_powers(np.ones((12, 12)), np.eye(12)[:1], noise=1, power_cap=1)
    assert rows["sum_rate"][1] == pytest.approx(1)
    assert score_powers(exported, np.full((6, 5), 3.2))["feasible"].all()


def test_a_square_table_of_powers_needs_labels_evidence_or_the_flag():
    square = export_problems("square.npz", **SMALL | {"draws": 5, "snr_db": 0})
    best = np.load(square)["power"]
    assert largest_gap(square, best) < 2e-3  # only its rows keep to the budget
    with pytest.raises(InputError, match=r"square.*--power-axes users,draws"):
        score_powers(square, best.T)
    assert largest_gap(square, best.T, power_axes="users,draws") < 2e-3
    assert largest_gap(square, pd.DataFrame(best).add_prefix("user").T) < 2e-3
    gains = np.random.default_rng(0).exponential(size=(3, 3, 3))
    asked = {"axes": "receivers,transmitters,draws", "noise": 1, "power_cap": 1, "arrays": True}
    with pytest.raises(InputError, match="--power-axes draws,users"):
        score_powers(gains, np.tri(3), **asked)
    rows = score_powers(gains, np.tri(3), **asked, power_axes="draws,users")
    assert np.array_equal([*rows["power"][1::2]], np.tri(3))


def test_the_power_that_rays_were_sent_with_matters_only_in_physical_units(tmp_path):
    (tmp_path / "r.csv").write_text("user,power_dbm,phase_deg,aod_deg\n1,-80,0,0\n")
    asked = QUICK | {"channels": "r.csv", "antennas": 9}
    assert run_study(**asked, snr_db=0)["sum_rate"].item() == pytest.approx(1)
    with pytest.raises(InputError, match="Give --sent-dbm"):
        run_study(**asked, **PHYSICAL)
    rate = run_study(**asked, **PHYSICAL, sent_dbm=0)["sum_rate"].item()
    assert rate == pytest.approx(np.log2(1 + 9 * 1e4))  # 40 dB at each of nine antennas


@pytest.mark.parametrize(
    "channels",
    [
        {"users": 2},
        {"channels": draw_channels(16, 2)},
        {"users": 2, "channel_model": lambda n, k, rng: rng.normal(size=(n, k))},
    ],
    ids=["model", "array", "function"],
)
def test_physical_power_needs_a_path_loss(channels):
    with pytest.raises(InputError, match=r"no path loss.*117 dB\. Give --snr-db"):
        run_study(**QUICK, **channels, **PHYSICAL)
    normalised = run_study(**QUICK, **channels, power_dbm=10 * np.log10(2), noise_dbm=-10)
    by_snr = run_study(**QUICK, **channels, snr_db=10)
    assert normalised["snr_db"].item() == pytest.approx(by_snr["snr_db"].item())


UNSEEDED = """
import numpy as np

def model(n, k):
    return np.random.default_rng().normal(size=(n, k))

def precoder(h):
    return h + np.random.default_rng().normal(size=h.shape)

ONCE = np.random.default_rng().normal(size=(16, 5))

def stored(n, k):
    return ONCE

def turned(h):
    return h * np.exp(1j * np.random.default_rng().random(h.shape[1]))
"""


def test_a_function_that_does_not_repeat_is_refused(tmp_path):
    (tmp_path / "own.py").write_text(UNSEEDED)
    for function in (
        {"channel_model": "own.py:model"},
        {"precoder": ["svd", "own.py:precoder"]},
        {"channel_model": "own.py:stored", "out": "run"},
    ):
        with pytest.raises(InputError, match=r"another answer.*called rng"):
            run_study(**SMALL, **function, allocators="equal")
    assert not (tmp_path / "run").exists()
    assert run_study(**SMALL, precoder="own.py:turned", allocators="equal")["feasible"].all()


def test_objectives_are_not_averaged_together():
    problems = [Problem(np.eye(2), noise=1, budget=2, objective=x) for x in (None, MaxMin())]
    with pytest.raises(InputError, match=r"objectives differ.*labels="):
        run_study(problems=problems, allocators="equal")
    rows = run_study(problems=problems, allocators="equal", labels={"goal": ["sum", "fair"]})
    assert rows.set_index("goal")["objective_value"].to_dict() == {"fair": 1, "sum": 2}
    with pytest.raises(InputError, match="objectives differ"):
        score_powers(problems, np.ones((2, 2)))


@pytest.mark.parametrize(
    ("asked", "settled", "message"),
    [
        ({"phase_bits": 2}, {"front_end": "lens"}, "--front-end lens to keep"),
        ({"csi_error_db": 20}, {"csi_error_db": [0, 20]}, "--csi-error-db -20"),
    ],
)
def test_a_setting_that_is_probably_a_slip_is_refused(asked, settled, message):
    with pytest.raises(InputError, match=message):
        run_study(**SMALL | QUICK | asked)
    assert run_study(**SMALL | QUICK | asked | settled)["feasible"].all()


def test_the_energy_of_a_precoder_on_unknown_hardware_is_not_guessed():
    asked = SMALL | QUICK | {"precoder": lambda channels: channels}
    assert run_study(**asked)["energy_efficiency"].isna().all()
    assert run_study(**asked, rf_chains=16)["hardware_power_w"].item() == pytest.approx(5.08)
    with pytest.raises(InputError, match="Give rf_chains"):
        run_study(**asked, objective="energy-efficiency")
    assert len(read_problems(export_problems("set.npz", **asked))) == 1
    assert np.load("set.npz")["rf_chains"].tolist() == [0]


CHANNELS = "compare --users 8 --min-rate 0 --draws 20 --sic assumed --channels"
GAINS = "compare --noise 1e-12 --power-cap 0.1 --gains"
UNIT = "compare --noise 1 --budget 1 --gains"


@needs_data
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (f"{CHANNELS} upright.npy", 38.5),
        (f"{CHANNELS} transposed.npy", "--axes users,antennas"),
        (f"{CHANNELS} transposed.npy --axes users,antennas", 38.5),
        (f"{CHANNELS} real_part.npy", "--real-valued"),
        (f"{CHANNELS} planar_4x8.npy", "Give --planar 4x8"),
        (f"{CHANNELS} planar_4x8.npy --planar 8x4", "Give --planar 4x8"),
        (f"{CHANNELS} by_columns_4x16.npy --planar 4x16", "Give --planar 16x4"),
        (f"{CHANNELS} by_columns_4x16.npy --planar 16x4", 37.7),
        (f"{CHANNELS} slow_draws.npy", "as 8 antennas by 40 users by 10 draws"),
        (f"{CHANNELS} two_users_draws_first.npy --draws 5", "200 x 4 x 2"),
        (f"{GAINS} PL.mat", "--decibels loss"),
        (f"{GAINS} PL.mat --decibels gain", "--decibels loss"),
        (f"{GAINS} PL.mat --decibels loss", 36.7),
        (f"{GAINS} linear_losses.mat", "--linear loss"),
        (f"{GAINS} linear_losses.mat --linear loss", 36.7),
        (f"{GAINS} complex_gains.mat", "--linear gain"),
        (f"{GAINS} complex_gains.mat --linear gain", 36.7),
        (f"{UNIT} direct_and_cross.mat", "directs (20 x 4 real)"),
        (f"{UNIT} workspace.mat", "--variable 'H_dB'"),
        (f"{UNIT} users_by_carriers.npy --axes draws,users,channels", 7.5255),
    ],
)
def test_the_reference_doubts_get_their_value_or_their_flag(cli, monkeypatch, command, expected):
    monkeypatch.chdir(DATA / "inputs/doubts")
    run = cli(*command.split(), "--allocators=global", "--format=json")
    if isinstance(expected, str):
        assert (run.code, run.out, expected in run.err) == (2, "", True)
    else:
        digits = len(str(expected).partition(".")[2])
        assert round(json.loads(run.out)[0]["sum_rate"], digits) == expected


@needs_data
@pytest.mark.parametrize("name", ["drop_index", "index_last", "index_with_point"])
def test_the_reference_indexes_are_found(cli, name):
    flags = "--axes draws,users --noise 1 --budget 1 --min-rate 1 --draw 2"
    run = cli("solve", "--gains", DATA / f"inputs/doubts/{name}.csv", *flags.split())
    assert "Sum rate 10.2115" in run.out
