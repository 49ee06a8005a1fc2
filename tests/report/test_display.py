"""What a user sees of results and of progress, in a terminal and in a notebook."""

import io
import sys
import time
from dataclasses import replace

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from noma_opt import Allocation, Problem, audit_power, get_allocator
from noma_opt.commands import main
from noma_opt.support import terminal
from noma_opt.support.terminal import Terminal

PROBLEM = Problem(np.eye(40) + 0.001, noise=0.1, budget=40, min_rate=1)


def names(result):
    return [line.split(":")[0].strip() for line in repr(result).splitlines()[1:]]


def test_an_allocation_shows_its_status_first_and_its_arrays_last_and_short():
    result = get_allocator("kkt-newton", trace=True, tolerance=0).allocate(PROBLEM)
    assert names(result)[0] == "status"
    assert names(result)[-4:] == ["power", "history", "rate_multipliers", "trace"]
    assert len(repr(result)) < 600
    assert "(40 values)" in repr(result)


@pytest.mark.parametrize("power", [None, "text", [[1, 2], [3]], np.float32(1), np.array(1.0), []])
def test_a_malformed_allocation_still_prints(power):
    assert set(names(Allocation(power, "failed", history=np.arange(9)))) == {
        *("status", "power", "history")
    }


def test_an_audit_shows_its_verdict_first_with_the_size_of_a_violation():
    audit = audit_power(PROBLEM, np.full(40, 1.5))
    assert names(audit)[:3] == ["feasible", "violations", "value"]
    assert names(audit)[-3:] == ["rates", "decoded_rates", "sic_position"]
    assert "violations: C2 by 20\n" in repr(audit)


def test_a_problem_says_in_one_line_whether_it_is_feasible():
    assert repr(PROBLEM) == (
        "Problem(feasible, 40 users, 40 beams, sum rate, budget=40, noise=0.1, min_rate=1, "
        "sic='adaptive')"
    )
    hard = repr(replace(PROBLEM, min_rate=np.arange(40), power_cap=2))
    assert hard.startswith("Problem(infeasible")
    assert "min_rate=0 to 39, power_cap=2" in hard


class Screen(io.StringIO):
    def isatty(self):
        return True

    def lines(self):
        """What is left to see, once each carriage return has done its work."""
        found = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            found.append(seen.rstrip())
        return found


def test_quick_work_shows_no_bar(monkeypatch):
    monkeypatch.setattr(terminal, "QUIET_S", 600)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    with Terminal().progress("Rows", 2) as advance:
        advance(2)
    assert screen.getvalue() == ""


def test_a_bar_appears_by_itself_during_a_long_first_step(monkeypatch):
    monkeypatch.setattr(terminal, "QUIET_S", 0.2)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    with Terminal().progress("Rows", 4, done=1):
        deadline = time.monotonic() + 30
        while not screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert screen.lines()[0].startswith("Rows [#####---------------] 1/4")


@pytest.mark.parametrize(("bar", "lines"), [(None, 0), (False, 0), (True, 1)])
def test_a_log_gets_no_bar_unless_asked_and_then_one_line(monkeypatch, capsys, bar, lines):
    monkeypatch.setattr(terminal, "QUIET_S", 0)
    with Terminal(bar).progress("Rows", 2) as advance:
        advance(1)
        advance(1)
    assert len(capsys.readouterr().err.splitlines()) == lines


def test_bars_nest_and_notes_stand_on_lines_of_their_own(monkeypatch):
    monkeypatch.setattr(terminal, "QUIET_S", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    with Terminal().progress("Rows", 2) as advance:
        with Terminal().progress("Compiling", 3):
            assert screen.lines()[0].startswith("Compiling [")
            Terminal().say("A note.")
        advance(2)
    note, bar, rest = screen.lines()
    assert (note, bar[:31], rest) == ("A note.", "Rows [####################] 2/2", "")


def test_a_notebook_shows_a_bar_as_plain_text(tmp_path):
    code = (
        "import time\nfrom noma_opt.support.terminal import QUIET_S, Terminal\n"
        "with Terminal().progress('Rows', 2) as advance:\n"
        "    time.sleep(QUIET_S)\n    advance(1)\n    advance(1)"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    shown = "".join(output["text"] for output in notebook.cells[0].outputs)
    assert shown.split("\r")[-1].startswith("Rows [####################] 2/2")
    assert "ipywidgets" not in shown


@pytest.mark.parametrize("stdout", [Screen, io.StringIO])
def test_a_note_is_printed_once_wherever_the_table_goes(stdout, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := stdout())
    monkeypatch.setattr(sys, "stderr", err := Screen())
    flags = "--antennas 8 16 --users 4 --draws 2 --allocators equal"
    assert main(["compare", *flags.split()]) == 0
    assert (out.getvalue() + err.getvalue()).count("Steering vectors have unit norm") == 1
