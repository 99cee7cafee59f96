"""`samples.tsv`: a row for each sample of a run."""

import csv
import io

from gpulighter._basics.summary import RunSummary, SampleSummary

COLUMNS = (
    "sample",
    "reads",
    "genome_size",
    "depth",
    "error_rate",
    "bases_corrected",
    "bases_trimmed",
    "reads_dropped",
    "warnings",
    "status",
)
# A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@")


def _text(cell: str) -> str:
    """Return a cell on one line, quoted with `'` if a spreadsheet would take it for a formula."""
    line = " ".join(cell.replace("\t", " ").splitlines())
    return f"'{line}" if line.lstrip().startswith(FORMULA_STARTS) else line


def _number(value: float | None) -> str:
    return "NA" if value is None else f"{value:.4g}" if isinstance(value, float) and value < 1000 else f"{value:.0f}"


def _row(sample: SampleSummary) -> list[str]:
    """Return the cells of one sample in `samples.tsv`."""
    if (summary := sample.summary) is None:
        return [_text(sample.name), *["NA"] * (len(COLUMNS) - 3), "", _text(f"failed: {sample.error}")]
    numbers = (
        summary.reads,
        summary.estimated_genome_size,
        summary.estimated_depth,
        summary.estimated_error_rate,
        summary.bases_corrected,
        summary.bases_trimmed,
        sum(file.dropped for file in summary.files),
    )
    return [_text(sample.name), *map(_number, numbers), _text(" | ".join(summary.warnings)), "ok"]


def sample_table_text(run: RunSummary) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([COLUMNS, *map(_row, run.samples)])
    return text.getvalue()
