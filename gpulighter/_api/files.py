"""`correct`, `correct_samples` and `survey`: the command line's jobs, each as one call."""

from collections.abc import Callable, Iterable
from typing import BinaryIO

from gpulighter._basics.journal import Journal
from gpulighter._basics.options import PathLike, options_from
from gpulighter._basics.summary import RunSummary, Summary, Survey
from gpulighter._job.stages import run
from gpulighter._job.survey_only import run_survey
from gpulighter._samples.run import run_samples


def correct(
    reads: PathLike | Iterable[PathLike],
    *,
    genome_size: int | str | None = None,
    k: int | None = None,
    alpha: float | None = None,
    method: str | None = None,
    device: str = "auto",
    gpu_io: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    max_memory: int | str | None = None,
    temp_dir: PathLike | None = None,
    output_dir: PathLike = ".",
    output: PathLike | Iterable[PathLike] | None = None,
    output_stream: BinaryIO | None = None,
    compression_level: int = 1,
    paired: bool = False,
    interleaved: bool = False,
    trim: bool = False,
    trim_adapters: bool = False,
    adapter: str | Iterable[str] | None = None,
    min_length: int | None = None,
    discard: bool = False,
    annotate: bool = False,
    max_corrections: int | None = None,
    protect_start: int | str | Iterable[int] | None = None,
    protect_quality: int | None = None,
    ignore_quality: bool = False,
    new_quality: str | None = None,
    phred: int | None = None,
    save_trusted: PathLike | None = None,
    load_trusted: PathLike | None = None,
    json: PathLike | None = None,
    multiqc: PathLike | None = None,
    report: PathLike | None = None,
    corrections: PathLike | None = None,
    scheduler: str | None = None,
    gpus: str | Iterable[int] | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> Summary:
    """Correct one or more FASTQ or FASTA files against one trusted set, and write an output for each.

    Every argument means what the flag of the same name does; sizes may be numbers or text such as "4.6m".
    `output_stream` is `--stdout` for any binary stream. `progress` is called with a stage's name, the
    bytes of text done, and their total if that is known.

    Raises a `GpulighterError`, and then leaves no output behind. Messages go to the "gpulighter" logger.
    """
    arguments = dict(locals())
    del arguments["progress"]
    return run(options_from(**arguments), Journal(progress))


def correct_samples(
    samples: PathLike,
    *,
    genome_size: int | str | None = None,
    k: int | None = None,
    alpha: float | None = None,
    method: str | None = None,
    device: str = "auto",
    gpu_io: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    max_memory: int | str | None = None,
    temp_dir: PathLike | None = None,
    output_dir: PathLike = ".",
    compression_level: int = 1,
    interleaved: bool = False,
    trim: bool = False,
    trim_adapters: bool = False,
    adapter: str | Iterable[str] | None = None,
    min_length: int | None = None,
    discard: bool = False,
    annotate: bool = False,
    max_corrections: int | None = None,
    protect_start: int | str | Iterable[int] | None = None,
    protect_quality: int | None = None,
    ignore_quality: bool = False,
    new_quality: str | None = None,
    phred: int | None = None,
    json: PathLike | None = None,
    multiqc: PathLike | None = None,
    report: PathLike | None = None,
    scheduler: str | None = None,
    gpus: str | Iterable[int] | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> RunSummary:
    """Correct each sample in a sheet or a folder on its own, as `--samples` does.

    The arguments are those of `correct`. `progress` is called with "samples", the number done, and their total.
    If any sample fails, the others and the reports are still written, and then `FailedSamplesError` is raised.
    """
    arguments = dict(locals())
    del arguments["progress"]
    return run_samples(options_from((), **arguments), progress)


def survey(
    reads: PathLike | Iterable[PathLike],
    *,
    genome_size: int | str | None = None,
    k: int | None = None,
    alpha: float | None = None,
    method: str | None = None,
    device: str = "auto",
    gpu_io: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    max_memory: int | str | None = None,
    temp_dir: PathLike | None = None,
    output_dir: PathLike = ".",
    compression_level: int = 1,
    paired: bool = False,
    interleaved: bool = False,
    trim: bool = False,
    trim_adapters: bool = False,
    adapter: str | Iterable[str] | None = None,
    min_length: int | None = None,
    discard: bool = False,
    annotate: bool = False,
    max_corrections: int | None = None,
    protect_start: int | str | Iterable[int] | None = None,
    protect_quality: int | None = None,
    ignore_quality: bool = False,
    new_quality: str | None = None,
    phred: int | None = None,
    json: PathLike | None = None,
    report: PathLike | None = None,
    scheduler: str | None = None,
    gpus: str | Iterable[int] | None = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> Survey:
    """Read the files once, as `--survey` does, and estimate the genome size, the coverage and a job's memory.

    It takes the arguments of `correct` that name no further output, so one set of them serves both calls.
    """
    arguments = dict(locals())
    del arguments["progress"]
    return run_survey(options_from(**arguments, survey=True), Journal(progress))
