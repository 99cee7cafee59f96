from types import SimpleNamespace

from ._device import CUDARuntimeError, Stream, state
from ._memory import alloc_pinned_memory, used_bytes

__all__ = ["Stream", "alloc_pinned_memory", "runtime"]


def _device_count():
    if state.driver_version < 12000:
        raise CUDARuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
    if state.devices == 0:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return state.devices


runtime = SimpleNamespace(
    driverGetVersion=lambda: state.driver_version,
    getDeviceCount=_device_count,
    getDevice=lambda: 0,
    getDeviceProperties=lambda device: {"name": b"Test double"},
    memGetInfo=lambda: (state.memory - used_bytes(), state.memory),
)
