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
    folder = options.output_dir
    if split_suffixes(str(folder))[1] and not folder.is_dir():
        cure = "" if options.samples else "; to name an output file, use --output"
        journal.warn(f"{folder} is made as a folder, since -o names the folder for the outputs{cure}")


def _warn_of_several_samples(inputs: Sequence[Input], journal: Journal) -> None:
    """Two files with as many reads as each other may be mates under any names, so only the first one's counts."""
    names: dict[str, str] = {}
    for one in inputs:
        name = parse_name(one.source.name)
        if (one.library == one.number or name.read) and os.path.isfile(one.source.name):
            names.setdefault(re.sub(r"[\W_]+", "", PARTS_OF_A_SAMPLE.sub("", name.sample)).casefold(), name.sample)
    names.pop("", None)
    if len(names) > 1:
        samples = f"{len(names):,} samples ({some_of(list(names.values()), 'samples')})"
        journal.warn(
            f"the file names suggest {samples}, but all files of a job are corrected as one sample, so a variant of "
            "one may be changed to the others' base; if they are different samples, use --samples"
        )


def _warn_of_unflagged_mates(inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    flag = "--discard" if options.discard else "--min-length"
    for one in inputs:
        first = inputs[one.library]
        if first is not one and one.reads and first.index.names == one.index.names:
            files, cure = f"{first.source.label} and {one.source.label} have the same read names", "--paired"
        elif one.reads > 1 and one.index.names.is_interleaved:
            files, cure = f"{one.source.label} has each read name twice in a row", "--interleaved"
        else:
            continue
        journal.warn(f"{files}, as mates do, and {flag} puts them out of step; add {cure} to drop mates together")
        return


def warn_of_pitfalls(inputs: Sequence[Input], options: Options, journal: Journal) -> None:
    """The inputs must have been surveyed."""
    if options.sample_name is None:
        _warn_of_several_samples(inputs, journal)
    if options.drops_reads and not (options.paired or options.interleaved):
        _warn_of_unflagged_mates(inputs, options, journal)
