"""Which back end runs the job."""

from gpulighter._backends.base import Backend
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.driver import NoGpuError, UnusableGpuError, check_for_gpu
from gpulighter._basics.errors import ResourceError
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.units import with_unit


def _open_gpu(device: str) -> Backend:
    if device == "auto":
        check_for_gpu()
    # Imported only here, so that a run on the CPU never pays for them.
    from gpulighter._backends.selftest import tested_gpu

    return tested_gpu()


def _fall_back(problem: UnusableGpuError, device: str, journal: Journal) -> Backend:
    if device == "cuda":
        raise ResourceError(f"cannot use the GPU: {problem.cause}; {problem.cure}") from None
    if isinstance(problem, NoGpuError):
        log.info("using the CPU: %s", problem.cause)
    else:
        journal.warn(f"using the CPU: {problem.cause}; {problem.cure}")
    return CpuBackend()


def choose_backend(device: str, journal: Journal) -> Backend:
    if device == "cpu":
        return CpuBackend()
    try:
        return _open_gpu(device)
    except UnusableGpuError as problem:
        return _fall_back(problem, device, journal)


def leave_gpu(backend: Backend, filter_bytes: int, device: str, journal: Journal) -> Backend:
    """The filters turned out not to fit."""
    backend.close()
    cause = f"the filters need {with_unit(filter_bytes, 'B')}, more than {backend.name} has free"
    return _fall_back(UnusableGpuError(cause, "use a larger card, or --device cpu"), device, journal)
