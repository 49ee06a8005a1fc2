"""``cvxpy:solver=NAME``, and the two forms of the subproblem."""

import io
import pickle
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import pandas as pd
import pytest
import scs
from cases import CVXPY, crowded, near_the_edge
from noma_opt.solvers.algorithm_1.solver_options import solver_options

from noma_opt import InputError, Status, get_allocator

# QOCO and CVXOPT are not dependencies, so they are tried only where they happen to be installed.
SOLVERS = sorted({"CLARABEL", "SCS", "ECOS", "QOCO", "CVXOPT"} & set(cp.installed_solvers()))


def three_steps(name, problem, **options):
    return get_allocator(name, max_iterations=3, **options).allocate(problem)


@pytest.mark.parametrize("form", ["literal", "centred"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_follows_the_closed_form_in_either_form(solver, form):
    problem = near_the_edge(crowded(1), 0.7)
    exact = three_steps("kkt-newton", problem)
    found = three_steps("cvxpy", problem, solver=solver.lower(), form=form)
    assert found.history == pytest.approx(exact.history, abs=1e-3)
    assert found.budget_multiplier == pytest.approx(exact.budget_multiplier, rel=1e-2)
    assert "centred form" not in found.message
    assert 0 < found.solver_s < found.history_s[-1]


def test_the_named_solver_runs_with_its_own_options(monkeypatch):
    allocator = get_allocator("cvxpy", solver="SCS", max_iterations=1, alpha=1.2)
    calls = []
    solve = cp.Problem.solve

    def watched(program, solver, **options):
        calls.append((solver, options["alpha"]))
        return solve(program, solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", watched)
    pickle.loads(pickle.dumps(allocator)).allocate(crowded())
    assert calls == [("SCS", 1.2)]


@pytest.mark.parametrize(
    ("solver", "fault"),
    [("NOSUCH", "no installed solver called NOSUCH"), ("SCIPY", "SCIPY cannot solve a second")],
)
def test_a_solver_that_will_not_do_gets_a_list_of_those_that_would(solver, fault):
    with pytest.raises(InputError, match=f"{fault}.* would work here: .*CLARABEL.*SCS") as error:
        get_allocator("cvxpy", solver=solver)
    assert "SCIPY" not in str(error.value).partition("here:")[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_itr": 5}, "CLARABEL refuses .*max_itr"),
        ({"form": "plain"}, "literal"),
        ({"solver": 3}, "must be a name"),
    ],
)
def test_a_bad_option_is_refused_before_any_problem(options, cause):
    with pytest.raises(InputError, match=cause):
        get_allocator("cvxpy", **options)


def test_the_command_line_takes_a_solver_and_its_options(cli):
    small = ["--antennas=16", "--users=3", "--draws=1", "--allocators"]
    done = cli("compare", *small, "cvxpy:solver=SCS,max_iters=2", "cvxpy:solver=SCS")
    assert done.code == 0
    assert "cvxpy:solver=SCS,max_iters=2 *" in done.out
    assert "cvxpy:solver=SCS *" not in done.out


@pytest.mark.parametrize("name", [name for name in CVXPY if name != "cvxpy-scs"])
def test_high_sinrs_take_the_centred_form_and_say_so(name):
    problem = crowded(1, snr_db=60)
    found = three_steps(name, problem)
    assert found.history == pytest.approx(three_steps("kkt-newton", problem).history, abs=1e-4)
    assert "Fell back on the centred form, because the SINRs are too high" in found.message
    assert "too high" not in three_steps(name, problem, form="literal").message


def test_a_literal_solve_that_fails_is_done_again_in_the_centred_form(monkeypatch):
    solve = cp.Problem.solve

    def fail_if_literal(program, *arguments, **options):
        if "b" in program.param_dict:
            raise cp.SolverError
        return solve(program, *arguments, **options)

    monkeypatch.setattr(cp.Problem, "solve", fail_if_literal)
    problem = replace(crowded(1), min_rate=0.5)
    found = three_steps("cvxpy-clarabel", problem)
    assert found.status is Status.ITERATION_LIMIT
    assert "centred form, after an inaccurate solve, in 3 of 3 iterations" in found.message
    assert found.history == pytest.approx(three_steps("kkt-newton", problem).history, abs=1e-4)


@pytest.mark.skipif(not hasattr(scs, "LinearSolver"), reason="this SCS has QDLDL by default")
@pytest.mark.parametrize(
    ("options", "expected"), [({}, "qdldl"), ({"use_indirect": True}, "indirect")]
)
def test_scs_factorises_with_qdldl_unless_it_is_told_otherwise(options, expected, monkeypatch):
    allocator = get_allocator("cvxpy", solver="SCS", max_iterations=1, **options)
    used = []
    solve = scs.solve

    def watched(*data, **settings):
        found = solve(*data, **settings)
        used.append(found["info"]["lin_sys_solver"])
        return found

    monkeypatch.setattr(scs, "solve", watched)
    allocator.allocate(crowded())
    assert expected in used[0]


@pytest.mark.skipif("QOCO" not in SOLVERS, reason="QOCO is not installed")
def test_qoco_solves_the_centred_form():
    allocator = get_allocator("cvxpy", solver="QOCO", form="centred")
    for draw in range(4):
        problem = crowded(draw, users=32, antennas=256)
        assert allocator.allocate(problem).status is not Status.FAILED


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_refuses_a_misspelt_option(solver):
    with pytest.raises(InputError, match="abstoll"):
        get_allocator("cvxpy", solver=solver, abstoll=1e-3)


def test_a_tolerance_for_mosek_leaves_its_test_of_infeasibility_alone():
    own = {"mosek_params": {"MSK_IPAR_NUM_THREADS": 1}}
    ((name, parameters),) = solver_options("MOSEK", 1e-3, None, own).items()
    assert name == "mosek_params"
    assert parameters["MSK_DPAR_INTPNT_CO_TOL_REL_GAP"] == 1e-3
    assert parameters["MSK_IPAR_NUM_THREADS"] == 1
    assert not any("INFEAS" in parameter for parameter in parameters)


@pytest.mark.parametrize(
    "spec",
    ["cvxpy:tol_gap_abs=1e-2", "cvxpy:solver=SCS,eps=1e-2", "cvxpy-scs:solver_tolerance=1e-2"],
)
def test_two_tolerances_for_one_solver_are_refused(cli, spec):
    flags = ["--subproblems", "--users=2", "--draws=1", "--solver-tolerances=1e-6"]
    done = cli("compare", *flags, "--allocators", spec)
    assert done.code == 2
    assert "--solver-tolerances" in done.err


def test_a_solvers_log_stays_out_of_the_results():
    flags = ["--antennas=8", "--users=2", "--draws=1", "--format=csv", "--allocators"]
    specs = [f"cvxpy:solver={name},verbose=true,max_iterations=1" for name in ("CLARABEL", "SCS")]
    line = [sys.executable, "-m", "noma_opt.compare", *flags, *specs]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert len(done.stdout.splitlines()) == 3
    assert sorted(pd.read_csv(io.StringIO(done.stdout))["allocator"]) == specs
    assert "Clarabel.rs" in done.stderr
