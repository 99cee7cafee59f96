"""The summaries that a job, a survey and a run of samples return."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from gpulighter._basics.units import with_unit

SUMMARY_VERSION = SURVEY_VERSION = RUN_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class FileSummary:
    """The counts for one input. Each read is exactly one of clean, corrected, unfixable and unverified."""

    input: str
    output: str | None
    phred: int | None
    reads: int
    bases: int
    clean: int
    corrected: int
    unfixable: int
    unverified: int
    trimmed: int
    dropped: int
    bases_corrected: int
    bases_trimmed: int
    protected_start: tuple[int, int] = (0, 0)
    good_bases_corrected: int | None = None
    adapters: tuple[str, ...] = ()
    with_adapter: int = 0
    with_poly_g: int = 0


@dataclass(frozen=True, kw_only=True)
class FilterSummary:
    """The size and state of one Bloom filter, measured on its bits."""

    bytes: int
    occupancy: float
    false_positive_rate: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The results of a whole job. A figure that the job did not need, or could not estimate, is None."""

    version: str
    method: str
    device: str
    threads: int
    seed: int
    k: int | None
    alpha: float | None
    cutoff: float | None
    genome_size: int | None
    estimated_genome_size: int | None
    estimated_depth: float | None
    estimated_error_rate: float | None
    sampled_filter: FilterSummary | None
    trusted_filter: FilterSummary | None
    files: tuple[FileSummary, ...]
    warnings: tuple[str, ...]
    seconds: Mapping[str, float]
    gpu_io_share: float = 0.0

    @property
    def reads(self) -> int:
        return sum(file.reads for file in self.files)

    @property
    def reads_corrected(self) -> int:
        return sum(file.corrected for file in self.files)

    @property
    def bases_corrected(self) -> int:
        return sum(file.bases_corrected for file in self.files)

    @property
    def bases_trimmed(self) -> int:
        return sum(file.bases_trimmed for file in self.files)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` writes."""
        fields = asdict(self)
        files = [file | {key: list(file[key]) for key in ("protected_start", "adapters")} for file in fields["files"]]
        lists = {"files": files, "warnings": list(self.warnings)}
        return {"summary_version": SUMMARY_VERSION, **fields, **lists}


@dataclass(frozen=True, kw_only=True)
class SampleSummary:
    """One sample of a sequencing run. It has a summary if it was corrected, and otherwise an error."""

    name: str
    summary: Summary | None
    error: str | None


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """All the samples of a sequencing run. `warnings` are those that concern no one sample."""

    version: str
    samples: tuple[SampleSummary, ...]
    warnings: tuple[str, ...]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` writes."""
        samples = [vars(sample) | {"summary": sample.summary and sample.summary.to_dict()} for sample in self.samples]
        return {"run_version": RUN_VERSION, **vars(self), "samples": samples, "warnings": list(self.warnings)}


def sample_in_words(summary: Summary) -> str:
    """Return the log's line for one sample of a sequencing run."""
    words = [f"{summary.reads:,} reads"]
    if summary.estimated_genome_size:
        words.append(f"{with_unit(summary.estimated_genome_size, 'b')} at {summary.estimated_depth:.0f}x coverage")
    words.append(f"{summary.bases_corrected:,} bases corrected")
    if summary.bases_trimmed:
        words.append(f"{summary.bases_trimmed:,} bases trimmed")
    elif any(file.adapters for file in summary.files):
        words.append("adapters found but not trimmed")
    return ", ".join(words)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """The estimates from one reading of the input. A figure that could not be estimated is None."""

    version: str
    method: str
    threads: int
    reads: int
    bases: int
    estimated_genome_size: int | None
    estimated_depth: float | None
    estimated_error_rate: float | None
    estimated_heterozygosity: float | None
    filter_bytes: int | None
    memory_bytes: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` writes."""
        return {"survey_version": SURVEY_VERSION, **asdict(self), "warnings": list(self.warnings)}


def figures_in_words(survey: Survey) -> list[tuple[str, float | None, str]]:
    """Return each of a survey's figures as its name, its value, and that value in words."""
    figures: dict[str, tuple[Any, Callable[[Any], str]]] = {
        "genome_size": (survey.estimated_genome_size, lambda size: with_unit(size, "b")),
        "depth": (survey.estimated_depth, "{:.1f}x coverage".format),
        "error_rate": (survey.estimated_error_rate, "{:.2%} of bases".format),
        "heterozygosity": (survey.estimated_heterozygosity, "{:.2%} of sites".format),
        "filter_bytes": (
            survey.filter_bytes,
            lambda size: f"{with_unit(size, 'B')} of Bloom filters, which a GPU must hold",
        ),
        "memory_bytes": (
            survey.memory_bytes,
            lambda size: f"{with_unit(size, 'B')} of memory with -t {survey.threads} and no GPU",
        ),
    }
    return [(name, value, "unknown" if value is None else say(value)) for name, (value, say) in figures.items()]
