"""Every use of Numba that its manual does not promise. Without them, kernels are plain ``njit``.

They serve two ends. Machine code travels as bytes, from a compiler process or the cache. And a
kernel is optimised once, together with all that it calls: left alone, Numba optimises and emits
each callee by itself, and then again inside each of its callers.
"""

import functools
import operator
import pickle
import warnings
from collections.abc import Callable
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import cloudpickle
import llvmlite.binding
import numba

from noma_opt.support.compiler.source import SHARED_FLAGS, KernelSource, callees_as

_PRIVATE_NAMES = {
    "compiler": ["CompileResult._reduce", "CompileResult._rebuild", "Compiler"],
    "dispatcher": ["Dispatcher.add_overload"],
    "codegen": ["JITCodeLibrary._get_module_for_linking", "JITCodeLibrary.add_linking_library"],
    "cpu": ["CPUTargetOptions._nrt", "CPUTargetOptions.no_cpython_wrapper"],
}
_ENTRY_FLAGS = {"no_cfunc_wrapper": True, **SHARED_FLAGS}
# Our loops are over some tens of users. LLVM's further copies of each, for long arrays, would take
# a sixth of the time to compile, and seldom run.
_LLVM_OPTIONS = ("force-vector-interleave=1", "unroll-runtime=0", "enable-epilogue-vectorization=0")
_troubles: list[str] = []


def are_present() -> bool:
    """Return whether this Numba has the private names, and they have worked so far."""
    _check_names()
    return not _troubles


@functools.cache
def _check_names() -> None:
    try:
        for module, names in _PRIVATE_NAMES.items():
            operator.attrgetter(*names)(import_module(f"numba.core.{module}"))
    except (ImportError, AttributeError) as error:
        give_up(error)


def give_up(error: Exception) -> None:
    """Warn that the private names failed, and do without them from now on."""
    _troubles.append(f"{type(error).__name__}: {error}")
    warnings.warn(
        f"Numba {numba.__version__} does not work as noma_opt expects ({_troubles[-1]}). "
        "Results are the same, but every run now compiles again, and solvers are slower. "
        "Install the Numba that constraints.txt names.",
        RuntimeWarning,
        stacklevel=1,
    )


def load(kernel: KernelSource, code: bytes) -> Callable[..., Any]:
    """Return the machine code that `compile_whole` made, ready to call."""
    entry = numba.njit(**_ENTRY_FLAGS)(kernel.py_func)
    entry.targetctx.refresh()
    rebuild = import_module("numba.core.compiler").CompileResult._rebuild
    entry.add_overload(rebuild(entry.targetctx, *pickle.loads(code)))
    entry.disable_compile()
    return entry


def compile_whole(kernel: KernelSource) -> bytes:
    """Return the machine code of a kernel and all that it calls."""
    names = ", ".join(f"a{i}" for i in range(len(kernel.signature)))
    scope: dict[str, Any] = {"__name__": kernel.py_func.__module__, "body": kernel}
    # Its name must be its own: all machine code in a process shares one table of symbols.
    name = f"{kernel.name}_{kernel.digest[:16]}"
    exec(f"def {name}({names}): return body({names})", scope)
    flags = _ENTRY_FLAGS | {"_nrt": kernel.flags["_nrt"]}
    with callees_as(_unoptimised):
        entry = numba.njit(kernel.signature, **flags)(scope[name])
    return cloudpickle.dumps(entry.overloads[kernel.signature]._reduce())


@functools.cache
def _unoptimised(kernel: KernelSource) -> Any:
    flags = {"no_cpython_wrapper": True, "pipeline_class": _pipeline(), **_ENTRY_FLAGS}
    return numba.njit(kernel.signature, **flags, **kernel.flags)(kernel.py_func)


@functools.cache
def _pipeline() -> type:
    """Return a compiler that stops at LLVM's IR, and leaves the rest to the outermost caller."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    for option in _LLVM_OPTIONS:
        llvmlite.binding.set_option("", f"-{option}")

    class Library(JITCodeLibrary):
        codegen = SimpleNamespace(set_env=lambda *_: None)  # it has no memory to point at

        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.callees: dict[Any, None] = {}  # each before those that it calls

        def add_linking_library(self, library: Any) -> None:
            for callee in (library, *getattr(library, "callees", ())):
                self.callees[callee] = self.callees.pop(callee, None)

        def finalize(self) -> None:
            pass

        def own_module(self) -> Any:
            return super()._get_module_for_linking()

        def _get_module_for_linking(self) -> Any:
            module = self.own_module().clone()
            wanted = {function.name for function in module.functions if not function.is_declaration}
            for callee in self.callees:
                own = getattr(callee, "own_module", callee._get_module_for_linking)
                module.link_in(own(), preserve=True)
            for function in module.functions:
                # Numba knows its reference counters by name, and removes most calls of them.
                known = function.name in wanted or function.name.startswith("NRT_")
                if not (known or function.is_declaration):
                    # LLVM may change a copy's arguments, and its loader matches even internal
                    # names. So no copy may stand in for another, or for the kernel itself.
                    function.linkage, function.name = "internal", f"{function.name}.copy"
            return module

    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
            super().__init__(typing, target, Library(target.codegen(), "kernel"), *rest)

    return Pipeline
