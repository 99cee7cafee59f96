"""Finds the bases of each input that differ from the genome without being errors, and keeps correction off them.

The first reads are corrected and the changes examined, from the plainest sign to the most general: base composition,
then the first cycles, then indels, and then enrichment of any kind (`_stats/enrichment`). Whenever something is newly
protected the calibration is repeated, so that no cost is learned from real variation. That takes a few more runs over
two million bases, and no further pass over the input.
"""

from dataclasses import replace

from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import DEFAULT_METHOD, Options
from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import EVERY_CYCLE, Input, Protection
from gpulighter._engine.runner import Runner
from gpulighter._job.protection_warnings import (
    DEAMINATIONS,
    NOTHING_TO_TELL_BY,
    ONLY_LOW_QUALITIES,
    TRANSITIONS,
    warn_of_flat_qualities,
    warn_of_protection,
)
from gpulighter._methods.base import Findings
from gpulighter._methods.registry import Method
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.calibration import ErrorCounts, calibrate, summed
from gpulighter._passes.first_reads import FirstReads
from gpulighter._passes.indels import error_kinds
from gpulighter._passes.substitutions import first_substitutions, joined
from gpulighter._stats.enrichment import find_enrichment
from gpulighter._stats.libraries import foreign_starts, is_converted, is_deaminated
from gpulighter._stats.paralogues import is_attributed_to_paralogues
from gpulighter._tuning.libraries import INDEL_SHARE, MIN_EVIDENCE, NOTED_JUNK_SHARE, SUSPECT_UNTRUSTED_SHARE


def protected_from_the_start(input_file: Input, start: FirstReads, options: Options, journal: Journal) -> Input:
    """Return the input with the protection that the options and its base composition call for.

    Also warn if many of its reads are junk.
    """
    label, (compositions, junk) = input_file.source.label, start.contents
    for kind, reads in junk.items():
        if reads >= NOTED_JUNK_SHARE * len(compositions):
            share = f"{reads / len(compositions):.0%} of the first reads are {kind}"
            fate = "stay in the output"
            if options.trims_adapters:
                fate = (
                    "are dropped if too little is left of them"
                    if options.min_length
                    else "are trimmed; --min-length drops them"
                )
            journal.warn(f"{label}: {share}; they do not disturb correction, but {fate}")
    protection = Protection(kinds=TRANSITIONS * is_converted(compositions))
    if options.protect_start:
        protection = protection._replace(start=options.by_mate(options.protect_start, input_file.number))
    return replace(input_file, protection=protection)


def _by_first_cycles(protection: Protection, errors: ErrorCounts, options: Options) -> Protection:
    """Return the protection, extended to a UMI or to ancient-DNA damage at the reads' start.

    These signs are so clear that they need no qualities, and protect low-quality bases too.
    """
    lengths = foreign_starts(errors.first_cycles)
    if any(lengths) and not options.protect_start and not any(protection.start):
        return protection._replace(start=lengths)
    return protection._replace(kinds=protection.kinds or DEAMINATIONS * is_deaminated(errors.first_cycles.sum(axis=0)))


def _by_enrichment(runner: Runner, inputs: list[Input], corrector: Corrector) -> list[Protection]:
    """Return each input's protection, extended to wherever changes at high-quality bases are enriched.

    All first mates are judged together, and all second mates, so that many small files say as much as two large ones.
    """
    protections = [input_file.protection for input_file in inputs]
    made = runner.on_one(first_substitutions, inputs, corrector)
    for mates in (inputs[::2], inputs[1::2]):
        numbers = [input_file.number for input_file in mates if input_file.has_varying_qualities]
        found = find_enrichment(joined([made[number] for number in numbers]))
        kinds = sum(1 << kind for kind in found.kinds.tolist())
        cycles = sum(1 << cycle for cycle in found.cycles.tolist())
        for number in numbers:
            old = protections[number]
            protected = EVERY_CYCLE if found.is_everywhere else old.high_quality_cycles | cycles
            protections[number] = old._replace(
                high_quality_kinds=old.high_quality_kinds | kinds, high_quality_cycles=protected
            )
    return protections


def _by_indels(
    runner: Runner, inputs: list[Input], calibrations: list[ErrorCounts], judge: Corrector
) -> list[Protection]:
    """Return each input's protection, with a note of whether many of its errors are indels.

    Only reads that the calibration left untrusted can hold an indel, so most jobs need not look.
    """
    if all(calibration.untrusted_share < SUSPECT_UNTRUSTED_SHARE for calibration in calibrations):
        return [input_file.protection for input_file in inputs]
    kinds = runner.on_one(error_kinds, inputs, judge)
    return [
        input_file.protection._replace(has_indels=found.indels >= max(INDEL_SHARE * sum(found), MIN_EVIDENCE))
        for input_file, found in zip(inputs, kinds, strict=True)
    ]


def _is_too_shallow(info: TrustedInfo, calibration: ErrorCounts) -> bool:
    """Return whether a base of the commonest quality is never changed, because a paralogue explains it better."""
    if info.paralogue_cost is None or not calibration.bases.any():
        return False
    cost = info.substitution_costs[int(calibration.bases_by_quality.argmax())]
    return is_attributed_to_paralogues(cost, info.paralogue_cost, calibration.bases.sum() / calibration.reads.sum())


def _error_rate(findings: Findings, info: TrustedInfo, calibration: ErrorCounts) -> float | None:
    """Return the error rate to report, and log it.

    The survey misses errors at the ends of reads, and only the default method's calibration finds nearly all.
    """
    if findings.estimate is None or findings.estimate.is_shallow:
        return None
    judged = int(calibration.bases.sum()) if info.method == DEFAULT_METHOD else 0
    rate = int(calibration.edits.sum()) / judged if judged else findings.estimate.error_rate
    log.info("estimated error rate: %.2f%% of bases", 100 * rate)
    return rate


def learn(
    runner: Runner, method: Method, findings: Findings, options: Options, journal: Journal
) -> tuple[Findings, TrustedInfo, Corrector | None]:
    """Calibrate on the first reads until nothing more needs protecting.

    Return the findings with each input's protection, the set with its learned costs, and its corrector. That is None if
    no base may change.
    """
    inputs, built = findings.inputs, findings.built
    assert built is not None
    while True:
        before = [input_file.protection for input_file in inputs]
        calibrations = runner.on_one(calibrate, inputs, method.calibration_corrector(built.info))
        after = [_by_first_cycles(*pair, options) for pair in zip(before, calibrations, strict=True)]
        if after == before:
            info, corrector = method.learn(runner, inputs, built, summed(calibrations), options.max_corrections)
            if info.method == DEFAULT_METHOD and not any(protection.has_indels for protection in before):
                after = _by_indels(runner, inputs, calibrations, method.corrector(info, 0))
        if after == before and (after := _by_enrichment(runner, inputs, corrector)) == before:
            break
        inputs = [
            replace(input_file, protection=protection) for input_file, protection in zip(inputs, after, strict=True)
        ]
    warn_of_protection(inputs, options, journal)
    is_too_shallow = _is_too_shallow(info, summed(calibrations))
    if is_too_shallow and not any(input_file.has_varying_qualities for input_file in inputs):
        journal.warn(f"the reads are written unchanged: {NOTHING_TO_TELL_BY}")
        return replace(findings, inputs=inputs, obstacle=NOTHING_TO_TELL_BY), info, None
    if is_too_shallow:
        journal.warn(ONLY_LOW_QUALITIES)
    if info.method == DEFAULT_METHOD:
        warn_of_flat_qualities(inputs, journal)
    # Only now, since the calibration needs the errors at high-quality bases to tell those at low-quality ones from
    # alleles.
    if options.protect_quality:
        inputs = [
            replace(input_file, protection=input_file.protection._replace(quality=options.protect_quality))
            for input_file in inputs
        ]
    return (
        replace(findings, inputs=inputs, error_rate=_error_rate(findings, info, summed(calibrations))),
        info,
        corrector,
    )
