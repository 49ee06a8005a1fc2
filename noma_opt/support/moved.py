"""Let pickles find the classes whose modules have moved since a release."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the new ones that have its names.
_HOMES = {
    "errors": "support.errors",
    "files.rays.line_array": "files.rays.antennas",
    "schemes.joint": "schemes.optimised.joint schemes.optimised.rsma",
    "schemes.scheduled": "schemes.optimised.scheduled",
    "schemes.sdma": "schemes.optimised.sdma",
    "solvers.cvxpy_sca": "solvers.general.cvxpy_sca",
    "solvers.cvxpy_step": "solvers.algorithm_1.cvxpy_step",
    "solvers.fast": "solvers.local.fast",
    "solvers.global_optimum": "solvers.proof.global_optimum",
    "solvers.kkt": "solvers.algorithm_1.kkt",
    "solvers.slsqp": "solvers.general.slsqp",
}


class MovedModules:
    """An entry of `sys.meta_path`, which imports an old name as a view of the new module."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        known = package == "noma_opt" and rest in _HOMES
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _HOMES[module.__name__.partition(".")[2]].split():
            home = import_module(f"noma_opt.{name}")
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("_")})
