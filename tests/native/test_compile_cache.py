"""Compiled CPU code: cached safely, vectorised, and free of anything specific to x86."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpulighter._kernels.buckets import read_buckets
from gpulighter._layout import Filter
from gpulighter._native import loader
from tests.support.files import environment

SMALL_JOB = """
import logging, numpy as np
logging.basicConfig(level="INFO", format="%(message)s")
from gpulighter._kernels.buckets import read_buckets
from gpulighter._layout import Filter
copied = np.zeros(2, np.int64)
read_buckets(Filter(np.arange(8), 2, 4, 0), 1, 1, copied)
print(copied.tolist())
"""


def start(**variables):
    env = environment(**variables)
    return subprocess.Popen(
        [sys.executable, "-c", SMALL_JOB], env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def had_to_compile(process):
    printed, log = process.communicate()
    assert printed == "[4, 5]\n", log
    return "compiling" in log


@pytest.mark.slow
def test_first_runs_may_coincide_and_a_damaged_cache_heals():
    assert any([had_to_compile(process) for process in [start(GPULIGHTER_CACHE_DIR="cache") for _ in range(2)]])  # noqa: C419
    [cached] = Path("cache").iterdir()
    assert not had_to_compile(start(GPULIGHTER_CACHE_DIR="cache"))
    cached.write_bytes(cached.read_bytes()[:-9])
    assert had_to_compile(start(GPULIGHTER_CACHE_DIR="cache"))


@pytest.mark.slow
def test_a_home_that_cannot_be_written_still_runs_and_caches():
    variables = {"HOME": os.devnull, "XDG_CACHE_HOME": "", "GPULIGHTER_CACHE_DIR": "", "TMPDIR": os.getcwd()}
    assert had_to_compile(start(**variables))
    assert not had_to_compile(start(**variables))


def test_a_cache_folder_that_others_can_write_is_not_used(monkeypatch):
    monkeypatch.setenv("GPULIGHTER_CACHE_DIR", f"{os.devnull}/x")
    monkeypatch.setattr("tempfile.tempdir", os.getcwd())
    loader.cache_folder().chmod(0o777)
    assert loader.cache_folder() is None


def test_the_cache_key_covers_imported_sources(monkeypatch):
    source, names = loader._source, set()
    for edited in (None, "gpulighter._layout", "gpulighter._kernels.kmers", "gpulighter._native.intrinsics"):
        monkeypatch.setattr(loader, "_source", lambda module, edited=edited: source(module) + b"#" * (module == edited))
        names.add(loader._cache_name.__wrapped__("gpulighter._kernels.trust"))
    assert len(names) == 4


def test_a_kernel_refuses_arrays_of_the_wrong_kind():
    bloom = Filter(np.zeros(8, np.int64), 2, 4, 0)
    for arguments in [
        (bloom, 0, 1, np.zeros(2, np.int32)),
        (bloom, 0, 1, np.zeros(4, np.int64)[::2]),
        (tuple(bloom), 0, 1, bloom.words),
    ]:
        with pytest.raises(TypeError):
            read_buckets(*arguments)


GENERATED_CODE = """
import sys, llvmlite.binding as llvm
from gpulighter._native.compiler import optimised_module
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
for name in ("_reads.scan", "_reads.packing", "_kernels.trust"):
    open(f"{name}.ll", "w").write(code := str(optimised_module(f"gpulighter.{name}")))
    arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    module = llvm.parse_assembly(code)
    module.triple, module.data_layout = arm.triple, str(arm.target_data)
    open(f"{name}.s", "w").write(arm.emit_assembly(module))
"""


@pytest.mark.slow
def test_hot_loops_are_vectorised_and_compile_for_arm():
    subprocess.run([sys.executable, "-c", GENERATED_CODE], env=loader.compiler_environment(), check=True)
    for name in ("_reads.scan", "_reads.packing"):
        assert "load <32 x i8>" in Path(f"{name}.ll").read_text()
    trust = Path("_kernels.trust.ll").read_text()
    assert "mul <8 x i32>" in trust
    # Without a vector multiply of 64 bits, LLVM may rightly prefer scalar code for the hashes.
    assert re.search(r"mul <\d+ x i64>", trust) or "+avx512dq" not in loader._cpu()[1]
    for name in ("_reads.scan", "_reads.packing", "_kernels.trust"):
        assert "llvm.x86" not in Path(f"{name}.ll").read_text()
        assert re.search(r"v\d+\.(16b|4s)", Path(f"{name}.s").read_text())
