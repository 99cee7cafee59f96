"""Compiled CPU code: cached safely, vectorised, and free of anything specific to x86."""

import itertools
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from gpulighter._kernels.buckets import read_buckets
from gpulighter._layout import Filter
from gpulighter._native import cache, loader
from gpulighter._native.cpu_targets import X86_TARGETS, Target, family_of, host, runnable_on
from gpulighter._native.modules import all_kernel_modules
from tests.support.files import environment, files_in

SMALL_JOB = """
import logging, numpy as np
logging.basicConfig(level="INFO", format="%(message)s")
from gpulighter._kernels.buckets import read_buckets
from gpulighter._layout import Filter
copied = np.zeros(2, np.int64)
read_buckets(Filter(np.arange(8), 2, 4, 0), 1, 1, copied)
print(copied.tolist())
"""


def start(prelude="", **variables):
    env = environment(**variables)
    return subprocess.Popen(
        [sys.executable, "-c", prelude + SMALL_JOB], env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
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
    cache.writable_folder().chmod(0o777)
    assert cache.writable_folder() is None


@pytest.mark.parametrize("variable", [None, "XDG_CACHE_HOME", "GPULIGHTER_CACHE_DIR"])
def test_no_folder_is_named_after_a_home_that_is_missing(cli, monkeypatch, variable):
    for name in ("HOME", "XDG_CACHE_HOME", "GPULIGHTER_CACHE_DIR"):
        monkeypatch.setenv(name, "~/kept") if name == variable else monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    monkeypatch.setattr("tempfile.tempdir", os.getcwd())
    assert cache.writable_folder() == Path(f"gpulighter-cache-{os.getuid()}").absolute()
    assert "has no home" in cli("--precompile", code=2).error
    assert not Path("~").exists()
    monkeypatch.setenv("HOME", os.path.abspath("home"))
    assert cache.writable_folder().is_relative_to(os.path.abspath("home"))


WAYS_TO_IMPORT = [
    ("import gpulighter._tuning.number0 as tuning", "tuning.NUMBER"),
    ("import gpulighter._tuning.number1", "gpulighter._tuning.number1.NUMBER"),
    ("from gpulighter._tuning import (\n    common,\n    number2 as tuning,\n)", "tuning.NUMBER"),
    ("from .._tuning.number3 import NUMBER", "NUMBER"),
    ("if True: from gpulighter._tuning.number4 import *", "NUMBER"),
    ("import importlib\nNUMBER = importlib.import_module('.number' + '5', 'gpulighter._tuning').NUMBER", "NUMBER"),
    ("from gpulighter._tuning.number6 import NUMBER", "NUMBER"),
]
TOLD_NUMBERS = """
import importlib, logging, sys
from gpulighter._native import loader
logging.basicConfig(level="INFO")
loader.load(sys.argv[1:])
print(*(importlib.import_module(name).told(0) for name in sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_module_changes_that_it_imports_in_any_way():
    package = Path(shutil.copytree(cache.PACKAGE, "gpulighter"))
    numbers = [package / f"_tuning/number{way}.py" for way in range(6)] + [package / "_tuning/number6/__init__.py"]
    numbers[-1].parent.mkdir()
    for way, (statement, number) in enumerate(WAYS_TO_IMPORT):
        kernel = f"@kernel\ndef told(more: int) -> int:\n    return {number} + more\n"
        (package / f"_kernels/way{way}.py").write_text(
            f"from gpulighter._native.language import kernel\n{statement}\n{kernel}"
        )

    def told(number):
        for path in numbers:
            path.write_text(f"NUMBER = {number}\n")
        command = [sys.executable, "-c", TOLD_NUMBERS, *(f"gpulighter._kernels.way{way}" for way in range(7))]
        variables = environment(GPULIGHTER_CACHE_DIR="cache", PYTHONDONTWRITEBYTECODE=1)
        finished = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert finished.stdout.split() == [str(number)] * 7, finished.stderr
        return "compiling" in finished.stderr

    assert told(1) and told(22)
    (package / "_cli/main.py").write_text("# No kernel imports this.\n")
    assert not told(22)


def test_the_cache_key_covers_the_versions_of_numba_llvmlite_and_python(monkeypatch):
    of_numba, *others = cache._versions()
    assert version("numba") in of_numba and others == [version("llvmlite"), sys.version_info[:2]]
    name = cache._file_name("gpulighter._kernels.trust", host())
    monkeypatch.setattr(cache, "_versions", lambda: (of_numba + "1", *others))
    assert cache._file_name("gpulighter._kernels.trust", host()) != name


ON_ANOTHER_CPU = """
import os, llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: "generic"
os.access = lambda path, mode: "cache" not in str(path)
"""


@pytest.mark.slow
def test_a_precompiled_cache_serves_another_cpu_although_it_is_read_only(cli, monkeypatch):
    monkeypatch.setenv("GPULIGHTER_CACHE_DIR", "cache")
    monkeypatch.setattr("gpulighter._native.modules.all_kernel_modules", lambda: ["gpulighter._kernels.buckets"])
    assert "the compiled code is in cache" in cli("--precompile").stderr
    assert len(files_in("cache")) == len(family_of(host()))
    assert not had_to_compile(start(ON_ANOTHER_CPU, TMPDIR=os.getcwd()))
    monkeypatch.setenv("GPULIGHTER_CACHE_DIR", f"{os.devnull}/x")
    assert "x: cannot be written" in cli("--precompile", code=1).error
    assert "takes no read files" in cli("--precompile", "reads.fq", code=2).error


def test_a_cpu_gets_the_best_level_that_it_can_run():
    def levels_for(features):
        flags = ",".join(f"+{feature}" for feature in features.split()) + ",-avx512f"
        return [target.cpu for target in runnable_on(Target("x86_64-unknown-linux-gnu", "own", flags))]

    second, third, fourth = X86_TARGETS.values()
    assert levels_for(f"{second} {third} {fourth}") == ["own", "x86-64-v4", "x86-64-v3", "x86-64-v2"]
    assert levels_for(f"{second} {third} avx512f avx512cd") == ["own", "x86-64-v3", "x86-64-v2"]
    assert levels_for(f"{second} avx") == ["own", "x86-64-v2"]
    assert levels_for("sse2") == ["own"]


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
from gpulighter._native.cpu_targets import Target, host
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
ARM = {"macos": Target("arm64-apple-darwin", "apple-m1"), "linux": Target("aarch64-unknown-linux-gnu", "generic")}
for name in sys.argv[1:]:
    for system, target in ARM.items():
        open(f"{name}.{system}", "w").write(target.machine().emit_assembly(optimised_module(name, target)))
    if name.endswith(("scan", "packing", "trust")):
        open(f"{name}.ll", "w").write(str(optimised_module(name, host())))
"""


@pytest.mark.slow
def test_hot_loops_are_vectorised_and_every_kernel_compiles_for_arm():
    modules = all_kernel_modules()
    subprocess.run([sys.executable, "-c", GENERATED_CODE, *modules], env=loader.compiler_environment(), check=True)
    for name in ("_reads.parsing.scan", "_reads.parsing.packing"):
        assert "load <32 x i8>" in Path(f"gpulighter.{name}.ll").read_text()
    trust = Path("gpulighter._kernels.trust.ll").read_text()
    assert "mul <8 x i32>" in trust
    # Without a vector multiply of 64 bits, LLVM may rightly prefer scalar code for the hashes.
    assert re.search(r"mul <\d+ x i64>", trust) or "+avx512dq" not in host().features
    for name in ("_reads.parsing.scan", "_reads.parsing.packing", "_kernels.trust"):
        assert "llvm.x86" not in Path(f"gpulighter.{name}.ll").read_text()
        assert re.search(r"v\d+\.(16b|4s)", Path(f"gpulighter.{name}.linux").read_text())
    assert len(modules) > 15
    for module, system in itertools.product(modules, ("macos", "linux")):
        code = Path(f"{module}.{system}").read_text()
        # A symbol that the process lacks would abort it.
        named = set(re.findall(r"^\s+bl?\s+([\w.$]+)|:abs_g\w+:([\w.$]+)|\s([\w.$]+)@GOTPAGE", code, re.MULTILINE))
        foreign = {"".join(symbol) for symbol in named} - set(re.findall(r"^([\w.$]+):", code, re.MULTILINE))
        assert "\tret" in code and {symbol.lstrip("_") for symbol in foreign} <= {
            "memcpy",
            "memset",
            "memmove",
            "bzero",
        }
