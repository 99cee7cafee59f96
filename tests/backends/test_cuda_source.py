"""The CUDA source under NVIDIA's compiler, and against its numba twins."""

import importlib
import re

import pytest

from bench.nvrtc import compile_file
from gpulighter import _layout
from gpulighter._backends.cuda.source import (
    KERNEL_FOLDER,
    joined_source,
    kernel_declarations,
    struct_declarations,
)
from gpulighter._tuning import adaptive, common, lighter
from tests.support.cards import require

FILES = sorted(path.stem for path in KERNEL_FOLDER.glob("*.cu"))
SOURCES = sorted(path.name for path in KERNEL_FOLDER.glob("*.cu*"))
WITHOUT_TWIN = ("warp.cuh", "probe.cu")
IN_REGISTERS = ("survey_rows", "sample_rows", "shorten_rows", "trust_rows", "screen_plain_rows", "screen_greedy_rows")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", FILES)
def test_nvrtc_compiles_each_file_without_warnings_or_spills(name, architecture):
    require(not importlib.util.find_spec("cupy_backends") and "CuPy is not installed")
    cubin, usage = compile_file(name, architecture)
    assert cubin.startswith(b"\x7fELF")
    assert set(usage) == {kernel for kernel, (file, _) in kernel_declarations().items() if file == name}
    for kernel, used in usage.items():
        assert used.spilled_bytes == 0
        assert used.local_bytes <= (0 if kernel in IN_REGISTERS else 2048)


@pytest.mark.parametrize("source", [source for source in SOURCES if source not in WITHOUT_TWIN])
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
    assert set(declared).isdisjoint(vars(adaptive) | vars(common) | vars(lighter))
    assert f"constexpr int BEAM_WIDTH = {adaptive.BEAM_WIDTH};" in joined_source("lengths")


def test_structs_match_their_named_tuples():
    assert len(struct_declarations()) == 9
    for name, fields in struct_declarations().items():
        assert getattr(_layout, name)._fields == tuple(field.name for field in fields)


def test_no_header_is_left_for_cupys_cache_to_miss():
    assert [name for name in FILES if "#include" in joined_source(name)] == []
