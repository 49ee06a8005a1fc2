"""A run folder outlives a longer sweep, and a later version's new variables and columns."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cases import ROOT, untimed

import noma_opt
from noma_opt import InputError, load_study, plot_study, run_study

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


@pytest.mark.parametrize("snr_db", [30, [20, 30]])
def test_a_sweep_that_swaps_values_is_refused_with_the_way_to_add_them(tmp_path, snr_db):
    run_study(**SMALL, snr_db=[10, 20], out=tmp_path)
    with pytest.raises(InputError, match=r"snr_db was \[10.0, 20.0\].*list the saved ones too"):
        run_study(**SMALL, snr_db=snr_db, out=tmp_path)


def test_rays_that_changed_are_refused_though_the_sweep_grew(tmp_path):
    rays = SMALL | {"channels": ROOT / "examples/rays.csv", "users": 3, "out": tmp_path}
    run_study(**rays)
    with pytest.raises(InputError, match="channel data has changed"):
        run_study(**rays | {"antennas": [8, 16]}, array_axis="x")


def test_format_1_rows_keep_their_antennas_in_a_sweep_over_them(tmp_path):
    old = shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "run")
    before, asked = load_study(old), SMALL | {"antennas": [8, 16], "paths": [1, 3]}
    rows = run_study(**asked, out=old)
    kept = rows[rows["runtime_s"].isin(before["runtime_s"])]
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
        lambda table: table.set_column(0, "setting", table["setting"].cast(pa.int64())),
        lambda table: table.drop_columns(["moved", "objective_value", "sic"]),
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


@pytest.mark.parametrize(
    "points", [None, [], [3], [{"snr_db": 7.0}], [{"snr_db": [20.0]}], "twice"]
)
def test_points_that_do_not_fit_the_settings_are_damage(tmp_path, points):
    run_study(**SMALL, out=tmp_path)
    content = json.loads((tmp_path / "run.json").read_text())
    content["points"] = content["points"] * 2 if points == "twice" else points
    (tmp_path / "run.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"run\.json is damaged"):
        load_study(tmp_path)


def test_a_run_keeps_its_id_when_an_editor_respells_the_numbers_of_run_json(tmp_path):
    rows = run_study(**SMALL, out=tmp_path)
    path = tmp_path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    pd.testing.assert_frame_equal(load_study(tmp_path), rows)


# A later version, made as docs/architecture.md says: a variable that takes a share off the budget.
EDITS = {
    "study/plan/variables.py": (
        '    Variable(\n        name="min_rate",',
        'Variable(name="back_off", label="back-off", stage="power", default=0.0, help="of the '
        'budget", kind=float),\n',
    ),
    "study/plan/grid.py": (
        '    return {"snr_db": snr_db,',
        '    budget *= 1 - point["back_off"]\n',
    ),
    "study/results/rows.py": (
        '    Column("power", list),',
        'Column("true_rate", float, same_as="sum_rate", mean="true_rate"),\n',
    ),
    "study/results/scoring.py": (
        "        sic_valid=audit.sic_valid,",
        "true_rate=audit.sum_rate,\n",
    ),
}
LATER = """
import json, sys
from noma_opt import load_study, run_study, summarise
from noma_opt.commands import main

for folder, (settings, run) in json.loads(sys.argv[1]).items():
    old = load_study(folder)
    assert set(old["back_off"]) == {0} and set(old["run"]) == {run}
    assert old["true_rate"].equals(old["sum_rate"])
    settings |= {"draws": 3, "back_off": [0, 0.5]}
    rows, whole = run_study(**settings, out=folder), run_study(**settings)
    assert set(old["runtime_s"]) < set(rows["runtime_s"])
    same = ["run", "setting", "draw", "allocator", "back_off", "snr_db", "sic", "status"]
    assert rows[same].equals(whole[same])
    assert (rows["true_rate"] - whole["sum_rate"]).abs().max() < 1e-3
    assert rows.groupby("back_off")["total_power"].max().round(3).tolist() == [32, 16]
    summary = summarise(load_study(folder))
    assert summary["true_rate"].equals(summary["sum_rate"]) and "back_off" in summary.columns[:5]
assert main(["compare", "--users=2", "--draws=1", "--allocators=equal", "--back-off", "0.1"]) == 0
"""


def test_a_version_with_one_more_variable_and_column_extends_folders_of_every_format(tmp_path):
    package = shutil.copytree(Path(noma_opt.__file__).parent, tmp_path / "noma_opt")
    for name in ("solvers", "baselines"):
        shutil.copytree(ROOT / name, package / name, dirs_exist_ok=True)
    for name, (place, added) in EDITS.items():
        text = (package / name).read_text("utf-8")
        assert text.count(place) == 1
        (package / name).write_text(text.replace(place, added + place), "utf-8")
    shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "1")
    shutil.copytree(ROOT / "tests/data/release_1_1/sweep", tmp_path / "2")
    run_study(**SMALL, out=tmp_path / "3")
    sweep = {"snr_db": [5, 20], "sic": ["assumed", "adaptive"], "rf_chains": [None, 3]}
    studies = {
        "1": SMALL | {"sic": "assumed"},
        "2": SMALL | sweep | {"seed": 7, "repair": True},
        "3": SMALL,
    }
    asked = {name: (each, load_study(tmp_path / name)["run"][0]) for name, each in studies.items()}
    subprocess.run([sys.executable, "-c", LATER, json.dumps(asked)], cwd=tmp_path, check=True)
    assert not list(tmp_path.rglob("*.damaged"))
    with pytest.raises(InputError, match=r"back_off.*Upgrade noma_opt"):
        load_study(tmp_path / "3")
