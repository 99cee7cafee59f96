"""The names that options choose from. A module of their own, so that `--help` need import nothing else."""

METHODS = ("adaptive", "lighter", "quake", "zec")
DEVICES = ("auto", "cpu", "cuda")
GPU_IO = ("auto", "on", "off")
