"""Gets a job its trusted k-mers: surveys the inputs, then builds or loads the set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpulighter._backends.base import Backend, FilterId
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import DEFAULT_METHOD, Options
from gpulighter._basics.summary import FilterSummary
from gpulighter._basics.units import with_unit
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._job.input_setup import with_libraries
from gpulighter._job.pitfalls import warn_of_pitfalls
from gpulighter._job.protection import protected_from_the_start
from gpulighter._job.surveying import Surveyed, build_context, checked_survey, first_reads_of, sketching_for
from gpulighter._layout import ADAPTER_BASES
from gpulighter._methods import saved_format
from gpulighter._methods.base import BuiltSet, Findings, measure_filter, with_false_positives
from gpulighter._methods.registry import Method, method_named
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._native import loader
from gpulighter._native.modules import CPU_KERNELS, HOST_KERNELS
from gpulighter._passes.room_for_filters import FilterSizing
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.parsing.adapters import distinct_adapters
from gpulighter._stats.costs import adapter_cost
from gpulighter._stats.spectrum import COVERAGE_TOO_LOW, Estimate, Spectrum, UnlearnableError, size_and_depth
from gpulighter._stats.thresholds import kmers_held

# A filter B that holds less than this share of the genome's k-mers says that the parameters are off.
MIN_TRUSTED_SHARE = 0.5


def kernels_for(method: str, backend: Backend) -> list[str]:
    """Return the modules of CPU kernels that a job needs on this back end."""
    on_cpu = (*method_named(method).KERNELS, *CPU_KERNELS) if backend.filters_in_host_memory else ()
    return [*on_cpu, *HOST_KERNELS]


def load_kernels(engine: Engine, method: str) -> int:
    """Compile what the job will need in one go, and return the cell size that suits the engine."""
    loader.load(kernels_for(method, engine.backend))
    return engine.backend.cell_bytes(engine.threads)


def check_room(engine: Engine, genome_size: int, bytes_per_base: float) -> None:
    """Raise ResourceError if the Bloom filters for a genome of this size cannot fit."""
    what = f"the Bloom filters for a genome of {with_unit(genome_size, 'b')}"
    engine.check_room(round(genome_size * bytes_per_base), what)


def measured(engine: Engine, info: TrustedInfo) -> TrustedInfo:
    """Return the set with the false-positive rate of the engine's filter."""
    return with_false_positives(engine.backend, info)


def _load_into(engine: Engine, path: Path, info: TrustedInfo, filter_id: FilterId) -> None:
    saved_format.load(path, info, filter_id, partial(engine.backend.merge_buckets, filter_id))


def _with_adapter(info: TrustedInfo, inputs: Sequence[Input]) -> TrustedInfo:
    """Give the set the commonest adapter, for the reads that show none of their own."""
    found = [input_file.adapters for input_file in inputs if input_file.adapters]
    if info.method != DEFAULT_METHOD or not found:
        return replace(info, adapter=None, adapter_cost=None)
    rate = sum(adapters.rate for adapters in found) / len(inputs)
    commonest = max(found, key=lambda adapters: adapters.rate).even[:ADAPTER_BASES]
    return replace(info, adapter=commonest, adapter_cost=adapter_cost(rate))


def _log_adapters(inputs: Sequence[Input], options: Options) -> None:
    """Log the adapters that were found, and how many reads have one."""
    found = [(input_file.adapters, input_file.reads) for input_file in inputs if input_file.adapters]
    names = distinct_adapters(adapter for adapters, _ in found for adapter in (adapters.even, adapters.odd))
    if names:
        share = sum(adapters.share * reads for adapters, reads in found) / max(
            sum(input_file.reads for input_file in inputs), 1
        )
        advice = "" if options.trims_adapters else "; --trim-adapters cuts it off"
        log.info("about %.2f%% of the reads run into the adapter %s%s", 100 * share, " or ".join(names), advice)
    elif options.trims_adapters:
        log.info("the first reads show no adapter, so only poly-G and Illumina's usual adapters are looked for")


def _warn_of_parameters(
    built: BuiltSet, trusted: FilterSummary, estimate: Estimate, longest: int, journal: Journal
) -> None:
    """Warn if k or alpha does not suit the reads, so that many errors will stay."""
    k, share = built.info.k, kmers_held(trusted.occupancy, built.info.buckets) / estimate.distinct_kmers
    if k > longest:
        journal.warn(f"none of the first reads is as long as k = {k}, and shorter reads are not corrected")
    elif 4**k < 50 * estimate.genome_size:
        journal.warn(f"k = {k} is too short for this genome: wrong k-mers will occur in it by chance")
    elif share < MIN_TRUSTED_SHARE and not (estimate.is_uneven or estimate.is_shallow):
        chosen = f"{built.info.method} with k = {k}" + (f" and alpha = {built.alpha:.3g}" if built.alpha else "")
        cause = f"a true k-mer is seen about {estimate.kmer_depth:.0f} times, too seldom for {chosen}"
        journal.warn(f"only about {share:.0%} of the genome's k-mers are trusted, so many errors will stay: {cause}")


def _describe_coverage(spectrum: Spectrum, estimate: Estimate, method: str | None, journal: Journal) -> None:
    """Log the genome size and coverage, and warn if coverage is too low or very uneven."""
    size, depth = size_and_depth(spectrum, estimate)
    if size:
        log.info("estimated genome size: %s, at %.0fx coverage", with_unit(size, "b"), depth)
    if size and not estimate.is_uneven:
        return
    finding = "coverage is very uneven, as in RNA-seq, metagenomes and amplicons" if size else COVERAGE_TOO_LOW
    risk = "errors in low-coverage regions stay uncorrected, and a variant of low allele frequency may be erased"
    if method not in (None, DEFAULT_METHOD):
        risk = (
            f"{method} assumes even coverage and may overwrite low-coverage sequence, which the default method does not"
        )
    journal.warn(f"{finding}: {risk}" if size else f"{finding}; {risk}")


def _build(runner: Runner, options: Options, method: Method, surveyed: Surveyed, journal: Journal) -> Findings:
    """Build the trusted set. If the reads allow none, warn, and return findings that say why."""
    inputs, starts, spectrum = surveyed
    try:
        context = build_context(runner, options, surveyed, journal)
    except UnlearnableError as cause:
        journal.warn(f"no k-mers can be trusted, so the reads are written unchanged: {cause}")
        return Findings(inputs, spectrum, obstacle=str(cause))
    estimate = context.estimate
    _describe_coverage(spectrum, estimate, options.method, journal)
    built = method.build(context)
    built = replace(
        built, info=replace(built.info, max_low_quality=max(input_file.coding.max_low_quality for input_file in inputs))
    )
    trusted = runner.on_one(measure_filter, FilterId.TRUSTED, built.info.buckets)
    built = replace(built, info=_with_adapter(runner.on_one(measured, built.info), inputs))
    _warn_of_parameters(built, trusted, estimate, max(start.longest for start in starts), journal)
    return Findings(inputs, spectrum, estimate, built, trusted)


def find_trusted_kmers(
    runner: Runner, sources: Sequence[Source], options: Options, name: str, saved: TrustedInfo | None, journal: Journal
) -> Findings:
    """Survey the inputs, and then build the trusted set by the method `name`, or load the `saved` one."""
    method = method_named(name)
    with journal.stage("start"):
        if options.genome_size and not saved:
            runner.on_one(check_room, options.genome_size, method.BYTES_PER_BASE)
        largest_cell_bytes = runner.on_one(load_kernels, name)
        if saved and options.load_trusted:
            runner.allocate(saved.buckets, saved.filter_ids)
            for filter_id in saved.filter_ids:
                runner.on_one(_load_into, options.load_trusted.absolute(), saved, filter_id, fills=filter_id)
        inputs, starts = first_reads_of(runner, sources, options, name, largest_cell_bytes)
    sizing = FilterSizing(method.BYTES_PER_BASE, options.genome_size)
    sketching = None if saved else sketching_for(starts, name)._replace(sizing=sizing)
    inputs, _, spectrum = checked_survey(runner, runner.shareable(inputs), starts, sketching, options, name, journal)
    inputs = [
        protected_from_the_start(input_file, start, options, journal)
        for input_file, start in zip(with_libraries(inputs), starts, strict=True)
    ]
    _log_adapters(inputs, options)
    warn_of_pitfalls(inputs, options, journal)
    if saved:
        return Findings(
            inputs,
            spectrum,
            None,
            BuiltSet(_with_adapter(runner.on_one(measured, saved), inputs)),
            runner.on_one(measure_filter, FilterId.TRUSTED, saved.buckets),
        )
    return _build(runner, options, method, Surveyed(inputs, starts, spectrum), journal)
