"""`--multiqc`: the summary as MultiQC's custom content."""

import json
import os
import re
from collections import Counter, defaultdict
from typing import Any

from gpulighter._basics.summary import FileSummary, Summary
from gpulighter._reads.compression.codecs import SUFFIXES
from gpulighter._reads.opening.sources import label_of
from gpulighter._reads.writing.output_names import READ_SUFFIXES

MULTIQC_COLUMNS: dict[str, dict[str, Any]] = {
    "reads": {"title": "Reads", "format": "{:,.0f}"},
    "clean": {"title": "Clean", "description": "Reads whose k-mers were all trusted"},
    "corrected": {"title": "Corrected", "description": "Reads with at least one base changed"},
    "unfixable": {"title": "Unfixable", "description": "Reads that could not be corrected"},
    "trimmed": {"title": "Trimmed", "description": "Reads cut short by --trim"},
    "dropped": {"title": "Dropped", "description": "Reads removed by --discard"},
    "bases_corrected": {"title": "Bases corrected", "format": "{:,.0f}"},
}
PERCENT = {"suffix": "%", "min": 0, "max": 100, "format": "{:,.2f}"}


def sample_name(name: str) -> str:
    stem = os.path.basename(label_of(name))
    for suffixes in (SUFFIXES, READ_SUFFIXES):
        stem = os.path.splitext(stem)[0] if os.path.splitext(stem)[1].lower() in suffixes else stem
    return stem


def multiqc_name(first_input: str) -> str:
    """Named after the input, so that many runs can share one folder."""
    return f"{sample_name(first_input)}.gpulighter_mqc.json"


def distinct_names(inputs: list[str]) -> list[str]:
    """Names that clash get the folders that tell them apart. MultiQC would cut a name at a slash or a suffix."""
    names, folders = list(map(sample_name, inputs)), [os.path.dirname(os.path.abspath(name)) for name in inputs]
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


def _row(file: FileSummary) -> dict[str, float]:
    counts = {column: getattr(file, column) for column in MULTIQC_COLUMNS}
    return {
        column: count if "format" in MULTIQC_COLUMNS[column] else 100 * count / max(file.reads, 1)
        for column, count in counts.items()
    }


def multiqc_text(summary: Summary) -> str:
    names = distinct_names([file.input for file in summary.files])
    content = {
        "id": "gpulighter",
        "section_name": "gpulighter",
        "description": "Correction of sequencing errors.",
        "plot_type": "table",
        "pconfig": {"id": "gpulighter_table", "title": "gpulighter: reads by outcome"},
        "headers": {
            name: column if "format" in column else column | PERCENT for name, column in MULTIQC_COLUMNS.items()
        },
        "data": dict(zip(names, map(_row, summary.files), strict=True)),
    }
    return json.dumps(content, indent=2) + "\n"
