"""Reads a FASTQ file's name as sequencers and archives write it: the sample, the lane and the mate."""

import os
import re
from typing import NamedTuple

from gpulighter._reads.compression.codecs import SUFFIXES
from gpulighter._reads.opening.sources import label_of

FASTQ_SUFFIXES = (".fq", ".fastq")
READ_SUFFIXES = (*FASTQ_SUFFIXES, ".fa", ".fasta", ".fna")
# Only Illumina's whole pattern makes `_S1` a row of the sample sheet, and only three digits make `_L001` a lane.
# Otherwise they may be what tells two samples apart.
PATTERNS = tuple(
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        r"(?P<sample>.+)_S(?P<row>\d+)(?:_L(?P<lane>\d{3}))?_(?P<read>[RI][1-4])_(?P<chunk>\d{3})",
        r"(?P<sample>.+?)(?:_L(?P<lane>0\d\d))?[._-](?P<read>[RI][1-4])(?:_(?P<chunk>\d{3}))?",
        r"(?P<sample>)(?P<read>[RI][1-4])",
        r"(?P<sample>.+?)(?:_L(?P<lane>0\d\d))?_(?P<read>[1-4])",
        r"(?P<sample>.*?)(?:_L(?P<lane>0\d\d))?",
    )
)


class FileName(NamedTuple):
    """The parts of a name. One that it lacks is empty."""

    sample: str
    row: str  # of the sequencer's sample sheet
    lane: str
    chunk: str
    read: str  # R1 to R4, I1 to I4, or 1 to 4

    @property
    def mate(self) -> str:
        return self.read.removeprefix("R")


def split_suffixes(path: str) -> tuple[str, str]:
    """Return a file's name without its folder and suffixes, and in lower case the suffix that gives its format."""
    name = os.path.basename(label_of(path))
    stem, suffix = os.path.splitext(name)
    name = stem if suffix.lower() in SUFFIXES else name
    stem, suffix = os.path.splitext(name)
    return (stem, suffix.lower()) if suffix.lower() in READ_SUFFIXES else (name, "")


def parse_name(path: str) -> FileName:
    """Return the parts of a file's name.

    A file that is only called R1 or R2 takes its sample's name from its folder.
    """
    stem = split_suffixes(path)[0]
    parts = next(match for pattern in PATTERNS if (match := pattern.fullmatch(stem))).groupdict("")
    sample = parts["sample"] or os.path.basename(os.path.dirname(os.path.abspath(path))) or stem
    return FileName(sample, *(parts.get(part, "").upper() for part in FileName._fields[1:]))
