"""Compiles the product's CUDA source with NVRTC, which needs no GPU, and reads what ptxas says of each kernel."""

import re
from functools import cache
from typing import NamedTuple

from gpulighter._backends.cuda.source import COMPILE_OPTIONS, joined_source

# Headers are pasted in, and no file uses all of their constants.
UNUSED_IS_FINE = "--diag-suppress=177"
REPORT = re.compile(
    r"Function properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    r".*?Used (\d+) registers(?:[^\n]*?(\d+) bytes smem)?",
    re.DOTALL,
)


class Usage(NamedTuple):
    registers: int
    local_bytes: int
    spilled_bytes: int
    shared_bytes: int


@cache
def compile_file(name: str, architecture: str) -> tuple[bytes, dict[str, Usage]]:
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(joined_source(name), f"{name}.cu", [], [])
    try:
        # NVRTC 13 keeps a cache of its own, and has nothing to report about what it finds there.
        no_cache = ["--no-cache"] if nvrtc.getVersion() >= (12, 9) else []
        options = [*COMPILE_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v", UNUSED_IS_FINE, *no_cache]
        nvrtc.compileProgram(program, options)
        cubin, log = nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    if "warning" in log:
        raise RuntimeError(log)
    return cubin, {
        kernel: Usage(int(registers), int(stack), int(stores) + int(loads), int(shared or 0))
        for kernel, stack, stores, loads, registers, shared in REPORT.findall(log)
    }
