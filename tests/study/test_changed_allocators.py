"""Which changes to a user's allocator a run folder notices, and which it lets pass."""

import hashlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from cases import ROOT

from noma_opt import InputError, load_study, run_study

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
    with pytest.raises(InputError, match=rf"{module}, which allocator mine.py:Mine imports, has"):
        run_study(**SMALL, allocators="mine.py:Mine")


@pytest.mark.parametrize("where", ["top", "inside"])
def test_an_edit_to_a_module_that_an_instance_imports_is_noticed(where, tmp_path, monkeypatch):
    write("tuning.py", "SHARE = 1.0\n")
    write("script.py", mine(**{where: "import tuning"}, share="tuning.SHARE"))
    monkeypatch.syspath_prepend(tmp_path)
    instance = runpy.run_path("script.py", run_name="__main__")["Mine"]()
    try:
        run_study(**SMALL, allocators=instance)
        write("tuning.py", "SHARE = 0.25\n")
        with pytest.raises(InputError, match="tuning, which allocator Mine imports, has changed"):
            run_study(**SMALL, allocators=instance)
    finally:
        sys.modules.pop("tuning", None)


def test_an_older_folder_that_has_no_record_of_the_modules_is_not_extended():
    shutil.copytree(ROOT / "tests/data/release_1_1", ".", dirs_exist_ok=True)
    asked = SMALL | {"out": "source", "allocators": "spread.py:Spread:tilt=0.2"}
    with pytest.raises(InputError, match="cannot show whether shares has changed"):
        run_study(**asked)


def test_line_ends_and_the_spelling_of_a_path_are_no_change():
    write("algos/mine.py", mine())
    first = run_study(**SMALL, allocators="algos/mine.py:Mine")
    write("algos/mine.py", mine(), newline="\r\n")
    for spec in ("algos/mine.py:Mine", r"algos\mine.py:Mine", r".\algos\mine.py:Mine"):
        assert run_study(**SMALL, allocators=spec).equals(first)
    assert load_study("run").equals(first)


def test_an_older_folder_of_a_file_with_windows_line_ends_extends_with_either():
    write("mine.py", mine(), newline="\r\n")
    run_study(**SMALL, allocators="mine.py:Mine")
    unix, windows = (
        hashlib.sha256(mine().replace("\n", end).encode()).hexdigest() for end in ("\n", "\r\n")
    )
    older = Path("run/run.json").read_text().replace(unix, windows)
    assert windows in older
    for end in ("\r\n", "\n"):
        write("run/run.json", older)
        write("mine.py", mine(), newline=end)
        assert len(run_study(**SMALL | {"draws": 2}, allocators="mine.py:Mine")) == 2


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
