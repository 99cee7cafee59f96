"""The files that a job writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpulighter._basics.options import Options
from gpulighter._passes.write_reads import Target
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.writing.drafts import Drafts
from gpulighter._reads.writing.output_names import output_name, refuse_clashes
from gpulighter._report.multiqc import multiqc_name


@dataclass(frozen=True)
class Targets:
    """Every file that the job writes."""

    reads: list[Target]
    extras: dict[str, Target]  # by flag

    @property
    def drafts_of_workers(self) -> list[Path]:
        """The client writes the reports itself."""
        extras = (self.extras.get(flag) for flag in ("--save-trusted", "--corrections"))
        return [target.draft for target in (*self.reads, *extras) if target]


def _stream_as_output(options: Options) -> list[tuple[str, Path]]:
    try:
        return [("--stdout", Path(f"/dev/fd/{options.output_stream.fileno()}"))] if options.output_stream else []
    except (OSError, AttributeError):
        return []


def claim_targets(options: Options, sources: Sequence[Source], drafts: Drafts) -> Targets:
    writes_files = options.writes_reads and not options.survey and options.output_stream is None
    paths = options.output or [
        options.output_dir / output_name(source.name, source.is_fastq, options.compression_level) for source in sources
    ]
    reads = [(source.label, path) for source, path in zip(sources, paths, strict=True) if writes_files]
    optional = {
        "--save-trusted": options.save_trusted,
        "--corrections": options.corrections,
        "--json": options.json,
        "--multiqc": options.multiqc and options.multiqc / multiqc_name(options.reads[0]),
        "--report": options.report,
    }
    extras = {flag: path for flag, path in optional.items() if path is not None}
    inputs = [*options.reads, *([str(options.load_trusted)] if options.load_trusted else [])]
    refuse_clashes(inputs, [*_stream_as_output(options), *reads, *extras.items()])
    return Targets(
        [Target(path, drafts.add(path)) for _, path in reads],
        {flag: Target(path, drafts.add(path)) for flag, path in extras.items()},
    )
