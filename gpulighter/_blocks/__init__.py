"""A block of reads from loading to compression, on the host or on the GPU."""
