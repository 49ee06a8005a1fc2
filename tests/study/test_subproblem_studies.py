"""``compare --subproblems`` is an ordinary study, in which every solver gets the same steps."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, crowded, untimed

from noma_opt import (
    InputError,
    Problem,
    export_problems,
    get_allocator,
    load_study,
    plot_study,
    run_study,
    summarise,
)
from noma_opt.convex import Subproblem

SMALL = {"antennas": 16, "users": 4, "draws": 2, "subproblems": True}
FLAGS = ["compare", "--subproblems", "--antennas=16", "--users=4", "--draws=2"]
RESIDUALS = ["primal_residual", "dual_residual", "duality_gap"]
OVERSPENDER = """
from dataclasses import replace
from noma_opt.solvers.algorithm_1.kkt import KktNewton

class Overspender(KktNewton):
    def solve_subproblem(self, step):
        answer = super().solve_subproblem(step)
        return replace(answer, power=answer.power * (1 + 1e-7))
"""


@pytest.fixture(scope="module")
def race():
    solvers = {"allocators": ["kkt-bisection", "cvxpy-clarabel"], "solver_tolerances": [1e-8, 1e-3]}
    return run_study(**SMALL, **solvers, arrays=True)


def test_each_iteration_is_that_step_of_the_exact_path():
    problem = crowded(1)
    path = get_allocator("kkt-newton", tolerance=0, trace=True).allocate(problem).trace
    rows = run_study(problems=[problem], subproblems=True, allocators="kkt-bisection", arrays=True)
    assert rows["iteration"].tolist() == [1, 5, 20]
    for row in rows.itertuples():
        step = path[row.iteration - 1]
        assert row.power == pytest.approx(step.power, rel=1e-7)
        assert row.budget_multiplier == pytest.approx(step.budget_multiplier, rel=1e-6)
        assert row.rate_multipliers == pytest.approx(step.rate_multipliers, rel=1e-6)


def test_a_row_has_the_residuals_of_the_solvers_own_answer():
    problem = crowded(1)
    solver = "cvxpy-scs:solver_tolerance=0.01"
    (row,) = run_study(
        problems=[problem], subproblems=True, iteration=1, allocators=solver
    ).itertuples()
    step = Subproblem(problem)
    answer = step.solve("cvxpy-scs", solver_tolerance=0.01)
    found = (row.primal_residual, row.dual_residual, row.duality_gap)
    assert found == pytest.approx(step.residuals(answer))
    assert row.dual_residual > 1e-6
    assert row.solver_iterations == answer.iterations
    assert 0 < row.solver_s < row.runtime_s


def test_a_miss_that_another_study_would_take_for_rounding_is_not_moved(tmp_path):
    (tmp_path / "over.py").write_text(OVERSPENDER)
    mine = f"{tmp_path / 'over.py'}:Overspender"
    rows = run_study(**SMALL, iteration=1, allocators=mine)
    assert rows["primal_residual"].tolist() == pytest.approx([1e-7, 1e-7], rel=1e-3)
    assert not rows["feasible"].any()


def test_a_tighter_tolerance_gives_a_smaller_residual(race):
    worst = race.groupby("allocator")["dual_residual"].max()
    for name in ("kkt-bisection", "cvxpy-clarabel"):
        loose = worst[f"{name}:solver_tolerance=0.001"]
        assert worst[f"{name}:solver_tolerance=1e-08"] < 0.1 * loose


def test_the_plot_of_accuracy_has_each_solvers_medians(race):
    figure = plot_study(race)["accuracy_vs_solver_time"]
    points = [x for x in figure.axes[0].lines if x.get_label().startswith("cvxpy-clarabel (")]
    times, errors = np.vstack([point.get_xydata() for point in points]).T
    assert "(a) has solver_tolerance=0.001." in figure.caption
    own = race[race["allocator"].str.startswith("cvxpy")].assign(
        error=lambda rows: rows[RESIDUALS].abs().max(axis=1)
    )
    medians = own.groupby("allocator")[["solver_s", "error"]].median()
    assert sorted(errors) == pytest.approx(sorted(medians["error"]))
    assert sorted(times) == pytest.approx(sorted(1e3 * medians["solver_s"]))


def test_a_failure_counts_as_an_infinite_residual(cli):
    solvers = ["kkt-newton", "cvxpy-scs:solver_iterations=2"]
    lines = summarise(run_study(**SMALL, iteration=1, allocators=solvers)).set_index("allocator")
    assert lines.loc[solvers[1], "duality_gap"] == np.inf
    assert lines.loc[solvers[0], "duality_gap"] < 1e-9
    table = cli(*FLAGS, "--iteration=1", "--allocators", *solvers).out
    (failing,) = (line for line in table.splitlines() if line.startswith(solvers[1]))
    assert "100%" in failing


def test_a_folder_grows_by_draws_iterations_and_settings_as_if_run_at_once(tmp_path):
    asked = SMALL | {"allocators": "kkt-newton"}
    more = {"draws": 3, "iteration": [2, 5], "snr_db": [10, 20]}
    run_study(**asked, iteration=5, out=tmp_path)
    saved = load_study(tmp_path)
    grown = run_study(**asked | more, out=tmp_path, jobs=2)
    order = ["snr_db", "iteration", "draw"]
    whole, grown_part = (
        untimed(rows).drop(columns=["run", "setting"]).sort_values(order, ignore_index=True)
        for rows in (run_study(**asked | more), grown)
    )
    pd.testing.assert_frame_equal(grown_part, whole)
    assert set(saved["runtime_s"]) < set(grown["runtime_s"])
    with pytest.raises(InputError, match="subproblems"):
        run_study(**asked | more | {"subproblems": False, "iteration": None}, out=tmp_path)


def test_labels_stay_beside_the_iteration():
    problems = [crowded(0), crowded(1), crowded(2)]
    asked = {"labels": {"cell": ["b", "a", "b"]}, "iteration": [1, 2], "allocators": "kkt-newton"}
    rows = run_study(problems=problems, subproblems=True, arrays=True, **asked)
    first = rows[rows["iteration"] == 1].sort_values("draw")
    assert first["cell"].tolist() == ["b", "a", "b"]
    for problem, power in zip(problems, first["power"], strict=True):
        assert power == pytest.approx(Subproblem(problem).solve().power)


@pytest.mark.parametrize(
    "source",
    [
        ["--channels", ROOT / "examples/channels.mat", "--users=4", "--sic=adaptive"],
        ["--gains", ROOT / "examples/gains.mat", "--noise=1", "--power-cap=1"],
        ["--suite=standard"],
        ["--users=4", "--objective=energy-efficiency"],
    ],
    ids=["channels", "gains", "suite", "energy"],
)
def test_other_sources_give_subproblems(cli, source):
    asked = ["--draws=1", "--iteration=2", "--allocators=kkt-newton", "--format=csv"]
    done = cli("compare", "--subproblems", *source, *asked)
    lines = pd.read_csv(io.StringIO(done.out)).query("feasible_draws > 0")
    assert len(lines) > 0
    assert (lines[RESIDUALS] < 1e-6).all(axis=None)


def test_the_report_has_the_table_and_the_plots(cli, tmp_path):
    solvers = ["--allocators", "kkt-newton", "--solver-tolerances", "1e-3", "1e-9"]
    done = cli(*FLAGS, *solvers, "--out", tmp_path)
    for text in (done.out, (tmp_path / "report.html").read_text("utf-8")):
        assert "kkt-newton at 1e-9" in text
        assert "in solver" in text
    assert "The dual residual is" in text
    assert "Worst" in (tmp_path / "table.tex").read_text("utf-8")
    plots = {path.stem for path in (tmp_path / "plots").glob("*.pdf")}
    assert {"accuracy_vs_solver_time", "accuracy_vs_runtime", "duality_gap_vs_iteration"} < plots


def test_infeasible_draws_are_counted_and_have_no_residuals(cli, tmp_path):
    done = cli(*FLAGS, "--min-rate=30", "--allocators=kkt-newton", "--out", tmp_path)
    assert done.code == 0
    assert "No draw is feasible" in done.out
    assert load_study(tmp_path)[RESIDUALS].isna().all(axis=None)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"allocators": "slsqp"}, "slsqp .*kkt-newton"),
        ({"schemes": "sdma"}, "does not apply to --subproblems"),
        ({"repair": True}, "repairs nothing"),
        ({"objective": "max-min"}, "no subproblem for the objective max-min"),
        ({"iteration": 0}, "iteration"),
        ({"solver_tolerances": [-1]}, "tolerance"),
        ({"subproblems": False, "iteration": 5}, "--subproblems"),
    ],
)
def test_what_cannot_be_raced_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        run_study(**SMALL | asked)


def test_subproblems_cannot_be_exported(tmp_path):
    with pytest.raises(InputError, match="subproblems"):
        export_problems(tmp_path / "set.npz", **SMALL)


def test_an_adaptive_problem_that_only_another_order_serves_has_subproblems():
    gains = [[4.0, 3.5], [3.0, 0.01], [0.02, 2.0]]
    problem = Problem(gains, [0, 0, 1], noise=0.1, budget=0.5, min_rate=[1, 1, 2], sic="adaptive")
    assert not replace(problem, sic="assumed").is_feasible()
    rows = run_study(problems=[problem], subproblems=True, allocators="wmmse")
    assert (rows[RESIDUALS].abs() < 1e-6).all(axis=None)
