"""Where global has not closed its bound, every output says so and uses the best answer found."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from noma_opt import Problem, export_problems, plot_study, run_study, score_powers, summarise
from noma_opt.study.sources.suite_families import LEARNING
from noma_opt.study.store.load import add_gaps

STOPPED = "global:time_limit=0"
PAIRS = [LEARNING[-1].problem(number) for number in range(2)]
EASY = Problem(np.eye(50), noise=1, budget=50, power_cap=1)


@pytest.fixture(scope="module")
def rows():
    return run_study(problems=[*PAIRS, EASY], allocators=[STOPPED, "wmmse", "full-power"])


def shortfalls(rows):
    return rows.groupby("draw")["sum_rate"].transform("max") - rows["sum_rate"]


def test_rows_have_their_gap_to_the_best_answer_and_keep_the_bound(rows):
    assert rows["certified"].tolist() == [False] * 6 + [True] * 3
    assert rows["gap"].tolist() == pytest.approx(shortfalls(rows).tolist(), abs=1e-3)
    assert (rows["upper_bound"] > 1.5 * rows["sum_rate"]).sum() == 2


def test_a_selection_keeps_its_gaps_and_an_older_csv_file_loses_its_loose_ones(rows):
    expected = shortfalls(rows)[rows["allocator"] == "full-power"].mean()
    bound = rows.groupby("draw")["upper_bound"].transform("min")
    older = rows.drop(columns=["certified", "track"]).assign(gap=bound - rows["sum_rate"])
    for given in (rows, rows.query("allocator == 'full-power'"), older):
        line = summarise(given).set_index("allocator").loc["full-power"]
        assert (line["gap"], line["uncertified_draws"]) == (pytest.approx(expected, abs=1e-3), 2)


def test_an_answer_that_breaks_a_constraint_is_not_the_best_found(rows):
    two = (
        rows[:2].drop(columns="gap").assign(feasible=[True, False], objective_value=[100.0, 300.0])
    )
    add_gaps(two, two["allocator"] == STOPPED)
    assert two["gap"].tolist() == [0, -200]


def test_a_joined_run_that_closed_the_bound_certifies_the_other():
    problems = [LEARNING[0].problem(number) for number in range(3)]
    stopped = run_study(problems=problems, allocators=[STOPPED, "full-power"])
    closed = run_study(problems=problems, allocators="global")
    assert not stopped["certified"].all()
    line = summarise(pd.concat([stopped, closed])).set_index("allocator").loc["full-power"]
    expected = closed["upper_bound"].mean() - line["sum_rate"]
    assert (line["gap"], line["uncertified_draws"]) == (pytest.approx(expected, abs=1e-3), 0)


def test_plots_name_what_their_gaps_are_measured_to(rows):
    for chosen, target in ((rows, "proved bound or, where"), (rows[:6], "best answer found")):
        figure = plot_study(chosen)["gap_vs_runtime"]
        (axes,) = figure.axes
        assert axes.get_ylabel() == "Gap to the best known (bit/s/Hz)"
        assert f"The gap is to the {target}" in figure.caption
        assert max(max(line.get_ydata()) for line in axes.lines) < shortfalls(rows).max()


def test_every_format_of_the_suite_says_so(cli, tmp_path):
    flags = ["compare", "--suite=learning", "--family=d2d-50", "--draws=2", "--out", tmp_path]
    flags += ["--no-report", "--allocators", STOPPED, "wmmse"]
    for form in ("table", "markdown", "latex"):
        text = " ".join(cli(*flags, "--format", form).out.split())
        assert "not closed in 2 problems" in text
        assert "The gap is to the best answer found" in text
    as_csv = pd.read_csv(io.StringIO(cli(*flags, "--format=csv").out))
    for lines in (as_csv, pd.DataFrame(json.loads(cli(*flags, "--format=json").out))):
        assert (lines["uncertified_draws"] == 2).all()
        assert lines["relative_gap"].max() < 0.1
    saved = pd.read_csv(tmp_path / "results.csv")
    assert not saved["certified"].any()
    assert saved["gap"].tolist() == pytest.approx(shortfalls(saved).tolist())


def test_powers_are_scored_against_the_best_answer_of_an_uncertified_set(tmp_path):
    path = export_problems(tmp_path / "set.npz", problems=PAIRS, allocators=STOPPED)
    rows = score_powers(path, {"mine": np.ones((2, 50))})
    assert not rows["certified"].any()
    assert rows["gap"].tolist() == pytest.approx(shortfalls(rows).tolist())
