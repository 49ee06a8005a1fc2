import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
from cases import ROOT

from noma_opt import Problem, build_problem, get_allocator, run_study

FILE = ROOT / "examples/channels.npy"
PHYSICAL = ("--power-dbm", 20, "--noise-dbm", -90)


@pytest.mark.parametrize("suffix", [".mat", ".NPZ", ".csv"])
def test_the_saved_precoder_and_powers_give_the_saved_rates(cli, tmp_path, suffix):
    path = tmp_path / f"solution{suffix}"
    run = cli("solve", FILE, *PHYSICAL, "--out", path)
    assert (run.code, "SIC position" in run.out) == (0, True)
    if suffix == ".csv":
        saved = pd.read_csv(path)
        beam = saved["beam"].to_numpy()
        precoder = saved.drop_duplicates("beam").sort_values("beam").filter(like="precoder_")
        precoder = precoder.to_numpy(str).astype(complex).T
    else:
        saved = scipy.io.loadmat(path, squeeze_me=True) if suffix == ".mat" else dict(np.load(path))
        beam, precoder = saved["beam"] - saved["index_base"], saved["precoder"]
    gains = abs(np.load(FILE).conj().T @ precoder) ** 2
    rates = Problem(gains, beam, noise=1e-9, budget=100).rates(saved["power"])
    assert rates == pytest.approx(np.array(saved["rate"]))
    converged = get_allocator("kkt-newton", max_iterations=2000, tolerance=0).allocate(
        build_problem(np.load(FILE), noise=1e-9, budget=100, min_rate=1)
    )
    assert np.array(saved["multiplier"]) == pytest.approx(converged.rate_multipliers, rel=1e-4)


def test_an_infeasible_matrix_says_why_and_saves_nothing(cli, tmp_path):
    run = cli("solve", FILE, "--min-rate", 20, "--out", tmp_path / "s.npz")
    assert run.code == 1
    assert "highest common rate" in run.out
    assert not list(tmp_path.iterdir())


def test_solve_never_overwrites_its_input(cli, tmp_path):
    path = shutil.copy(ROOT / "examples/channels.mat", tmp_path)
    assert "overwrite" in cli("solve", "--channels", path, "--out", path).err
    assert ".npz" in cli("solve", path, "--out", tmp_path / "s.txt").err
    (weights := tmp_path / "w.csv").write_text("1,2\n")
    assert "overwrite" in cli("solve", "--users", 2, "--weights", weights, "--out", weights).err
    assert weights.read_text() == "1,2\n"


def test_a_file_of_several_draws_needs_one_picked(cli, tmp_path):
    np.save(tmp_path / "h.npy", np.array([[[1, 3j]]]))
    said = cli("solve", tmp_path / "h.npy").err
    assert said.index("by 2 draws") < said.index("Pick one with --draw")
    assert cli("solve", tmp_path / "h.npy", "--draw", 2).code == 2
    assert f"{np.log2(181):.4f}" in cli("solve", tmp_path / "h.npy", "--draw", 1).out


def test_physical_units_refuse_rays_whose_power_has_no_unit(cli, tmp_path):
    (tmp_path / "rays.csv").write_text("user,power,aod\n1,-80,30\n")
    assert cli("solve", tmp_path / "rays.csv").code == 0
    assert "--sent-dbm" in cli("solve", tmp_path / "rays.csv", *PHYSICAL).err


CROWDED = ("solve", "--antennas=8", "--users=10", "--min-rate=0.2", "--draw=1")


def test_solve_warns_of_floors_lost_to_decoding_and_saves_the_order_that_cures_it(cli, tmp_path):
    assumed = " ".join(
        cli(*CROWDED, "--sic=assumed", "--out", tmp_path / "assumed.npz").out.split()
    )
    assert np.load(tmp_path / "assumed.npz")["decoded_rate"].min() < 0.19
    assert "miss the minimum rate of 0.2" in assumed
    assert "--sic adaptive" in assumed
    assert "Warning" not in cli(*CROWDED, "--out", tmp_path / "s.npz").out
    saved = np.load(tmp_path / "s.npz")
    gains = abs(saved["channels"].conj().T @ saved["precoder"]) ** 2
    beam, position, power = saved["beam"], saved["sic_position"], saved["power"]
    heard = (beam[:, None] != beam) | (position[:, None] > position)
    sinr = gains[range(10), beam] * power / ((gains[:, beam] * heard) @ power + saved["noise"])
    assert np.log2(1 + sinr) == pytest.approx(saved["decoded_rate"])
    assert saved["decoded_rate"].min() > 0.2 - 1e-6


def test_a_searched_grouping_is_saved_with_its_objective_and_a_caveat(cli, tmp_path):
    flags = ["--grouping=search", "--rf-chains=5", "--objective=max-min", "--sic-residual=0.01"]
    run = cli(*CROWDED, *flags, "--min-rate=0", "--out", tmp_path / "s.mat")
    assert "not the grouping" in " ".join(run.out.split())
    saved = scipy.io.loadmat(tmp_path / "s.mat", squeeze_me=True)
    gains = abs(saved["channels"].conj().T @ saved["precoder"]) ** 2
    problem = Problem(gains, saved["beam"] - 1, noise=saved["noise"], budget=32, sic_residual=0.01)
    assert problem.rates(saved["power"]).min() == pytest.approx(saved["value"])
    assert f"Lowest rate {saved['value']:.4f} bit/s/Hz, upper bound" in run.out
    assert len(saved["lens_beams"]) == saved["rf_chains"] == 5


def test_solve_gives_the_row_of_a_study_even_where_that_is_moved_for_rounding(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom noma_opt import Allocation\nclass Mine:\n"
        "    def allocate(self, problem):\n"
        "        shares = np.random.dirichlet([1] * problem.users)\n"
        "        return Allocation(shares * problem.budget * 1.00001, 'heuristic')\n"
    )
    spec, flags = f"{tmp_path}/mine.py:Mine", ["--antennas=8", "--users=3", "--min-rate=0"]
    run = cli("solve", *flags, "--draw=2", "--allocator", spec, "--out", tmp_path / "s.npz")
    rows = run_study(antennas=8, users=3, min_rate=0, draws=3, allocators=spec, arrays=True)
    saved = np.load(tmp_path / "s.npz")
    assert (saved["power"].tolist(), saved["violations"]) == (rows["power"][2].tolist(), "")
    assert "rounding" in run.out


def test_a_normal_run_of_algorithm_1_reads_as_one(cli):
    flags = ("--users=6", "--antennas=16", "--min-rate=1")
    out = cli("solve", *flags, "--allocator=cvxpy-ecos").out
    assert out.startswith("cvxpy-ecos: Stopped after the paper's 20 iterations.\n")
    users = [line.split() for line in out.splitlines() if line[:1].isdigit()]
    assert [user[-1] == "0" for user in users] == [user[-2] != "1.0000" for user in users]
    assert "multiplier of the user's minimum rate" in " ".join(out.split())
    assert (
        "after 2 iterations." in cli("solve", *flags, "--allocator=kkt-newton:max_iterations=2").out
    )
    assert "multiplier" not in cli("solve", *flags, "--allocator=equal").out
