"""What a job learns before it has any Bloom filter: from its first reads, and from the survey."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import CPU_METHODS, Options
from gpulighter._basics.units import with_unit
from gpulighter._blocks.inputs import Input, text_bytes
from gpulighter._engine.runner import Runner
from gpulighter._job.input_setup import (
    check_lanes,
    check_pairs,
    choose_cell_bytes,
    compare_mate_names,
    shareable_cell_bytes,
    with_coding,
)
from gpulighter._methods.base import BuildContext, fitting_k
from gpulighter._passes.first_reads import FirstReads, describe_first_reads
from gpulighter._passes.survey import Sketching, forget_reads, survey
from gpulighter._reads.opening.sources import Source
from gpulighter._stats.sketch import LONGEST_COUNTED
from gpulighter._stats.spectrum import Estimate, Spectrum, estimate_sample
from gpulighter._tuning.survey import (
    FIRST_BASES,
    FIRST_ZERO_BITS,
    MIN_SURVEY_K,
    SIZE_ABOVE,
    SIZE_BELOW,
    SURVEY_K,
    SURVEYED_LENGTH_SHARE,
)


class Surveyed(NamedTuple):
    inputs: list[Input]
    starts: list[FirstReads]
    spectrum: Spectrum


def first_reads_of(
    runner: Runner, sources: Sequence[Source], options: Options, method: str, largest_cell_bytes: int
) -> tuple[list[Input], list[FirstReads]]:
    """Return the inputs, set up by what their first reads show, and the description of those reads."""
    usual_cell_bytes = shareable_cell_bytes(sources, runner.describe()[1], largest_cell_bytes)
    inputs = [Input(number, source, usual_cell_bytes, options.batch_size) for number, source in enumerate(sources)]
    if options.adapter:
        inputs = [
            replace(input_file, given_adapters=options.by_mate(options.adapter, input_file.number))
            for input_file in inputs
        ]
    starts = runner.on_one(describe_first_reads, inputs)
    return [
        replace(
            with_coding(input_file, start, options, method),
            cell_bytes=choose_cell_bytes(start, usual_cell_bytes, largest_cell_bytes, options.batch_size),
            has_mates=options.paired or options.interleaved or options.drops_reads,
            adapters=start.adapters,
            is_trimmed=options.trims_adapters,
        )
        for input_file, start in zip(inputs, starts, strict=True)
    ], starts


def sketching_for(starts: Sequence[FirstReads], method: str) -> Sketching:
    """Choose the survey's k: the longest that fits the mean length of the reads that hold one."""
    lengths, reads = np.arange(LONGEST_COUNTED + 1), np.zeros(LONGEST_COUNTED + 1, np.int64)
    for start in starts:
        reads[: len(start.reads_by_length)] += start.reads_by_length
    for k in range(SURVEY_K, MIN_SURVEY_K - 1, -2):
        bases = int(reads[k:] @ lengths[k:])
        if fitting_k(k, SURVEYED_LENGTH_SHARE * bases / max(int(reads[k:].sum()), 1)) == k:
            break
    # Until the sketch has filled, every k-mer goes into it. With plenty of reads, a quarter of them will do.
    return Sketching(k, FIRST_ZERO_BITS if bases >= FIRST_BASES // 2 else 0, method not in CPU_METHODS)


def checked_survey(
    runner: Runner,
    inputs: list[Input],
    starts: list[FirstReads],
    sketching: Sketching | None,
    options: Options,
    method: str,
    journal: Journal,
) -> Surveyed:
    """Survey the inputs, and check that mates and lanes fit together.

    The survey is repeated if the first reads misled about a Phred offset, since the packed reads depend on it.
    """
    while True:
        with journal.stage("survey", text_bytes(inputs)):
            surveyed, spectrum = survey(runner, inputs, sketching, journal)
        decided = [
            with_coding(input_file, start, options, method) for input_file, start in zip(surveyed, starts, strict=True)
        ]
        if [input_file.coding for input_file in decided] == [input_file.coding for input_file in inputs]:
            break
        runner.on_parts(forget_reads, inputs)
        inputs = [replace(input_file, surveyed=None) for input_file in decided]
    for input_file in surveyed:
        if input_file.coding.offset == 64 and input_file.is_offset_guessed:
            log.info("%s: qualities are Phred+64", input_file.source.label)
    check_pairs(surveyed, options)
    if options.sample_name:
        check_lanes(surveyed)
    compare_mate_names(runner, surveyed, options, journal)
    return Surveyed(surveyed, starts, spectrum)


def _usable_size(given: int | None, estimate: Estimate, journal: Journal) -> int | None:
    """Return `--genome-size` if it should size the Bloom filters, or else None. Warn if the reads contradict it."""
    # A shallow sample says nothing against a given size, but needs filters only for what recurs.
    if given is None or estimate.is_shallow:
        return None
    if not estimate.genome_size / SIZE_ABOVE <= given <= estimate.genome_size * SIZE_ABOVE:
        sizes = f"{with_unit(given, 'b')} was given, but the reads hold about {with_unit(estimate.genome_size, 'b')}"
        journal.warn(f"the data contradicts the genome size: {sizes}; using the estimate")
        return None
    return given if given >= estimate.distinct_kmers / SIZE_BELOW else None


def build_context(runner: Runner, options: Options, surveyed: Surveyed, journal: Journal) -> BuildContext:
    """Return what a method builds from. Raise UnlearnableError if no k-mers could be trusted."""
    inputs, starts, spectrum = surveyed
    estimate, qualities = estimate_sample(spectrum), [start.qualities for start in starts]
    size = _usable_size(options.genome_size, estimate, journal)
    return BuildContext(
        runner, journal, inputs, qualities, spectrum, estimate, size, options.k, options.alpha, options.seed
    )
