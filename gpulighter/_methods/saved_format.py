"""The saved trusted set: a JSON header and the filters' buckets, each with a checksum. See docs/formats.md."""

import contextlib
import json
import math
import os
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, BUCKET_WORDS, FilterId, segments
from gpulighter._basics.errors import InputError
from gpulighter._basics.options import LONGEST_K
from gpulighter._layout import ADAPTER_BASES, CONTEXTS, QUALITY_SCORES

MAGIC = b"\x89GLT\r\n\x1a\n"
# A set that needs nothing of this version is still written as version 1, which every release reads.
FORMAT_VERSION = 2
PREAMBLE = struct.Struct("<8sII")  # magic, version, header bytes
CHECKSUM = struct.Struct("<I")
MAX_HEADER_BYTES = 1 << 16
MAX_BUCKETS_OF_VERSION_1 = 2**32 - 1
# Fields that a file may lack.
OPTIONAL = ("context_costs", "fair_allele_cost", "paralogue_cost", "noisy_cost", "short_k", "adapter", "adapter_cost")
# The released format stores these fields under other names.
HEADER_KEYS = {
    "buckets": "blocks",
    "max_low_quality": "poor_quality",
    "weak_allele_cost": "rival_cost",
    "fair_allele_cost": "fair_cost",
    "paralogue_cost": "relative_cost",
}


@dataclass(frozen=True)
class TrustedInfo:
    """What correction needs to know about a trusted set. Only the adaptive method fills in the costs."""

    method: str
    k: int
    buckets: int
    genome_size: int
    error_rate: float
    max_low_quality: int = -1
    weak_allele_cost: int = 0
    substitution_costs: tuple[int, ...] = ()
    context_costs: tuple[int, ...] = ()
    fair_allele_cost: int | None = None
    paralogue_cost: int | None = None  # stored as two keys, since older releases take only one above zero
    noisy_cost: int | None = None
    short_k: int | None = None  # of filter C, which has as many buckets
    adapter: str | None = None  # its first ADAPTER_BASES
    adapter_cost: int | None = None
    false_positive_rate: float = field(default=0.0, compare=False)  # measured on the filter, and never stored

    @property
    def filter_ids(self) -> tuple[FilterId, ...]:
        """The set's filters, in the order in which they are stored."""
        return (FilterId.TRUSTED, FilterId.SHORT) if self.short_k else (FilterId.TRUSTED,)

    @property
    def least_version(self) -> int:
        """The oldest format version that can hold this set."""
        return 2 if self.short_k or self.buckets > MAX_BUCKETS_OF_VERSION_1 else 1

    def is_valid(self) -> bool:
        """Return whether every field has a type and value that the kernels can safely use."""
        costs = [cost or 0 for cost in (self.fair_allele_cost, self.noisy_cost, self.adapter_cost)]
        costs += [abs(self.paralogue_cost or 0)]
        costs += (self.weak_allele_cost, *self.substitution_costs)
        return (
            all(
                type(number) is int for number in (self.k, self.buckets, self.genome_size, self.max_low_quality, *costs)
            )
            and all(type(added) is int and abs(added) <= 255 for added in self.context_costs)
            and len(self.context_costs) in (0, 2 * CONTEXTS)
            and -1 <= self.max_low_quality <= ord("~")
            and 1 <= self.k <= LONGEST_K[self.method]
            and (
                self.short_k is None
                or (type(self.short_k) is int and self.method == "adaptive" and 0 < self.short_k < self.k)
            )
            and (self.adapter is None or re.fullmatch(f"[ACGT]{{{ADAPTER_BASES}}}", self.adapter) is not None)
            and self.genome_size >= 0
            and self.buckets >= 1
            and math.isfinite(self.error_rate)
            and 0 <= self.error_rate <= 1
            and len(self.substitution_costs) == (QUALITY_SCORES if self.method == "adaptive" else 0)
            and all(0 <= cost <= 255 for cost in costs)
        )


def header_key(field: str) -> str:
    """Return the key under which the header stores a field of `TrustedInfo`."""
    return HEADER_KEYS.get(field, field)


def _header_of(info: TrustedInfo) -> dict[str, Any]:
    """Return the header's keys and values. Optional ones that are not set are left out."""
    stored = {name: value for name, value in asdict(info).items() if value not in (None, ()) or name not in OPTIONAL}
    if info.paralogue_cost is not None and info.paralogue_cost < 1:
        stored |= {"paralogue_cost": 1, "relative_discount": 1 - info.paralogue_cost}
    return {header_key(name): value for name, value in stored.items() if name != "false_positive_rate"}


def _info_from(header: dict[str, Any]) -> TrustedInfo:
    """Return the set that a header describes, unchecked."""
    names = [stored.name for stored in fields(TrustedInfo) if stored.compare]
    names = [name for name in names if header_key(name) in header or name not in OPTIONAL]
    known: dict[str, Any] = {name: header[header_key(name)] for name in names}
    known.update({name: tuple(known.get(name, ())) for name in ("substitution_costs", "context_costs")})
    if "relative_discount" in header:
        known["paralogue_cost"] -= header["relative_discount"]
    return TrustedInfo(**known)


def save(file: BinaryIO, info: TrustedInfo, read_buckets: Callable[[FilterId, int, int], NDArray[np.int64]]) -> None:
    """Write a trusted set to an open file, taking its filters from `read_buckets` a segment at a time."""
    header = json.dumps(_header_of(info), sort_keys=True).encode()
    opening = PREAMBLE.pack(MAGIC, info.least_version, len(header)) + header
    file.write(opening + CHECKSUM.pack(isal_zlib.crc32(opening)))
    for filter_id in info.filter_ids:
        checksum = 0
        for segment in segments(info.buckets):
            content = read_buckets(filter_id, segment.start, segment.stop).astype("<i8", copy=False).data
            checksum = isal_zlib.crc32(content, checksum)
            file.write(content)
        file.write(CHECKSUM.pack(checksum))


def _filter_bytes(info: TrustedInfo) -> int:
    return info.buckets * BUCKET_BYTES + CHECKSUM.size


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the saved trusted set is damaged: {cause}; build it again with --save-trusted")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, TrustedInfo]]:
    """Open and check a saved set. Yield the file, positioned at the first filter, and the header's content."""
    try:
        with open(path, "rb") as file:
            preamble = file.read(PREAMBLE.size)
            if len(preamble) < PREAMBLE.size or not preamble.startswith(MAGIC):
                raise InputError(f"{path}: is not a trusted set saved by gpulighter (Lighter's own cannot be read)")
            _, version, header_bytes = PREAMBLE.unpack(preamble)
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: has format version {version}, newer than this gpulighter reads; upgrade it")
            header = file.read(min(header_bytes, MAX_HEADER_BYTES))
            if file.read(CHECKSUM.size) != CHECKSUM.pack(isal_zlib.crc32(preamble + header)):
                raise _damaged(path, "its header fails its checksum")
            try:
                info = _info_from(json.loads(header))
                is_valid = info.is_valid() and version >= info.least_version
            except (ValueError, KeyError, TypeError, RecursionError):
                is_valid = False
            if not is_valid:
                raise _damaged(path, "its header holds impossible values")
            expected, actual = (
                file.tell() + len(info.filter_ids) * _filter_bytes(info),
                os.fstat(file.fileno()).st_size,
            )
            if actual != expected:
                raise _damaged(path, f"it has {actual:,} bytes and should have {expected:,}")
            yield file, info
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_info(path: Path) -> TrustedInfo:
    """Return the header of a saved set, without loading its filters."""
    with _opened(path) as (_, info):
        return info


def load(
    path: Path, expected: TrustedInfo, filter_id: FilterId, merge_buckets: Callable[[int, NDArray[np.int64]], None]
) -> None:
    """Read one filter of a saved set, and pass it to `merge_buckets` a segment at a time.

    Raise InputError if it is damaged, or if the header is no longer the `expected` one.
    """
    with _opened(path) as (file, info):
        if info != expected:
            raise InputError(f"{path}: the file changed while it was being read")
        file.seek(info.filter_ids.index(filter_id) * _filter_bytes(info), os.SEEK_CUR)
        checksum = 0
        for segment in segments(info.buckets):
            content = file.read(len(segment) * BUCKET_BYTES).ljust(len(segment) * BUCKET_BYTES, b"\0")
            checksum = isal_zlib.crc32(content, checksum)
            merge_buckets(
                segment.start, np.frombuffer(content, "<i8").astype(np.int64, copy=False).reshape(-1, BUCKET_WORDS)
            )
        if file.read(CHECKSUM.size) != CHECKSUM.pack(checksum):
            raise _damaged(path, "its Bloom filter fails its checksum")
