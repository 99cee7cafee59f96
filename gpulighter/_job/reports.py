"""Builds a finished job's summary, and writes its reports."""

import importlib.util
import json
from collections.abc import Mapping, Sequence
from typing import Any

from gpulighter._basics.errors import ResourceError, writing
from gpulighter._basics.journal import Journal
from gpulighter._basics.options import Options
from gpulighter._basics.summary import Summary
from gpulighter._blocks.base import TextBytes
from gpulighter._blocks.inputs import Input, Part
from gpulighter._blocks.tally import Tally
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._job.output_claims import GENERAL_STATISTICS, Targets
from gpulighter._methods.base import Findings
from gpulighter._report.multiqc import files_text, general_statistics_text, sample_of
from gpulighter._stats.spectrum import size_and_depth
from gpulighter._version import __version__

MOSTLY = 0.5


def _require(module: str, flag: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ResourceError(f"{flag} needs {module}; install gpulighter with its `{extra}` extra")


def require_extras(options: Options) -> None:
    """Raise ResourceError before any work if an optional package that the options need is missing."""
    if options.report:
        _require("matplotlib", "--report", "report")
    if options.on_cluster:
        _require("distributed", "--scheduler" if options.scheduler else "--gpus", "cluster")


def warn_of_unfixable(findings: Findings, tallies: list[Tally], journal: Journal) -> None:
    """Warn of each input in which most reads could not be corrected, unless that was to be expected."""
    if findings.estimate and findings.estimate.is_shallow:
        return
    for tally, input_file in zip(tallies, findings.inputs, strict=False):
        # A UMI inside the reads leaves them unfixable too, and has had its warning.
        if (
            unfixable := tally.summary(input_file, None).unfixable
        ) > MOSTLY * input_file.reads and not input_file.protection.high_quality_cycles:
            share = f"{unfixable / input_file.reads:.0%} of the reads could not be corrected"
            journal.warn(
                f"{input_file.source.label}: {share}; their coverage may be low, or they may be from another sample"
            )


def _text_loaded(engine: Engine, _parts: Sequence[Part]) -> TextBytes:
    return engine.loader.loaded


def _gpu_io_share(runner: Runner, inputs: Sequence[Input]) -> float:
    """Return the share of the text that the GPU parsed, over all passes that read text."""
    loaded = runner.on_parts(_text_loaded, inputs)
    return round(sum(text.on_gpu for text in loaded) / max(sum(text.total for text in loaded), 1), 4)


def summarise(
    runner: Runner,
    options: Options,
    method: str,
    findings: Findings,
    tallies: list[Tally],
    targets: Targets,
    journal: Journal,
) -> Summary:
    """Return the job's public summary."""
    built, (size, depth) = findings.built, size_and_depth(findings.spectrum, findings.estimate)
    outputs: list[str | None] = [str(target.final) for target in targets.reads] or [None] * len(tallies)
    device, threads = runner.describe()
    return Summary(
        version=__version__,
        method=method,
        device=device,
        threads=threads,
        seed=options.seed,
        k=built.info.k if built else None,
        alpha=built.alpha if built else None,
        cutoff=built.fit.cutoff if built and built.fit else None,
        genome_size=built.info.genome_size if built else None,
        estimated_genome_size=size,
        estimated_depth=depth,
        estimated_error_rate=findings.error_rate,
        sampled_filter=built.sampled_filter if built else None,
        trusted_filter=findings.trusted_filter,
        files=tuple(map(Tally.summary, tallies, findings.inputs, outputs)),
        warnings=tuple(journal.warnings),
        seconds={stage: round(seconds, 3) for stage, seconds in journal.seconds.items()},
        gpu_io_share=_gpu_io_share(runner, findings.inputs),
    )


def json_text(fields: dict[str, Any]) -> str:
    return json.dumps(fields, indent=2) + "\n"


def multiqc_texts(samples: Mapping[str, Summary]) -> dict[str, str]:
    """Return the contents of MultiQC's two files, by the key of their target."""
    files = [file for summary in samples.values() for file in summary.files]
    return {"--multiqc": files_text(files), GENERAL_STATISTICS: general_statistics_text(samples)}


def write_texts(texts: dict[str, str], targets: Targets) -> None:
    """Write each text to its temporary file, if its flag was given."""
    for flag in texts.keys() & targets.extras.keys():
        with writing(targets.extras[flag].final):
            targets.extras[flag].temp_file.write_text(texts[flag], encoding="utf-8", errors="replace")


def write_reports(summary: Summary, findings: Findings, tallies: list[Tally], targets: Targets) -> None:
    """Write the JSON summary, MultiQC's files and the HTML report, as far as they were asked for."""
    texts = {"--json": json_text(summary.to_dict())}
    if "--multiqc" in targets.extras:
        texts |= multiqc_texts({sample_of(summary): summary})
    if "--report" in targets.extras:
        from gpulighter._report.page import report_text

        texts["--report"] = report_text(summary, findings, tallies)
    write_texts(texts, targets)
