import json
import os
import subprocess
import sys

import pytest
import rogues
from cases import ROOT

from noma_opt import InputError, run_study, summarise

FILE = ROOT / "tests/rogues.py"
SMALL = {"antennas": 16, "users": 4, "min_rate": 0, "draws": 2}


def test_a_file_an_instance_and_a_local_class_all_race(capfd):
    class Local(rogues.Share):
        pass

    specs = {"file": f"{FILE}:Share:part=0.5", "instance": rogues.Share(0.25), "class": Local}
    rows = run_study(**SMALL, allocators=specs)
    assert rows["total_power"].tolist() == [16, 8, 32] * 2
    assert capfd.readouterr().out == ""


def test_an_entry_point_races_but_cannot_take_a_built_in_name(tmp_path):
    info = tmp_path / "plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    points = "[noma_opt.allocators]\nmine = rogues:Share\nequal = rogues:Liar\n"
    (info / "entry_points.txt").write_text(points)
    command = [sys.executable, "-m", "noma_opt.compare", "--draws=2", "--format=json"]
    path = os.pathsep.join([str(tmp_path), str(FILE.parent)])
    output = subprocess.check_output(
        [*command, "--allocators", "mine", "equal"], env=os.environ | {"PYTHONPATH": path}
    )
    first, second = json.loads(output)
    assert first["sum_rate"] == second["sum_rate"]


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("raises", "failed", "RuntimeError: =boom()"),
        ("hangs", "time_limit", "time limit of 3 s"),
        ("exits", "failed", "exit code 3"),
        ("dies", "failed", "Crashed"),
        ("mutates", "failed", "Changed the problem"),
        ("nan", "failed", "NaN"),
        ("shape", "failed", "shape (3, 1)"),
        ("bare", "failed", "not an Allocation"),
        ("nothing", "failed", "power is None"),
    ],
)
def test_a_misbehaving_allocator_costs_its_own_row_only(fault, status, message):
    # The limit is a thousand times what the honest calls take, so a busy machine cannot reach it.
    options = SMALL | {"users": [3, 4], "draws": 1, "time_limit": 3 if fault == "hangs" else None}
    bad, neighbour, later, reference = run_study(
        **options, allocators=[rogues.Rogue(fault), "equal"]
    ).itertuples()
    assert (bad.status, bad.feasible) == (status, False)
    assert message in bad.message
    assert later.sum_rate == reference.sum_rate
    assert (
        neighbour.sum_rate
        == run_study(**options | {"time_limit": None}, allocators="equal")["sum_rate"][0]
    )


def test_a_false_claim_is_shown_and_its_bound_is_not_trusted():
    rows = run_study(**SMALL, allocators=[rogues.Liar(), "global"])
    assert rows["message"][0] == "Claimed optimal, but fails the audit on C2."
    assert rows["gap"][1::2].between(0, 1e-3).all()
    best, liar = summarise(rows).itertuples()
    assert liar.raw_sum_rate > best.sum_rate > liar.sum_rate == 0
    assert "claims success but fails the audit in 2 draws" in liar.note


def test_a_slow_first_call_is_not_timed():
    assert run_study(**SMALL, allocators=rogues.SlowToStart())["runtime_s"].max() < 0.5


@pytest.mark.parametrize(
    ("source", "spec", "message"),
    [
        ("x = (", ":A", "SyntaxError"),
        ("import os; os._exit(1)", ":A", "Crashed"),
        ("from rogues import Share", ":A", "It has: Share"),
        ("from rogues import Share", ":Share:size=1", "Its options: part"),
        ("", "", "Name the class"),
    ],
)
def test_a_file_that_cannot_load_is_bad_input(tmp_path, source, spec, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        run_study(**SMALL, allocators=f"{tmp_path / 'mine.py'}{spec}")


def test_a_check_shows_where_an_allocator_first_raised(cli, tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n    def allocate(self, problem): 1 / 0")
    run = cli("check", f"{tmp_path / 'mine.py'}:Mine")
    assert (run.code, run.out.count('mine.py", line 2')) == (1, 1)
