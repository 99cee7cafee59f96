"""A whole job, from options to summary. Nothing appears under a final name until everything has succeeded."""

import contextlib
import importlib.util
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gpulighter import _trusted_file as trusted_file
from gpulighter._backends.base import Half
from gpulighter._errors import InputError, ResourceError, UsageError, writing
from gpulighter._journal import Journal
from gpulighter._methods.base import method_named
from gpulighter._options import CPU_METHODS, DEFAULT_METHOD, Options
from gpulighter._pipeline.engine import Engine, Resources
from gpulighter._pipeline.inputs import text_bytes
from gpulighter._pipeline.preparing import Prepared, prepare
from gpulighter._pipeline.rendering import Corrector, Style
from gpulighter._pipeline.runner import LocalRunner, Runner
from gpulighter._pipeline.tally import Tally
from gpulighter._pipeline.writing import Target, Writing, mates_to_drop, write
from gpulighter._reads.outputs import Drafts, output_name, refuse_clashes
from gpulighter._reads.sources import Source, is_pipe, open_source, spool
from gpulighter._report.machine import json_text, multiqc_name, multiqc_text
from gpulighter._summary import Summary
from gpulighter._trusted_file import TrustedInfo
from gpulighter._version import __version__

MOSTLY = 0.5


@dataclass(frozen=True)
class Targets:
    """Every file that the job writes."""

    reads: list[Target]
    extras: dict[str, Target]  # by flag


def _require(module: str, flag: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ResourceError(f"{flag} needs {module}; install gpulighter with its `{extra}` extra")


def _saved_set(options: Options) -> TrustedInfo | None:
    if options.load_trusted is None:
        return None
    saved = trusted_file.read_info(options.load_trusted)
    for name, wanted, stored in (("k", options.k, saved.k), ("method", options.method, saved.method)):
        if wanted not in (None, stored):
            raise UsageError(f"{options.load_trusted}: was built with {name} {stored}, not {wanted}")
    options.check_method(saved.method)
    return saved


def open_sources(options: Options, method: str, journal: Journal, cleanup: contextlib.ExitStack) -> list[Source]:
    pipes = [name for name in options.reads if is_pipe(name)]
    copies = dict(zip(pipes, spool(pipes, cleanup), strict=True))
    sources = [open_source(name, copies.get(name) or str(Path(name).absolute())) for name in options.reads]
    for source in sources:
        if source.lacks_end_marker:
            journal.warn(f"{source.label}: the BGZF end marker is missing, so the file may have been cut short")
        if method == "quake" and not source.is_fastq:
            raise InputError(f"{source.label}: FASTA has no qualities, which quake needs; use another --method")
    if options.output_stream and len({source.is_fastq for source in sources}) > 1:
        raise UsageError("--stdout cannot mix FASTQ and FASTA inputs in one stream")
    return sources


def _claim_targets(options: Options, sources: Sequence[Source], drafts: Drafts) -> Targets:
    writes_files = options.writes_reads and options.output_stream is None
    reads = [
        (source.label, options.output_dir / output_name(source.name, source.is_fastq, options.compression_level))
        for source in (sources if writes_files else ())
    ]
    optional = {
        "--save-trusted": options.save_trusted,
        "--corrections": options.corrections,
        "--json": options.json,
        "--multiqc": options.multiqc and options.multiqc / multiqc_name(options.reads[0]),
        "--report": options.report,
    }
    extras = {flag: path for flag, path in optional.items() if path is not None}
    inputs = [*options.reads, *([str(options.load_trusted)] if options.load_trusted else [])]
    refuse_clashes(inputs, [*reads, *extras.items()])
    return Targets(
        [Target(path, drafts.add(path)) for _, path in reads],
        {flag: Target(path, drafts.add(path)) for flag, path in extras.items()},
    )


@contextlib.contextmanager
def open_runner(options: Options, method: str, shared_files: list[str], journal: Journal) -> Iterator[Runner]:
    resources = Resources("cpu" if method in CPU_METHODS else options.device, options.threads, options.max_memory)
    if options.on_cluster:
        from gpulighter._cluster.client import cluster_runner

        with cluster_runner(options, resources, shared_files, journal) as runner:
            yield runner
    else:
        with contextlib.closing(Engine(resources, journal)) as engine:
            yield LocalRunner(engine)


def save_set(engine: Engine, info: TrustedInfo, target: Target) -> None:
    with writing(target.final), open(target.draft, "r+b") as file:
        trusted_file.save(file, info, partial(engine.backend.read_blocks, Half.TRUSTED))


def _correct(
    runner: Runner,
    options: Options,
    prepared: Prepared,
    corrector: Corrector | None,
    targets: Targets,
    journal: Journal,
) -> list[Tally]:
    inputs, dropped = prepared.inputs, {}
    if corrector and options.discard and (options.paired or options.interleaved):
        with journal.stage("mates", text_bytes(inputs)):
            dropped = mates_to_drop(runner, inputs, corrector, options.paired)
    log = targets.extras.get("--corrections")
    new_quality = ord(options.new_quality) if options.new_quality else 0
    style = Style(options.trim, options.discard, options.annotate, new_quality, bool(log), bool(options.report))
    job = Writing(corrector, style, options.compression_level, targets.reads, log, dropped)
    with journal.stage("correct", text_bytes(inputs)):
        return write(runner, inputs, job, options.output_stream, options.paired)


def _warn_of_unfixable(prepared: Prepared, tallies: list[Tally], journal: Journal) -> None:
    for tally, one in zip(tallies, prepared.inputs, strict=False):
        if (unfixable := tally.summary(one, None).unfixable) > MOSTLY * one.reads:
            share = f"{unfixable / one.reads:.0%} of the reads could not be fixed"
            journal.warn(f"{one.source.label}: {share}; they may be from another sample than the trusted k-mers")


def _summarise(
    runner: Runner,
    options: Options,
    method: str,
    prepared: Prepared,
    tallies: list[Tally],
    targets: Targets,
    journal: Journal,
) -> Summary:
    built, sample = prepared.built, prepared.sample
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
        estimated_genome_size=sample.genome_size if sample else None,
        estimated_depth=prepared.spectrum.bases / sample.genome_size if sample else None,
        estimated_error_rate=sample.error_rate if sample else None,
        sampled_filter=built.sampled_filter if built else None,
        trusted_filter=prepared.trusted_filter,
        files=tuple(map(Tally.summary, tallies, prepared.inputs, outputs)),
        warnings=tuple(journal.warnings),
        seconds={stage: round(seconds, 3) for stage, seconds in journal.seconds.items()},
    )


def _write_reports(summary: Summary, prepared: Prepared, tallies: list[Tally], targets: Targets) -> None:
    texts = {"--json": partial(json_text, summary), "--multiqc": partial(multiqc_text, summary)}
    if "--report" in targets.extras:
        from gpulighter._report.page import report_text

        texts["--report"] = partial(report_text, summary, prepared, tallies)
    for flag in texts.keys() & targets.extras.keys():
        text = texts[flag]()
        with writing(targets.extras[flag].final):
            targets.extras[flag].draft.write_text(text, encoding="utf-8", errors="replace")


@contextlib.contextmanager
def enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise ResourceError(
            f"out of memory ({error}); try fewer threads, a smaller batch size or --max-memory"
        ) from None


def run(options: Options, journal: Journal) -> Summary:
    started = time.perf_counter()
    if options.report:
        _require("matplotlib", "--report", "report")
    if options.on_cluster:
        _require("distributed", "--scheduler" if options.scheduler else "--gpus", "cluster")
    saved = _saved_set(options)
    name = saved.method if saved else options.method or DEFAULT_METHOD
    method = method_named(name)
    with enough_memory(), contextlib.ExitStack() as cleanup:
        sources = open_sources(options, name, journal, cleanup)
        drafts = cleanup.enter_context(Drafts())
        targets = _claim_targets(options, sources, drafts)
        shared_files = [source.path for source in sources] + [str(path) for path in drafts.paths]
        shared_files += [str(options.load_trusted.absolute())] if options.load_trusted else []
        with open_runner(options, name, shared_files, journal) as runner:
            prepared, corrector = prepare(runner, sources, options, name, saved, journal), None
            if prepared.built:
                with journal.stage("learn"):
                    info, corrector = method.learn(
                        runner, prepared.inputs, prepared.built.info, options.max_corrections
                    )
                if options.save_trusted:
                    with journal.stage("save"):
                        runner.on_one(save_set, saved or info, targets.extras["--save-trusted"])
            elif options.save_trusted:
                raise InputError(f"{options.save_trusted}: there is no trusted set to save: {prepared.obstacle}")
            tallies = _correct(runner, options, prepared, corrector, targets, journal) if options.writes_reads else []
            if corrector:
                _warn_of_unfixable(prepared, tallies, journal)
            journal.seconds["total"] = time.perf_counter() - started
            summary = _summarise(runner, options, name, prepared, tallies, targets, journal)
        _write_reports(summary, prepared, tallies, targets)
        drafts.publish()
    return summary
