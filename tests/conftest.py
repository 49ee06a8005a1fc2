import contextlib
import io
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from tiny_kernels import Package

from noma_opt.commands import main
from noma_opt.support import compiled
from noma_opt.support.compiled import require_compiled
from noma_opt.support.compiler import cache, interpreter, workers

require_compiled()  # or what a test runs would depend on the state of the cache
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    """Tables wrap at the terminal's width, which pytest's workers would set to 80."""
    monkeypatch.setenv("COLUMNS", "200")


@pytest.fixture
def cli():
    """Run `noma-opt` in this process, and return its exit code and output."""

    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                code = main([str(argument) for argument in arguments])
            except SystemExit as stop:
                code = stop.code
        return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())

    return run


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """A package of tiny kernels, with an empty cache of its own."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(interpreter._Allowance, "seconds", 0.0)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # Starting a process for each of these kernels would take longer than compiling it.
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    pool = workers._Pool()  # with no process from an earlier test in it
    monkeypatch.setattr(workers, "pool", pool)
    monkeypatch.setattr(compiled, "pool", pool)
    cache._folders.cache_clear()
    yield Package(tmp_path)
    cache._folders.cache_clear()
