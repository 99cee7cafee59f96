"""Opens a job's inputs, and decides how each is read."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpulighter._basics.errors import InputError, UsageError
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import Options, scratch_folder
from gpulighter._engine.inputs import Input
from gpulighter._passes.first_reads import FirstReads
from gpulighter._reads import blocks
from gpulighter._reads.packing import NO_CODING, QualityCoding
from gpulighter._reads.pipes import Copies, is_pipe, spool
from gpulighter._reads.sources import Source, open_source
from gpulighter._tuning import POOR_QUALITY


def open_sources(options: Options, method: str, journal: Journal, cleanup: contextlib.ExitStack) -> list[Source]:
    copies = Copies(scratch_folder(options.temp_dir).absolute(), options.on_cluster, cleanup)
    spooled = spool([name for name in options.reads if is_pipe(name)], copies)
    sources = [open_source(name, spooled.get(name) or str(Path(name).absolute())) for name in options.reads]
    for source in sources:
        if source.lacks_end_marker:
            journal.warn(f"{source.label}: the BGZF end marker is missing, so the file may have been cut short")
        if method == "quake" and not source.is_fastq:
            raise InputError(f"{source.label}: FASTA has no qualities, which quake needs; use another --method")
    if options.output_stream and len({source.is_fastq for source in sources}) > 1:
        raise UsageError("--stdout cannot mix FASTQ and FASTA inputs in one stream")
    return sources


def choose_coding(one: Input, start: FirstReads, options: Options, method: str) -> QualityCoding:
    if options.ignore_quality or not one.source.is_fastq:
        return NO_CODING
    offset = options.phred or start.qualities.likely_offset()
    if offset == 64 and not options.phred:
        log.info("%s: qualities are Phred+64", one.source.label)
    return QualityCoding(offset, POOR_QUALITY if method == "adaptive" else start.qualities.poor_quality(offset))


def choose_cell_bytes(start: FirstReads, usual: int, batch_size: int | None) -> int:
    wanted = usual if batch_size is None else min(batch_size * start.text_bytes // max(start.reads, 1), 64 * usual)
    return max(wanted // blocks.GRID_BYTES, 1) * blocks.GRID_BYTES


def check_pairs(inputs: Sequence[Input], options: Options) -> None:
    for first, second in zip(inputs[::2], inputs[1::2], strict=True) if options.paired else ():
        if first.reads != second.reads:
            counts = f"{first.source.label} has {first.reads:,} reads but {second.source.label} has {second.reads:,}"
            raise InputError(f"{counts}; paired files must have the same number")
    for one in inputs if options.interleaved else ():
        if one.reads % 2:
            raise InputError(
                f"{one.source.label}: has {one.reads:,} reads, so the last has no mate in the interleaved file"
            )


def with_libraries(inputs: Sequence[Input]) -> list[Input]:
    """Files with as many reads as each other are taken for mates, two by two, whether or not --paired says so."""
    unmatched: dict[int, int] = {}
    libraries = []
    for one in inputs:
        libraries.append(
            unmatched.pop(one.reads) if one.reads in unmatched else unmatched.setdefault(one.reads, one.number)
        )
    return [replace(one, library=library) for one, library in zip(inputs, libraries, strict=True)]
