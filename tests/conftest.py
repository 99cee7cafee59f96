from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import gpulighter
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._basics.memory import Budget
from gpulighter._cli.main import main
from gpulighter._native import loader
from gpulighter._native.modules import all_kernel_modules
from gpulighter._reads.parsing import blocks
from tests.support.gpus import why_no_emulator, why_no_gpu
from tests.support.reads import sequences_in, simulate

# Without a real GPU, `test_emulated` runs these in a process of their own.
collect_ignore_glob = ["gpu/*"] if why_no_gpu() else []

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser, pluginmanager):
    """A rented GPU machine may lack pytest-xdist. Its options are then accepted, and the tests run one by one."""
    if not pluginmanager.has_plugin("xdist"):
        for option in ("--numprocesses", "--maxprocesses", "--dist"):
            parser.addoption(option)


def pytest_sessionstart(session):
    """Compile every kernel once, before any test process needs it."""
    if not hasattr(session.config, "workerinput"):
        loader.load(all_kernel_modules())


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def small():
    return simulate()


@pytest.fixture
def reads_fq(small):
    return small.write(Path("reads.fq"))


@pytest.fixture(scope="session")
def expected(small, tmp_path_factory):
    """The corrected sequences of `small`, from a clean file."""
    folder = tmp_path_factory.mktemp("clean")
    gpulighter.correct(small.write(folder / "reads.fq"), output_dir=folder, device="cpu")
    return sequences_in(folder / "reads.cor.fq")


@pytest.fixture
def tiny_cells(monkeypatch):
    """Blocks of a few records, so that small files have many boundaries."""
    monkeypatch.setattr(blocks, "GRID_BYTES", 3000)
    monkeypatch.setattr(blocks, "OVERHANG_BYTES", 64)
    monkeypatch.setattr("gpulighter._engine.first_inflate.STRETCH_BYTES", 20_000)
    for backend in (CpuBackend, CudaBackend):
        monkeypatch.setattr(backend, "cell_bytes", lambda self, threads: 6000)
    # Such blocks take no memory to speak of, so a tight limit need not take threads away.
    monkeypatch.setattr(Budget, "leaving", lambda self, size: self)


class Finished(NamedTuple):
    code: int
    stdout: bytes
    stderr: str

    @property
    def error(self):
        """The one message of a failed run."""
        [line] = [line for line in self.stderr.splitlines() if line.startswith("gpulighter: error: ")]
        assert "Traceback" not in self.stderr and "GPULIGHTER_DEBUG" not in line
        return line


@pytest.fixture
def cli(capsysbinary):
    def run(*arguments, code=0):
        finished = main([str(argument) for argument in arguments])
        captured = capsysbinary.readouterr()
        assert finished == code, captured.err.decode()
        return Finished(finished, captured.out, captured.err.decode())

    return run


def pytest_terminal_summary(terminalreporter):
    if why_no_gpu():
        skipped = f" The GPU tests were skipped: {why_no_emulator()}." if why_no_emulator() else ""
        terminalreporter.write_line(f"Nothing ran on a real GPU: {why_no_gpu()}.{skipped}")
