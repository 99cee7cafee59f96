"""`--multiqc`: the summary as MultiQC's custom content."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from gpulighter._basics.summary import FileSummary, Summary
from gpulighter._reads.opening.file_names import parse_name, split_suffixes
from gpulighter._reads.opening.sources import STDIN

# These add up to all reads.
CLASSES = ("clean", "corrected", "unfixable", "unverified")
MULTIQC_COLUMNS: dict[str, dict[str, Any]] = {
    "reads": {"title": "Reads", "format": "{:,.0f}"},
    "clean": {"title": "Clean", "description": "Reads whose k-mers were all trusted"},
    "corrected": {"title": "Corrected", "description": "Reads with at least one base changed"},
    "unfixable": {"title": "Unfixable", "description": "Reads that could not be corrected"},
    "unverified": {"title": "Unverified", "description": "Unchanged reads with an untrusted end or a protected error"},
    "trimmed": {"title": "Trimmed", "description": "Reads that were trimmed, corrected or not"},
    "dropped": {"title": "Dropped", "description": "Reads that were left out of the output"},
    "bases_corrected": {"title": "Bases corrected", "format": "{:,.0f}"},
}
PERCENT = {"suffix": "%", "min": 0, "max": 100, "format": "{:,.2f}"}
ESTIMATES = {
    "genome_size": {
        "title": "Genome size",
        "description": "Estimated from k-mers",
        "suffix": " Mb",
        "format": "{:,.3f}",
    },
    "depth": {"title": "Coverage", "description": "Estimated from k-mers", "suffix": "x", "format": "{:,.1f}"},
    "error_rate": {
        "title": "Error rate",
        "description": "Estimated share of bases that were wrong",
        "suffix": "%",
        "format": "{:,.3f}",
    },
}


def telling_name(input_name: str, output: str | None) -> str:
    """Return the input's name, or for a pipe, which is called something like /dev/fd/63, its output's."""

    def is_nameless(name: str) -> bool:
        return name == STDIN or name.startswith(("/dev/fd/", "/dev/std", "/dev/null", "/proc/"))

    if output and not is_nameless(output) and (is_nameless(input_name) or not os.path.isfile(input_name)):
        return re.sub(r"\.cor(?=(\.\w+){1,2}$)", "", output)
    return input_name


def sample_of(summary: Summary) -> str:
    """Return the sample's name that all the inputs' names hold, or else the first input's."""
    names = [telling_name(file.input, file.output) for file in summary.files]
    samples = {parse_name(name).sample for name in names}
    return samples.pop() if len(samples) == 1 and len(names) > 1 else split_suffixes(names[0])[0]


def distinct_names(inputs: list[str]) -> list[str]:
    """Return a row name for each input. Names that clash get the folders that tell them apart.

    MultiQC would cut a name at a slash or a suffix, so they have neither.
    """
    names, folders = (
        [split_suffixes(name)[0] for name in inputs],
        [os.path.dirname(os.path.abspath(name)) for name in inputs],
    )
    namesakes = defaultdict(list)
    for name, folder in zip(names, folders, strict=True):
        namesakes[name].append(folder)
    common = {name: os.path.commonpath(of_name) for name, of_name in namesakes.items()}
    placed = [
        "-".join([*re.findall(r"[^\W_]+", folder.removeprefix(common[name])), name])
        for name, folder in zip(names, folders, strict=True)
    ]
    counts = Counter(placed)
    return [name if counts[name] == 1 else f"{number}-{name}" for number, name in enumerate(placed, 1)]


def _counts(files: Sequence[FileSummary], columns: Sequence[str]) -> dict[str, float]:
    """Add the files up. A column without a format of its own becomes a percentage of the reads."""
    reads = max(sum(file.reads for file in files), 1)
    counts = {column: sum(getattr(file, column) for file in files) for column in columns}
    return {
        column: count if "format" in MULTIQC_COLUMNS[column] else 100 * count / reads
        for column, count in counts.items()
    }


def files_text(files: Sequence[FileSummary]) -> str:
    """Return a table with a row for each file."""
    names = distinct_names([telling_name(file.input, file.output) for file in files])
    content = {
        "id": "gpulighter",
        "section_name": "gpulighter",
        "description": "Correction of sequencing errors.",
        "plot_type": "table",
        "pconfig": {"id": "gpulighter_table", "title": "gpulighter: reads by outcome"},
        "headers": {
            name: PERCENT | column if "format" not in column else column for name, column in MULTIQC_COLUMNS.items()
        },
        "data": {name: _counts([file], list(MULTIQC_COLUMNS)) for name, file in zip(names, files, strict=True)},
    }
    return json.dumps(content, indent=2) + "\n"


def _sample_row(summary: Summary) -> dict[str, float]:
    """Return a sample's row of the General Statistics. Genome size is in Mb, and rates are percentages."""
    estimates = {
        "genome_size": summary.estimated_genome_size and summary.estimated_genome_size / 1e6,
        "depth": summary.estimated_depth,
        "error_rate": summary.estimated_error_rate and 100 * summary.estimated_error_rate,
    }
    return {name: value for name, value in estimates.items() if value is not None} | _counts(summary.files, CLASSES)


def general_statistics_text(samples: Mapping[str, Summary]) -> str:
    """Return a row of the General Statistics for each sample."""
    content = {
        "id": "gpulighter_samples",
        "namespace": "gpulighter",
        "plot_type": "generalstats",
        "headers": ESTIMATES | {name: MULTIQC_COLUMNS[name] | PERCENT for name in CLASSES},
        "data": {name: _sample_row(summary) for name, summary in samples.items()},
    }
    return json.dumps(content, indent=2) + "\n"
