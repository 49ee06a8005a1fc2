import contextlib
import io
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from noma_opt.commands import main
from noma_opt.support.compiled import require_compiled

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
