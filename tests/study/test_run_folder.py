"""Run folders that are old, damaged or hold failures."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import psutil
import pytest
from cases import ROOT, untimed

from noma_opt import InputError, load_study, run_study

SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3, "draws": 3, "allocators": ["equal"]}
FLAGS = ("compare", "--antennas=16", "--users=5", "--min-rate=0", "--draws=4", "--no-report")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/data/run_format_1", tmp_path / "run")


def edit(folder, change):
    content = json.loads((folder / "run.json").read_text())
    change(content)
    (folder / "run.json").write_text(json.dumps(content))


def test_format_1_reads_as_todays_format_and_is_changed_only_by_an_extension(old):
    before = {path: path.read_bytes() for path in old.rglob("*.*")}
    rows = load_study(old)
    fresh = run_study(**SMALL | {"allocators": ["equal", "global"], "sic": "assumed"})
    assert {path: path.read_bytes() for path in old.rglob("*.*")} == before
    assert list(rows.columns) == list(fresh.columns)
    for name in ("antennas", "paths", "sic", "sic_residual", "grouping", "objective", "run"):
        assert set(rows[name]) == set(fresh[name])
    assert rows["objective_value"].equals(rows["sum_rate"])
    assert rows[["decoded_sum_rate", "decodes_floors", "rf_chains_used"]].isna().all(axis=None)

    extended = run_study(**SMALL, out=old)
    assert extended["decoded_sum_rate"].notna().all()
    assert json.loads((old / "run.json").read_text())["format_version"] == 4
    assert all(path.read_bytes() == before[path] for path in before if path.suffix == ".parquet")


def test_a_refusal_leaves_an_earlier_format_as_it_is(old):
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        run_study(**SMALL, seed=1, out=old)
    assert json.loads((old / "run.json").read_text())["format_version"] == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run.pop("axes"),
        lambda run: run.update(axes="users"),
        lambda run: run.update(newest={}),
        lambda run: run.update(newest={"equal": 2}),
        lambda run: run["methods"]["equal"][0].update(reads=[]),
        lambda run: run["methods"].update(equal=[3]),
        lambda run: run["settings"].pop("source"),
    ],
)
def test_a_damaged_run_json_of_todays_format_is_named(tmp_path, change):
    run_study(**SMALL, out=tmp_path)
    edit(tmp_path, change)
    with pytest.raises(InputError, match=r"run\.json is damaged"):
        load_study(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run.update(draws="2"),
        lambda run: run.update(allocators=["equal"]),
        lambda run: run.update(certifiers=None),
        lambda run: run.update(notes=[1]),
        lambda run: run.update(environments=[{}]),
        lambda run: run.update(format_version="1"),
        lambda run: run.update(settings=[]),
        lambda run: run["settings"].update(users=5),
        lambda run: run["settings"].update(noise_dbm="low"),
        lambda run: run["settings"].pop("antennas"),
    ],
)
def test_a_wrong_type_in_run_json_names_the_file_and_the_fix(cli, old, change):
    edit(old, change)
    for run in (cli("report", old), cli(*FLAGS, "--allocators=equal", "--out", old)):
        assert run.code == 2
        assert "run.json is damaged" in run.err
        assert "restore it" in run.err


def test_any_damaged_byte_of_a_footer_is_harmless_or_named(tmp_path):
    whole = run_study(**SMALL | {"draws": 1}, out=tmp_path)
    (part,) = (tmp_path / "rows").iterdir()
    good, named = part.read_bytes(), []
    footer = int.from_bytes(good[-8:-4], "little") + 8
    for place in np.random.default_rng(0).choice(footer, 60, replace=False):
        bad = bytearray(good)
        bad[-1 - place] ^= 1 << place % 8
        part.write_bytes(bad)
        try:
            pd.testing.assert_frame_equal(load_study(tmp_path), whole)
        except InputError as error:
            named.append((str(error), bad))
    assert all(part.name in message for message, _ in named)
    part.write_bytes(named[0][1])
    again = run_study(**SMALL | {"draws": 1}, out=tmp_path)
    pd.testing.assert_frame_equal(untimed(again), untimed(whole))


def test_a_truncated_batch_is_closed_before_it_is_set_aside(tmp_path, monkeypatch):
    run_study(**SMALL, out=tmp_path)
    part = next((tmp_path / "rows").iterdir())
    part.write_bytes(part.read_bytes()[:100])

    def as_on_windows(move):
        def checked(source, target):
            assert str(source) not in [file.path for file in psutil.Process().open_files()]
            move(source, target)

        return checked

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    assert len(run_study(**SMALL, out=tmp_path)) == 3
    assert part.with_suffix(".damaged").exists()


def test_the_first_exception_is_shown_once_and_failed_rows_run_again(cli, tmp_path, monkeypatch):
    flags = (*FLAGS, "--allocators", "equal", "fast", "--out", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("noma_opt.baselines.equal.Equal.weights", lambda *args: 1 / 0)
        run = cli(*flags)
    assert run.err.count("ZeroDivisionError") == 1
    assert "equal failed, first in draw 0: Traceback" in run.err
    before = load_study(tmp_path)
    assert "4 saved rows are failures; --retry-failed" in cli(*flags).err
    assert "Reusing 4 saved rows of 8" in cli(*flags, "--retry-failed").err
    after = load_study(tmp_path)
    assert after["status"][::2].tolist() == ["heuristic"] * 4
    assert after["runtime_s"][1::2].equals(before["runtime_s"][1::2])


DICE = """
import random, numpy as np
from noma_opt import Allocation
class Dice:
    def allocate(self, problem):
        return Allocation(np.random.rand(problem.users) * random.random(), "heuristic")
"""


def test_a_mended_allocator_may_retry_and_each_draw_has_its_own_seed(tmp_path):
    file = tmp_path / "dice.py"
    options = SMALL | {"allocators": f"{file}:Dice", "arrays": True, "out": tmp_path / "run"}
    file.write_text(DICE.replace("random.random()", "typo"))
    assert set(run_study(**options | {"draws": 1})["status"]) == {"failed"}
    file.write_text(DICE)
    run_study(**options | {"draws": 2}, retry_failed=True)
    resumed, whole = run_study(**options), run_study(**options | {"out": None})
    assert resumed["total_power"].tolist() == whole["total_power"].tolist()
    assert whole["total_power"].nunique() == 3
