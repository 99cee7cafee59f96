"""The CUDA source under NVIDIA's compiler, and against its numba twins."""

import importlib
import re

import pytest

from bench.nvrtc import compile_file
from gpulighter._backends.cuda.source import (
    KERNEL_FOLDER,
    joined_source,
    kernel_declarations,
)
from gpulighter._tuning import adaptive, common, lighter
from tests.support.gpus import require

FILES = sorted({kernel.file for kernel in kernel_declarations().values()})
SOURCES = sorted(path.name for path in KERNEL_FOLDER.glob("*.cu*"))
WITHOUT_TWIN = ("basics.cuh", "lanes.cuh", "warp.cuh", "probe.cu")
IN_REGISTERS = (
    "survey_rows",
    "sample_rows",
    "shorten_rows",
    "trust_rows",
    "screen_fast_path_rows",
    "screen_greedy_rows",
)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("name", FILES)
def test_nvrtc_compiles_each_file_without_warnings_or_spills(name, architecture):
    require(not importlib.util.find_spec("cupy_backends") and "CuPy is not installed")
    cubin, usage = compile_file(name, architecture)
    assert cubin.startswith(b"\x7fELF")
    assert set(usage) == {kernel for kernel, declared in kernel_declarations().items() if declared.file == name}
    for kernel, used in usage.items():
        assert used.spilled_bytes == 0
        assert used.local_bytes <= (0 if kernel in IN_REGISTERS or name.startswith("text/") else 2048)


@pytest.mark.parametrize("source", [source for source in SOURCES if source not in WITHOUT_TWIN])
def test_twins_share_their_kernels_and_constants(source):
    stem, text = source.split(".")[0], (KERNEL_FOLDER / source).read_text()
    twin = importlib.import_module(f"gpulighter._kernels.{stem}")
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
    assert f"constexpr int BEAM_WIDTH = {adaptive.BEAM_WIDTH};" in joined_source("kmer_sizes")


def test_the_layout_header_is_written_from_python():
    source = joined_source("buckets")
    assert "struct Filter { u64* words; i64 buckets; i64 stride; i64 least_bits; };" in source
    assert "struct CorrectionTask { Batch batch; u8* qualities; Filter trusted;" in source
    assert "int ROW_STEP = 256;" in source and "u64 EVERY_READ = 4294967296ull;" in source


def test_no_header_is_left_for_cupys_cache_to_miss():
    assert [name for name in FILES if "#include" in joined_source(name)] == []
