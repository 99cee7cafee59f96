"""`--report`: one HTML page that needs nothing else. Whatever comes from the input is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from gpulighter._basics.summary import FilterSummary, RunSummary, SampleSummary, Summary, Survey, figures_in_words
from gpulighter._basics.units import with_unit
from gpulighter._blocks.tally import Detail, Tally
from gpulighter._layout import QUALITY_SCORES
from gpulighter._methods.base import Findings
from gpulighter._reads.parsing.adapters import distinct_adapters
from gpulighter._report import plots
from gpulighter._stats.spectrum import Estimate, Spectrum
from gpulighter._tuning.adaptive import MAX_LOW_QUALITY
from gpulighter._tuning.libraries import MIN_EVIDENCE, REPORTED_EXCESS

MANY_UNFIXABLE = 0.05
# More inputs than this share one curve.
MOST_CURVES = 16
WENT_WELL = "Correction went well."
SPECTRUM_WORDS = "k-mer spectrum", "K-mers with errors are rare and lie on the left. The peak is the genome's k-mers."
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2630; max-width: 68em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { font-size: 1.1em; margin: 1.4em 0 .2em }
.verdict { font-size: 1.15em; padding: .7em 1em; border-left: 5px solid #2a8a55; background: #eef7f1 }
.verdict.caution { border-color: #c77700; background: #fdf5e6 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26em, 100%), 1fr)); gap: 0 2em }
.plots p { margin: 0; color: #55626e; font-size: .9em } svg { width: 100%; height: auto }
table { display: block; overflow-x: auto; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .5em; border-bottom: 1px solid #dde3e8; text-align: right }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 12em; padding-left: 0 }
"""
# The fields of a file's summary, with their headings.
FILE_COLUMNS = {
    "reads": "reads",
    "clean": "clean reads",
    "corrected": "corrected reads",
    "unfixable": "unfixable reads",
    "unverified": "unverified reads",
    "with_adapter": "reads with adapter",
    "with_poly_g": "reads with poly-G",
    "trimmed": "trimmed reads",
    "dropped": "dropped reads",
    "bases_trimmed": "bases trimmed",
    "bases_corrected": "bases corrected",
    "good_bases_corrected": "of those, at Q20 or more",
}
# Most runs cut and drop nothing, so these columns are shown only if a file has a count in them.
OPTIONAL_COLUMNS = {"with_adapter", "with_poly_g", "trimmed", "dropped", "bases_trimmed"}
CLASS_WORDS = (
    "A k-mer is trusted if enough reads share it. A clean read had only trusted k-mers. An unfixable read has "
    "untrusted ones that no correction removed. An unverified read is unchanged too, but is only shorter than k, "
    "untrusted at an end, or has an error at a protected base."
)
SURVEY_HEADS = {"depth": "coverage", "filter_bytes": "Bloom filters", "memory_bytes": "memory"}


def are_high_quality_changes_unexplained(total: Detail) -> bool:
    """Return whether far more high-quality bases were changed than their qualities predict."""
    is_high_quality = np.arange(QUALITY_SCORES) > MAX_LOW_QUALITY
    expected = float(total.bases_by_quality[is_high_quality] @ 10 ** (np.flatnonzero(is_high_quality) / -10))
    return bool(total.changes_by_quality[is_high_quality].sum() > max(REPORTED_EXCESS * expected, MIN_EVIDENCE))


def verdict(summary: Summary, obstacle: str | None, total: Detail) -> tuple[str, bool]:
    """Return the report's opening sentences, and whether they call for caution."""
    if obstacle:
        return f"Nothing was corrected, and the {summary.reads:,} reads passed through unchanged: {obstacle}.", True
    reads, unfixable = max(summary.reads, 1), sum(file.unfixable for file in summary.files)
    opening = WENT_WELL
    if are_high_quality_changes_unexplained(total):
        opening = (
            "Far more high-quality bases were changed than their qualities predict. Either the qualities are "
            "overstated, or real variation was erased, which --protect-quality prevents."
        )
    elif unfixable / reads > MANY_UNFIXABLE:
        opening = "Many reads could not be corrected; look for contamination, adapters or low coverage."
    elif summary.warnings:
        opening = "Correction finished, but read the warnings below."
    fixed = (
        f"{summary.bases_corrected:,} bases were corrected in {summary.reads_corrected:,} of {summary.reads:,} reads"
    )
    left = f"{unfixable:,} reads ({unfixable / reads:.2%}) could not be corrected"
    return f"{opening} {fixed} ({summary.reads_corrected / reads:.1%}); {left}.", opening != WENT_WELL


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)] if heads else []
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _count(number: int | None) -> str:
    return "" if number is None else f"{number:,}"


def _filter_text(bloom: FilterSummary) -> str:
    return f"{with_unit(bloom.bytes, 'B')}, {bloom.occupancy:.1%} full, {bloom.false_positive_rate:.3%} false positives"


def _facts(summary: Summary) -> list[tuple[str, str]]:
    """Return the rows of the table of parameters.

    None depends on the device or the clock, so that the page is the same wherever it was made.
    """
    facts = {
        "Method": summary.method,
        "k-mer size": summary.k and str(summary.k),
        "k-mer sampling rate (alpha)": summary.alpha and f"{summary.alpha:.3g}",
        "Coverage cutoff": summary.cutoff and f"{summary.cutoff:.3g}",
        "Estimated genome size": summary.estimated_genome_size and with_unit(summary.estimated_genome_size, "b"),
        "Estimated coverage": summary.estimated_depth and f"{summary.estimated_depth:.1f}x",
        "Estimated error rate": summary.estimated_error_rate and f"{summary.estimated_error_rate:.2%}",
        "Adapters": ", ".join(distinct_adapters(adapter for file in summary.files for adapter in file.adapters)),
        "Bloom filter of sampled k-mers": summary.sampled_filter and _filter_text(summary.sampled_filter),
        "Bloom filter of trusted k-mers": summary.trusted_filter and _filter_text(summary.trusted_filter),
        "gpulighter version": summary.version,
    }
    return [(name, str(value)) for name, value in facts.items() if value]


def _plots(findings: Findings, details: list[Detail], total: Detail) -> list[tuple[str, str, str]]:
    """Return each plot's title, how to read it, and its SVG, which is empty if there is no data for it."""
    if findings.built and findings.built.fit:
        spectrum = plots.fitted_spectrum(findings.built.fit, findings.built.info.k)
    else:
        spectrum = plots.sketched_spectrum(findings.spectrum, findings.estimate)
    by_quality = plots.by_quality(total) if total.bases_by_quality.any() else ""
    return [
        (*SPECTRUM_WORDS, spectrum),
        (
            "Corrections by cycle",
            "A rise towards the end is normal; a spike marks a bad cycle.",
            plots.by_cycle(details if len(details) <= MOST_CURVES else [total]),
        ),
        ("Substitutions", "Which bases were changed into which.", plots.substitutions(total)),
        (
            "Error rate against quality",
            "Points above the line mean that the reported qualities are too high.",
            by_quality,
        ),
    ]


def _figures(drawn: Iterable[tuple[str, str, str]]) -> str:
    """Return the HTML for plots, each given as its title, a hint on reading it, and its SVG."""
    sections = [
        f"<section><h2>{title}</h2>"
        + (f"<p>{hint}</p>{svg}" if svg else "<p>This run has no data for it.</p>")
        + "</section>"
        for title, hint, svg in drawn
    ]
    return "\n".join(['<div class="plots">', *sections, "</div>"])


def _warnings(warnings: Sequence[str]) -> list[str]:
    return [f"<p><strong>Warning:</strong> {escape(warning)}.</p>" for warning in warnings]


def _page(kind: str, first_input: str, *body: str) -> str:
    """Return a whole HTML document around the parts of its body."""
    head = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>gpulighter: {escape(first_input)}</title><style>{STYLE}</style></head><body>",
        f"<h1>gpulighter {kind}</h1>",
    ]
    return "\n".join([*head, *body, "</body></html>\n"])


def report_text(summary: Summary, findings: Findings, tallies: Sequence[Tally]) -> str:
    """Return the page for one job."""
    details, total = [tally.detail or Detail() for tally in tallies], Detail()
    for detail in details:
        total.add(detail)
    words, is_cautious = verdict(summary, findings.obstacle, total)
    with plots.styled():
        figures = _figures(_plots(findings, details, total))
    columns = {
        column: heading
        for column, heading in FILE_COLUMNS.items()
        if column not in OPTIONAL_COLUMNS or any(getattr(file, column) for file in summary.files)
    }
    files = [
        [f"{number}. {file.input}", *(_count(getattr(file, column)) for column in columns)]
        for number, file in enumerate(summary.files, 1)
    ]
    return _page(
        "report",
        summary.files[0].input,
        f'<p class="verdict{" caution" * is_cautious}">{escape(words)}</p>',
        *_warnings(summary.warnings),
        _table(["input", *columns.values()], files),
        f"<p>{CLASS_WORDS}</p>",
        figures,
        "<h2>Parameters</h2>",
        _table([], _facts(summary)),
    )


def _sample_row(number: int, sample: SampleSummary) -> list[str]:
    """Return the cells of one sample in the table of a run."""
    if (summary := sample.summary) is None:
        return [f"{number}. {sample.name}", "failed"]
    facts = dict(_facts(summary))
    return [
        f"{number}. {sample.name}",
        "see warnings" if summary.warnings else "ok",
        _count(summary.reads),
        *(facts.get(f"Estimated {name}", "") for name in ("genome size", "coverage", "error rate")),
        _count(summary.bases_corrected),
        _count(summary.bases_trimmed),
        _count(sum(file.dropped for file in summary.files)),
    ]


def run_text(run: RunSummary, title: str) -> str:
    """Return the page for all samples of a sequencing run."""
    summaries = [sample.summary for sample in run.samples]
    corrected = list(filter(None, summaries))
    depths = [summary.estimated_depth if summary else None for summary in summaries]
    rates = [100 * (summary.estimated_error_rate or 0) if summary else None for summary in summaries]
    with plots.styled():
        figures = _figures(
            [
                (
                    "Coverage",
                    "Below about 10x, fewer errors can be corrected.",
                    plots.by_sample(depths, "coverage (x)"),
                ),
                (
                    "Error rate",
                    "Samples of one sequencing run should have similar rates.",
                    plots.by_sample(rates, "error rate (% of bases)"),
                ),
            ]
        )
    warnings = [*run.warnings]
    warnings += [
        f"{sample.name}: {warning}" for sample in run.samples if sample.summary for warning in sample.summary.warnings
    ]
    errors = [
        f"<p><strong>Error:</strong> {escape(f'{sample.name}: {sample.error}')}.</p>"
        for sample in run.samples
        if sample.error
    ]
    words = f"{len(corrected):,} of {len(summaries):,} samples were corrected."
    words += " Read the messages below." * bool(errors or warnings)
    adapters = distinct_adapters(
        adapter for summary in corrected for file in summary.files for adapter in file.adapters
    )
    heads = ["sample", "status", "reads", "genome size", "coverage", "error rate", "bases corrected", "bases trimmed"]
    return _page(
        "report",
        title,
        f'<p class="verdict{" caution" * bool(errors or warnings)}">{words}</p>',
        *errors,
        *_warnings(warnings),
        _table([*heads, "reads dropped"], (_sample_row(*numbered) for numbered in enumerate(run.samples, 1))),
        figures,
        "<h2>Parameters</h2>",
        _table([], [("Adapters", ", ".join(adapters) or "none found"), ("gpulighter version", run.version)]),
    )


def survey_text(survey: Survey, first_input: str, spectrum: Spectrum, estimate: Estimate | None) -> str:
    """Return the page for `--survey`."""
    with plots.styled():
        figures = _figures([(*SPECTRUM_WORDS, plots.sketched_spectrum(spectrum, estimate))])
    facts = [("reads", _count(survey.reads)), ("bases", _count(survey.bases))]
    facts += [(SURVEY_HEADS.get(name, name.replace("_", " ")), words) for name, _, words in figures_in_words(survey)]
    return _page("survey", first_input, *_warnings(survey.warnings), _table([], facts), figures)
