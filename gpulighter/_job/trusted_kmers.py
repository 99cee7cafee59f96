"""Gets a job its trusted k-mers: surveys the inputs, then builds or loads the set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpulighter._backends.base import Backend, Half
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import CPU_METHODS, DEFAULT_METHOD, Options
from gpulighter._basics.summary import FilterSummary
from gpulighter._basics.units import with_unit
from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Input, text_bytes
from gpulighter._engine.runner import Runner
from gpulighter._job.protection import protected_from_the_start
from gpulighter._job.sources import check_pairs, choose_cell_bytes, compare_mate_names, with_coding, with_libraries
from gpulighter._methods import saved_format
from gpulighter._methods.base import Basis, Built, Findings, fitting_k, measure_filter, with_false_positives
from gpulighter._methods.registry import Method, method_named
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._native import loader
from gpulighter._native.modules import CPU_KERNELS, HOST_KERNELS
from gpulighter._passes.first_reads import FirstReads, describe_first_reads
from gpulighter._passes.survey import Sketching, forget_reads, survey
from gpulighter._reads.contents import ADAPTERS
from gpulighter._reads.sources import Source
from gpulighter._stats.costs import adapter_cost
from gpulighter._stats.spectrum import Estimate, Spectrum, UnlearnableError, estimate
from gpulighter._stats.thresholds import kmers_held
from gpulighter._tuning import FIRST_BASES, MIN_SURVEY_K, SIZE_ABOVE, SIZE_BELOW, SURVEY_K

# A filter B that holds less than this share of the genome's k-mers says that the parameters are off.
MIN_TRUSTED_SHARE = 0.5


def kernels_for(method: str, backend: Backend) -> list[str]:
    on_cpu = (*method_named(method).KERNELS, *CPU_KERNELS) if backend.filters_in_host_memory else ()
    return [*on_cpu, *HOST_KERNELS]


def load_kernels(engine: Engine, method: str) -> int:
    """Compile what the job will need in one go. Returns the cell size that suits the engine."""
    loader.load(kernels_for(method, engine.backend))
    return engine.backend.cell_bytes(engine.threads)


def check_room(engine: Engine, genome_size: int, bytes_per_base: float) -> None:
    what = f"the filters for a genome of {with_unit(genome_size, 'b')}"
    engine.check_room(round(genome_size * bytes_per_base), what)


def measured(engine: Engine, info: TrustedInfo) -> TrustedInfo:
    return with_false_positives(engine.backend, info)


def _load_into(engine: Engine, path: Path, info: TrustedInfo, half: Half) -> None:
    saved_format.load(path, info, half, partial(engine.backend.merge_buckets, half))


def _with_adapter(info: TrustedInfo, starts: Sequence[FirstReads]) -> TrustedInfo:
    rates = {adapter: np.mean([start.adapters[adapter] for start in starts]) for adapter in ADAPTERS}
    adapter = max(rates, key=rates.__getitem__)
    if info.method != "adaptive" or rates[adapter] == 0:
        return replace(info, adapter=None, adapter_cost=None)
    return replace(info, adapter=adapter, adapter_cost=adapter_cost(float(rates[adapter])))


def _sketching(starts: Sequence[FirstReads], method: str) -> Sketching:
    bases, reads = sum(start.bases for start in starts), sum(start.reads for start in starts)
    k = max(fitting_k(SURVEY_K, 0.85 * bases / max(reads, 1)), MIN_SURVEY_K)
    # Until the sketch has filled, every k-mer goes into it. With plenty of reads, a quarter of them will do.
    return Sketching(k, 2 if bases >= FIRST_BASES // 2 else 0, method not in CPU_METHODS)


def _surveyed(
    runner: Runner,
    inputs: list[Input],
    starts: Sequence[FirstReads],
    sketching: Sketching | None,
    options: Options,
    method: str,
    journal: Journal,
) -> tuple[list[Input], Spectrum]:
    """Twice if the first reads misled about a quality offset, since packed reads depend on it."""
    while True:
        with journal.stage("survey", text_bytes(inputs)):
            surveyed, spectrum = survey(runner, inputs, sketching, journal)
        decided = [with_coding(one, start, options, method) for one, start in zip(surveyed, starts, strict=True)]
        if [one.coding for one in decided] == [one.coding for one in inputs]:
            break
        runner.on_parts(forget_reads, inputs)
        inputs = [replace(one, surveyed=None) for one in decided]
    for one in surveyed:
        if one.coding.offset == 64 and one.is_offset_guessed:
            log.info("%s: qualities are Phred+64", one.source.label)
    return surveyed, spectrum


def _usable_size(given: int | None, sample: Estimate, journal: Journal) -> int | None:
    if given is None:
        return None
    if not sample.genome_size / SIZE_ABOVE <= given <= sample.genome_size * SIZE_ABOVE:
        sizes = f"{with_unit(given, 'b')} was given, but the reads hold about {with_unit(sample.genome_size, 'b')}"
        journal.warn(f"the data contradicts the genome size: {sizes}; using the estimate")
        return None
    return given if given >= sample.distinct_kmers / SIZE_BELOW else None


def _warn_of_parameters(built: Built, trusted: FilterSummary, sample: Estimate, longest: int, journal: Journal) -> None:
    k, share = built.info.k, kmers_held(trusted.occupancy, built.info.buckets) / sample.distinct_kmers
    if k > longest:
        journal.warn(f"no read is as long as k {k} among the first, and shorter ones are not corrected")
    elif 4**k < 50 * sample.genome_size:
        journal.warn(f"k {k} is too short for this genome: wrong k-mers will occur in it by chance")
    elif share < MIN_TRUSTED_SHARE and not sample.is_uneven:
        chosen = f"{built.info.method} with k {k}" + (f" and alpha {built.alpha:.3g}" if built.alpha else "")
        cause = f"a true k-mer is seen about {sample.kmer_depth:.0f} times, too seldom for {chosen}"
        journal.warn(f"only about {share:.0%} of the genome's k-mers are trusted, so many errors will stay: {cause}")


def _build(
    runner: Runner,
    options: Options,
    method: Method,
    inputs: list[Input],
    starts: list[FirstReads],
    spectrum: Spectrum,
    journal: Journal,
) -> Findings:
    try:
        sample = estimate(spectrum)
    except UnlearnableError as cause:
        journal.warn(f"nothing can be learned, so the reads pass through unchanged: {cause}")
        return Findings(inputs, spectrum, obstacle=str(cause))
    size, depth = with_unit(sample.genome_size, "b"), spectrum.bases / sample.genome_size
    log.info("genome about %s, depth %.0fx", size, depth)
    if sample.is_uneven:
        risk = "thin sequence keeps its errors, and a variant at a small share of its site's depth may be erased"
        if options.method not in (None, DEFAULT_METHOD):
            risk = f"{options.method} takes it for even, and may erase thin sequence; the default method does not"
        journal.warn(f"depth is very uneven, as in RNA-seq, metagenomes and amplicons: {risk}")
    built = method.build(
        Basis(
            runner,
            journal,
            inputs,
            [start.qualities for start in starts],
            spectrum,
            sample,
            _usable_size(options.genome_size, sample, journal),
            options.k,
            options.alpha,
            options.seed,
        )
    )
    built = replace(built, info=replace(built.info, poor_quality=max(one.coding.poor for one in inputs)))
    trusted = runner.on_one(measure_filter, Half.TRUSTED, built.info.buckets)
    built = replace(built, info=_with_adapter(runner.on_one(measured, built.info), starts))
    _warn_of_parameters(built, trusted, sample, max(start.longest for start in starts), journal)
    return Findings(inputs, spectrum, sample, built, trusted)


def find_trusted_kmers(
    runner: Runner, sources: Sequence[Source], options: Options, name: str, saved: TrustedInfo | None, journal: Journal
) -> Findings:
    method = method_named(name)
    with journal.stage("start"):
        if options.genome_size and not saved:
            runner.on_one(check_room, options.genome_size, method.BYTES_PER_BASE)
        usual_cell_bytes = runner.on_one(load_kernels, name)
        if saved and options.load_trusted:
            runner.allocate(saved.buckets, saved.halves)
            for half in saved.halves:
                runner.on_one(_load_into, options.load_trusted.absolute(), saved, half, fills=half)
        inputs = [Input(number, source, usual_cell_bytes, options.batch_size) for number, source in enumerate(sources)]
        starts = runner.on_one(describe_first_reads, inputs)
        inputs = [
            replace(
                with_coding(one, start, options, name),
                cell_bytes=choose_cell_bytes(start, usual_cell_bytes, options.batch_size),
                has_mates=options.paired or options.interleaved,
            )
            for one, start in zip(inputs, starts, strict=True)
        ]
    sketching = None if saved else _sketching(starts, name)
    inputs, spectrum = _surveyed(runner, runner.shareable(inputs), starts, sketching, options, name, journal)
    check_pairs(inputs, options)
    compare_mate_names(runner, inputs, options, journal)
    inputs = [
        protected_from_the_start(one, start, options, journal)
        for one, start in zip(with_libraries(inputs), starts, strict=True)
    ]
    if saved:
        return Findings(
            inputs,
            spectrum,
            None,
            Built(_with_adapter(runner.on_one(measured, saved), starts)),
            runner.on_one(measure_filter, Half.TRUSTED, saved.buckets),
        )
    return _build(runner, options, method, inputs, starts, spectrum, journal)
