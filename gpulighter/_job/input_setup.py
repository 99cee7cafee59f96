"""Opens a job's inputs, and decides how each is read."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpulighter._basics.errors import InputError, UsageError
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.memory import FILE_BYTES, InputMemory
from gpulighter._basics.options import Options, scratch_folder
from gpulighter._basics.units import with_unit
from gpulighter._blocks.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._passes.first_reads import FirstReads
from gpulighter._passes.mate_names import first_unlike_mates
from gpulighter._reads.opening.pipes import Copies, is_pipe, spool
from gpulighter._reads.opening.recoding import recoded
from gpulighter._reads.opening.sources import Source, open_source
from gpulighter._reads.parsing import blocks
from gpulighter._reads.parsing.packing import QualityCoding
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY

BLOCKS_PER_THREAD, SMALL_CELL_BYTES = 8, 4 << 20


def _recoded_copy(source: Source, encoding: str, copies: Copies) -> Source:
    """Return a source for a UTF-8 copy of the input, with line feeds."""
    kind = "has lines that end in a carriage return" if encoding == "latin-1" else f"is {encoding}"
    log.info("%s: %s; its output will be plain text with line feeds", source.label, kind)
    path = copies.new(source.label)
    copies.fill(path, source.label, recoded(source, encoding))
    return open_source(source.name, path)


def open_sources(options: Options, method: str, journal: Journal, cleanup: contextlib.ExitStack) -> list[Source]:
    """Open the inputs, after copying pipes and recoding other encodings, and refuse formats that the job cannot use."""
    copies = Copies(scratch_folder(options.temp_dir).absolute(), options.on_cluster, cleanup)
    spooled = spool([name for name in options.reads if is_pipe(name)], copies)
    sources = [open_source(name, spooled.get(name) or str(Path(name).absolute())) for name in options.reads]
    for number, source in enumerate(sources):
        if source.lacks_end_marker:
            journal.warn(f"{source.label}: the BGZF end marker is missing, so the file may have been cut short")
        if source.encoding:
            sources[number] = source = _recoded_copy(source, source.encoding, copies)
        if method == "quake" and not source.is_fastq:
            raise InputError(f"{source.label}: FASTA has no qualities, which quake needs; use another --method")
        if options.protect_quality and not source.is_fastq:
            raise InputError(f"{source.label}: FASTA has no qualities, which --protect-quality needs")
        if options.max_memory:
            sources[number] = replace(source, is_window_limited=True)
    if options.output_stream and len({source.is_fastq for source in sources}) > 1:
        raise UsageError("--stdout cannot mix FASTQ and FASTA inputs in one stream")
    if options.sample_name and len(by_format := {source.is_fastq: source.label for source in sources}) > 1:
        raise InputError(f"{by_format[True]} is FASTQ but {by_format[False]} is FASTA, so they cannot be merged")
    return sources


def with_coding(input_file: Input, start: FirstReads, options: Options, method: str) -> Input:
    """Return the input with its Phred offset and its limit for low qualities.

    If the first reads fit either offset, the whole file decides once it has been surveyed.
    """
    if options.ignore_quality or not input_file.source.is_fastq:
        return input_file
    is_guess = not options.phred and start.qualities.extent.could_be_phred64
    extent = input_file.index.qualities if is_guess and input_file.surveyed else start.qualities.extent
    offset = options.phred or extent.likely_offset()
    max_low_quality = MAX_LOW_QUALITY if method == "adaptive" else start.qualities.max_low_quality(offset)
    coding, varies = QualityCoding(offset, max_low_quality), start.qualities.varies_within_reads
    return replace(input_file, coding=coding, is_offset_guessed=is_guess, has_varying_qualities=varies)


def memory_for_reading(sources: Sequence[Source]) -> InputMemory:
    """Return the memory that the inputs take throughout the job, for their number and their decompressors."""
    windows = sorted((source.window_bytes for source in sources if source.window_bytes), reverse=True)
    what = f"{len(sources):,} input files"
    for source in sources:
        if source.window_bytes >= max([*windows[:1], FILE_BYTES * len(sources)]):
            window = f"{with_unit(source.window_bytes, 'B')} {source.codec} window"
            what = f"the inputs, with the {window} of {source.label},"
    return InputMemory(len(sources), tuple(windows), what)


def shareable_cell_bytes(sources: Sequence[Source], threads: int, largest: int) -> int:
    """Return the size of block that leaves every thread several, so that a small job still uses all of them."""
    share = sum(source.likely_text_size for source in sources) // (BLOCKS_PER_THREAD * threads)
    return min(max(share, SMALL_CELL_BYTES), largest)


def choose_cell_bytes(start: FirstReads, usual: int, largest: int, batch_size: int | None) -> int:
    """Return the size of block that holds a batch, but none larger than the memory was planned for."""
    wanted = usual if batch_size is None else min(int(batch_size * start.bytes_per_read), largest)
    return max(wanted // blocks.GRID_BYTES, 1) * blocks.GRID_BYTES


def _pairs(inputs: Sequence[Input], options: Options) -> list[tuple[Input, Input]]:
    return list(zip(inputs[: options.paired_files : 2], inputs[1 : options.paired_files : 2], strict=True))


def check_lanes(inputs: Sequence[Input]) -> None:
    """Refuse to merge files whose qualities mean different things."""
    by_offset = {input_file.coding.offset: input_file.source.label for input_file in inputs if input_file.reads}
    if len(by_offset) > 1:
        raise InputError(f"{by_offset[33]} is Phred+33 but {by_offset[64]} is Phred+64, so they cannot be merged")


def check_pairs(inputs: Sequence[Input], options: Options) -> None:
    """Raise InputError if paired files differ in their number of reads, or an interleaved one has an odd number."""
    for first, second in _pairs(inputs, options):
        if first.reads != second.reads:
            counts = f"{first.source.label} has {first.reads:,} reads but {second.source.label} has {second.reads:,}"
            raise InputError(f"{counts}; paired files must have the same number")
    for input_file in inputs if options.interleaved else ():
        if input_file.reads % 2:
            raise InputError(
                f"{input_file.source.label}: has {input_file.reads:,} reads, so the last has no mate in the "
                "interleaved file"
            )


def compare_mate_names(runner: Runner, inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    """Warn of the first pair whose names differ. It is no error, since mates may be named in ways unknown here."""
    suspects: list[tuple[Input, Input | None]] = [
        (first, second) for first, second in _pairs(inputs, options) if first.index.names != second.index.names
    ]
    if options.interleaved:
        suspects += [(input_file, None) for input_file in inputs if not input_file.index.names.is_interleaved]
    for first, second in suspects:
        pair, name, other = runner.on_one(first_unlike_mates, first, second)
        if second:
            place = f"{first.source.label} and {second.source.label} may not be mates: read {pair:,} is"
        else:
            place = f"{first.source.label} may not be interleaved: reads {2 * pair - 1:,} and {2 * pair:,} are"
        journal.warn(f"{place} named {name} and {other}; check the order of the files and of their reads")


def with_libraries(inputs: Sequence[Input]) -> list[Input]:
    """Return the inputs with one library number for each two files of as many reads, which may be mates.

    That holds whether or not `--paired` was given.
    """
    unmatched: dict[int, int] = {}
    libraries = []
    for input_file in inputs:
        libraries.append(
            unmatched.pop(input_file.reads)
            if input_file.reads in unmatched
            else unmatched.setdefault(input_file.reads, input_file.number)
        )
    return [replace(input_file, library=library) for input_file, library in zip(inputs, libraries, strict=True)]
