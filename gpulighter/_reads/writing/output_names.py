"""What outputs are called, and which names cannot be had."""

import os
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from gpulighter._basics.errors import UsageError
from gpulighter._reads.compression.codecs import SUFFIXES
from gpulighter._reads.opening.file_names import READ_SUFFIXES
from gpulighter._reads.opening.sources import STDIN, label_of

# What some disk or shell does not take in a file's name, and a first character that hides it or makes it a flag.
UNSAFE_CHARACTERS = re.compile(r'^[.-]|[/\\:*?"<>|\x00-\x1f]')


def output_name(name: str, is_fastq: bool, compression_level: int) -> str:
    """Return an input's output name, as Lighter forms it: `A.fastq.gz` gives `A.cor.fq.gz`.

    The input's name decides the compression, and its content decides between `fq` and `fa`.
    """
    stem, suffix = os.path.splitext(os.path.basename(label_of(name)))
    compression = suffix.lower() if suffix.lower() in SUFFIXES else ""
    if compression and os.path.splitext(stem)[1].lower() in READ_SUFFIXES:
        stem = os.path.splitext(stem)[0]
    compression = "" if compression_level == 0 else compression.replace(".bgz", ".gz")
    return f"{stem}.cor.{'fq' if is_fastq else 'fa'}{compression}"


def as_file_name(sample: str) -> str:
    return UNSAFE_CHARACTERS.sub("_", sample)


def merged_name(sample: str, mate: int, is_fastq: bool, compression_level: int) -> str:
    """Return the name for all lanes of a sample's mate 1 or 2, or with 0, of its single reads."""
    suffix = (".fq" if is_fastq else ".fa") + ".gz" * bool(compression_level)
    return f"{as_file_name(sample)}{f'_R{mate}' * bool(mate)}.cor{suffix}"


def codec_for(path: Path) -> str | None:
    return SUFFIXES.get(path.suffix.lower())


def _identity(path: str | Path) -> object:
    """Return a key that is equal for two paths to one file."""
    try:
        status = os.fstat(0) if path == STDIN else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    # A terminal or /dev/null takes any number of outputs, and one socket may be both stdin and stdout.
    is_shared = stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode)
    return object() if is_shared else (status.st_dev, status.st_ino)


def refuse_clashes(inputs: Sequence[str], outputs: Sequence[tuple[str, Path]]) -> None:
    """Raise UsageError if an output would overwrite an input or another output. Each comes with what it is for."""
    read = {_identity(name): name for name in inputs}
    written: dict[object, str] = {}
    for purpose, path in outputs:
        identity = _identity(path)
        if identity in read:
            raise UsageError(f"{path}: the output for {purpose} would overwrite the input {label_of(read[identity])}")
        if identity in written:
            remedy = "rename one" if purpose.startswith("--") else "give each its own --output"
            raise UsageError(f"{path}: {written[identity]} and {purpose} would both be written here; {remedy}")
        written[identity] = purpose
