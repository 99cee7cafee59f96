"""Installed away from the checkout, the package corrects reads and finds its kernels."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import ROOT, environment
from tests.support.gpus import EMULATOR, require, why_no_emulator
from tests.support.reads import sequences_in

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
WHERE = "from gpulighter._backends.cuda.source import KERNEL_FOLDER; print(KERNEL_FOLDER)"


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_works_on_both_back_ends(reads_fq, expected, origin):
    if origin == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "-w", "dist", ROOT], check=True)
        [requirement] = Path("dist").iterdir()
    elif (ROOT / ".git").exists():
        requirement = f"git+file://{ROOT}"
    else:
        pytest.skip("not a git checkout")
    site = Path("site").absolute()
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, requirement], check=True)
    env = environment(PYTHONPATH=site)
    assert subprocess.check_output([sys.executable, "-c", WHERE], env=env, text=True).startswith(str(site))
    assert (site / "gpulighter" / "py.typed").exists() and os.listdir(site / "bin") == ["gpulighter"]
    for device, prefix in (("cpu", []), ("cuda", EMULATOR)):
        require(prefix and why_no_emulator())
        command = [*prefix, site / "bin" / "gpulighter", reads_fq, "--device", device, "-o", device]
        subprocess.run(command, env=env, check=True)
        assert sequences_in(f"{device}/reads.cor.fq") == expected


def test_the_public_names_are_these():
    errors = {"FailedSamplesError", "GpulighterError", "InputError", "OutputError", "ResourceError", "UsageError"}
    assert set(gpulighter.__all__) == errors | {
        "correct",
        "correct_samples",
        "RunSummary",
        "SampleSummary",
        "survey",
        "Survey",
        "TrustedSet",
        "Summary",
        "FileSummary",
        "FilterSummary",
        "__version__",
    }
    assert all(issubclass(getattr(gpulighter, name), gpulighter.GpulighterError) for name in errors)
    assert [path.name for path in (ROOT / "gpulighter").iterdir() if not path.name.startswith("_")] == ["py.typed"]
