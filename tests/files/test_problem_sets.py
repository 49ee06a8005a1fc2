"""A set's file: what export writes, what comes back, and what is refused."""

import shutil
import subprocess
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from noma_opt import InputError, Problem, export_problems, read_problems, run_study
from noma_opt.objectives import EnergyEfficiency, MaxMin, SumRate

SMALL = {"antennas": 16, "users": 5, "snr_db": 4, "draws": 12}
FIELDS = ("beam", "noise", "budget", "min_rate", "power_cap", "sic", "sic_residual", "objective")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    for name in ("set.npz", "set.mat"):
        export_problems(folder / name, **SMALL)
    return folder


@pytest.fixture
def arrays(folder):
    with np.load(folder / "set.npz") as stored:
        return dict(stored)


def assert_same(problems, others):
    assert len(problems) == len(others)
    for one, other in zip(problems, others, strict=True):
        assert np.array_equal(one.gains[:, one.beam], other.gains[:, other.beam])
        for name in FIELDS:
            assert np.array_equal(getattr(one, name), getattr(other, name)), name


def test_a_set_holds_the_problems_and_optima_of_the_same_study(folder, arrays):
    rows = run_study(**SMALL, allocators="global", arrays=True)
    feasible = rows["problem_feasible"].to_numpy()
    assert 0 < feasible.sum() < len(feasible)
    assert arrays["feasible"].tolist() == arrays["certified"].tolist() == feasible.tolist()
    assert np.array_equal(arrays["power"][feasible], np.stack(rows["power"][feasible]))
    assert np.isnan(arrays["power"][~feasible]).all()
    for name, column in (("value", "objective_value"), ("upper_bound", "upper_bound")):
        assert np.array_equal(arrays[name], rows[column], equal_nan=True)
    assert len({*arrays["beam"].max(axis=1)}) > 1  # so some gains are padded
    again = run_study(problems=folder / "set.npz", allocators="global")
    for name in ("sum_rate", "energy_efficiency"):
        assert np.array_equal(again[name], rows[name], equal_nan=True)


def test_a_mat_file_has_the_same_arrays_with_beams_from_one(folder, arrays):
    mat = scipy.io.loadmat(folder / "set.mat", squeeze_me=True)
    assert (mat["sic"], mat["objective"], mat["format_version"]) == ("adaptive", "sum-rate", 1)
    for name in arrays.keys() - {"sic", "objective"}:
        shift = name in ("beam", "sic_position", "index_base")
        assert np.array_equal(mat[name], arrays[name] + shift, equal_nan=True), name


@settings(max_examples=12)
@given(data=st.data())
def test_any_problems_come_back_as_they_went(folder, data):
    users, count = (data.draw(st.integers(1, 3)) for _ in range(2))
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    objectives = [SumRate(), SumRate(random.random(users)), MaxMin(), EnergyEfficiency(2e-3, 3)]
    rules = {"sic": data.draw(st.sampled_from(["assumed", "adaptive"]))}
    rules["objective"] = data.draw(st.sampled_from(objectives))
    problems = [
        Problem(
            1e-11 * random.random((users, beams)),
            random.integers(beams, size=users),
            noise=1e-15 * (1 + random.random(users)),
            budget=1e-3 * beams,
            min_rate=0.3 * random.random(users),
            power_cap=None if beams == 1 else 1e-3 * (1 + random.random(users)),
            sic_residual=0.01 * (beams - 1),
            **rules,
        )
        for beams in random.integers(1, 4, count)
    ]
    path = folder / data.draw(st.sampled_from(["any.mat", "any.npz"]))
    assert_same(read_problems(export_problems(path, problems=problems, overwrite=True)), problems)


def test_a_sweep_goes_setting_by_setting_in_any_number_of_processes(tmp_path):
    path = export_problems(tmp_path / "set.npz", **SMALL | {"snr_db": [20, 8]}, jobs=2)
    parts = [export_problems(tmp_path / f"{n}.npz", **SMALL | {"snr_db": n}) for n in (8, 20)]
    with np.load(path) as whole, np.load(parts[0]) as low, np.load(parts[1]) as high:
        assert whole["checksum"].tolist() == [*low["checksum"], *high["checksum"]]


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_a_set_survives_octave_in_each_of_its_formats(folder):
    script = """
        load set.mat; save text.mat; save -v6 v6.mat; save -v7 v7.mat
        clear; S = load('set.mat'); save -v7 struct.mat S; save struct.txt S
        for [array, name] = S
            if rows(array) == 12, S.(name) = array(3, :, :); end
        end
        save('-v7', 'third.mat', '-struct', 'S')
    """
    subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=folder, check=True)
    problems = read_problems(folder / "set.npz")
    for name in ("text.mat", "v6.mat", "v7.mat", "struct.mat", "struct.txt"):
        assert_same(read_problems(folder / name), problems)
    assert_same(read_problems(folder / "third.mat"), problems[2:3])


def test_a_set_written_by_hand_says_what_was_taken_for_it(tmp_path, capsys):
    mine = {"gains": [[3.0, 1.0]], "beam": [1, 1], "noise": 1, "budget": 4, "min_rate": 1}
    scipy.io.savemat(tmp_path / "mine.mat", mine)
    (problem,) = read_problems(tmp_path / "mine.mat")
    assert problem.rates([1, 2]) == pytest.approx([2, 1])
    assert "sic = adaptive" in capsys.readouterr().err


LINKS = np.random.default_rng(0).exponential(size=(5, 3, 3))
CAPS = np.array([1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"beam": [1, 2, 3]},
        {"power_cap": CAPS[:, None]},
        {"gains": np.dstack(LINKS)},
        {"gains": np.dstack(LINKS), "beam": [1, 2, 3], "power_cap": np.tile(CAPS, (5, 1)).T},
        {"gains": np.dstack(LINKS), "beam": np.tile([1, 2, 3], (5, 1))},
        {"gains": LINKS[0]},
        {"gains": LINKS[0], "beam": [1, 2, 3]},
    ],
)
def test_a_set_of_links_needs_only_gains_noise_and_caps(tmp_path, more):
    arrays = {"gains": LINKS, "noise": 0.1, "power_cap": CAPS} | more
    scipy.io.savemat(tmp_path / "mine.mat", arrays)
    wanted = [Problem(gains, noise=0.1, budget=6, power_cap=CAPS) for gains in LINKS]
    assert_same(read_problems(tmp_path / "mine.mat"), wanted[: arrays["gains"].size // 9])


def test_as_many_problems_as_users_stay_first_where_beam_says_so(tmp_path):
    gains, beam = np.dstack(LINKS[:2]), np.tile([0, 1, 1], (3, 1))
    for stored in (beam, beam[0]):
        np.savez(tmp_path / "mine.npz", gains=gains, beam=stored, noise=1, budget=1)
        assert np.array_equal([p.gains for p in read_problems(tmp_path / "mine.npz")], gains)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"gains": LINKS[:3]}, "first or its last axis"),
        ({"gains": LINKS[:, :2]}, "without beam, it must be square"),
        ({"power_cap": [1, 1, np.inf]}, "needs a budget"),
        ({"gains": LINKS[:3], "beam": [range(3)] * 3, "noise": CAPS[:, None]}, "one row of 3"),
    ],
)
def test_a_set_that_could_mean_two_things_is_refused(tmp_path, more, message):
    np.savez(tmp_path / "mine.npz", **{"gains": LINKS, "noise": 1, "power_cap": 1} | more)
    with pytest.raises(InputError, match=message):
        read_problems(tmp_path / "mine.npz")


def test_transmitters_that_serve_nobody_are_refused(tmp_path):
    np.savez(tmp_path / "mine.npz", gains=LINKS, beam=0, noise=1, budget=1)
    with pytest.raises(InputError, match=r"2 of the 3 transmitters.*leave beam out"):
        read_problems(tmp_path / "mine.npz")


def changed(array, index, value):
    array = array.astype(float)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("gains", lambda a: changed(a, (4, 1, 0), np.nan), r"problem 4 .*gains\[1, 0\] is NaN"),
        ("gains", lambda a: a * 1j, "gains must hold real numbers"),
        ("gains", lambda a: a[0, 0], "not problems by users by beams"),
        ("noise", lambda a: a.T, r"noise has shape \(5, 12\), but gains calls for \(12, 5\)"),
        ("beam", lambda a: a - 1, "numbered from 0"),
        ("budget", lambda a: changed(a, 7, 33), "problem 7 .*damaged or edited"),
        ("upper_bound", lambda a: a + 1, "damaged or edited"),
        ("sic", lambda a: "assumed", "damaged or edited"),
        ("objective", lambda a: "fairness", "Unknown objective"),
        ("format_version", lambda a: 3, "format version 3.*Upgrade"),
        ("min_rate", None, "it has no min_rate"),
    ],
)
def test_a_bad_set_is_refused_with_its_fault(tmp_path, arrays, name, change, message):
    old = arrays.pop(name)
    np.savez(tmp_path / "bad.npz", **arrays, **({name: change(old)} if change else {}))
    with pytest.raises(InputError, match=rf"bad\.npz.*{message}"):
        read_problems(tmp_path / "bad.npz")


@pytest.mark.parametrize("name", ["set.npz", "set.mat"])
def test_a_cut_or_overwritten_file_is_refused(folder, tmp_path, name):
    content = (folder / name).read_bytes()
    for damaged in (content[:-100], content[:-2000] + b"\x3f" * 64 + content[-1936:], b""):
        (tmp_path / name).write_bytes(damaged)
        with pytest.raises(InputError, match=name):
            read_problems(tmp_path / name)


def test_an_oversized_set_is_refused_from_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("gains.npy", "w") as f:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 64, 64)}
        np.lib.format.write_array_header_1_0(f, header)
    with pytest.raises(InputError, match="too large"):
        read_problems(tmp_path / "big.npz")


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("set.csv", {}, r"must end in \.npz or \.mat"),
        ("nowhere/set.npz", {}, "a folder that exists"),
        ("old.npz", {"users": [3, 4]}, "must agree in users"),
        ("old.npz", {"draws": 5_000_000}, "too many for one set"),
        ("old.npz", {"channels": "old.npz"}, "would overwrite"),
    ],
)
def test_an_export_that_cannot_be_is_refused_early(tmp_path, monkeypatch, out, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.npz").write_text("kept")
    with pytest.raises(InputError, match=message):
        export_problems(out, overwrite=True, **SMALL | options)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("old.npz", "kept")]


def test_an_optimum_that_is_not_proved_is_marked(tmp_path, cli):
    gains = np.random.default_rng(0).exponential(size=(1, 24, 24))
    np.savez(tmp_path / "hard.npz", gains=gains, beam=range(24), noise=0.01, budget=24, min_rate=0)
    flags = ["--problems", tmp_path / "hard.npz", "--allocators", "global:time_limit=0.01"]
    run = cli("export", *flags, "--out", tmp_path / "set.npz")
    assert "The optima of 1 feasible problems are not certified" in run.err
    with np.load(tmp_path / "set.npz") as stored:
        assert (stored["feasible"][0], stored["certified"][0]) == (True, False)
        assert stored["upper_bound"][0] > stored["value"][0] + 1e-3
