"""Gain matrices in compare, solve, export and score."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io

from noma_opt import InputError, export_problems, run_study, score_powers

G = np.random.default_rng(1).exponential(size=(6, 2, 2))
LIMITS = {"noise": 0.1, "power_cap": 1}
FLAGS = ("--noise=0.1", "--power-cap=1")


@pytest.fixture(autouse=True)
def _beside_the_gains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("G.mat", {"G": np.dstack(G)})


def sum_rates(power):
    heard = G * np.reshape(power, (-1, 1, 2))
    own = heard.diagonal(axis1=1, axis2=2)
    return np.log2(1 + own / (heard.sum(axis=2) - own + 0.1)).sum(axis=1)


# With two links, the best sum rate has each link either off or at its cap.
BEST = np.max([sum_rates(power) for power in ([1, 0], [0, 1], [1, 1])], axis=0)


@pytest.mark.parametrize(("gain", "power"), [(1, 1), (1e-13, 1e-3), (1e4, 1e6)])
def test_the_optima_are_the_same_in_any_unit(gain, power):
    rows = run_study(gains=G * gain, noise=0.1 * gain * power, power_cap=power, allocators="global")
    assert rows["sum_rate"].tolist() == pytest.approx(BEST, abs=1e-3)


def test_a_budget_alone_or_with_caps_limits_equal_power():
    for limits, each in [({"budget": 3, "jobs": 2}, 1.5), ({"budget": 3, "power_cap": 1}, 1)]:
        rows = run_study(gains="G.mat", noise=0.1, **limits, allocators="equal")
        assert rows["sum_rate"].tolist() == pytest.approx(sum_rates([each, each]))


def test_one_link_gets_its_capacity():
    rows = run_study(gains=[[3]], noise=1, power_cap=1, allocators=["global", "fast"])
    assert rows["sum_rate"].tolist() == pytest.approx([2, 2])


def test_a_run_resumes_grows_and_refuses_other_gains(cli):
    np.save("same.npy", G)
    np.save("other.npy", G.transpose(0, 2, 1))

    def compare(file, *more):
        saved = ["--allocators=equal", "--out=run", "--no-report"]
        return cli("compare", "--gains", file, *FLAGS, *saved, *more).err

    compare("G.mat", "--draws=4")
    assert "Reusing 4 saved rows of 12" in compare("same.npy", "--power-cap=2")
    assert "the gains have changed" in compare("other.npy")
    assert "the gains have changed" in compare("G.mat", "--amplitudes")
    assert "noise was 0.1 and is now 1" in compare("G.mat", "--noise=1")


@pytest.mark.parametrize("out", ["s.mat", "s.csv"])
def test_solve_takes_one_of_the_matrices(cli, out):
    assert "holds 6 draws" in cli("solve", "--gains=G.mat", *FLAGS).err
    assert "overwrite" in cli("solve", "--gains=G.mat", *FLAGS, "--out=G.mat").err
    run = cli("solve", "--gains=G.mat", *FLAGS, "--draw=2", "--out", out)
    assert f"Sum rate {BEST[2]:.4f}" in run.out
    assert "mW" not in run.out
    saved = (
        scipy.io.loadmat(out)
        if out == "s.mat"
        else np.genfromtxt(out, None, delimiter=",", names=True)
    )
    assert sum_rates(saved["power"])[2] == pytest.approx(BEST[2])


def test_an_exported_set_holds_the_gains_and_their_optima():
    with np.load(export_problems("set.npz", gains="G.mat", **LIMITS)) as stored:
        assert np.array_equal(stored["gains"], G)
        assert stored["value"] == pytest.approx(BEST, abs=1e-3)
    with pytest.raises(InputError, match="it is a problem set"):
        score_powers("set.npz", np.ones((6, 2)), **LIMITS)


def test_variable_names_the_gains_or_the_powers():
    power = np.random.default_rng(0).random((6, 2))
    np.savez("two.npz", G=G, old=2 * G, p=power)
    np.savez("one.npz", G=G, p=power, q=power / 2)
    for file, variable in (("two.npz", "G"), ("one.npz", "p")):
        rows = score_powers(file, {"mine": file}, variable=variable, **LIMITS)
        assert rows["sum_rate"][1::2].tolist() == pytest.approx(sum_rates(power))


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
@pytest.mark.parametrize("form", ["-text", "-v7", "-hdf5"])
def test_a_stack_that_octave_saved_is_scored_in_one_command(cli, form):
    script = f"""
        rand('seed', 1); G = -log(rand(4, 4, 7)); P = rand(4, 7); total = 0;
        for n = 1:7
            own = diag(G(:, :, n)) .* P(:, n);
            total += sum(log2(1 + own ./ (G(:, :, n) * P(:, n) - own + 0.1)));
        end
        save {form} G.mat G; save {form} powers.mat P; printf('%.15g', total / 7)
    """
    octave = subprocess.run(
        ["octave-cli", "--norc", "--eval", script], capture_output=True, check=True
    )
    run = cli("score", "G.mat", "powers.mat", *FLAGS, "--format=json")
    best, mine = json.loads(run.out)
    assert mine["sum_rate"] == pytest.approx(float(octave.stdout))
    assert best["gap"] <= 1e-3 < mine["gap"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*FLAGS, "--antennas=8"], "--antennas does not apply to --gains. It needs a channel"),
        ([*FLAGS, "--precoder=svd"], "--precoder does not apply to --gains"),
        ([*FLAGS, "--snr-db=10"], "--snr-db does not apply to --gains"),
        ([*FLAGS, "--sic=adaptive"], "nothing is cancelled"),
        ([*FLAGS, "--suite=standard"], "only one source"),
        ([*FLAGS, "--objective=energy-efficiency"], "circuits"),
        ([*FLAGS, "--weights=1,2,3"], "3 weights for 2 users"),
        ([*FLAGS, "--draws=7"], "hold 6 draws"),
        (["--noise=-90", "--budget=1"], "noise must be above 0"),
        (["--noise=1"], "--budget"),
        (["--budget=1"], "Gains need --noise"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused_with_the_reason(cli, flags, message):
    run = cli("compare", "--gains=G.mat", *flags)
    assert run.code == 2
    assert message in run.err


def test_gains_and_their_flags_point_to_each_other(cli):
    assert "It needs --gains" in cli("compare", "--noise=1").err
    assert "It needs --gains" in cli("solve", "G.mat", *FLAGS).err
    assert "give --noise" in cli("score", "G.mat", "G.mat").err
    assert "go to --gains" in cli("solve", "G.mat", "--axes=antennas,users,draws").err


def test_a_noise_in_another_unit_is_refused():
    with pytest.raises(InputError, match=r"near 0. Give --noise.*--linear gain"):
        run_study(gains=G * 1e-10, **LIMITS, allocators="equal")
    assert run_study(gains=G * 1e-10, **LIMITS, allocators="equal", linear="gain")["feasible"].all()
    with pytest.raises(InputError, match="Give --decibels loss"):
        run_study(gains=[[80, 110]], axes="draws,users", noise=1e-12, budget=1)


def test_users_who_share_subcarriers_leave_each_to_the_strongest():
    asked = {"axes": "draws,users,channels", "noise": 1, "budget": 2.5, "allocators": "global"}
    gains = [[[2, 0.5, 0.1], [0.3, 1, 0.05]]]  # water-filling on 2 and 1 gives 2 + 1 bit/s/Hz
    assert run_study(gains=gains, **asked)["sum_rate"].item() == pytest.approx(3)
    with pytest.raises(InputError, match="not for its total"):
        run_study(gains=gains, **asked, min_rate=0.1)


def test_two_users_on_one_beam_get_the_closed_form(cli):
    gains = np.array([[40.0, 3.0], [2.0, 9.0]])
    strong, weak = gains.max(axis=1), gains.min(axis=1)
    # The weak user gets its 1 bit/s/Hz exactly, and the strong one the rest of the power.
    expected = 1 + np.log2(1 + strong * (1 - 1 / weak) / 2)
    asked = {"axes": "draws,users", "noise": 1, "budget": 1, "min_rate": 1}
    rows = run_study(gains=-10 * np.log10(gains), decibels="loss", **asked, sic_residual=[0, 0.1])
    best = rows[rows["allocator"] == "global"].set_index("sic_residual")["sum_rate"]
    assert best[0.0].tolist() == pytest.approx(expected)
    assert (best[0.1].to_numpy() < expected).all()
    assert "kkt-newton" in set(rows["allocator"])
    assert score_powers(gains, np.full((2, 2), 0.5), **asked)["sum_rate"].max() > 4
    np.save("two.npy", gains)
    flags = ("--axes=draws,users", "--noise=1", "--budget=1", "--draw=0")
    assert "SIC position" in cli("solve", "--gains=two.npy", *flags).out


def test_parallel_channels_are_water_filled_and_are_not_one_beam():
    asked = {"gains": [2, 1, 0.1], "noise": 1, "budget": 2.5, "allocators": "global", "out": "run"}
    assert run_study(**asked, axes="draws,channels")["sum_rate"].item() == pytest.approx(3)
    with pytest.raises(InputError, match="the gains have changed"):
        run_study(**asked, axes="draws,users")
    with pytest.raises(InputError, match="no two users share a transmitter"):
        run_study(**asked, axes="draws,channels", sic="adaptive")


@pytest.mark.parametrize("note", ["run one", "run 2", "the best of 10 starts"])
def test_a_note_with_spaces_does_not_hide_the_tabs(tmp_path, note):
    lines = ["draw\tp1\tp2\tnote", *(f"{draw}\t0.5\t1.0\t{note}" for draw in range(6))]
    (tmp_path / "p.txt").write_text("\n".join(lines))
    rows = score_powers(G, "p.txt", **LIMITS, arrays=True)
    assert np.array_equal([*rows["power"][rows["allocator"] == "p"]], [[0.5, 1.0]] * 6)
