"""Which changes to a user's allocator a run folder notices, and which it lets pass."""

import runpy
import sys
import tempfile
from pathlib import Path

import pytest
import rogues
from cases import untimed

from noma_opt import load_study, run_study, summarise

SMALL = {"antennas": 16, "users": 5, "min_rate": 0.3, "draws": 1, "out": "run"}
MINE = """
from noma_opt import Allocation
{top}
class Mine:
    def allocate(self, problem):
        {inside}
        return Allocation([{share}] * problem.users, "heuristic")
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text, newline="\n"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, newline=newline)


def mine(top="", inside="", share="1.0"):
    return MINE.format(top=top, inside=inside, share=share)


@pytest.mark.parametrize(
    ("source", "edited"),
    [
        (mine("import deep", share="deep.SHARE"), "deep.py"),
        (mine("from front import SHARE", share="SHARE"), "deep.py"),
        (mine(inside="from kit import lazy", share="lazy.share()"), "kit/inner.py"),
        (mine("import sys; sys.path.append('lib'); import far", share="far.SHARE"), "lib/far.py"),
        (mine("deep = __import__('de' + 'ep')", share="deep.SHARE"), "deep.py"),
    ],
    ids=["direct", "indirect", "late", "elsewhere", "dynamic"],
)
def test_an_edit_to_a_module_that_it_imports_is_noticed(source, edited, capsys):
    for name in ("deep.py", "kit/inner.py", "lib/far.py", "unused.py", "kit/__init__.py"):
        write(name, "SHARE = 1.0\n")
    write("front.py", "from deep import SHARE\n")
    write("kit/lazy.py", "def share():\n    from .inner import SHARE\n    return SHARE\n")
    write("mine.py", source)
    assert run_study(**SMALL, allocators="mine.py:Mine")["total_power"][0] == 5
    write("unused.py", "SHARE = 0.25\n")
    write(edited, "SHARE = 1.0\n", newline="\r\n")
    run_study(**SMALL, allocators="mine.py:Mine")
    assert "Reusing 1" in capsys.readouterr().err
    write(edited, "SHARE = 0.25\n")
    module = edited.removesuffix(".py").removeprefix("lib/").replace("/", ".")
    assert run_study(**SMALL, allocators="mine.py:Mine")["total_power"][0] == 1.25
    assert f"Changed for mine.py:Mine: the module {module}." in capsys.readouterr().err


@pytest.mark.parametrize("where", ["top", "inside"])
def test_an_edit_to_a_module_that_an_instance_imports_is_noticed(where, tmp_path, monkeypatch):
    write("tuning.py", "SHARE = 1.0\n")
    write("script.py", mine(**{where: "import tuning"}, share="tuning.SHARE"))
    monkeypatch.syspath_prepend(tmp_path)
    instance = runpy.run_path("script.py", run_name="__main__")["Mine"]()
    try:
        run_study(**SMALL, allocators=instance)
        write("tuning.py", "SHARE = 0.25\n")
        assert run_study(**SMALL, allocators=instance)["total_power"][0] == 1.25
    finally:
        sys.modules.pop("tuning", None)


def test_an_edit_makes_a_new_version_and_undoing_it_brings_back_the_old_rows(capsys):
    asked = SMALL | {"min_rate": 0, "allocators": ["equal", "mine.py:Mine"]}
    write("mine.py", mine())
    first = run_study(**asked, snr_db=[10, 20])
    write("mine.py", mine(share="0.5"))
    second = run_study(**asked, snr_db=[20, 30])
    assert "Changed for mine.py:Mine: the code." in capsys.readouterr().err
    assert second["total_power"].tolist() == [32, 2.5] * 2
    newest = load_study("run").query("allocator != 'equal'")
    assert newest[["snr_db", "total_power"]].to_numpy().tolist() == [[20, 2.5], [30, 2.5]]
    every = load_study("run", superseded=True)
    assert every.query("allocator != 'equal'")["saved_version"].tolist() == [1, 1, 2, 2]
    for rows in (every, every.drop(columns="saved_version")):
        assert set(summarise(rows)["allocator"]) == {
            *("equal", "mine.py:Mine (version 1)", "mine.py:Mine (version 2)")
        }
    write("mine.py", mine())
    assert run_study(**asked, snr_db=[10, 20]).equals(first)
    assert set(load_study("run").query("allocator != 'equal'")["total_power"]) == {5}


@pytest.mark.parametrize(
    ("before", "after", "part"),
    [
        ("fixed", "equal", "the code"),
        ("fixed:ratio=2", "fixed:ratio=3", "the options"),
        (rogues.Share(0.5), rogues.Share(0.6), "the code"),
    ],
)
def test_another_method_under_the_same_label_is_another_version(before, after, part, capsys):
    run_study(**SMALL, allocators={"mine": before})
    rows = run_study(**SMALL, allocators={"mine": after})
    assert f"Changed for mine: {part}." in capsys.readouterr().err
    assert untimed(rows).equals(
        untimed(run_study(**SMALL | {"out": None}, allocators={"mine": after}))
    )


def test_line_ends_and_the_spelling_of_a_path_are_no_change():
    write("algos/mine.py", mine())
    first = run_study(**SMALL, allocators="algos/mine.py:Mine")
    write("algos/mine.py", mine(), newline="\r\n")
    for spec in ("algos/mine.py:Mine", r"algos\mine.py:Mine", r".\algos\mine.py:Mine"):
        assert run_study(**SMALL, allocators=spec).equals(first)
    assert load_study("run").equals(first)


def test_worker_processes_leave_no_temporary_folder(tmp_path, monkeypatch):
    (scratch := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", None)
    write("mine.py", mine())
    run_study(**SMALL | {"draws": 4}, allocators="mine.py:Mine", jobs=2)
    assert not list(scratch.glob("noma_opt-*"))


def test_a_retry_redoes_rows_that_ran_out_of_time_with_no_answer(capsys):
    late = "if os.path.exists('busy'): return Allocation({}, 'time_limit')"
    write("none.py", mine("import os", late.format("None")))
    write("some.py", mine("import os", late.format("[2.0] * 5")))
    write("busy", "")
    asked = SMALL | {"allocators": ["none.py:Mine", "some.py:Mine"]}
    assert run_study(**asked)["status"].tolist() == ["time_limit"] * 2
    Path("busy").unlink()
    run_study(**asked)
    assert "1 saved rows ran out of time with no answer; --retry" in capsys.readouterr().err
    assert run_study(**asked, retry_failed=True)["status"].tolist() == ["heuristic", "time_limit"]


def test_check_warns_of_a_heuristic_that_misses_minimum_rates(cli):
    run = cli("check", "equal")
    assert run.code == 0
    assert "warn  answers with rates that need 99.99% of the budget: misses" in run.out
    assert "outage" in run.out.splitlines()[-1]
    assert "warn" not in cli("check", "scaled-floor").out
