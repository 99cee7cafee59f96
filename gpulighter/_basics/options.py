"""A job's options, checked once for the command line and the Python interface alike."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from gpulighter._basics.choices import DEVICES, GPU_IO, METHODS
from gpulighter._basics.errors import UsageError
from gpulighter._basics.units import parse_size

PathLike = str | os.PathLike[str]
Value = TypeVar("Value")

DEFAULT_METHOD = "adaptive"
CPU_METHODS = ("quake", "zec")
LONGEST_K = {"adaptive": 63, "lighter": 63, "quake": 31, "zec": 31}
MAX_THREADS = 1024
# Kernels tell no higher qualities apart.
HIGHEST_PROTECTED = 62
# The kernels identify an adapter by this many bases, `_layout.ADAPTER_BASES`, which this layer cannot import.
SHORTEST_ADAPTER = 12
PATH_OPTIONS = (
    "samples",
    "output_dir",
    "save_trusted",
    "load_trusted",
    "json",
    "multiqc",
    "report",
    "corrections",
    "temp_dir",
)
BEYOND_A_SURVEY = ("output", "output_stream", "save_trusted", "load_trusted", "multiqc", "corrections", "samples")
BEYOND_SAMPLES = ("output", "output_stream", "save_trusted", "load_trusted", "corrections")
SIZE_OPTIONS = ("genome_size", "max_memory")


def scratch_folder(temp_dir: Path | None) -> Path:
    """Return the folder for temporary files. `tempfile` would fall back to the current folder, or fail."""
    from_environment = os.environ.get("TMPDIR", "")
    return temp_dir or Path(from_environment if os.path.isdir(from_environment) else "/tmp")


def check_whole(name: str, value: object, lowest: int, highest: int | None = None) -> None:
    """Raise UsageError unless the value is None or a whole number within the bounds."""
    if value is None or (isinstance(value, Integral) and lowest <= int(value) <= (highest or int(value))):
        return
    bounds = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise UsageError(f"{name} must be a whole number {bounds}, not {value!r}")


def check_protected_quality(value: object) -> None:
    check_whole("the protected quality", value, 1, HIGHEST_PROTECTED)


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def _flag(option: str) -> str:
    return "--stdout" if option == "output_stream" else f"--{option.replace('_', '-')}"


def _refuse(condition: object, message: str) -> None:
    if condition:
        raise UsageError(message)


@dataclass(frozen=True)
class Options:
    """A job's options. Each field means what the flag of the same name does."""

    reads: tuple[str, ...]
    genome_size: int | None = None
    k: int | None = None
    alpha: float | None = None
    method: str | None = None
    device: str = "auto"
    gpu_io: str = "auto"
    threads: int | None = None
    batch_size: int | None = None
    seed: int = 0
    max_memory: int | None = None
    temp_dir: Path | None = None
    output_dir: Path = Path()
    output: tuple[Path, ...] | None = None
    output_stream: BinaryIO | None = None
    compression_level: int = 1
    paired: bool = False
    interleaved: bool = False
    trim: bool = False
    trim_adapters: bool = False
    adapter: tuple[str, ...] | None = None
    min_length: int | None = None
    discard: bool = False
    annotate: bool = False
    max_corrections: int | None = None
    protect_start: tuple[int, ...] | None = None
    protect_quality: int | None = None
    ignore_quality: bool = False
    new_quality: str | None = None
    phred: int | None = None
    save_trusted: Path | None = None
    load_trusted: Path | None = None
    json: Path | None = None
    multiqc: Path | None = None
    report: Path | None = None
    corrections: Path | None = None
    scheduler: str | None = None
    gpus: str | None = None
    writes_reads: bool = True
    survey: bool = False
    samples: Path | None = None
    # These have no flags. They describe the job for one of the samples.
    sample_name: str | None = None  # its lanes are merged into files of this name
    unpaired_files: int = 0  # so many of the last files have no mates, even if the others are paired
    run_token: str | None = None  # the same for all jobs that share one set-up of the GPU

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()
        if self.output is not None:
            self._check_output(self.output)

    @property
    def on_cluster(self) -> bool:
        return self.scheduler is not None or self.gpus is not None

    @property
    def trims_adapters(self) -> bool:
        return self.trim_adapters or self.adapter is not None

    @property
    def drops_reads(self) -> bool:
        return self.discard or bool(self.min_length)

    @property
    def paired_files(self) -> int:
        """How many of the first files are pairs of mates."""
        return len(self.reads) - self.unpaired_files if self.paired else 0

    def by_mate(self, values: tuple[Value, ...], number: int) -> tuple[Value, Value]:
        """Return an option's values for the even and the odd reads of an input, given one value for each mate."""
        of_file = values[number % len(values) if number < len(self.reads) - self.unpaired_files else 0]
        return (values[0], values[-1]) if self.interleaved else (of_file, of_file)

    def check_method(self, method: str) -> None:
        """Raise UsageError if the options do not suit the method. A saved set may decide that later."""
        check_whole(f"k for the {method} method", self.k, 1, LONGEST_K[method])
        if method in CPU_METHODS:
            _refuse(self.device == "cuda", f"{method} is a CPU method; leave out --device cuda")
            _refuse(self.on_cluster, f"{method} is a CPU method for one machine; use adaptive or lighter on a cluster")
            _refuse(self.alpha is not None, f"{method} counts every k-mer, so --alpha does not apply")
        _refuse(method == "quake" and self.ignore_quality, "quake needs qualities; use another --method to ignore them")

    def _check_values(self) -> None:
        """Raise UsageError for an option whose value is out of range."""
        _refuse(not self.reads and not self.samples, "no read file was given")
        _refuse(self.reads and self.samples, "--samples finds the read files itself; name none beside it")
        _check_choice("the method", self.method, METHODS)
        _check_choice("the device", self.device, DEVICES)
        _check_choice("--gpu-io", self.gpu_io, GPU_IO)
        _check_choice("the Phred offset", self.phred, (33, 64))
        check_whole("the number of threads", self.threads, 1, MAX_THREADS)
        check_whole("the batch size", self.batch_size, 1)
        check_whole("the seed", self.seed, 0, 2**63 - 1)
        check_whole("the compression level", self.compression_level, 0, 9)
        check_whole("the maximum number of corrections", self.max_corrections, 0, 1000)
        check_whole("the minimum length", self.min_length, 0, 2**31)
        check_protected_quality(self.protect_quality)
        is_rate = self.alpha is None or (isinstance(self.alpha, Real) and 0 < self.alpha <= 1)
        _refuse(not is_rate, f"alpha must be above 0 and at most 1, not {self.alpha!r}")
        quality = self.new_quality
        is_quality = quality is None or (isinstance(quality, str) and len(quality) == 1 and "!" <= quality <= "~")
        _refuse(not is_quality, f"the new quality must be one character from '!' to '~', not {quality!r}")

    def _check_output(self, output: tuple[Path, ...]) -> None:
        counts = f"{len(self.reads)} in all, not {len(output)}"
        _refuse(len(output) != len(self.reads), f"give --output once for each input: {counts}")
        _refuse(self.output_stream is not None, "--output and --stdout exclude each other")
        _refuse(self.output_dir != Path(), "--output and --output-dir exclude each other")

    def _check_combinations(self) -> None:
        """Raise UsageError for options that contradict each other."""
        self.check_method(self.method or DEFAULT_METHOD)
        for name in BEYOND_A_SURVEY if self.survey else ():
            _refuse(getattr(self, name) is not None, f"--survey corrects nothing, so {_flag(name)} does not apply")
        for name in BEYOND_SAMPLES if self.samples else ():
            _refuse(getattr(self, name) is not None, f"{_flag(name)} is for one sample, and excludes --samples")
        _refuse(self.reads.count("-") > 1, "stdin ('-') can be read only once")
        # A scheduler's workers may have a folder that this machine lacks.
        is_missing = self.temp_dir and not self.scheduler and not os.path.isdir(self.temp_dir)
        _refuse(is_missing, f"{self.temp_dir}: --temp-dir must be a folder that exists")
        _refuse(self.paired and self.interleaved, "--paired and --interleaved exclude each other")
        _refuse(self.paired_files % 2, f"--paired takes an even number of files, not {len(self.reads)}")
        _refuse(
            self.protect_quality and self.ignore_quality, "--protect-quality and --ignore-quality exclude each other"
        )
        for values, what in ((self.protect_start, "lengths for --protect-start"), (self.adapter, "adapters")):
            is_odd = len(values or ()) == 2 and not self.interleaved and (len(self.reads) - self.unpaired_files) % 2
            _refuse(is_odd, f"two {what} need pairs of files, or --interleaved")
        _refuse(self.scheduler is not None and self.gpus is not None, "--scheduler and --gpus exclude each other")
        _refuse(self.gpu_io == "on" and self.device == "cpu", "--gpu-io on and --device cpu exclude each other")
        _refuse(self.gpus is not None and self.device == "cpu", "--gpus and --device cpu exclude each other")
        _refuse(
            self.on_cluster and self.output_stream, "--stdout needs a local run: reads never pass through the client"
        )


def path_from(value: PathLike, what: str) -> Path:
    """Return the value as a path, or raise UsageError. `what` names it in the message."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fsdecode(value):
        raise UsageError(f"{what} must be a path, not {value!r}")
    return Path(os.fsdecode(value))


def _lengths_from(value: Any) -> tuple[int, ...]:
    """Return the one or two k-mer sizes of `--protect-start`."""
    words = value.split(",") if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    if not 1 <= len(words) <= 2 or not all(re.fullmatch(r"\s*[0-9]{1,9}\s*", str(word)) for word in words):
        raise UsageError(f"--protect-start takes a number of bases, or one for each mate such as 12,0, not {value!r}")
    return tuple(map(int, words))


def _adapters_from(value: Any) -> tuple[str, ...]:
    """Return each adapter in capitals, up to the first N, which stands for an index."""
    words = value.split(",") if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    found = [
        re.fullmatch(r"([ACGT]+)(N[ACGTN]*)?", "".join(str(word).upper().split()).replace("U", "T")) for word in words
    ]
    if not 1 <= len(words) <= 2 or not all(found):
        raise UsageError(
            f"--adapter takes a sequence of A, C, G and T, or two with a comma between them, not {value!r}"
        )
    adapters = tuple(match[1] for match in found if match)
    for adapter in adapters:
        _refuse(len(adapter) < SHORTEST_ADAPTER, f"--adapter needs at least {SHORTEST_ADAPTER} bases, not {adapter}")
    return adapters


def _listed(paths: PathLike | Iterable[PathLike]) -> list[Any]:
    return list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]


def options_from(reads: PathLike | Iterable[PathLike], **arguments: Any) -> Options:
    """Return options from values as callers have them: any kind of path, sizes with units, a list of GPUs."""
    names = _listed(reads)
    for name in names:
        path_from(name, "a read file")
    for key, value in arguments.items():
        if value is not None and key in PATH_OPTIONS:
            arguments[key] = path_from(value, _flag(key))
        elif value is not None and key == "output":
            arguments[key] = tuple(
                path_from("/dev/stdout" if name == "-" else name, "--output") for name in _listed(value)
            )
        elif value is not None and key in SIZE_OPTIONS:
            arguments[key] = parse_size(value, _flag(key))
        elif value is not None and key == "protect_start":
            arguments[key] = _lengths_from(value)
        elif value is not None and key == "adapter":
            arguments[key] = _adapters_from(value)
        elif key == "gpus" and isinstance(value, Iterable) and not isinstance(value, str):
            arguments[key] = ",".join(map(str, value))
        elif isinstance(value, Integral) and not isinstance(value, bool):
            arguments[key] = int(value)
    return Options(tuple(map(os.fsdecode, names)), **arguments)
