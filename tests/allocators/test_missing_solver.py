"""A back end that cannot be imported is named, and is never called a numerical error."""

import sys

import cvxpy as cp
import pytest
from cases import crowded

from noma_opt import InputError, Status, get_allocator


def test_a_missing_solver_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    with pytest.raises(InputError, match="ECOS is not installed; `pip install ecos`"):
        get_allocator("cvxpy-ecos")


@pytest.mark.parametrize("name", ["cvxpy-clarabel", "cvxpy-sca", "cvxpy-gp"])
def test_a_solver_whose_binary_does_not_load_is_named_with_the_cause(name, tmp_path, monkeypatch):
    (tmp_path / "clarabel.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "clarabel", raising=False)
    with pytest.raises(InputError, match=r"cannot be imported .*DLL load failed.*force-reinstall"):
        get_allocator(name)


def test_a_solver_that_cvxpy_did_not_find_is_no_numerical_error(monkeypatch):
    def missing(*args, **kwargs):
        raise cp.SolverError("The solver SCS is not installed.")

    monkeypatch.setattr(cp.Problem, "solve", missing)
    result = get_allocator("cvxpy-scs").allocate(crowded())
    assert result.status is Status.FAILED
    assert "could not import SCS" in result.message


def test_a_default_run_goes_on_without_ecos(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    done = cli("compare", "--antennas=8", "--users=2", "--draws=1")
    assert done.code == 0
    assert "cvxpy-clarabel" in done.out
    assert "pip install ecos" in done.err
