"""Warns of commands that work as documented, but that the user most likely meant otherwise."""

import os
import re
from collections.abc import Sequence

from gpulighter._basics.journal import Journal
from gpulighter._basics.options import Options
from gpulighter._basics.units import some_of
from gpulighter._blocks.inputs import Input
from gpulighter._reads.opening.file_names import parse_name, split_suffixes

# Words by which the files of one sample differ.
PARTS_OF_A_SAMPLE = re.compile(
    r"(?<![a-z])(?:(?:l|lane|run|part|chunk|lib|library|flowcell)[._-]?\d+|singles?|singletons?|(?:un)?paired|orphans?"
    r"|(?:un)?merged|trimmed|reads?|[12][pu]|pe|se)(?![a-z])",
    re.IGNORECASE,
)


def warn_of_output_folder(options: Options, journal: Journal) -> None:
    """Warn if `-o` is given what looks like the name of a read file."""
    folder = options.output_dir
    if split_suffixes(str(folder))[1] and not folder.is_dir():
        remedy = "" if options.samples else "; to name an output file, use --output"
        journal.warn(f"{folder} is made as a folder, since -o names the folder for the outputs{remedy}")


def _warn_of_several_samples(inputs: Sequence[Input], journal: Journal) -> None:
    """Warn if the file names suggest more than one sample.

    Two files with as many reads as each other may be mates under any names, so only the first one's name counts.
    """
    names: dict[str, str] = {}
    for input_file in inputs:
        name = parse_name(input_file.source.name)
        if (input_file.library == input_file.number or name.read) and os.path.isfile(input_file.source.name):
            names.setdefault(re.sub(r"[\W_]+", "", PARTS_OF_A_SAMPLE.sub("", name.sample)).casefold(), name.sample)
    names.pop("", None)
    if len(names) > 1:
        samples = f"{len(names):,} samples ({some_of(list(names.values()), 'samples')})"
        journal.warn(
            f"the file names suggest {samples}, but all files of a job are corrected as one sample, so a variant of "
            "one may be changed to the others' base; if they are different samples, use --samples"
        )


def _warn_of_unflagged_mates(inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    """Warn if reads are dropped from files that look like mates but were not declared as such."""
    flag = "--discard" if options.discard else "--min-length"
    for input_file in inputs:
        first = inputs[input_file.library]
        if first is not input_file and input_file.reads and first.index.names == input_file.index.names:
            files, remedy = f"{first.source.label} and {input_file.source.label} have the same read names", "--paired"
        elif input_file.reads > 1 and input_file.index.names.is_interleaved:
            files, remedy = f"{input_file.source.label} has each read name twice in a row", "--interleaved"
        else:
            continue
        journal.warn(f"{files}, as mates do, and {flag} puts them out of step; add {remedy} to drop mates together")
        return


def warn_of_pitfalls(inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    """Give the warnings of this module that need the inputs to have been surveyed."""
    if options.sample_name is None:
        _warn_of_several_samples(inputs, journal)
    if options.drops_reads and not (options.paired or options.interleaved):
        _warn_of_unflagged_mates(inputs, options, journal)
