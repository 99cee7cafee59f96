"""The warnings that say what a library showed, and what is left alone in it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gpulighter._basics.journal import Journal
from gpulighter._basics.options import Options
from gpulighter._basics.units import some_of
from gpulighter._blocks.inputs import EVERY_CYCLE, Input, Protection
from gpulighter._layout import LETTERS


def _kinds(*pairs: str) -> int:
    """Return a set of substitutions as bits. Each pair is the letter as read, and the letter that would replace it."""
    return sum(1 << 4 * LETTERS.index(ord(old)) + LETTERS.index(ord(new)) for old, new in map(tuple, pairs))


DEAMINATIONS = _kinds("TC", "AG")
TRANSITIONS = DEAMINATIONS | _kinds("CT", "GA")
LIBRARIES = {
    _kinds("CT", "GA"): "metabolic labelling (SLAM-seq) or RNA editing",
    DEAMINATIONS: "deamination (ancient or FFPE DNA) or base editing",
    _kinds("TG", "AC"): "oxidised DNA",
}
TOO_LOW = (
    "many reads hold k-mers that are seen too seldom to be trusted, as at low coverage, "
    "so an error looks like a difference between two alleles or two copies of a repeat"
)
NOTHING_TO_TELL_BY = f"{TOO_LOW}, and the reads have no base qualities that could tell them apart"
ONLY_LOW_QUALITIES = f"{TOO_LOW}; low-quality bases are corrected, but most high-quality ones are left as they are"


def _named_kinds(kinds: int) -> str:
    """Return words for a set of substitutions, with the kind of library that it is typical of."""
    letters = LETTERS.decode()
    named = " and ".join(f"{letters[kind >> 2]} for {letters[kind & 3]}" for kind in range(16) if kinds >> kind & 1)
    likely = [library for typical, library in LIBRARIES.items() if not kinds & ~typical]
    return f"in substitutions that read {named}, as with {likely[0] if likely else 'a chemical conversion'}"


def _named_cycles(cycles: int) -> str:
    """Return words for a set of protected cycles."""
    if cycles == EVERY_CYCLE:
        return "at some sites or in some reads, as in a library of variants, an immune repertoire or a pool"
    runs = [run.span() for run in re.finditer("1+", f"{cycles:b}"[::-1])]
    return f"in cycles {' and '.join(f'{start + 1} to {stop}' for start, stop in runs)}, as with a UMI or barcode"


def _signs(protection: Protection, options: Options) -> Iterator[str]:
    """Yield a clause for each thing that was detected and is left unchanged."""
    if any(protection.start) and not options.protect_start:
        count = " and ".join(map(str, dict.fromkeys(protection.start)))
        bases = "base" if count == "1" else f"{count} bases"
        what = f"no genome matches the first {bases} of its {'mates' if 'and' in count else 'reads'}"
        yield f"{what}, as with a UMI or barcode, so nothing is changed there (see --protect-start)"
    if protection.kinds == TRANSITIONS:
        yield "the reads lack C or G, as after bisulfite conversion, so no C/T or G/A is changed"
    elif protection.kinds:
        yield "reads often start with T for C, as in damaged ancient DNA, so no T is changed to C, and no A to G"
    if protection.has_indels:
        yield (
            "many errors are indels, as in Ultima and Ion Torrent reads; they are not corrected, "
            "and neither are the substitutions in a read that has one"
        )
    is_everywhere = protection.high_quality_cycles == EVERY_CYCLE
    places = (
        [_named_kinds(protection.high_quality_kinds)] if protection.high_quality_kinds and not is_everywhere else []
    )
    places += [_named_cycles(protection.high_quality_cycles)] if protection.high_quality_cycles else []
    if places:
        left = "all high-quality bases are" if is_everywhere else "those are"
        yield (
            f"mismatches at high-quality bases are enriched {', and '.join(places)}, "
            f"so {left} left unchanged and only low-quality ones corrected"
        )


def warn_of_flat_qualities(inputs: Sequence[Input], journal: Journal) -> None:
    """Warn once of all the FASTQ inputs whose reads have one quality throughout."""
    labels = [
        input_file.source.label
        for input_file in inputs
        if input_file.coding.offset and input_file.reads and not input_file.has_varying_qualities
    ]
    if labels:
        journal.warn(
            f"{some_of(labels, 'files')}: the base qualities are flat within each read, as in SRA Lite files. "
            "Without real ones, two or more times as many errors stay, and libraries of variants are not recognised"
        )


def warn_of_protection(inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    """Give one warning that says what is protected in which files."""
    labels = defaultdict(list)
    for input_file in inputs:
        if signs := "; ".join(_signs(input_file.protection, options)):
            labels[signs].append(input_file.source.label)
    if labels:
        journal.warn(". ".join(f"{some_of(alike, 'files')}: {signs}" for signs, alike in labels.items()))
