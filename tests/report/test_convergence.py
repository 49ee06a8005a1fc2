"""The times inside a run, and the plots of the gap against the iteration and the time."""

import re

import numpy as np
import pytest
from cases import ALGORITHM_1, crowded

from noma_opt import get_allocator, plot_study, run_study

SMALL = {"antennas": 16, "users": 6, "min_rate": 0.5}


@pytest.fixture(scope="module")
def rows():
    allocators = ["global", "kkt-newton:tolerance=0,max_iterations=4"]
    return run_study(**SMALL, draws=5, allocators=allocators, arrays=True)


def with_histories(rows, gaps, milliseconds):
    """Return the rows with these gaps in the histories of kkt-newton. None is a failed draw."""
    rows = rows.copy()
    bound = rows.loc[rows["allocator"] == "global", "upper_bound"].tolist()
    for draw, index in enumerate(rows.index[rows["allocator"] != "global"]):
        if gaps[draw] is None:
            rows.loc[index, ["status", "feasible"]] = "failed", False
            rows.loc[index, ["objective_value", "sum_rate", "gap"]] = np.nan
        else:
            rows.at[index, "history"] = bound[draw] - np.array(gaps[draw])
            rows.at[index, "history_s"] = 1e-3 * np.array(milliseconds[: len(gaps[draw])])
    return rows.assign(allocator=rows["allocator"].str.partition(":")[0])


def curve(figure):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith("kkt-newton"))


def test_a_slow_draw_that_ends_makes_no_cliff(rows):
    gaps = [[900, 800, 700, 0.1], *[[4, 3, 2, 1]] * 2, [4, 3], [4, 3, 2, 1]]
    figures = plot_study(with_histories(rows, gaps, [1, 2, 4, 8]))
    assert curve(figures["convergence"]).get_ydata() == pytest.approx([4, 3, 2, 1])

    times, heights = curve(figures["convergence_vs_time"]).get_data()
    assert (times[0], times[-1]) == pytest.approx((1, 8))
    assert np.interp([1.5, 3, 6], times, heights) == pytest.approx([4, 3, 2])


def test_an_unanswered_draw_counts_and_is_said(rows):
    gaps = [[1, 1], [2, 2], [3, 3], None, None]
    figures = plot_study(with_histories(rows, gaps, [1, 2]))
    for name in ("convergence", "convergence_vs_time"):
        assert curve(figures[name]).get_ydata()[-1] == pytest.approx(3)
        assert "counts as a value of 0: kkt-newton in 2 draws" in figures[name].caption


def test_rows_without_times_keep_the_plot_against_the_iteration(rows):
    figures = plot_study(rows.drop(columns="history_s"))
    assert "convergence" in figures
    assert "convergence_vs_time" not in figures


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
@pytest.mark.parametrize("name", [*ALGORITHM_1, "cvxpy-sca", "slsqp", "fast", "global"])
def test_each_entry_of_a_history_has_its_time(name, sic):
    options = {"max_iterations": 3} if name.startswith("cvxpy") else {}
    result = get_allocator(name, **options).allocate(crowded(3, precoder="svd", sic=sic))
    assert len(result.history_s) == len(result.history) > 0
    assert (np.diff([0, *result.history_s]) >= 0).all()
    assert result.history_s[-1] > 0
    assert name not in ALGORITHM_1 or 0 < result.solver_s < result.history_s[-1]


def test_arrays_keep_the_multipliers():
    problem = crowded(1)
    (row,) = run_study(problems=[problem], allocators="kkt-newton", arrays=True).itertuples()
    answer = get_allocator("kkt-newton").allocate(problem)
    assert answer.rate_multipliers.any()
    assert row.budget_multiplier == answer.budget_multiplier
    assert row.rate_multipliers.tolist() == answer.rate_multipliers.tolist()


def test_the_table_names_algorithm_1_and_gives_the_time_inside_the_solver(cli):
    allocators = ["fast", "kkt-newton", "cvxpy-scs:max_iterations=2"]
    out = cli("compare", "--antennas=16", "--users=4", "--draws=2", "--allocators", *allocators).out
    named = re.search(r"Algorithm 1: (.*)\.", out)[1]
    assert set(named.split(", ")) == set(allocators[1:])
    assert re.search(r"time.* in solver", out)
    (line,) = (line for line in out.splitlines() if line.startswith("cvxpy-scs"))
    whole, inside = map(float, line.split()[-2:])
    assert 0 < inside < whole
