"""A whole job, from options to summary. Nothing appears under a final name until everything has succeeded."""

import contextlib
import time

from gpulighter._basics.errors import InputError, UsageError, enough_resources, writing
from gpulighter._basics.journal import Journal
from gpulighter._basics.options import DEFAULT_METHOD, Options, scratch_folder
from gpulighter._basics.summary import Summary
from gpulighter._blocks.base import Corrector, OutputOptions
from gpulighter._blocks.inputs import text_bytes
from gpulighter._blocks.tally import Tally
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._job.attempts import on_a_runner
from gpulighter._job.input_setup import open_sources
from gpulighter._job.output_claims import Targets, claim_targets
from gpulighter._job.pitfalls import warn_of_output_folder
from gpulighter._job.protection import learn
from gpulighter._job.reports import require_extras, summarise, warn_of_unfixable, write_reports
from gpulighter._job.trusted_kmers import find_trusted_kmers
from gpulighter._methods import saved_format
from gpulighter._methods.base import Findings
from gpulighter._methods.registry import method_named
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.mates import mates_to_drop
from gpulighter._passes.write_reads import OutputPlan, Target, write
from gpulighter._reads.writing.temp_outputs import TempOutputs
from gpulighter._reads.writing.to_stdout import OutputStream


def _saved_set(options: Options) -> TrustedInfo | None:
    """Return the header of `--load-trusted`'s file, after checking it against the other options."""
    if options.load_trusted is None:
        return None
    saved = saved_format.read_info(options.load_trusted)
    for name, wanted, stored in (("k", options.k, saved.k), ("method", options.method, saved.method)):
        if wanted not in (None, stored):
            raise UsageError(f"{options.load_trusted}: was built with {name} {stored}, not {wanted}")
    options.check_method(saved.method)
    return saved


def save_set(engine: Engine, info: TrustedInfo, target: Target) -> None:
    with writing(target.final), open(target.temp_file, "r+b") as file:
        saved_format.save(file, info, engine.backend.read_buckets)


def _correct(
    runner: Runner,
    options: Options,
    findings: Findings,
    corrector: Corrector | None,
    targets: Targets,
    stream: OutputStream | None,
    journal: Journal,
) -> list[Tally]:
    """Run the last pass, after one that finds which pairs to drop if need be. Return each input's counts."""
    inputs, dropped, log = findings.inputs, {}, targets.extras.get("--corrections")
    style = OutputOptions(
        trim=options.trim,
        discard=options.discard and corrector is not None,
        annotate=options.annotate,
        new_quality=ord(options.new_quality) if options.new_quality else 0,
        wants_log=bool(log),
        wants_detail=bool(options.report),
        min_length=options.min_length or 0,
        joins_inputs=bool(options.sample_name) or (stream is not None and len(inputs) > 1),
    )
    mates = inputs if options.interleaved else inputs[: options.paired_files]
    if style.drops and mates:
        with journal.stage("mates", text_bytes(mates)):
            dropped = mates_to_drop(runner, mates, corrector, style, options.paired)
    plan = OutputPlan(corrector, style, options.compression_level, targets.reads, log, dropped)
    with journal.stage("correct", text_bytes(inputs)):
        return write(runner, inputs, plan, stream, options.paired)


def run(options: Options, journal: Journal) -> Summary:
    """Run a whole job, and return its summary."""
    started = time.perf_counter()
    require_extras(options)
    saved = _saved_set(options)
    name = saved.method if saved else options.method or DEFAULT_METHOD
    method = method_named(name)
    with enough_resources(), contextlib.ExitStack() as cleanup:
        sources = open_sources(options, name, journal, cleanup)
        warn_of_output_folder(options, journal)
        temp_outputs = cleanup.enter_context(TempOutputs(scratch_folder(options.temp_dir)))
        targets = claim_targets(options, sources, temp_outputs)
        shared_files = [source.path for source in sources] + [
            str(temp_file) for temp_file in targets.temp_files_of_workers
        ]
        shared_files += [str(options.load_trusted.absolute())] if options.load_trusted else []
        stream = None if options.output_stream is None else OutputStream(options.output_stream)

        def attempt(runner: Runner) -> tuple[Summary, Findings, list[Tally]]:
            temp_outputs.remove_pieces()
            findings, corrector = find_trusted_kmers(runner, sources, options, name, saved, journal), None
            if findings.built:
                with journal.stage("learn"):
                    findings, info, corrector = learn(runner, method, findings, options, journal)
                if options.save_trusted:
                    with journal.stage("save"):
                        runner.on_one(save_set, saved or info, targets.extras["--save-trusted"])
            elif options.save_trusted:
                raise InputError(f"{options.save_trusted}: there are no trusted k-mers to save: {findings.obstacle}")
            tallies = []
            if options.writes_reads:
                tallies = _correct(runner, options, findings, corrector, targets, stream, journal)
            if corrector:
                warn_of_unfixable(findings, tallies, journal)
            journal.seconds["total"] = time.perf_counter() - started
            return summarise(runner, options, name, findings, tallies, targets, journal), findings, tallies

        summary, findings, tallies = on_a_runner(attempt, options, name, sources, shared_files, journal)
        write_reports(summary, findings, tallies, targets)
        temp_outputs.publish()
    return summary
