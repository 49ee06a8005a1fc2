"""The route for a tested Numba, with every use of it that its manual does not promise.

They serve two ends. Machine code travels as bytes, from a compiler process or the cache. And a
kernel is optimised once, together with all that it calls: left alone, Numba optimises and emits
each callee by itself, and then again inside each of its callers.
"""

import functools
import pickle
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import cloudpickle
import llvmlite.binding
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock

from noma_opt.support.compiler.source import SHARED_FLAGS, KernelSource

_ENTRY_FLAGS = {"no_cfunc_wrapper": True, **SHARED_FLAGS}
# Our loops are over some tens of users. LLVM's further copies of each, for long arrays, would take
# a sixth of the time to compile, and seldom run.
_LLVM_OPTIONS = ("force-vector-interleave=1", "unroll-runtime=0", "enable-epilogue-vectorization=0")


def load(kernel: KernelSource, code: bytes) -> Callable[..., Any]:
    """Return the machine code that `compile_whole` made, ready to call."""
    entry = numba.njit(**_ENTRY_FLAGS)(kernel.py_func)  # under the lock, this could deadlock
    with global_compiler_lock:  # a user's thread may be compiling a function of its own
        entry.targetctx.refresh()
        entry.add_overload(CompileResult._rebuild(entry.targetctx, *pickle.loads(code)))
        entry.disable_compile()
    return entry


def compile_whole(kernel: KernelSource) -> bytes:
    """Return the machine code of a kernel and all that it calls."""
    flags = _ENTRY_FLAGS | {"_nrt": kernel.flags["_nrt"]}
    entry = numba.njit(kernel.signature, **flags)(kernel.entry())
    with global_compiler_lock:
        return cloudpickle.dumps(entry.overloads[kernel.signature]._reduce())


@functools.cache
def callee(kernel: KernelSource) -> Any:
    """Return what stands for a kernel where another one calls it: its code, not yet optimised."""
    flags = {"no_cpython_wrapper": True, "pipeline_class": _pipeline(), **_ENTRY_FLAGS}
    return numba.njit(kernel.signature, **flags, **kernel.flags)(kernel.py_func)


@functools.cache
def _pipeline() -> type:
    """Return a compiler that stops at LLVM's IR, and leaves the rest to the outermost caller."""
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
                    function.linkage = "internal"
                    function.name = f"{function.name}.copy"
            return module

    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
            super().__init__(typing, target, Library(target.codegen(), "kernel"), *rest)

    return Pipeline
