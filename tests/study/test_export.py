"""An export is a study: it takes any source, survives a kill, and runs in several processes."""

import subprocess
import sys
import time

import numpy as np
import pytest

from noma_opt import InputError, export_problems, read_problems
from noma_opt.files.problem_set_writer import SetWriter
from noma_opt.study.sources.suite_families import LEARNING

SMALL = {"antennas": 16, "users": 4, "draws": 6, "snr_db": [10, 20]}


def assert_same_set(one, other):
    with np.load(one) as first, np.load(other) as second:
        assert list(first) == list(second)
        for name in first:
            np.testing.assert_array_equal(first[name], second[name], name)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_killed_export_resumes_to_the_set_of_an_unbroken_one(tmp_path, cli):
    flags = ["export", "--antennas=32", "--users=8", "--draws=1500", "--snr-db", "10", "20"]
    line = [sys.executable, "-m", "noma_opt", *flags, "--out=killed.npz"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL) as run:
        while len(list(tmp_path.glob("*/rows/*.parquet"))) < 3 and run.poll() is None:
            time.sleep(0.005)
        run.kill()
    assert not (tmp_path / "killed.npz").exists()
    resumed = cli(*flags, "--jobs=2", "--out", tmp_path / "killed.npz")
    assert 0 < int(resumed.err.split("Reusing ")[1].split()[0].replace(",", "")) < 3000
    assert cli(*flags, "--out", tmp_path / "whole.npz").code == 0
    assert_same_set(tmp_path / "killed.npz", tmp_path / "whole.npz")
    assert names(tmp_path) == ["killed.npz", "whole.npz"]


@pytest.fixture
def unwritten(tmp_path, monkeypatch):
    """A set's path, with the rows of an export that was stopped at its last step."""

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SetWriter, "write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            export_problems(tmp_path / "set.npz", **SMALL)
    return tmp_path / "set.npz"


@pytest.mark.parametrize(("draws", "reused"), [(2, 4), (9, 12)])
def test_an_export_resumes_with_fewer_or_more_draws(unwritten, capsys, draws, reused):
    export_problems(unwritten, **SMALL | {"draws": draws})
    assert f"Reusing {reused} saved rows" in capsys.readouterr().err
    whole = export_problems(unwritten.with_name("whole.npz"), **SMALL | {"draws": draws})
    assert_same_set(unwritten, whole)


@pytest.mark.parametrize("change", [{"seed": 1}, {"users": 3}])
def test_other_settings_start_afresh_and_keep_the_unfinished_rows(unwritten, capsys, change):
    export_problems(unwritten, **SMALL | change)
    said = capsys.readouterr().err
    assert "Reusing" not in said
    assert "is left from another export" in said
    assert_same_set(unwritten, export_problems(unwritten.with_name("whole.npz"), **SMALL | change))


def test_other_options_of_global_reuse_no_unfinished_row_and_only_the_set_is_printed(
    unwritten, cli
):
    flags = [
        f"--{name.replace('_', '-')}={value}" for name, value in SMALL.items() if name != "snr_db"
    ]
    run = cli("export", *flags, "--out", unwritten.with_name("plain.npz"))
    assert (run.out + run.err).startswith("Wrote ")
    assert len((run.out + run.err).splitlines()) == 1
    loose = SMALL | {"allocators": "global:gap=0.1"}
    export_problems(unwritten, **loose)
    assert_same_set(unwritten, export_problems(unwritten.with_name("whole.npz"), **loose))


def test_a_family_of_a_suite_is_exported_as_it_is(tmp_path):
    with pytest.raises(InputError, match=r"Pick one of gaussian-10-v1, .* with --family"):
        export_problems(tmp_path / "set.mat", suite="learning")
    path = export_problems(tmp_path / "set.mat", suite="learning", family="gaussian-10", draws=3)
    for number, problem in enumerate(read_problems(path)):
        assert np.array_equal(problem.gains, LEARNING[0].problem(number).gains)
    assert names(tmp_path) == ["set.mat"]


def test_gains_are_exported_but_never_overwritten(tmp_path):
    gains = np.random.default_rng(0).exponential(size=(5, 3, 3))
    np.savez(tmp_path / "G.npz", G=gains)
    options = {"gains": tmp_path / "G.npz", "noise": 1, "power_cap": 1}
    with pytest.raises(InputError, match="would overwrite"):
        export_problems(tmp_path / "G.npz", **options)
    with np.load(export_problems(tmp_path / "set.npz", **options)) as stored:
        assert np.array_equal(stored["gains"], gains)
        assert stored["certified"].all()
