"""Finds the samples in a folder by the names of its FASTQ files. Nothing is guessed where a name has two meanings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from gpulighter._basics.errors import InputError
from gpulighter._basics.journal import samples_log
from gpulighter._basics.units import some_of
from gpulighter._reads.opening.file_names import FASTQ_SUFFIXES, FileName, parse_name, split_suffixes
from gpulighter._samples.sample import Sample


def _in_natural_order(name: str) -> tuple[list[str], str]:
    """Return a sort key that ignores case, and puts 2 before 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())], name


def _unreadable(error: OSError) -> NoReturn:
    raise InputError(f"{error.filename}: cannot be read: {error.strerror}")


def _fastq_files(folder: Path) -> Iterator[str]:
    """Yield the FASTQ files in the folder and below it, except hidden ones."""
    for parent, folders, files in os.walk(folder, onerror=_unreadable, followlinks=True):
        real = os.path.realpath(parent)
        # A link to a folder above would be followed for ever.
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and not Path(real).is_relative_to(os.path.realpath(os.path.join(parent, name)))
        ]
        for name in files:
            if not name.startswith(".") and split_suffixes(name)[1] in FASTQ_SUFFIXES:
                yield os.path.join(parent, name)


def _reason_to_leave_out(path: str) -> str | None:
    """Return why a FASTQ file in the folder belongs to no sample, or None if it does."""
    name = parse_name(path)
    if split_suffixes(path)[0].endswith(".cor"):
        return "corrected already"
    if name.sample.casefold() == "undetermined":
        return "undetermined reads"
    return "index reads" if name.read.startswith("I") else None


def _ambiguous(paths: Sequence[str], doubt: str) -> InputError:
    return InputError(f"{' and '.join(paths)}: {doubt}; give --samples a sheet with sample, fastq_1 and fastq_2")


def _sample_of(name: str, files: Sequence[tuple[FileName, str]]) -> Sample:
    """Return the sample that these files make up, or raise InputError if their names could mean something else."""
    (first, first_path), lanes = files[0], defaultdict[tuple[str, str], dict[str, str]](dict)
    for parsed, path in files:
        if parsed.row != first.row or bool(parsed.lane) != bool(first.lane):
            raise _ambiguous([first_path, path], f"these may be one sample, {name!r}, or two")
        if parsed.mate not in ("", "1", "2"):
            raise _ambiguous([path], "a third read may be a mate, a barcode or another sample")
        other = lanes[parsed.lane, parsed.chunk].setdefault(parsed.mate, path)
        if other != path:
            raise _ambiguous([other, path], "these may be two lanes, two samples, or copies of the same reads")
    sample, has_pairs = Sample(name, first_path), any("2" in mates for mates in lanes.values())
    for _, mates in sorted(lanes.items()):
        if "1" in mates and "2" in mates:
            sample.pairs.append((mates.pop("1"), mates.pop("2")))
        elif has_pairs and mates.keys() != {""}:
            raise _ambiguous([mates.get("1") or mates["2"]], "its mate may be missing, or it may hold single reads")
        elif len(mates) > 1:
            raise _ambiguous(list(mates.values()), "these may be two samples, or one that lacks its second mates")
        sample.singles += mates.values()
    return sample


def samples_in_folder(folder: Path) -> list[Sample]:
    """Return the folder's samples in natural order, and log which files were left out."""
    files, left_out = defaultdict(list), defaultdict(list)
    for path in sorted(_fastq_files(folder), key=_in_natural_order):
        if reason := _reason_to_leave_out(path):
            left_out[reason].append(path)
        elif not os.path.isfile(path):
            raise InputError(f"{path}: is a broken link, or no regular file")
        else:
            parsed = parse_name(path)
            files[parsed.sample].append((parsed, path))
    for reason, paths in left_out.items():
        samples_log.info("left out as %s: %s", reason, some_of(paths, "files"))
    if not files:
        raise InputError(f"{folder}: holds no sample's FASTQ files, which end in .fastq or .fq and may be compressed")
    return [_sample_of(name, files[name]) for name in sorted(files, key=_in_natural_order)]
