"""Names the files that a job writes, and reserves a temporary file for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gpulighter._basics.options import Options
from gpulighter._passes.write_reads import Target
from gpulighter._reads.opening.file_names import split_suffixes
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.writing.output_names import merged_name, output_name, refuse_clashes
from gpulighter._reads.writing.temp_outputs import TempOutputs
from gpulighter._report.multiqc import telling_name

GENERAL_STATISTICS = "--multiqc's General Statistics"


@dataclass(frozen=True)
class Targets:
    """Every file that the job writes."""

    reads: list[Target]  # by input number
    extras: dict[str, Target]  # by flag

    @property
    def temp_files_of_workers(self) -> list[Path]:
        """The temporary files that a cluster's workers write. The client writes the reports itself."""
        extras = (self.extras.get(flag) for flag in ("--save-trusted", "--corrections"))
        return [target.temp_file for target in (*self.reads, *extras) if target]


def _stream_as_output(options: Options) -> list[tuple[str, Path]]:
    """Return the output stream as a path, if it has one, so that it cannot overwrite an input either."""
    try:
        return [("--stdout", Path(f"/dev/fd/{options.output_stream.fileno()}"))] if options.output_stream else []
    except (OSError, AttributeError):
        return []


def report_paths(options: Options, name: str) -> dict[str, Path]:
    """Return the paths of the wanted reports. MultiQC's files get this name, so that runs can share a folder."""
    optional = {
        "--json": options.json,
        "--multiqc": options.multiqc and options.multiqc / f"{name}.gpulighter_mqc.json",
        GENERAL_STATISTICS: options.multiqc and options.multiqc / f"{name}.gpulighter_stats_mqc.json",
        "--report": options.report,
    }
    return {flag: path for flag, path in optional.items() if path is not None}


def _paths_of_reads(options: Options, sources: Sequence[Source]) -> list[Path]:
    """Return each input's output path. The lanes of a sample share theirs."""
    names, compression_level = [], options.compression_level
    for number, source in enumerate(sources):
        if options.sample_name:
            mate = 1 + number % 2 if number < options.paired_files else 0
            names.append(merged_name(options.sample_name, mate, source.is_fastq, compression_level))
        else:
            names.append(output_name(source.name, source.is_fastq, compression_level))
    return list(options.output or (options.output_dir / name for name in names))


def claim_targets(options: Options, sources: Sequence[Source], temp_outputs: TempOutputs) -> Targets:
    """Name every output, refuse names that clash with each other or an input, and create the temporary files."""
    writes_files = options.writes_reads and not options.survey and options.output_stream is None
    paths = _paths_of_reads(options, sources) if writes_files else []
    if options.sample_name:
        reads = [(options.sample_name, path) for path in dict.fromkeys(paths)]
    else:
        reads = [(source.label, path) for source, path in zip(sources, paths, strict=False)]
    optional = {"--save-trusted": options.save_trusted, "--corrections": options.corrections}
    extras = {flag: path for flag, path in optional.items() if path is not None}
    extras |= report_paths(options, split_suffixes(telling_name(options.reads[0], str(paths[0]) if paths else None))[0])
    inputs = [*options.reads, *([str(options.load_trusted)] if options.load_trusted else [])]
    refuse_clashes(inputs, [*_stream_as_output(options), *reads, *extras.items()])
    by_path = {path: Target(path, temp_outputs.add(path)) for path in dict.fromkeys(paths)}
    of_extras = {flag: Target(path, temp_outputs.add(path)) for flag, path in extras.items()}
    return Targets([by_path[path] for path in paths], of_extras)
