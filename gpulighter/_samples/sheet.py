"""Reads a sample sheet with nf-core's columns, as a spreadsheet or a person saved it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from bs4 import UnicodeDammit

from gpulighter._basics.errors import InputError
from gpulighter._basics.units import with_unit
from gpulighter._samples.sample import Sample

COLUMNS = ("sample", "fastq_1", "fastq_2")
SEPARATORS = ",\t;| "
LARGEST_BYTES = 20_000_000
# The first bytes of .xlsx and .ods, and of .xls.
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
NO_FILE = ("", "-", "na", "n/a", "none", "null")


def _text_of(sheet: Path) -> str:
    """Return the sheet's text, in whichever encoding a spreadsheet saved it."""
    try:
        with open(sheet, "rb") as file:
            content = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{sheet}: cannot be read: {error.strerror}") from None
    if content.startswith(WORKBOOKS):
        raise InputError(f"{sheet}: is a workbook; save the sample sheet as CSV")
    if len(content) > LARGEST_BYTES:
        raise InputError(
            f"{sheet}: is over {with_unit(LARGEST_BYTES, 'B')}; --samples takes a sample sheet or a folder"
        )
    return UnicodeDammit(content, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""


def _simplified(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _rows_below_header(sheet: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's number and its cells in COLUMNS. The separator is the one that gives a header."""
    text, wanted = _text_of(sheet), list(map(_simplified, COLUMNS))
    for separator in SEPARATORS:
        reader, places = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True), None
        try:
            for number, cells in enumerate(reader, 1):
                if places:
                    yield number, [cells[place].strip() if 0 <= place < len(cells) else "" for place in places]
                    continue
                headings = list(map(_simplified, cells))
                if {*wanted[:2]} <= {*headings}:
                    for column, heading in zip(COLUMNS, wanted, strict=True):
                        if headings.count(heading) > 1:
                            raise InputError(f"{sheet}: row {number}: there are two columns called {column}")
                    places = [headings.index(heading) if heading in headings else -1 for heading in wanted]
                    _check_second_mates(sheet, number, cells, places)
        except csv.Error:
            if places:
                raise InputError(
                    f"{sheet}: line {reader.line_num}: a cell is too long; is a quote left open?"
                ) from None
        if places:
            return
    raise InputError(f"{sheet}: no row names the columns sample and fastq_1; --samples takes such a sheet, or a folder")


def _check_second_mates(sheet: Path, number: int, header: list[str], places: list[int]) -> None:
    """Refuse a misspelt fastq_2, which would silently leave out every second mate."""
    for heading in header if places[2] < 0 else ():
        if re.fullmatch(r"(fa?s?t?q|r|reads?|mates?|files?)_?r?2|reverse", _simplified(heading)):
            raise InputError(f"{sheet}: row {number}: call the column {heading.strip()!r} fastq_2")


def _file_named(cell: str, sheet: Path, place: str) -> str:
    """Return the file's path, which may be relative to the current folder or to the sheet's."""
    named = os.path.expanduser(cell) if "\0" not in cell else ""
    found = [path for path in (named, os.path.join(sheet.parent, named)) if os.path.isfile(path)]
    if not found:
        raise InputError(f"{place}: there is no file {cell!r}")
    if not os.path.samefile(found[0], found[-1]):
        raise InputError(f"{place}: {cell!r} is both in the current folder and beside the sheet; give its whole path")
    if not os.access(found[0], os.R_OK):
        raise InputError(f"{place}: {cell!r} cannot be read: permission denied")
    return os.path.join(".", found[0]) if found[0] == "-" else found[0]


def samples_in_sheet(sheet: Path) -> list[Sample]:
    """Check every row of a sheet, and return its samples in the order of their first rows."""
    samples: dict[str, Sample] = {}
    rows_of_files: dict[tuple[int, int], int] = {}
    for number, (name, first, second) in _rows_below_header(sheet):
        place, name = f"{sheet}: row {number}", unicodedata.normalize("NFC", name)
        if not (first or second) and (not name or name.startswith("#")):
            continue
        if not name or not first:
            raise InputError(f"{place}: the cell for {'fastq_1' if name else 'sample'} is empty")
        if any(unicodedata.category(letter) == "Cc" for letter in name):
            raise InputError(f"{place}: the sample's name holds a line break or another control character")
        files = [
            _file_named(cell, sheet, place) for cell in ([first] if second.casefold() in NO_FILE else [first, second])
        ]
        for file in files:
            status = os.stat(file)
            if (earlier := rows_of_files.get((status.st_dev, status.st_ino))) is not None:
                raise InputError(f"{place}: the file {file!r} was named before, in row {earlier}")
            rows_of_files[status.st_dev, status.st_ino] = number
        sample = samples.setdefault(name, Sample(name, place))
        if len(files) == 2:
            sample.pairs.append((files[0], files[1]))
        else:
            sample.singles += files
    if not samples:
        raise InputError(f"{sheet}: has no rows below its header")
    return list(samples.values())
