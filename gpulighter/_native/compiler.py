"""`python -m gpulighter._native.compiler MODULE...` writes stamped object files to stdout, each after its size.

There is one for each module and target. Targets come as JSON on stdin; without any, it is this CPU.
"""

import dis
import functools
import importlib
import json
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, get_type_hints

import llvmlite.binding as llvm
import numba
from numba import types

from gpulighter._native import cache
from gpulighter._native.cpu_targets import Target, host
from gpulighter._native.intrinsics import PRIMITIVES, Pointer, argument_unpacker
from gpulighter._native.loader import Kernel, element_of

# Without reference counting or Python's division checks, nothing in a kernel calls back into the interpreter.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_rewrites": True}
SCALARS = {int: types.int64, bool: types.boolean, type(None): types.none}


def numba_type(annotation: Any) -> Any:
    """Return numba's type for an annotation of the kernel language."""
    if annotation in SCALARS:
        return SCALARS[annotation]
    if element := element_of(annotation):
        return Pointer(element)
    members = [numba_type(member) for member in get_type_hints(annotation, include_extras=True).values()]
    return types.BaseTuple.from_types(members, annotation)


def signature_of(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function, include_extras=True)
    return numba_type(hints.pop("return"))(*map(numba_type, hints.values()))


_compiled: dict[FunctionType, Any] = {}


def jitted(function: FunctionType) -> Any:
    """Compile `function` for its annotated types, after the helpers that it calls."""
    if hasattr(function, "primitive"):
        return PRIMITIVES[function.primitive]
    if function not in _compiled:
        names = {step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL"}
        scope = dict(function.__globals__)
        scope.update({name: jitted(scope[name]) for name in sorted(names) if isinstance(scope.get(name), FunctionType)})
        rebound = FunctionType(function.__code__, scope)
        inline = hasattr(function, "always_inline")
        compile_it = numba.njit(signature_of(function), forceinline=inline, no_cfunc_wrapper=True, **OPTIONS)
        _compiled[function] = compile_it(rebound)
    return _compiled[function]


@functools.cache
def entry_point(kernel: Kernel) -> Any:
    """Return the C function `int64 f(int64 *arguments)` that runs the kernel."""
    signature = signature_of(kernel.function)
    body = jitted(kernel.function)
    unpack = argument_unpacker(types.Tuple(signature.args))

    def with_result(words: Any) -> Any:
        return body(*unpack(words))

    def without_result(words: Any) -> int:
        body(*unpack(words))
        return 0

    entry = without_result if signature.return_type is types.none else with_result
    return numba.cfunc(types.int64(Pointer("int64")), _nrt=False)(entry)


def optimised_module(module_name: str, target: Target) -> Any:
    """Return an LLVM module with every kernel of a Python module, each exported under its own name."""
    members = vars(importlib.import_module(module_name)).values()
    kernels = [member for member in members if isinstance(member, Kernel) and member.module == module_name]
    machine = target.machine()
    linked = llvm.parse_assembly("")
    linked.triple, linked.data_layout = machine.triple, str(machine.target_data)
    for kernel in kernels:
        entry = entry_point(kernel)
        part = llvm.parse_assembly(entry.inspect_llvm())
        part.triple, part.data_layout = linked.triple, linked.data_layout
        for symbol in [*part.functions, *part.global_variables]:
            if symbol.name == entry.native_name:
                symbol.name = kernel.name
            elif not symbol.is_declaration:
                symbol.linkage = "internal"
        linked.link_in(part)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(linked, passes)
    # Only now is it plain that no kernel can raise, which leaves numba's error reporting dead.
    tidy = llvm.create_new_module_pass_manager()
    tidy.add_ipsccp_pass()
    tidy.add_simplify_cfg_pass()
    tidy.add_global_dead_code_eliminate_pass()
    tidy.run(linked, llvm.create_pass_builder(machine, tuning))
    # Loading an object with an unknown symbol would abort the process, so refuse to make one.
    foreign = [f.name for f in linked.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if foreign:
        raise RuntimeError(f"{module_name} calls outside itself: {', '.join(foreign)}")
    return linked


def _own_modules() -> list[str]:
    return [name for name in sys.modules if name.partition(".")[0] == cache.PACKAGE.name]


def sources_of(module_name: str) -> set[str]:
    """Return the modules that shape a module's code: all that a fresh import of it loads, and this compiler."""
    loaded = {name: sys.modules.pop(name) for name in _own_modules()}
    try:
        importlib.import_module(module_name)
        return {*_own_modules(), "gpulighter._native.compiler", "gpulighter._native.intrinsics"}
    finally:
        for name in _own_modules():
            del sys.modules[name]
        sys.modules.update(loaded)


def stamped_object(module_name: str, target: Target) -> bytes:
    """Compile a module for a target, and return its object file behind the stamp of its sources."""
    stamp = cache.stamp_of(sources_of(module_name))
    return stamp + target.machine().emit_object(optimised_module(module_name, target))


if __name__ == "__main__":
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    targets = [Target(*fields) for fields in json.loads(sys.stdin.read() or "[]")] or [host()]
    for requested in sys.argv[1:]:
        for wanted in targets:
            stamped = stamped_object(requested, wanted)
            sys.stdout.buffer.write(len(stamped).to_bytes(8, "little") + stamped)
