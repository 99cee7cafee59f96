"""The modules that hold kernels."""

# Needed whatever the method and the device.
HOST_KERNELS = (
    "gpulighter._reads.scan",
    "gpulighter._reads.names",
    "gpulighter._reads.patch",
    "gpulighter._reads.packing",
    "gpulighter._reads.streaming",
    "gpulighter._passes.verdicts",
    "gpulighter._passes.trial",
)
# Needed by every method on the CPU.
CPU_KERNELS = ("gpulighter._kernels.survey", "gpulighter._kernels.buckets")
