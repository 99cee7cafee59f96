"""The modules that hold kernels."""

from gpulighter._native.cache import PACKAGE

READING_KERNELS = (
    "gpulighter._reads.parsing.scan",
    "gpulighter._reads.parsing.names",
    "gpulighter._reads.parsing.packing",
    "gpulighter._reads.parsing.adapters",
)
SURVEY_KERNELS = (*READING_KERNELS, "gpulighter._kernels.survey")
# Needed whatever the method and the device.
HOST_KERNELS = (
    *READING_KERNELS,
    "gpulighter._reads.parsing.compact",
    "gpulighter._reads.parsing.inserts",
    "gpulighter._reads.compression.members",
    "gpulighter._reads.writing.patch",
    "gpulighter._reads.writing.to_stdout",
    "gpulighter._blocks.host.verdicts",
    "gpulighter._passes.calibration",
    "gpulighter._passes.substitutions",
)
# Needed by every method on the CPU.
CPU_KERNELS = ("gpulighter._kernels.survey", "gpulighter._kernels.buckets", "gpulighter._kernels.unpack")


def all_kernel_modules() -> list[str]:
    """Return the name of every module of the package that defines a kernel."""
    found = (path for path in sorted(PACKAGE.rglob("*.py")) if b"\n@kernel\n" in path.read_bytes())
    return [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in found]
