"""Lighter's command line, translated into gpulighter's."""

from collections.abc import Sequence
from typing import NamedTuple

from gpulighter._basics.errors import UsageError

# For each of Lighter's flags, the flags that take its values.
VALUED = {
    "-k": ("-k", "--genome-size", "--alpha"),
    "-K": ("-k", "--genome-size"),
    "-od": ("--output-dir",),
    "-t": ("--threads",),
    "-maxcor": ("--max-corrections",),
    "-newQual": ("--new-quality",),
    "-zlib": ("--compression-level",),
    "-saveTrustedKmers": ("--save-trusted",),
    "-loadTrustedKmers": ("--load-trusted",),
    "-r": ("",),
}
SWITCHES = {"-trim": ["--trim"], "-discard": ["--discard"], "-noQual": ["--ignore-quality"], "-stable": []}


class Translated(NamedTuple):
    arguments: list[str]
    writes_reads: bool


def is_lighter_call(arguments: Sequence[str]) -> bool:
    """Return whether the command line is in Lighter's style, which `-r` shows."""
    return "-r" in (arguments[: arguments.index("--")] if "--" in arguments else arguments)


def translate(arguments: Sequence[str]) -> Translated:
    """Return Lighter's arguments as gpulighter's. Any of gpulighter's own flags among them pass through."""
    translated, reads, writes_reads, left = ["--annotate"], [], True, list(arguments)
    while left:
        flag = left.pop(0)
        if flag not in VALUED:
            translated += SWITCHES.get(flag, [flag])
            continue
        names = VALUED[flag]
        values, left = left[: len(names)], left[len(names) :]
        if len(values) < len(names) or any(value in VALUED or value in SWITCHES for value in values):
            wanted = {"-k": "three values: K GENOME ALPHA", "-K": "two values: K GENOME"}.get(flag, "a value")
            raise UsageError(f"with -r, {flag} takes {wanted}")
        if flag == "-r":
            reads.append(f"./{values[0]}" if values[0].startswith("-") and values[0] != "-" else values[0])
        else:
            translated += [f"{name}={value}" for name, value in zip(names, values, strict=True)]
        writes_reads &= flag != "-saveTrustedKmers"
    return Translated([*reads, *translated], writes_reads)
