"""The GPU back end gives the CPU back end's bytes."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._backends.base import Half
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._layout import LEVELS, STRONG, CorrectRule, SampleRule, TrustRule
from gpulighter._methods import lighter
from gpulighter._reads.in_memory import block_of
from gpulighter._reads.packing import QualityCoding, Skip, _pack
from gpulighter._stats.costs import STEP_COSTS, cost_table, trial_costs
from gpulighter._stats.position_test import Witnessing, bars
from tests.support.reads import shared, simulate

WORD_BOUNDARIES = [length + off for length in (32, 64, 96, 128, 256, 384, 640) for off in (-1, 0, 1)]
READ_SETS = {
    "word boundaries": {"lengths": WORD_BOUNDARIES, "size": 1500},
    "short and empty": {"lengths": [0, 1, 5, 20, 30, 31, 32, 33, 62, 63, 64, 150], "size": 800, "depth": 50},
    "many Ns": {"n_rate": 0.02, "size": 1200},
    "noisy diploid": {"error_rate": 0.05, "heterozygosity": 0.02, "size": 1200, "depth": 40, "lengths": [120]},
    "every level": {"size": 100, "depth": 700, "lengths": [80], "error_rate": 0.02},
}


def packed_from(reads):
    block = block_of([read.sequence.encode() for read in reads], [read.quality.encode() for read in reads])
    return _pack(block, range(block.records), QualityCoding(33, 3), 7 << 44 | 5, Skip(0, 0), with_qualities=True)


def every_answer(backend, packed, k, is_adaptive, buckets=300):
    sampling = SampleRule(k, 12345, 5 << 28, LEVELS if is_adaptive else 1)
    adaptive = TrustRule(bars(Witnessing(k, 0.31, 0.02, 15, 0.01, 0.003, 0.01, 0, 0.003, 5)), 1, 1, STRONG, 3, 7 << 29)
    rule = adaptive if is_adaptive else lighter.trust_rule(0.2, 0.0)
    backend.allocate(buckets, (Half.SAMPLED, Half.TRUSTED))
    backend.sample(packed.batch, sampling)
    backend.wait()
    backend.trust(packed.batch, sampling, rule)
    answers = {half.name: backend.read_buckets(half, 0, buckets).tolist() for half in Half}
    for level in (0, 3, 6) if k >= 11 else ():
        answers[f"survey {level}"] = sorted(backend.survey(packed.batch, k, level).tolist())
    costs = cost_table(tuple(trial_costs(0.001)), (2, 1, 0, 0, -3, -2, -7, -4))
    for limit, least_run, relative_cost, reports_support in ((2, 0, 70, 1), (16, 3, 10, 0)):
        correcting = CorrectRule(k, limit, least_run, costs, STEP_COSTS, 35, 20, relative_cost, reports_support)
        edits, verdicts = backend.correct(packed, correcting, is_adaptive)
        answers[f"edits {limit}"], answers[f"verdicts {limit}"] = sorted(edits.tolist()), verdicts.tolist()
    return answers


@pytest.mark.parametrize("is_adaptive", [True, False])
@pytest.mark.parametrize("k", [3, 7, 15, 21, 31, 32, 33, 42, 43, 57, 58, 63])
@pytest.mark.parametrize("name", READ_SETS)
def test_kernels_agree_on_generated_reads(cupy, name, k, is_adaptive):
    packed = packed_from(simulate(**READ_SETS[name], seed=k).reads)
    expected = every_answer(CpuBackend(), packed, k, is_adaptive)
    assert every_answer(CudaBackend(cupy), packed, k, is_adaptive) == expected
    assert np.any(expected["SAMPLED"])
    assert expected["edits 16"] or not 15 <= k <= 21


@pytest.mark.parametrize("is_adaptive", [True, False])
def test_kernels_agree_when_an_overfull_filter_offers_many_paths(cupy, is_adaptive):
    packed = packed_from(simulate(**READ_SETS["noisy diploid"]).reads)
    expected = every_answer(CpuBackend(), packed, 13, is_adaptive, buckets=90)
    assert every_answer(CudaBackend(cupy), packed, 13, is_adaptive, buckets=90) == expected


def test_an_empty_batch_gives_nothing(cupy):
    answers = every_answer(CudaBackend(cupy), packed_from([]), 21, is_adaptive=True)
    assert answers == every_answer(CpuBackend(), packed_from([]), 21, is_adaptive=True)
    assert not any(np.any(answer) for answer in answers.values())


def test_results_that_overflow_their_buffers_are_fetched_whole(cupy, monkeypatch):
    packed = packed_from(simulate(size=1200).reads)
    expected = every_answer(CpuBackend(), packed, 21, is_adaptive=True)
    for module in ("cpu", "cuda"):
        monkeypatch.setattr(f"gpulighter._backends.{module}.backend.expected_edits", lambda batch: 3)
        monkeypatch.setattr(f"gpulighter._backends.{module}.backend.expected_finds", lambda batch, level: 3)
    assert every_answer(CpuBackend(), packed, 21, is_adaptive=True) == expected
    assert every_answer(CudaBackend(cupy), packed, 21, is_adaptive=True) == expected


def whole_job(reads, device, **options):
    extras = {"save_trusted": "set.glt", "corrections": "log.tsv", "report": "page.html"}
    paths = {name: Path(device, file) for name, file in extras.items()}
    summary = gpulighter.correct(
        reads, device=device, output_dir=device, annotate=True, multiqc=device, **paths, **options
    )
    assert summary.device.startswith("CPU" if device == "cpu" else "GPU")
    assert summary.bases_corrected > 1000
    return {path.name: path.read_bytes() for path in Path(device).iterdir()}


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_whole_jobs_agree_on_generated_reads(cupy, reads_fq, method):
    assert whole_job(reads_fq, "cuda", method=method, batch_size=100, threads=3) == whole_job(
        reads_fq, "cpu", method=method
    )


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
@pytest.mark.parametrize("name", ["human-hiseq", "human-novaseq", "lambda"])
def test_whole_jobs_agree_on_real_reads(cupy, name, method):
    Path("real.fq").write_bytes(gzip.decompress(shared(f"real/{name}.fq.gz").read_bytes()))
    assert whole_job("real.fq", "cuda", method=method) == whole_job("real.fq", "cpu", method=method)
