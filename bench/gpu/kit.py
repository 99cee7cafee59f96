"""Gathers what `python -m bench gpu` needs on a machine without a network: wheels, real reads and a genome."""

import argparse
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np

from bench.read_sets import GENOMES, genome_codes

ROOT = Path(__file__).resolve().parents[2]
DEFAULT_FOLDER = ROOT / "bench" / "kit"
WHEELS, READS, GENOME = "wheels", "real", "genome.2bit"
# The dependencies that a machine set up for numerical work on a GPU is unlikely to have.
CARRIED = ("isal", "backports.zstd", "rapidgzip")
# With the checkout itself, this stays under 50 MB.
MOST_BYTES, GENOME_BASES = 48_000_000, 56_000_000
NEWEST_GLIBC = 28
SHIFTS = np.array([6, 4, 2, 0], np.uint8)


def save_genome(codes: np.ndarray, kit: Path) -> None:
    """Store codes 0 to 3, four to a byte."""
    np.bitwise_or.reduce(codes[: len(codes) // 4 * 4].reshape(-1, 4) << SHIFTS, axis=1).tofile(kit / GENOME)


def load_genome(kit: Path) -> np.ndarray:
    return (np.fromfile(kit / GENOME, np.uint8)[:, None] >> SHIFTS & 3).ravel()


def _is_installed(distribution: str) -> bool:
    return any(importlib.metadata.distributions(name=distribution))


def use_wheels(kit: Path, site: Path) -> None:
    """Unpack the wheels of packages that are missing, for this process and its children. That needs no pip."""
    for wheel in sorted((kit / WHEELS).glob("*.whl")):
        if not _is_installed(wheel.name.partition("-")[0]):
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(site)
    sys.path.append(str(site))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH"), str(site)]))


def _download_wheels(folder: Path, python: str, machine: str) -> None:
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    wanted = [line.partition(";")[0] for line in dependencies if re.match(r"[\w.]+", line)[0] in CARRIED]
    if tuple(map(int, python.split("."))) >= (3, 14):
        wanted = [requirement for requirement in wanted if not requirement.startswith("backports")]
    platforms = [f"--platform=manylinux_2_{minor}_{machine}" for minor in range(17, NEWEST_GLIBC + 1)]
    options = ["--quiet", "--no-deps", "--only-binary=:all:", f"--python-version={python}", f"--dest={folder}"]
    command = [sys.executable, "-m", "pip", "download", *options, *platforms, f"--platform=manylinux2014_{machine}"]
    if subprocess.run([*command, *wanted]).returncode:
        sys.exit(f"bench: pip could not download {', '.join(wanted)} for Python {python} on {machine}")


def _reads_of_the_tests() -> list[Path]:
    """Return the real reads beside the clone: those of the parity tests, and then the others, smallest first."""
    from tests.support.reads import PARITY_READS, SHARED

    found = (SHARED / READS).glob("*.fq.gz")
    return sorted(found, key=lambda path: (path.name.removesuffix(".fq.gz") not in PARITY_READS, path.stat().st_size))


def _size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def main(words: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m bench gpu-kit", description=__doc__)
    parser.add_argument("--kit", type=Path, default=DEFAULT_FOLDER, help="the folder to fill (default: bench/kit)")
    parser.add_argument("--reads", nargs="+", type=Path, help="real reads (default: those of the tests, if present)")
    parser.add_argument("--python", default="3.12", help="the version on the GPU machine (default: %(default)s)")
    parser.add_argument("--machine", default="x86_64", choices=["x86_64", "aarch64"], help="its kind of CPU")
    arguments = parser.parse_args(words)
    if not re.fullmatch(r"3\.\d+", arguments.python):
        parser.error(f"--python takes a version such as 3.12, not {arguments.python!r}")
    if missing := [str(path) for path in arguments.reads or () if not path.is_file()]:
        parser.error(f"no such file: {', '.join(missing)}")
    if not GENOMES["human"].exists():
        sys.exit("bench: first run: apt-get install smalt-examples")
    kit = arguments.kit
    for name in (WHEELS, READS):
        (kit / name).mkdir(parents=True, exist_ok=True)
    for earlier in (kit / WHEELS).glob("*.whl"):
        earlier.unlink()
    _download_wheels(kit / WHEELS, arguments.python, arguments.machine)
    save_genome(genome_codes("human")[:GENOME_BASES], kit)
    for path in arguments.reads or _reads_of_the_tests():
        if (kit / READS / path.name).exists():
            continue
        if _size_of(kit) + path.stat().st_size <= MOST_BYTES:
            shutil.copyfile(path, kit / READS / path.name)
        else:
            print(f"bench: {path.name} is left out, since the kit would exceed {MOST_BYTES / 1e6:.0f} MB")
    reads = len(list((kit / READS).iterdir()))
    print(f"bench: {kit} holds {_size_of(kit) / 1e6:.1f} MB, with {reads} files of real reads")
