"""Chooses the back end that runs the job."""

from gpulighter._backends.base import Backend
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.driver import NoGpuError, check_for_gpu
from gpulighter._basics.errors import GpuError
from gpulighter._basics.journal import Journal, log

# By run token. A closed back end holds compiled kernels, but no memory for reads or filters.
_latest_choice: dict[str, Backend] = {}


def fall_back(problem: GpuError, device: str, threads: int, host_bytes: int, journal: Journal) -> Backend:
    """Return a CPU back end and say why, or raise the problem if the user insisted on the GPU."""
    if device == "cuda":
        raise problem from None
    if isinstance(problem, NoGpuError):
        log.info("using the CPU: %s", problem.cause)
    else:
        journal.warn(f"using the CPU: {problem.cause}; {problem.remedy}")
    return CpuBackend(threads, host_bytes)


def _set_up(device: str, threads: int, host_bytes: int, journal: Journal) -> Backend:
    """Return a GPU that has passed its self-test, if one is wanted and usable, or else the CPU."""
    if device == "cpu":
        return CpuBackend(threads, host_bytes)
    try:
        if device == "auto":
            check_for_gpu()
        # Imported only here, so that a run on the CPU never pays for it.
        from gpulighter._backends.selftest import tested_gpu

        return tested_gpu(threads, host_bytes)
    except GpuError as problem:
        return fall_back(problem, device, threads, host_bytes, journal)


def choose_backend(
    device: str, threads: int, host_bytes: int, journal: Journal, run_token: str | None = None
) -> Backend:
    """Return the back end for a job. `host_bytes` is what larger batches may take while in flight.

    Jobs with the same `run_token` follow each other, and the first one's choice and GPU serve them all.
    """
    if run_token is None or device == "cpu":
        return _set_up(device, threads, host_bytes, journal)
    if (backend := _latest_choice.get(run_token)) is None:
        _latest_choice.clear()
        backend = _latest_choice[run_token] = _set_up(device, threads, host_bytes, journal)
    return CpuBackend(threads, host_bytes) if isinstance(backend, CpuBackend) else backend
