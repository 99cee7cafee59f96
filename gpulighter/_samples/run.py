"""Corrects the samples of a sequencing run one after the other, and writes the reports on all of them."""

import contextlib
import os
import time
from dataclasses import replace
from pathlib import Path

from gpulighter._basics.errors import FailedSamplesError, GpulighterError, enough_resources
from gpulighter._basics.journal import Journal, Progress, samples_log
from gpulighter._basics.options import DEFAULT_METHOD, Options, scratch_folder
from gpulighter._basics.summary import RunSummary, SampleSummary, sample_in_words
from gpulighter._basics.units import some_of
from gpulighter._job.attempts import on_a_runner
from gpulighter._job.output_claims import Targets, report_paths
from gpulighter._job.pitfalls import warn_of_output_folder
from gpulighter._job.reports import json_text, multiqc_texts, require_extras, write_texts
from gpulighter._job.stages import run
from gpulighter._passes.write_reads import Target
from gpulighter._reads.writing.output_names import as_file_name, refuse_clashes
from gpulighter._reads.writing.temp_outputs import TempOutputs
from gpulighter._report.sample_table import sample_table_text
from gpulighter._samples.folder import samples_in_folder
from gpulighter._samples.sample import Sample, check_names
from gpulighter._version import __version__

TABLE = "samples.tsv"


def _find_samples(path: Path) -> list[Sample]:
    """Return the samples of a folder or a sheet, with their names checked."""
    if path.is_dir():
        samples = samples_in_folder(path)
    else:
        from gpulighter._samples.sheet import samples_in_sheet

        samples = samples_in_sheet(path)
    check_names(samples)
    return samples


def _claim_reports(path: Path, samples: list[Sample], options: Options, temp_outputs: TempOutputs) -> Targets:
    """Create the temporary files of the run's reports. Refuse any output that would replace an input."""
    paths = {TABLE: options.output_dir / TABLE, **report_paths(options, Path(os.path.abspath(path)).stem)}
    reads = [
        (sample.name, options.output_dir / name)
        for sample in samples
        for name in sample.output_names(options.compression_level)
    ]
    refuse_clashes([str(path), *(file for sample in samples for file in sample.files)], [*reads, *paths.items()])
    return Targets([], {purpose: Target(path, temp_outputs.add(path)) for purpose, path in paths.items()})


def _options_for(sample: Sample, options: Options) -> Options:
    """Return the options of one sample's job."""
    has_mates = bool(sample.pairs) or options.interleaved
    return replace(
        options,
        reads=sample.files,
        samples=None,
        sample_name=sample.name,
        paired=bool(sample.pairs),
        interleaved=options.interleaved and not sample.pairs,
        unpaired_files=len(sample.singles),
        adapter=options.adapter if has_mates else options.adapter and options.adapter[:1],
        protect_start=options.protect_start if has_mates else options.protect_start and options.protect_start[:1],
        json=None,
        multiqc=None,
        report=None,
    )


def _correct(sample: Sample, options: Options) -> SampleSummary:
    """Correct one sample, and return its summary or the cause of its failure."""
    try:
        summary = run(_options_for(sample, options), Journal(label=sample.name))
    except Exception as error:  # not even a fault that nobody foresaw may cost the other samples
        cause = str(error) if isinstance(error, GpulighterError) else f"{type(error).__name__}: {error}"
        samples_log.error("%s: %s", sample.name, cause)
        return SampleSummary(name=sample.name, summary=None, error=cause)
    samples_log.info("%s: %s", sample.name, sample_in_words(summary))
    return SampleSummary(name=sample.name, summary=summary, error=None)


def _write_reports(summary: RunSummary, title: str, targets: Targets) -> None:
    """Write the table of samples, and the other reports that were asked for, for the whole run."""
    corrected = {as_file_name(sample.name): sample.summary for sample in summary.samples if sample.summary}
    texts = {TABLE: sample_table_text(summary), "--json": json_text(summary.to_dict())}
    if "--multiqc" in targets.extras:
        texts |= multiqc_texts(corrected)
    if "--report" in targets.extras:
        from gpulighter._report.page import run_text

        texts["--report"] = run_text(summary, title)
    write_texts(texts, targets)


def run_samples(options: Options, progress: Progress | None) -> RunSummary:
    """Correct every sample, and write the reports. If any failed, raise FailedSamplesError afterwards."""
    assert options.samples is not None
    started, path, journal = time.perf_counter(), options.samples, Journal()
    require_extras(options)
    samples, done = _find_samples(path), list[SampleSummary]()
    samples_log.info("%s: %d sample%s", path, len(samples), "s" * (len(samples) != 1))
    with enough_resources(), contextlib.ExitStack() as cleanup:
        warn_of_output_folder(options, journal)
        temp_outputs = cleanup.enter_context(TempOutputs(scratch_folder(options.temp_dir)))
        targets = _claim_reports(path, samples, options, temp_outputs)
        options = replace(options, run_token=os.urandom(8).hex())
        if options.gpus:
            from gpulighter._cluster.client import connected

            options = replace(options, gpus=None, device="cuda", scheduler=cleanup.enter_context(connected(options))[1])
        # This sets the GPU up for all samples, and a machine that can correct none says so once.
        device = on_a_runner(
            lambda runner: runner.describe()[0], options, options.method or DEFAULT_METHOD, [], [], journal
        )
        samples_log.info("correcting on %s", device)
        for sample in samples:
            if progress:
                progress("samples", len(done), len(samples))
            done.append(_correct(sample, options))
        if progress:
            progress("samples", len(done), len(samples))
        seconds = round(time.perf_counter() - started, 3)
        summary = RunSummary(
            version=__version__, samples=tuple(done), warnings=tuple(journal.warnings), seconds=seconds
        )
        _write_reports(summary, str(path), targets)
        temp_outputs.publish()
    if failed := [sample.name for sample in done if sample.error]:
        counts = f"{len(failed)} of {len(done)} samples failed: {some_of(failed, 'samples')}"
        raise FailedSamplesError(f"{counts}; {targets.extras[TABLE].final} has the causes", summary)
    samples_log.info("done in %.1f s; %s has a row for each sample", seconds, targets.extras[TABLE].final)
    return summary
