"""Finds the bases of each input that differ from the genome and are no errors, and keeps correction off them."""

from dataclasses import replace

from gpulighter._basics.journal import Journal, log
from gpulighter._basics.options import DEFAULT_METHOD, Options
from gpulighter._engine.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._methods.base import Findings
from gpulighter._methods.registry import Method
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.correction import Corrector, substitutions
from gpulighter._passes.first_reads import FirstReads
from gpulighter._passes.trial import Errors, summed, trial_errors
from gpulighter._stats.libraries import foreign_start, is_converted, is_deaminated
from gpulighter._tuning import NOTED_JUNK_SHARE

DEAMINATIONS = substitutions("TC", "AG")
TRANSITIONS = DEAMINATIONS | substitutions("CT", "GA")


def protected_from_the_start(one: Input, start: FirstReads, options: Options, journal: Journal) -> Input:
    """By what the options say and what the letters alone show."""
    label, (compositions, junk) = one.source.label, start.contents
    for kind, reads in junk.items():
        if reads >= NOTED_JUNK_SHARE * len(compositions):
            share = f"{reads / len(compositions):.0%} of the first reads are {kind}"
            journal.warn(f"{label}: {share}; they do not disturb correction, but stay in the output")
    if is_converted(compositions):
        journal.warn(f"{label}: the reads lack C or G, as after bisulfite conversion; no C/T or G/A will be changed")
        one = replace(one, spared=TRANSITIONS)
    if lengths := options.protect_start:
        of_file = lengths[one.number % len(lengths)]
        one = replace(one, protected=(lengths[0], lengths[-1]) if options.interleaved else (of_file, of_file))
    return one


def _protected_by_trial(one: Input, errors: Errors, options: Options, journal: Journal) -> Input:
    label, both = one.source.label, errors.openings.sum(axis=0)
    first, second = map(foreign_start, errors.openings)
    # Lengths that differ by chance are one length; those that differ by much belong to interleaved mates.
    lengths = (first, second) if abs(first - second) > 1 else (max(first, second, foreign_start(both)),) * 2
    if any(lengths) and not options.protect_start and not any(one.protected):
        count = " and ".join(map(str, dict.fromkeys(lengths)))
        bases = "base" if count == "1" else f"{count} bases"
        what = f"no genome matches the first {bases} of its {'reads' if lengths[0] == lengths[1] else 'mates'}"
        journal.warn(f"{label}: {what}, as with a UMI or barcode, so nothing is changed there; see --protect-start")
        return replace(one, protected=lengths)
    if not one.spared and is_deaminated(both):
        damage = "reads often start with T for C, as in damaged ancient DNA"
        journal.warn(f"{label}: {damage}; no T will be changed to C, and no A to G")
        return replace(one, spared=DEAMINATIONS)
    return one


def _error_rate(findings: Findings, info: TrustedInfo, trial: Errors) -> float | None:
    """The survey misses errors at the ends of reads, and only the default method's trial finds nearly all."""
    if findings.estimate is None:
        return None
    judged = int(trial.bases.sum()) if info.method == DEFAULT_METHOD else 0
    rate = int(trial.edits.sum()) / judged if judged else findings.estimate.error_rate
    log.info("about %.2f%% of bases wrong", 100 * rate)
    return rate


def learn(
    runner: Runner, method: Method, findings: Findings, options: Options, journal: Journal
) -> tuple[Findings, TrustedInfo, Corrector]:
    """Trials go on until one shows nothing more to protect; the method then learns from that one."""
    inputs, built = findings.inputs, findings.built
    assert built is not None
    while True:
        trials = runner.on_one(trial_errors, inputs, method.trial_corrector(built.info))
        protected = [_protected_by_trial(*pair, options, journal) for pair in zip(inputs, trials, strict=True)]
        if all(new is old for new, old in zip(protected, inputs, strict=True)):
            trial = summed(trials)
            info, corrector = method.learn(runner, inputs, built, trial, options.max_corrections)
            return replace(findings, inputs=inputs, error_rate=_error_rate(findings, info, trial)), info, corrector
        inputs = protected
