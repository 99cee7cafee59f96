"""`--survey`: a job that stops after its first pass, and says what it found."""

import contextlib
import math
import sys

from gpulighter._backends.cpu.backend import TAKEN_SHARE, CpuBackend
from gpulighter._basics.errors import enough_resources
from gpulighter._basics.journal import Journal
from gpulighter._basics.memory import limit_for
from gpulighter._basics.options import DEFAULT_METHOD, Options, scratch_folder
from gpulighter._basics.summary import Survey
from gpulighter._blocks.inputs import text_bytes
from gpulighter._engine.engine import IN_FLIGHT_SHARE, Engine
from gpulighter._engine.runner import Runner
from gpulighter._job.attempts import on_a_runner
from gpulighter._job.input_setup import check_pairs, memory_for_reading, open_sources
from gpulighter._job.output_claims import claim_targets
from gpulighter._job.reports import json_text, require_extras, write_texts
from gpulighter._job.surveying import Surveyed, build_context, first_reads_of, sketching_for
from gpulighter._methods.registry import method_named
from gpulighter._native import loader
from gpulighter._native.modules import SURVEY_KERNELS
from gpulighter._passes.survey import sketched, spectrum_of
from gpulighter._reads.writing.temp_outputs import TempOutputs
from gpulighter._stats.sketch import Sketches
from gpulighter._stats.spectrum import (
    COVERAGE_TOO_LOW,
    Estimate,
    Spectrum,
    UnlearnableError,
    estimate_sample,
    size_and_depth,
)
from gpulighter._tuning.survey import SKETCH_CAPACITY
from gpulighter._version import __version__

# Among the errors of a high-coverage sample, a job's sketch holds only a handful of heterozygous sites.
FINE_CAPACITY, FINE_BYTES = 16 * SKETCH_CAPACITY, 200_000_000


def prepare(engine: Engine) -> tuple[int, int, int]:
    """Load the survey's kernels.

    Return the engine's cell size, its threads, and the sketch size that it has room for.
    """
    loader.load(SURVEY_KERNELS)
    capacity = FINE_CAPACITY if engine.budget.usable >= FINE_BYTES else SKETCH_CAPACITY
    return engine.backend.cell_bytes(engine.threads), engine.threads, capacity


def _memory_bytes(threads: int, filter_bytes: int, input_bytes: int = 0) -> int:
    """Return the least limit that holds the filters and the threads, once larger blocks have taken their share."""
    roomiest, share = CpuBackend(threads, sys.maxsize), IN_FLIGHT_SHARE * TAKEN_SHARE
    filters = roomiest.host_bytes_for(filter_bytes)
    blocks = min(math.ceil(filters * share / (1 - share)), roomiest.host_bytes)
    return limit_for(threads, filters + blocks, input_bytes)


def _figures(
    spectrum: Spectrum,
    estimate: Estimate | None,
    filter_bytes: int | None,
    memory_bytes: int,
    method: str,
    threads: int,
    journal: Journal,
) -> Survey:
    """Return the survey's public result. Estimates that a shallow or uneven sample cannot give are None."""
    size, depth = size_and_depth(spectrum, estimate)
    return Survey(
        version=__version__,
        method=method,
        threads=threads,
        reads=spectrum.reads,
        bases=spectrum.bases,
        estimated_genome_size=size,
        estimated_depth=depth,
        estimated_error_rate=estimate.error_rate if estimate and size else None,
        estimated_heterozygosity=estimate.heterozygosity if estimate and size and not estimate.is_uneven else None,
        filter_bytes=filter_bytes,
        memory_bytes=memory_bytes,
        warnings=tuple(journal.warnings),
    )


def run_survey(options: Options, journal: Journal) -> Survey:
    """Read the inputs once, write the reports that were asked for, and return the estimates."""
    require_extras(options)
    method = options.method or DEFAULT_METHOD
    with enough_resources(), contextlib.ExitStack() as cleanup:
        sources = open_sources(options, method, journal, cleanup)
        temp_outputs = cleanup.enter_context(TempOutputs(scratch_folder(options.temp_dir)))
        targets = claim_targets(options, sources, temp_outputs)

        def attempt(runner: Runner) -> tuple[Survey, Spectrum, Estimate | None]:
            cell_bytes, threads, capacity = runner.on_one(prepare)
            inputs, starts = first_reads_of(runner, sources, options, method, cell_bytes)
            sketching = sketching_for(starts, method)._replace(keeps_batches=False, keeps_text=False, capacity=capacity)
            with journal.stage("survey", text_bytes(inputs)):
                inputs, fine = sketched(runner, inputs, sketching, journal)
            check_pairs(inputs, options)
            of_a_job = Sketches()
            of_a_job.merge(fine)
            spectrum, coarse = (spectrum_of(inputs, sketch, sketching.k) for sketch in (fine, of_a_job))
            try:
                context = build_context(runner, options, Surveyed(inputs, starts, coarse), journal)
                estimate, filter_bytes = estimate_sample(spectrum), method_named(method).filter_bytes(context)
            except UnlearnableError as cause:
                journal.warn(f"no k-mers can be trusted: {cause}")
                estimate, filter_bytes = None, None
            if estimate and estimate.is_shallow:
                journal.warn(COVERAGE_TOO_LOW)
            elif estimate and estimate.is_uneven:
                journal.warn(
                    "coverage is very uneven, so the size counts only distinct sequence that is seen more than once"
                )
            memory_bytes = _memory_bytes(threads, filter_bytes or 0, memory_for_reading(sources).size(threads))
            return (
                _figures(spectrum, estimate, filter_bytes, memory_bytes, method, threads, journal),
                spectrum,
                estimate,
            )

        paths = [source.path for source in sources]
        figures, spectrum, estimate = on_a_runner(attempt, options, method, sources, paths, journal)
        texts = {"--json": json_text(figures.to_dict())}
        if options.report:
            from gpulighter._report.page import survey_text

            texts["--report"] = survey_text(figures, options.reads[0], spectrum, estimate)
        write_texts(texts, targets)
        temp_outputs.publish()
    return figures
