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

STORED = ROOT / "tests/data"
FOLDERS = sorted(path.parent for path in STORED.rglob("run.json"))
SETS = [
    path
    for pattern in ("set.*", "links.mat", "limits.*", "cells.npz")
    for path in sorted(STORED.glob(f"*/{pattern}"))
]
SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3}
RAYS = {"channels": "rays.csv", "antennas": 16, "users": 3, "power_dbm": 20, "noise_dbm": -90}
BLOCKED = {"channels": "blocked.npy", "min_rate": 0, "allocators": "equal"}
FUNCTIONS = {"channel_model": "own.py:rayleigh", "precoder": ["strongest", "own.py:matched"]}
LINKS = {"gains": "gains.npy", "noise": 0.1, "power_cap": [1, 2]}
# The calls that made some of the folders, with one draw.
CALLS = {
    "release_1_0/blocked": BLOCKED | {"users": 4},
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
    opened = load_study(folder, arrays=True).set_index("runtime_s").loc[stored.index]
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


@pytest.mark.parametrize("name", CALLS)
def test_the_call_that_made_a_folder_extends_it_under_the_same_sic_rule(name, tmp_path):
    original = STORED / name
    with contextlib.chdir(shutil.copytree(original.parent, tmp_path / "copy")):
        before = load_study(original.name)
        after = run_study(**CALLS[name], draws=2, out=original.name)
        assert_holds_every_cell(original.name, original)
    assert len(after) == 2 * len(before)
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
    with pytest.raises(InputError, match=r"rows of sdma come from release 1.2.0"):
        run_study(antennas=8, users=3, schemes=["sdma", "noma"], draws=2, out=folder)
    assert len(run_study(antennas=8, users=3, schemes="noma", draws=2, out=folder)) == 2
    assert list(load_study(folder).query("allocator == 'sdma'")["method_version"]) == [1]


def test_a_summary_says_where_a_folder_already_mixes_two_versions_of_a_method():
    old = load_study(STORED / "release_1_2/old_search")
    version = old["method_version"] + (old["allocator"] == "sdma")
    rows = pd.concat([old, old.assign(draw=1, method_version=version)], ignore_index=True)
    notes = summarise(rows).set_index("allocator")["note"]
    assert "older version of the method" in notes["sdma"]
    assert "older version" not in notes["noma"]


def test_rays_without_the_arrays_gain_are_never_mixed_with_new_ones(tmp_path):
    copy = shutil.copytree(STORED / "release_1_0", tmp_path / "copy")
    with contextlib.chdir(copy), pytest.raises(InputError, match="reads it in another way"):
        run_study(**RAYS, sent_dbm=30, allocators="fast", draws=2, out="rays")
