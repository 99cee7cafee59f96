"""`gpulighter.TrustedSet`: a set of trusted k-mers to query, save, and correct sequences against."""

import contextlib
import re
from collections.abc import Iterable
from functools import partial
from itertools import pairwise, product

import numpy as np

from gpulighter._backends.base import BUCKET_BYTES, FilterId, segments
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._basics.errors import InputError, UsageError, enough_resources, writing
from gpulighter._basics.journal import Journal
from gpulighter._basics.memory import Budget
from gpulighter._basics.options import (
    DEFAULT_METHOD,
    PathLike,
    check_protected_quality,
    check_whole,
    options_from,
    path_from,
    scratch_folder,
)
from gpulighter._blocks.host.correction import judge
from gpulighter._blocks.host.rendering import patch_block
from gpulighter._blocks.inputs import Protection
from gpulighter._engine.runner import LocalRunner, Runner
from gpulighter._job.attempts import on_a_runner
from gpulighter._job.input_setup import open_sources
from gpulighter._job.protection import learn
from gpulighter._job.trusted_kmers import find_trusted_kmers
from gpulighter._methods import saved_format
from gpulighter._methods.base import with_false_positives
from gpulighter._methods.membership import find_kmers
from gpulighter._methods.registry import method_named
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._reads.parsing.blocks import MAX_RECORD_BYTES
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import NO_CODING, QualityCoding, batches_of
from gpulighter._reads.parsing.qualities import LOWEST_PHRED64
from gpulighter._reads.parsing.scan import NUCLEOTIDES
from gpulighter._reads.writing.temp_outputs import TempOutputs

NOT_A_BASE = re.compile(f"[^{NUCLEOTIDES.decode()}.]", re.IGNORECASE | re.ASCII)
NOT_A_QUALITY = {33: re.compile("[^!-~]"), 64: re.compile(f"[^{chr(LOWEST_PHRED64)}-~]")}
BATCH_READS = 1 << 14


def _checked(texts: Iterable[str], what: str, stray: re.Pattern[str]) -> list[bytes]:
    """Return the strings as bytes. Raise if one holds a `stray` character; `what` names a string in the message."""
    if isinstance(texts, str | bytes):
        raise UsageError(f"give a list with one string for each {what}, not a single string")
    encoded = []
    for number, text in enumerate(texts):
        if not isinstance(text, str):
            raise UsageError(f"{what} {number} is a {type(text).__name__}, not a string")
        if found := stray.search(text):
            raise InputError(f"{what} {number}: {found[0]!r} at position {found.start()} does not belong in a {what}")
        if len(text) > MAX_RECORD_BYTES:
            raise InputError(f"{what} {number}: is longer than the limit of {MAX_RECORD_BYTES >> 20} MiB")
        encoded.append(text.encode())
    return encoded


class TrustedSet:
    """Trusted k-mers, held in host memory as a Bloom filter. Get one from `build` or `load`.

    A k-mer and its reverse complement are the same member. Its methods may be called from many threads.
    """

    _info: TrustedInfo
    _backend: CpuBackend

    def __init__(self) -> None:
        raise TypeError("use TrustedSet.build or TrustedSet.load")

    @classmethod
    def _holding(cls, info: TrustedInfo, backend: CpuBackend) -> "TrustedSet":
        trusted = cls.__new__(cls)
        trusted._info, trusted._backend = with_false_positives(backend, info), backend
        return trusted

    @staticmethod
    def _empty_filter(info: TrustedInfo) -> CpuBackend:
        """Return a CPU back end with empty Bloom filters of the set's size."""
        Budget.of(None, 1).require(len(info.filter_ids) * info.buckets * BUCKET_BYTES, "the trusted k-mers")
        backend = CpuBackend()
        with enough_resources():
            backend.allocate(info.buckets, info.filter_ids)
        return backend

    @classmethod
    def build(
        cls,
        reads: PathLike | Iterable[PathLike],
        *,
        genome_size: int | str | None = None,
        k: int | None = None,
        alpha: float | None = None,
        method: str | None = None,
        device: str = "auto",
        gpu_io: str = "auto",
        threads: int | None = None,
        seed: int = 0,
        max_memory: int | str | None = None,
        temp_dir: PathLike | None = None,
        ignore_quality: bool = False,
        phred: int | None = None,
    ) -> "TrustedSet":
        """Build the set from read files, as `correct` would with the same arguments."""
        arguments = dict(locals())
        del arguments["cls"]
        options, journal, name = options_from(**arguments), Journal(), method or DEFAULT_METHOD

        def attempt(runner: Runner) -> TrustedSet:
            findings = find_trusted_kmers(runner, sources, options, name, None, journal)
            if findings.built is None:
                raise InputError(f"{', '.join(options.reads)}: no trusted set can be built: {findings.obstacle}")
            _, info, _ = learn(runner, method_named(name), findings, options, journal)
            assert isinstance(runner, LocalRunner)
            backend = cls._empty_filter(info)
            for filter_id, segment in product(info.filter_ids, segments(info.buckets)):
                buckets = runner.engine.backend.read_buckets(filter_id, segment.start, segment.stop)
                backend.merge_buckets(filter_id, segment.start, buckets)
            return cls._holding(info, backend)

        with enough_resources(), contextlib.ExitStack() as cleanup:
            sources = open_sources(options, name, journal, cleanup)
            return on_a_runner(attempt, options, name, sources, [], journal)

    @classmethod
    def load(cls, path: PathLike) -> "TrustedSet":
        """Read a file written by `save` or by `--save-trusted`."""
        file = path_from(path, "the saved set")
        info = saved_format.read_info(file)
        backend = cls._empty_filter(info)
        for filter_id in info.filter_ids:
            saved_format.load(file, info, filter_id, partial(backend.merge_buckets, filter_id))
        return cls._holding(info, backend)

    def save(self, path: PathLike) -> None:
        """Write the file that `--save-trusted` writes. It appears whole or not at all."""
        final = path_from(path, "the saved set")
        with TempOutputs(scratch_folder(None)) as temp_outputs:
            with writing(final), open(temp_outputs.add(final), "wb") as file:
                saved_format.save(file, self._info, self._backend.read_buckets)
            temp_outputs.publish()

    @property
    def k(self) -> int:
        """The k-mer size. In a set with two sizes it is the long one."""
        return self._info.k

    @property
    def method(self) -> str:
        """The name of the method that built the set."""
        return self._info.method

    def __repr__(self) -> str:
        return f"<TrustedSet of {self.k}-mers, method {self.method}>"

    def __contains__(self, kmer: str) -> bool:
        return self.contains([kmer])[0]

    def contains(self, kmers: Iterable[str]) -> list[bool]:
        """Return whether each k-mer is trusted.

        One with an N never is, and a few in a thousand others are by chance.
        """
        encoded = _checked(kmers, "k-mer", NOT_A_BASE)
        for number, kmer in enumerate(encoded):
            if len(kmer) != self.k:
                raise UsageError(f"k-mer {number} has {len(kmer)} bases, but the set holds {self.k}-mers")
        trusted, answers = self._backend.filter(FilterId.TRUSTED, has_weak_tier=self.method == "adaptive"), []
        for packed in batches_of(block_of(encoded, None), NO_CODING, BATCH_READS):
            found = np.empty(packed.batch.count, np.uint8)
            find_kmers(packed.batch, self.k, trusted, found)
            answers += found.astype(bool).tolist()
        return answers

    def correct(
        self,
        sequences: Iterable[str],
        qualities: Iterable[str] | None = None,
        *,
        phred: int = 33,
        max_corrections: int | None = None,
        protect_quality: int | None = None,
    ) -> list[str]:
        """Return the corrected sequences, in order and at their lengths. `qualities` are FASTQ quality strings."""
        if phred not in NOT_A_QUALITY:
            raise UsageError(f"the Phred offset must be 33 or 64, not {phred!r}")
        check_whole("the maximum number of corrections", max_corrections, 0, 1000)
        check_protected_quality(protect_quality)
        if protect_quality and qualities is None:
            raise UsageError("protect_quality needs qualities")
        bases = _checked(sequences, "sequence", NOT_A_BASE)
        scores = None if qualities is None else _checked(qualities, "quality string", NOT_A_QUALITY[phred])
        if scores is None and self.method == "quake":
            raise UsageError("quake needs qualities")
        if scores is not None and len(scores) != len(bases):
            raise UsageError(f"there are {len(bases)} sequences but {len(scores)} quality strings")
        for number, (sequence, score) in enumerate(zip(bases, scores or (), strict=False)):
            if len(sequence) != len(score):
                raise InputError(f"sequence {number}: has {len(sequence)} bases but {len(score)} qualities")
        block = block_of(bases, scores)
        coding = NO_CODING if scores is None else QualityCoding(phred, self._info.max_low_quality)
        corrector = method_named(self.method).corrector(self._info, max_corrections)
        batches = batches_of(block, coding, BATCH_READS, with_qualities=True)
        protection = Protection(quality=int(protect_quality)) if protect_quality else Protection()
        patch_block(block, judge(self._backend, corrector, batches, block.records, protection)[1])
        text = block.data[: block.bases].tobytes().decode()
        return [text[start:stop] for start, stop in pairwise([0, *np.cumsum(block.lengths).tolist()])]
