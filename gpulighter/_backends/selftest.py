"""Before a GPU gets a job, it must give the CPU's answers on a small one that runs every kernel."""

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend, Half
from gpulighter._backends.cpu.backend import KERNELS, CpuBackend
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.driver import INSTALL_EXTRA, UnusableGpuError, first_line, import_cupy
from gpulighter._basics.errors import ResourceError
from gpulighter._basics.units import with_unit
from gpulighter._layout import DEPTH_CLASSES, LETTERS, LEVELS, MAX_K, STRONG, CorrectRule, SampleRule, TrustRule
from gpulighter._native import loader
from gpulighter._reads.in_memory import block_of
from gpulighter._reads.packing import Packed, QualityCoding, batches_of
from gpulighter._stats.costs import STEP_COSTS, cost_table, trial_costs

GENOME_BASES, READS, BUCKETS = 1500, 300, 512
ERROR_RATE, ALPHA = 0.015, 0.375
# Room for the smallest batches of many threads.
MIN_FREE_BYTES = 256_000_000


def _test_reads() -> Packed:
    """Mixed lengths, with errors and Ns. Both back ends get the same, so they need not be the same on every machine."""
    random = np.random.default_rng(0)
    letters = np.frombuffer(LETTERS + b"N", np.uint8)
    genome, sequences, qualities = letters[random.integers(0, 4, GENOME_BASES)], [], []
    for length in [*random.integers(10, 200, READS), 500]:
        read = genome[random.integers(GENOME_BASES - length) :][:length]
        read = np.where(random.random(length) < ERROR_RATE, random.choice(letters, length), read)
        sequences.append(read.tobytes())
        qualities.append(random.integers(35, 74, length, np.uint8).tobytes())
    return next(batches_of(block_of(sequences, qualities), QualityCoding(33, 2), None, with_qualities=True))


def _bars() -> NDArray[np.uint8]:
    """Shares of the witnesses that give every tier, and that differ between classes."""
    shares = np.array([0.3, 0.8, 1.0]) + np.arange(DEPTH_CLASSES)[:, None] / 100
    return np.ceil(shares[..., None] * np.arange(MAX_K + 1)).astype(np.uint8)


def _answers(backend: Backend, packed: Packed, k: int) -> dict[str, NDArray[np.int64]]:
    sampling = SampleRule(k, 1, round(ALPHA * 2**32), LEVELS)
    backend.allocate(BUCKETS, (Half.SAMPLED, Half.TRUSTED))
    backend.merge_buckets(Half.TRUSTED, 1, np.arange(8).reshape(-1, 2))
    backend.sample(packed.batch, sampling)
    backend.wait()
    backend.trust(packed.batch, sampling, TrustRule(_bars(), 0, 1, STRONG, 2, 7 << 29))
    backend.wait()
    answers = {
        "survey": np.sort(backend.survey(packed.batch, k, 2)),
        "sample": backend.read_buckets(Half.SAMPLED, 0, BUCKETS),
        "trust": backend.read_buckets(Half.TRUSTED, 0, BUCKETS),
    }
    rule = CorrectRule(k, 8, 2, cost_table(tuple(trial_costs(ERROR_RATE)), ()), STEP_COSTS, 40, 20, 30, 1)
    for name, is_adaptive in (("adaptive correction", True), ("greedy correction", False)):
        edits, verdicts = backend.correct(packed, rule, is_adaptive)
        answers[name] = np.concatenate([np.sort(edits), verdicts])
    backend.close()
    return answers


def tested_gpu() -> Backend:
    cupy = import_cupy()
    try:
        gpu = CudaBackend(cupy)
    except Exception as error:  # CuPy's compile and load errors share no narrower class
        raise UnusableGpuError(
            f"the kernels do not compile for this GPU ({first_line(error)})", INSTALL_EXTRA
        ) from None
    loader.load([*KERNELS, "gpulighter._reads.packing"])
    packed = _test_reads()
    for k in (21, 33):
        expected = _answers(CpuBackend(), packed, k)
        try:
            found = _answers(gpu, packed, k)
        except ResourceError as error:
            raise UnusableGpuError(
                str(error).rpartition("; ")[0], "check it with `nvidia-smi`, or use --device cpu"
            ) from None
        if wrong := [name for name in expected if not np.array_equal(expected[name], found[name])]:
            cause = f"the {gpu.name} gave a wrong answer in the self-test ({wrong[0]})"
            raise UnusableGpuError(cause, "update the driver and CuPy, or use --device cpu")
    if not gpu.has_room(MIN_FREE_BYTES):
        cause = f"the {gpu.name} has less than {with_unit(MIN_FREE_BYTES, 'B')} free"
        raise UnusableGpuError(cause, "see what else is using it with `nvidia-smi`, or use --device cpu")
    return gpu
