"""The CUDA source under NVIDIA's compilers, against its numba twins, and the double against the real CuPy."""

import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bench.nvrtc import compile_file
from gpulighter import _layout, _tuning
from gpulighter._backends.cuda.source import (
    KERNEL_FOLDER,
    TUNING_HEADER,
    joined_source,
    kernel_declarations,
    struct_declarations,
    tuning_header,
)
from tests.support.files import environment

FILES = sorted(path.stem for path in KERNEL_FOLDER.glob("*.cu"))
SOURCES = sorted(path.name for path in KERNEL_FOLDER.glob("*.cu*"))
IN_REGISTERS = ("survey_rows", "sample_rows", "screen_plain_rows", "screen_greedy_rows")


def require(is_present, what):
    """These proofs may be skipped on a user's machine, but never in CI."""
    if not is_present:
        (pytest.fail if os.environ.get("GPULIGHTER_REQUIRE_CUDA_TOOLS") else pytest.skip)(f"{what} is not installed")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", FILES)
def test_nvrtc_compiles_the_loaded_source_without_spills(name, architecture):
    require(importlib.util.find_spec("cupy_backends"), "CuPy")
    cubin, usage = compile_file(name, architecture)
    assert cubin.startswith(b"\x7fELF")
    assert set(usage) == {kernel for kernel, (file, _) in kernel_declarations().items() if file == name}
    for kernel, used in usage.items():
        assert used.spilled_bytes == 0
        assert used.local_bytes <= (0 if kernel in IN_REGISTERS else 2048)


@pytest.mark.parametrize("name", FILES)
def test_each_file_compiles_alone_with_nvcc(name):
    require(shutil.which("nvcc"), "nvcc")
    Path(TUNING_HEADER).write_text(tuning_header())
    command = ["nvcc", "-cubin", "-arch=sm_80", "-Werror=all-warnings", "-I.", KERNEL_FOLDER / f"{name}.cu"]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("source", SOURCES)
def test_twins_share_their_kernels_and_constants(source):
    stem, text = source.split(".")[0], (KERNEL_FOLDER / source).read_text()
    twin = _layout if stem == "layout" else importlib.import_module(f"gpulighter._kernels.{stem}")
    # The CPU screens a row in the kernel that fixes it, since it has no warps to keep busy.
    kernels = [name for name in re.findall(r"__global__ void (\w+)", text) if not name.startswith("screen_")]
    assert [name for name in kernels if not hasattr(twin, name)] == []
    constants = {name: int(value, 0) for name, value in re.findall(r"constexpr \w+ (\w+) = (-?\w+);", text)}
    assert {name: getattr(twin, name) % 2**64 for name in constants} == {
        name: value % 2**64 for name, value in constants.items()
    }


def test_no_kernel_has_a_tuned_number_of_its_own():
    declared = re.findall(r"constexpr \w+ (\w+)", "".join((KERNEL_FOLDER / source).read_text() for source in SOURCES))
    assert set(declared).isdisjoint(vars(_tuning))
    assert f"constexpr int BEAM_WIDTH = {_tuning.BEAM_WIDTH};" in joined_source("search")


def test_structs_match_their_named_tuples():
    assert len(struct_declarations()) == 7
    for name, fields in struct_declarations().items():
        assert getattr(_layout, name)._fields == tuple(field.name for field in fields)


DOUBLED = [
    "empty",
    "zeros",
    "get_default_memory_pool",
    "ndarray.get",
    "ndarray.set",
    "ndarray.view",
    "RawModule",
    "RawModule.get_function",
    "RawKernel.__call__",
    "cuda.Stream",
    "cuda.Stream.synchronize",
    "cuda.alloc_pinned_memory",
    *(
        f"cuda.runtime.{name}"
        for name in ("driverGetVersion", "getDeviceCount", "getDevice", "getDeviceProperties", "memGetInfo")
    ),
]
# Cython functions have no signature to inspect, but spell it out in the first line of their docstring.
REAL_SIGNATURES = """
import inspect, json, operator, sys, cupy
def described(thing):
    try:
        return str(inspect.signature(thing)) + (thing.__doc__ if thing is cupy.RawKernel.__call__ else "")
    except ValueError:
        return thing.__doc__.split("\\n")[0]
print(json.dumps({name: described(operator.attrgetter(name)(cupy)) for name in sys.argv[1:]}))
"""


def test_the_doubles_signatures_are_cupys(double):
    require(importlib.util.find_spec("cupy_backends"), "CuPy")
    real = json.loads(subprocess.check_output([sys.executable, "-c", REAL_SIGNATURES, *DOUBLED], env=environment()))
    for name in DOUBLED:
        doubled = double
        for part in name.split("."):
            doubled = getattr(doubled, part)
        parameters = [parameter for parameter in inspect.signature(doubled).parameters if parameter != "self"]
        assert re.search(r"\(.*" + r"\b.*\b".join(parameters) + r".*\)", real[name]), (name, real[name])
