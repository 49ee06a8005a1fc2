"""Sweeps and the run folder."""

import errno
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, untimed

from noma_opt import (
    InputError,
    build_problem,
    export_problems,
    load_study,
    run_study,
    score_powers,
    summarise,
    write_report,
)
from noma_opt.radio import draw_channels
from noma_opt.study.store.folder import RunFolder

SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3, "draws": 6, "allocators": ["equal", "fast"]}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_sweep_has_one_row_for_each_combination_and_its_powers_give_its_rate():
    grid = {"users": [3, 5], "snr_db": [10, 20], "min_rate": [0, 0.1], "precoder": ["svd", "mmse"]}
    rows = run_study(**SMALL | grid | {"draws": 2}, arrays=True)
    assert len(rows.drop_duplicates([*grid, "draw", "allocator"])) == len(rows) == 64
    for row in rows[rows["problem_feasible"]].itertuples():
        channels = draw_channels(16, row.users, draw=row.draw)
        problem = build_problem(channels, snr_db=row.snr_db, precoder=row.precoder)
        assert problem.rates(row.power).sum() == pytest.approx(row.sum_rate)


@pytest.mark.parametrize("channels", [None, draw_channels(16, 40)])
def test_a_draw_is_the_same_whatever_else_runs(channels):
    alone = run_study(**SMALL | {"allocators": ["fast"], "draws": 3}, channels=channels)
    crowd = run_study(**SMALL | {"users": [9, 5], "snr_db": [20, 0]}, channels=channels)
    same = crowd.query("allocator == 'fast' and draw < 3 and users == 5 and snr_db == 20")
    assert same["sum_rate"].tolist() == alone["sum_rate"].tolist()
    assert alone["sum_rate"].nunique() == 3


def test_more_draws_and_allocators_extend_a_run_and_redo_nothing(tmp_path):
    first = run_study(**SMALL | {"draws": 3, "allocators": ["fast"]}, out=tmp_path)
    saved = snapshot(tmp_path / "rows")
    extended = run_study(**SMALL, out=tmp_path)
    assert saved.items() <= snapshot(tmp_path / "rows").items()
    assert set(first["runtime_s"]) <= set(extended["runtime_s"])
    pd.testing.assert_frame_equal(untimed(extended), untimed(run_study(**SMALL)))
    assert len(run_study(**SMALL | {"draws": 2, "allocators": "equal"}, out=tmp_path)) == 2
    assert len(load_study(tmp_path)) == 12


def test_a_summary_leaves_out_draws_that_some_allocator_lacks(tmp_path):
    run_study(**SMALL | {"draws": 2}, out=tmp_path)
    run_study(**SMALL | {"allocators": ["fixed"]}, out=tmp_path)
    assert summarise(load_study(tmp_path))["draws"].tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"objective": "max-min"}, "objective was sum-rate and is now max-min"),
        ({"channel_model": "unit-los"}, "channel_model"),
        ({"subproblems": True, "allocators": "kkt-newton"}, "subproblems was None"),
    ],
)
def test_different_settings_are_refused_and_nothing_changes(tmp_path, change, message):
    run_study(**SMALL, out=tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=message):
        run_study(**SMALL | change, out=tmp_path)
    assert snapshot(tmp_path) == before


def test_a_changed_channel_file_is_refused_and_a_moved_one_is_not(tmp_path):
    np.save(tmp_path / "a.npy", draw_channels(16, 9))
    run_study(**SMALL, channels=tmp_path / "a.npy", out=tmp_path / "run")
    moved = (tmp_path / "a.npy").rename(tmp_path / "b.npy")
    run_study(**SMALL, channels=moved, out=tmp_path / "run")
    np.save(moved, draw_channels(16, 9, seed=1))
    with pytest.raises(InputError, match="channel data has changed"):
        run_study(**SMALL, channels=moved, out=tmp_path / "run")


def test_someone_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="not a run folder"):
        run_study(**SMALL, out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_second_run_on_a_folder_is_turned_away(tmp_path):
    with RunFolder(tmp_path).lock(), pytest.raises(InputError, match="Another run"):
        run_study(**SMALL, out=tmp_path)


def test_a_full_disk_keeps_what_was_saved_and_the_run_resumes(cli, tmp_path, monkeypatch):
    calls = iter(range(100))

    def fill_up(descriptor):
        if next(calls) >= 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    flags = ("compare", "--antennas=16", "--users=5", "--allocators=fast", "--no-report")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fill_up)
        run = cli(*flags, "--out", tmp_path)
    assert run.code == 1
    assert "No space left on device. Saved rows are kept" in run.err
    saved = len(load_study(tmp_path))
    assert 0 < saved < 50
    assert f"Reusing {saved} saved rows" in cli(*flags, "--out", tmp_path).err
    assert len(pd.read_csv(tmp_path / "results.csv")) == 50


def test_a_damaged_part_is_set_aside_and_made_again(tmp_path):
    whole = run_study(**SMALL, out=tmp_path)
    part = next((tmp_path / "rows").iterdir())
    part.write_bytes(part.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        load_study(tmp_path)
    pd.testing.assert_frame_equal(untimed(run_study(**SMALL, out=tmp_path)), untimed(whole))


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="version 99"):
        load_study(tmp_path)


def test_a_folder_of_format_1_opens_reports_and_extends(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "run")
    stored = load_study(folder, arrays=True)
    assert len(stored) == 4
    assert stored["power"].map(np.sum).tolist() == pytest.approx([32] * 4)
    options = SMALL | {"allocators": ["equal", "global"], "draws": 3}
    extended, fresh = run_study(**options, out=folder), run_study(**options)
    assert set(stored["runtime_s"]) < set(load_study(folder, superseded=True)["runtime_s"])
    assert extended["sum_rate"].tolist() == pytest.approx(fresh["sum_rate"].tolist(), abs=1e-3)
    assert write_report(folder, page=False).exists()


def test_physical_units_leave_the_file_unscaled():
    channel = np.array([[1e-5j]])
    options = {"channels": channel, "power_dbm": 30, "allocators": "equal", "draws": 1}
    by_noise = run_study(**options, noise_dbm=-90)
    by_bandwidth = run_study(**options, bandwidth_hz=1e8, noise_figure_db=4)
    assert by_noise["sum_rate"][0] == by_bandwidth["sum_rate"][0] == pytest.approx(np.log2(101))
    assert by_noise["total_power"][0] == pytest.approx(1000)


def test_a_third_axis_gives_each_draw_its_own_matrix():
    rows = run_study(channels=np.array([[[1.0, 3j]]]), snr_db=10, allocators="equal")
    assert rows["sum_rate"].tolist() == pytest.approx(np.log2([1 + 10 / 5, 1 + 90 / 5]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snr": 3}, "Did you mean 'snr_db'"),
        ({"users": []}, "at least 1"),
        ({"users": 2.5}, "whole number"),
        ({"users": 10**6}, "limit"),
        ({"antennas": 10**9}, "limit"),
        ({"draws": 10**12}, "limit"),
        ({"snr_db": range(200), "min_rate": range(200)}, "limit"),
        ({"snr_db": range(100), "draws": 10**6}, "limit"),
        ({"snr_db": range(10**12)}, "limit"),
        ({"power_dbm": 30}, "needs either"),
        ({"noise_dbm": -90}, "need --power-dbm"),
        ({"power_dbm": 30, "noise_dbm": -90, "snr_db": 3}, "not both"),
        ({"channels": np.full((4, 3), 1j), "users": 5}, "only 3 users"),
        ({"channels": np.full((4, 3, 3), 1j), "draws": 5}, "hold 3 draws"),
        ({"allocators": [42]}, "neither"),
        ({"jobs": 2, "scheduler": "x"}, "not both"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**settings)


def test_a_keyword_displaces_a_files_other_way_to_set_the_power(tmp_path):
    (tmp_path / "s.toml").write_text("snr_db = [10, 20]")
    rows = run_study(tmp_path / "s.toml", **SMALL, power_dbm=20, noise_dbm=-10)
    assert set(rows["power_dbm"]) == {20}


@pytest.mark.parametrize("verbose", [{}, {"verbose": False}])
def test_long_work_shows_progress_in_a_terminal_unless_told_not_to(
    verbose, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("noma_opt.support.terminal.QUIET_S", 0.0)
    monkeypatch.setattr("noma_opt.support.terminal.is_watched", lambda: True)
    small, path = {"antennas": 8, "users": 2, "draws": 2}, tmp_path / "set.npz"
    for work in (
        lambda: run_study(**small, allocators="equal", **verbose),
        lambda: export_problems(path, **small, **verbose),
        lambda: score_powers(path, np.ones((2, 2)), **verbose),
    ):
        work()
        assert ("Rows [" in capsys.readouterr().err) == (not verbose)
