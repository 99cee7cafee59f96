"""The CPUs that code is compiled for: this very one, or baselines of its architecture that serve many."""

import functools
from typing import Any, NamedTuple

import llvmlite.binding as llvm

# The levels of the x86-64 psABI, each with what it adds to the one before, as LLVM names it.
X86_TARGETS = {
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str = ""

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")

    def machine(self) -> Any:
        """Return LLVM's code generator for this target."""
        # Gathers are several times slower than plain loads on the many Intel chips whose microcode guards them.
        features = ",".join(filter(None, [self.features, "+prefer-no-gather,+prefer-no-scatter" * self.is_x86]))
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.cpu, features, opt=3, reloc="static" if self.is_x86 else "default", codemodel="jitdefault", jit=True
        )


@functools.cache
def host() -> Target:
    """Return the target for exactly this CPU."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def family_of(processor: Target) -> list[Target]:
    """Return the baselines that `--precompile` builds for this processor's architecture."""
    return [Target(processor.triple, cpu) for cpu in (X86_TARGETS if processor.is_x86 else ["generic"])]


def runnable_on(processor: Target) -> list[Target]:
    """Return the targets whose code this processor can run, the fastest first."""
    usable, present = [], set(processor.features.split(","))
    for target in family_of(processor):
        if not {f"+{feature}" for feature in X86_TARGETS.get(target.cpu, "").split()} <= present:
            break
        usable.append(target)
    return [processor, *reversed(usable)]
