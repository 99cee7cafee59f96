"""Everything up to the trusted set: look at the inputs, survey them, and build or load the set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from gpulighter import _trusted_file as trusted_file
from gpulighter._backends.base import Half
from gpulighter._errors import InputError
from gpulighter._journal import Journal, log
from gpulighter._methods.base import Building, Built, Method, fitting_k, measure_filter, method_named
from gpulighter._native import loader
from gpulighter._options import Options
from gpulighter._packing import NO_CODING, QualityCoding
from gpulighter._pipeline.engine import Engine
from gpulighter._pipeline.heads import HEAD_BASES, Head, describe_heads
from gpulighter._pipeline.inputs import Input, text_bytes
from gpulighter._pipeline.runner import Runner
from gpulighter._pipeline.surveying import Sketching, survey
from gpulighter._reads import blocks
from gpulighter._reads.sources import Source
from gpulighter._stats.spectrum import Estimate, Spectrum, UnlearnableError, estimate
from gpulighter._stats.thresholds import kmers_held
from gpulighter._summary import FilterSummary
from gpulighter._trusted_file import TrustedInfo
from gpulighter._units import with_unit

HOST_KERNELS = (
    "gpulighter._reads.scan",
    "gpulighter._kernels.survey",
    "gpulighter._reads.patch",
    "gpulighter._packing",
    "gpulighter._pipeline.fates",
    "gpulighter._methods.trials",
    "gpulighter._kernels.blocks",
)
SURVEY_K, MIN_SURVEY_K = 21, 11
# A given genome size counts repeats in full and heterozygous sites once, so it may differ this much from the estimate.
SIZE_BELOW, SIZE_ABOVE, SIZE_CONTRADICTED = 1.25, 2.0, 2.0
# A filter B that holds less than this share of the genome's k-mers says that the parameters are off.
MIN_TRUSTED_SHARE = 0.5


@dataclass(frozen=True)
class Prepared:
    """When nothing could be learned, `built` is None and `obstacle` says why."""

    inputs: list[Input]
    spectrum: Spectrum
    sample: Estimate | None = None
    built: Built | None = None
    trusted_filter: FilterSummary | None = None
    obstacle: str | None = None


def load_kernels(engine: Engine, method: str) -> int:
    """Compile what the job will need in one go. Returns the cell size that suits the engine."""
    loader.load([*method_named(method).KERNELS, *HOST_KERNELS])
    return engine.backend.cell_bytes(engine.threads)


def check_room(engine: Engine, genome_size: int, bytes_per_base: float) -> None:
    what = f"the filters for a genome of {with_unit(genome_size, 'b')}"
    engine.check_room(round(genome_size * bytes_per_base), what)


def _load_into(engine: Engine, path: Path, info: TrustedInfo) -> None:
    trusted_file.load(path, info, partial(engine.backend.merge_blocks, Half.TRUSTED))


def _coding(one: Input, head: Head, options: Options) -> QualityCoding:
    if options.ignore_quality or not one.source.is_fastq:
        return NO_CODING
    offset = options.phred or head.qualities.likely_offset()
    if offset == 64 and not options.phred:
        log.info("%s: qualities are Phred+64", one.source.label)
    return QualityCoding(offset, head.qualities.poor_quality(offset))


def _cell_bytes(head: Head, usual: int, batch_size: int | None) -> int:
    wanted = usual if batch_size is None else min(batch_size * head.text_bytes // max(head.reads, 1), 64 * usual)
    return max(wanted // blocks.GRID_BYTES, 1) * blocks.GRID_BYTES


def _sketching(heads: Sequence[Head]) -> Sketching:
    bases, reads = sum(head.bases for head in heads), sum(head.reads for head in heads)
    k = max(fitting_k(SURVEY_K, 0.85 * bases / max(reads, 1)), MIN_SURVEY_K)
    # Until the sketch has filled, every k-mer goes into it. With plenty of reads, a quarter of them will do.
    return Sketching(k, 2 if bases >= HEAD_BASES // 2 else 0)


def _check_pairs(inputs: Sequence[Input], options: Options) -> None:
    for first, second in zip(inputs[::2], inputs[1::2], strict=True) if options.paired else ():
        if first.reads != second.reads:
            counts = f"{first.source.label} has {first.reads:,} reads but {second.source.label} has {second.reads:,}"
            raise InputError(f"{counts}; paired files must have the same number")
    for one in inputs if options.interleaved else ():
        if one.reads % 2:
            raise InputError(
                f"{one.source.label}: has {one.reads:,} reads, so the last has no mate in the interleaved file"
            )


def _genome_size(given: int | None, estimated: int, journal: Journal) -> int:
    if given is None:
        return estimated
    if not estimated / SIZE_CONTRADICTED <= given <= estimated * SIZE_CONTRADICTED:
        sizes = f"{with_unit(given, 'b')} was given, but the reads hold about {with_unit(estimated, 'b')}"
        journal.warn(f"the data contradicts the genome size: {sizes}; using the estimate")
    return given if estimated / SIZE_BELOW <= given <= estimated * SIZE_ABOVE else estimated


def _build(
    runner: Runner,
    options: Options,
    method: Method,
    inputs: list[Input],
    heads: list[Head],
    spectrum: Spectrum,
    journal: Journal,
) -> Prepared:
    try:
        sample = estimate(spectrum)
    except UnlearnableError as cause:
        journal.warn(f"nothing can be learned, so the reads pass through unchanged: {cause}")
        return Prepared(inputs, spectrum, obstacle=str(cause))
    size, depth = with_unit(sample.genome_size, "b"), spectrum.bases / sample.genome_size
    log.info("genome about %s, depth %.0fx, %.2f%% of bases wrong", size, depth, 100 * sample.error_rate)
    if sample.is_uneven:
        journal.warn(
            "depth is very uneven, as in RNA-seq, metagenomes and amplicons: "
            "correction may erase real sequence that is much rarer than a close relative"
        )
    genome_size = _genome_size(options.genome_size, sample.genome_size, journal)
    built = method.build(
        Building(
            runner,
            journal,
            inputs,
            [head.qualities for head in heads],
            spectrum,
            sample,
            genome_size,
            options.k,
            options.alpha,
            options.seed,
        )
    )
    built = replace(built, info=replace(built.info, poor_quality=max(one.coding.poor for one in inputs)))
    trusted = runner.on_one(measure_filter, Half.TRUSTED, built.info.blocks)
    held = kmers_held(trusted.occupancy, built.info.blocks)
    if held < MIN_TRUSTED_SHARE * min(sample.genome_size, 4**built.info.k / 2):
        chosen = f"k {built.info.k}" + (f" and alpha {built.alpha:.3g}" if built.alpha else "")
        share = f"only about {held / sample.genome_size:.0%} of the genome's k-mers are trusted with {chosen}"
        journal.warn(f"{share}, so many errors will stay; the default method with its own parameters does best")
    if built.info.k > max(head.longest for head in heads):
        journal.warn(f"no read is as long as k {built.info.k} among the first, and shorter ones are not corrected")
    if 4**built.info.k < 50 * sample.genome_size:
        journal.warn(f"k {built.info.k} is too short for this genome: wrong k-mers will occur in it by chance")
    return Prepared(inputs, spectrum, sample, built, trusted)


def prepare(
    runner: Runner, sources: Sequence[Source], options: Options, name: str, saved: TrustedInfo | None, journal: Journal
) -> Prepared:
    method = method_named(name)
    with journal.stage("start"):
        if options.genome_size and not saved:
            runner.on_one(check_room, options.genome_size, method.BYTES_PER_BASE)
        usual_cell_bytes = runner.on_one(load_kernels, name)
        if saved and options.load_trusted:
            runner.allocate(saved.blocks, (Half.TRUSTED,))
            runner.on_one(_load_into, options.load_trusted.absolute(), saved, fills=Half.TRUSTED)
        inputs = [Input(number, source, usual_cell_bytes, options.batch_size) for number, source in enumerate(sources)]
        heads = runner.on_one(describe_heads, inputs)
        inputs = [
            replace(
                one,
                coding=_coding(one, head, options),
                cell_bytes=_cell_bytes(head, usual_cell_bytes, options.batch_size),
            )
            for one, head in zip(inputs, heads, strict=True)
        ]
    with journal.stage("survey", text_bytes(inputs)):
        inputs, spectrum = survey(runner, inputs, None if saved else _sketching(heads), journal)
    _check_pairs(inputs, options)
    if saved:
        return Prepared(inputs, spectrum, None, Built(saved), runner.on_one(measure_filter, Half.TRUSTED, saved.blocks))
    return _build(runner, options, method, inputs, heads, spectrum, journal)
