"""What the releases stored opens whole. Each wrote its own files in tests/data."""

import contextlib
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io
from cases import ROOT

from noma_opt import (
    InputError,
    load_study,
    read_problems,
    run_study,
    score_powers,
    summarise,
    write_report,
)
from noma_opt.report.results import render
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import Results

STORED = ROOT / "tests/data"
FOLDERS = sorted(path.parent for path in STORED.rglob("run.json"))
SETS = [
    path
    for pattern in ("set.*", "links.mat", "limits.*", "cells.npz")
    for path in sorted(STORED.glob(f"*/{pattern}"))
]
SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3}
RAYS = {"channels": "rays.csv", "antennas": 16, "users": 3, "power_dbm": 20, "noise_dbm": -90}
BLOCKED = {"channels": "blocked.npy", "min_rate": 0, "users": 4}
FUNCTIONS = {"channel_model": "own.py:rayleigh", "precoder": ["strongest", "own.py:matched"]}
LINKS = {"gains": "gains.npy", "noise": 0.1, "power_cap": [1, 2]}
# The calls that made some of the folders, with one draw.
CALLS = {
    "release_1_0/file": {"channels": "channels.mat", "users": 3, "allocators": ["equal", "global"]},
    "release_1_0/source": SMALL | {"allocators": "mine.py:Leftovers:share=0.2"},
    "release_1_1/from_set": {"problems": "set.mat", "allocators": "equal"},
    "release_1_1/suite": {"suite": "standard", "allocators": "equal"},
    "release_1_2/gains": LINKS | {"allocators": "wmmse"},
    "release_1_3/functions": SMALL | FUNCTIONS | {"allocators": ["fast", "equal"]},
}


def named(path):
    return path.relative_to(STORED).as_posix()


def assert_holds_every_cell(folder, original):
    parts = [pq.read_table(part).to_pandas() for part in (original / "rows").iterdir()]
    # A run time tells one row from all the others. Settings are numbered again when they are read.
    stored = pd.concat(parts).set_index("runtime_s").drop(columns="setting")
    opened = load_study(folder, arrays=True, superseded=True).set_index("runtime_s")
    opened = opened.loc[stored.index]
    opened["method_version"] = opened["method_mark"].str.removeprefix("old").astype(int)
    if opened["is_scheme"].all():  # no link was given to anyone
        stored = stored.drop(columns=["grouping", "precoder", "sic"])
    pd.testing.assert_frame_equal(
        opened[stored.columns].astype(object).where(opened.notna(), None),
        stored.astype(object).where(stored.notna(), None),
        check_exact=True,
    )


@pytest.mark.parametrize("original", FOLDERS, ids=named)
def test_every_cell_of_a_stored_folder_opens(original, tmp_path):
    folder = shutil.copytree(original, tmp_path / "run")
    assert_holds_every_cell(folder, original)
    table = pd.read_csv(write_report(folder, page=False))
    assert len(table) == pq.read_table(original / "rows").num_rows
    assert "----" in render(Results(RunFolder(folder).manifest(), load_study(folder)), "table")


@pytest.mark.parametrize("name", CALLS)
def test_the_call_that_made_a_folder_computes_it_again_under_the_same_rule(name, tmp_path, capsys):
    original = STORED / name
    with contextlib.chdir(shutil.copytree(original.parent, tmp_path / "copy")):
        before = load_study(original.name)
        after = run_study(**CALLS[name], draws=2, out=original.name)
        assert_holds_every_cell(original.name, original)
    assert "the release of noma_opt" in capsys.readouterr().err
    assert len(after) == 2 * len(before)
    assert not after["runtime_s"].isin(before["runtime_s"]).any()
    assert set(after["sic"]) == set(before["sic"])


@pytest.mark.parametrize("path", SETS, ids=named)
def test_every_cell_of_a_stored_set_opens(path):
    stored = scipy.io.loadmat(path) if path.suffix == ".mat" else dict(np.load(path))
    base = stored["index_base"].item()
    problems = read_problems(path)
    assert len(problems) == len(stored["gains"])
    for index, problem in enumerate(problems):
        beams = problem.gains.shape[1]
        caps = np.inf if problem.power_cap is None else problem.power_cap
        opened = {
            "gains": np.pad(problem.gains, [(0, 0), (0, stored["gains"].shape[2] - beams)]),
            "beam": problem.beam + base,
            "power_cap": caps,
            "weights": problem.objective.goal(problem.users).weight,
            "self_interference": problem.self_interference,
        }
        for name in ("noise", "budget", "min_rate", "sic_residual"):
            opened[name] = getattr(problem, name)
        for name in opened.keys() & stored.keys():
            assert (stored[name][index] == opened[name]).all(), name
        assert (problem.sic, problem.objective.name) == (stored["sic"], stored["objective"])
        if "limit_bound" in stored:
            kept = np.isfinite(stored["limit_bound"][index])
            assert (problem.power_limits.bound == stored["limit_bound"][index, kept]).all()
            assert (
                problem.power_limits.matrix == stored["limit_matrix"][index, kept, :beams]
            ).all()
    optima = score_powers(path, stored["power"]).query("allocator == 'global'")
    assert optima["objective_value"].tolist() == pytest.approx(stored["value"].ravel(), nan_ok=True)
    np.testing.assert_array_equal(optima["upper_bound"], stored["upper_bound"].ravel())


@pytest.mark.parametrize("path", sorted(STORED.glob("*/results.csv")), ids=named)
def test_a_stored_table_is_summarised(path):
    rows = pd.read_csv(path)
    assert summarise(rows)["draws"].sum() == len(rows)


def test_rows_of_the_older_search_are_kept_and_never_mixed_with_new_ones(tmp_path):
    folder = shutil.copytree(STORED / "release_1_2/old_search", tmp_path / "run")
    old = load_study(folder)
    new = run_study(antennas=8, users=3, schemes="sdma", snr_db=[19, 21], draws=1, out=folder)
    assert load_study(folder).query("allocator == 'sdma'")["snr_db"].tolist() == [19, 21]
    for rows in (load_study(folder, superseded=True), pd.concat([old, new])):
        lines = summarise(rows).query("allocator != 'noma'").sort_values("snr_db")
        assert lines["allocator"].tolist() == [f"sdma (version {n})" for n in (2, 1, 2)]


def test_a_folder_that_already_mixes_two_versions_of_a_method_shows_the_newer(tmp_path):
    folder = shutil.copytree(STORED / "release_1_2/old_search", tmp_path / "run")
    (part,) = (folder / "rows").iterdir()
    later = pq.read_table(part).to_pandas().assign(draw=1)
    later["method_version"] = 1 + (later["allocator"] == "sdma")
    later.to_parquet(part.with_name("00000001-a.parquet"), index=False)
    draws = load_study(folder).groupby("allocator")["draw"].apply(list)
    assert draws.to_dict() == {"noma": [0, 1], "sdma": [1]}
    assert len(load_study(folder, superseded=True)) == 4


@pytest.mark.parametrize(
    ("name", "asked"), [("rays", RAYS | {"sent_dbm": 30}), ("blocked", BLOCKED)]
)
def test_channels_that_are_now_read_in_another_way_are_never_mixed_in(name, asked, tmp_path):
    copy = shutil.copytree(STORED / "release_1_0", tmp_path / "copy")
    with contextlib.chdir(copy), pytest.raises(InputError, match="reads it in another way"):
        run_study(**asked, allocators="fast", draws=2, out=name)
