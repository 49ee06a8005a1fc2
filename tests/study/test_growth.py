"""A run folder outlives a longer sweep, and a later version's new variables and columns."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cases import ROOT, edited_package, untimed

from noma_opt import InputError, load_study, plot_study, run_study, summarise

SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3, "draws": 2, "allocators": ["equal", "global"]}


def assert_same(rows, expected):
    pd.testing.assert_frame_equal(untimed(rows), untimed(expected))


@pytest.mark.parametrize(
    "grids",
    [
        [{"snr_db": [10, 20]}, {"snr_db": [5, 10, 15, 20]}],
        [{}, {"users": [3, 5]}, {"users": [3, 4, 5], "sic": ["assumed", "adaptive"]}],
        [{}, {"rf_chains": [None, 3], "power_cap": [None, 9]}],
        [{"channels": ROOT / "examples/rays.csv", "users": 3, "antennas": n} for n in (8, [4, 8])],
    ],
)
def test_added_values_keep_the_old_rows_and_equal_a_run_of_the_whole_grid(tmp_path, grids):
    first, *_, last = (run_study(**SMALL | grid, out=tmp_path) for grid in grids)
    assert set(first["runtime_s"]) < set(last["runtime_s"])
    assert_same(last, run_study(**SMALL | grids[-1]))
    pd.testing.assert_frame_equal(load_study(tmp_path), last)
    # The first command still gives its own rows, and takes nothing away.
    pd.testing.assert_frame_equal(run_study(**SMALL | grids[0], out=tmp_path), first)
    pd.testing.assert_frame_equal(load_study(tmp_path), last)


def test_the_plots_of_a_longer_sweep_take_the_arrays_of_the_right_setting(tmp_path):
    for snr_db in (20, [10, 20]):
        rows = run_study(**SMALL, snr_db=snr_db, out=tmp_path, arrays=True)
    saved, given = (plot_study(each)["user_rates"].axes[0].lines[0] for each in (tmp_path, rows))
    assert saved.get_xydata().tolist() == given.get_xydata().tolist()


@pytest.mark.parametrize("snr_db", [[30], [15, 20]])
def test_any_sweep_extends_any_other(tmp_path, snr_db):
    first = run_study(**SMALL, snr_db=[10, 20], out=tmp_path)
    second = run_study(**SMALL, snr_db=snr_db, out=tmp_path)
    assert_same(second, run_study(**SMALL, snr_db=snr_db))
    reused = second["runtime_s"].isin(first["runtime_s"])
    assert reused.equals(second["snr_db"] == 20)
    whole = run_study(**SMALL, snr_db=[10, 20, *snr_db])
    assert_same(load_study(tmp_path), whole)
    joined, expected = (summarise(rows) for rows in (pd.concat([first, second]), whole))
    assert sorted(joined["sum_rate"]) == sorted(expected["sum_rate"])


def test_rays_that_changed_are_refused_though_the_sweep_grew(tmp_path):
    rays = SMALL | {"channels": ROOT / "examples/rays.csv", "users": 3, "out": tmp_path}
    run_study(**rays)
    with pytest.raises(InputError, match="channel data has changed"):
        run_study(**rays | {"antennas": [8, 16]}, array_axis="x")


def test_format_1_rows_keep_their_antennas_in_a_sweep_over_them(tmp_path):
    old = shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "run")
    before, asked = load_study(old), SMALL | {"antennas": [8, 16], "paths": [1, 3]}
    rows = run_study(**asked, out=old)
    kept = load_study(old, superseded=True).query("saved_version == 1")
    assert set(kept["setting"]) == {3}
    assert kept[["antennas", "paths"]].to_numpy().tolist() == [[16, 3]] * len(before)
    assert rows["sum_rate"].tolist() == pytest.approx(run_study(**asked)["sum_rate"], abs=1e-3)


def rewrite(folder, change):
    for part in (folder / "rows").iterdir():
        pq.write_table(change(pq.read_table(part)), part, write_page_checksum=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.append_column("later", pa.array(range(len(table)))),
        lambda table: table.select(table.column_names[::-1]),
        lambda table: table.drop_columns("draw").append_column("draw", table["draw"].cast("int8")),
        lambda table: table.drop_columns(["phase_bits", "planar"]),
    ],
)
def test_a_sound_file_with_other_columns_is_read(tmp_path, change):
    rows = run_study(**SMALL, out=tmp_path)
    rewrite(tmp_path, change)
    pd.testing.assert_frame_equal(run_study(**SMALL, out=tmp_path), rows)


def test_a_sound_file_that_holds_no_rows_of_ours_is_named_and_left_alone(tmp_path):
    run_study(**SMALL, out=tmp_path)
    rewrite(tmp_path, lambda table: table.drop_columns(["status"]))
    with pytest.raises(InputError, match="is sound, but it has no column status"):
        run_study(**SMALL, out=tmp_path)
    assert not list(tmp_path.rglob("*.damaged"))


@pytest.mark.parametrize("points", [None, [], [3], [{"snr_db": [20.0]}]])
def test_points_of_format_3_that_do_not_fit_its_rows_are_named(tmp_path, points):
    folder = shutil.copytree(ROOT / "tests/data/release_1_2/labelled", tmp_path / "run")
    content = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(content | {"points": points}))
    with pytest.raises(InputError, match=r"run\.json (is damaged|beside it)"):
        load_study(folder)


def test_a_run_keeps_its_id_when_an_editor_respells_the_numbers_of_run_json(tmp_path):
    rows = run_study(**SMALL, out=tmp_path)
    path = tmp_path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    pd.testing.assert_frame_equal(load_study(tmp_path), rows)


# A later version, made as docs/architecture.md says: a variable that takes a share off the budget.
EDITS = {
    "study/variables.py": (
        '    Variable(\n        name="min_rate",',
        'Variable(name="back_off", label="back-off", stage="power", default=0.0, help="of the '
        'budget", kind=float),\n',
    ),
    "study/sources/grid.py": (
        '    return {"snr_db": snr_db,',
        '    budget *= 1 - point["back_off"]\n',
    ),
    "study/tracks/powers.py": ('        Column("history", list, ()),', 'Column("peak", float),\n'),
    "study/tracks/powers_audit.py": ('        "power": power,', '"peak": power.max(axis=1),\n'),
}
LATER = """
import json, sys
from noma_opt import load_study, run_study, summarise
from noma_opt.commands import main

for folder, (settings, run) in json.loads(sys.argv[1]).items():
    old = load_study(folder)
    assert set(old["back_off"]) == {0} and set(old["run"]) == {run} and old["peak"].isna().all()
    settings |= {"draws": 3, "back_off": [0, 0.5]}
    rows, whole = run_study(**settings, out=folder), run_study(**settings)
    assert (set(old["runtime_s"]) < set(rows["runtime_s"])) == (folder == "4")
    same = ["run", "setting", "draw", "allocator", "back_off", "snr_db", "sic", "status"]
    assert rows[same].equals(whole[same])
    assert rows.groupby("back_off")["total_power"].max().round(3).tolist() == [32, 16]
    assert "back_off" in summarise(load_study(folder)).columns[:6]
assert main(["compare", "--users=2", "--draws=1", "--allocators=equal", "--back-off", "0.1"]) == 0
"""


def test_a_version_with_one_more_variable_and_column_extends_folders_of_every_format(tmp_path):
    edited_package(tmp_path, EDITS)
    shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "1")
    shutil.copytree(ROOT / "tests/data/release_1_1/sweep", tmp_path / "2")
    run_study(**SMALL, out=tmp_path / "4")
    sweep = {"snr_db": [5, 20], "sic": ["assumed", "adaptive"], "rf_chains": [None, 3]}
    studies = {
        "1": SMALL | {"sic": "assumed"},
        "2": SMALL | sweep | {"seed": 7, "repair": True},
        "4": SMALL,
    }
    asked = {name: (each, load_study(tmp_path / name)["run"][0]) for name, each in studies.items()}
    subprocess.run([sys.executable, "-c", LATER, json.dumps(asked)], cwd=tmp_path, check=True)
    assert not list(tmp_path.rglob("*.damaged"))
    with pytest.raises(InputError, match=r"back_off. Upgrade noma_opt"):
        load_study(tmp_path / "4")
