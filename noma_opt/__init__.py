"""Compare power allocation solvers for beamspace MIMO-NOMA.

The public names are those in ``__all__``: here, and in ``convex``, ``objectives``, ``radio``,
``pairing``, ``schemes`` and ``paper``. They load on first use, so that ``--help`` is quick.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# A checkout that shadows a plain install must still find the installed solvers and baselines.
__path__ = extend_path(__path__, __name__)
__version__ = "1.3.0"

if TYPE_CHECKING:
    from noma_opt.allocator import Allocation, PowerAllocator, Status
    from noma_opt.audit import audit_power
    from noma_opt.files.channels import read_channels
    from noma_opt.files.problem_set import read_problems
    from noma_opt.pairing.build import build_problem
    from noma_opt.problem import Problem
    from noma_opt.registry import get_allocator, list_allocators
    from noma_opt.report.figures import plot_study
    from noma_opt.report.folder import write_report
    from noma_opt.report.plots import plot
    from noma_opt.study.methods.contract import check_allocator
    from noma_opt.study.run.study import run_study
    from noma_opt.study.sets.export import export_problems
    from noma_opt.study.sets.score import score_powers
    from noma_opt.study.store.load import load_study
    from noma_opt.study.summary.summary import summarise
    from noma_opt.support.errors import InputError, InputWarning

_HOMES = {
    "Allocation": "allocator",
    "InputError": "support.errors",
    "InputWarning": "support.errors",
    "PowerAllocator": "allocator",
    "Problem": "problem",
    "Status": "allocator",
    "audit_power": "audit",
    "build_problem": "pairing.build",
    "check_allocator": "study.methods.contract",
    "export_problems": "study.sets.export",
    "get_allocator": "registry",
    "list_allocators": "registry",
    "load_study": "study.store.load",
    "plot": "report.plots",
    "plot_study": "report.figures",
    "read_channels": "files.channels",
    "read_problems": "files.problem_set",
    "run_study": "study.run.study",
    "score_powers": "study.sets.score",
    "summarise": "study.summary.summary",
    "write_report": "report.folder",
}

__all__ = [
    "Allocation",
    "InputError",
    "InputWarning",
    "PowerAllocator",
    "Problem",
    "Status",
    "audit_power",
    "build_problem",
    "check_allocator",
    "export_problems",
    "get_allocator",
    "list_allocators",
    "load_study",
    "plot",
    "plot_study",
    "read_channels",
    "read_problems",
    "run_study",
    "score_powers",
    "summarise",
    "write_report",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'noma_opt' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"noma_opt.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
