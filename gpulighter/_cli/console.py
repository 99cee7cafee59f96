"""What the command prints. All but a survey's figures goes to stderr, with progress bars if that is a terminal."""

import contextlib
import logging
import sys
import time
from typing import Any

from gpulighter._basics.errors import writing
from gpulighter._basics.journal import samples_log
from gpulighter._basics.summary import FileSummary, Summary, Survey, figures_in_words
from gpulighter._basics.units import with_unit
from gpulighter._cli.stderr import say

LOG_LINE_SECONDS = 30
# What the log calls the stages, whose short names are keys of the JSON summary.
STAGE_WORDS = {
    "index": "indexing gzip files",
    "survey": "checking the reads",
    "sample": "sampling k-mers",
    "trust": "finding trusted k-mers",
    "shorten": "collecting short k-mers",
    "count": "counting k-mers",
    "mates": "finding pairs to drop",
    "correct": "correcting and writing",
}


class Console(logging.Handler):
    """Prints the log, the progress and the closing lines."""

    def __init__(self, is_quiet: bool, has_samples: bool = False) -> None:
        super().__init__(logging.WARNING if is_quiet else logging.INFO)
        if has_samples:
            # One line for each sample says enough.
            self.addFilter(lambda record: record.levelno > logging.INFO or record.name == samples_log.name)
        self._is_quiet = is_quiet
        self._has_bars = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self._stage: str | None = None
        self._started = self._last_line = 0.0

    def say(self, line: str) -> None:
        with self._bar.external_write_mode(sys.stderr) if self._bar is not None else contextlib.nullcontext():
            say(line)

    def emit(self, record: logging.LogRecord) -> None:
        self.say((f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    def count_samples(self, stage: str, done: int, total: int | None) -> None:
        """Show how many samples are done, on a terminal."""
        if self._has_bars and not self._is_quiet:
            from tqdm import tqdm

            if self._bar is None:
                self._bar = tqdm(desc=stage, total=total, unit=" samples", dynamic_ncols=True)
            self._bar.update(done - self._bar.n)
            if done == total:
                self.end_stage()

    def progress(self, stage: str, done: int, total: int | None) -> None:
        """Show a stage's progress: as a bar on a terminal, and otherwise as a line now and then and at its end."""
        if self._is_quiet:
            return
        now, stage = time.monotonic(), STAGE_WORDS.get(stage, stage)
        if stage != self._stage:
            self.end_stage()
            self._stage, self._started, self._last_line = stage, now, now
            if self._has_bars:
                from tqdm import tqdm

                self._bar = tqdm(desc=f"{stage:23}", total=total, unit="B", unit_scale=True, dynamic_ncols=True)
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        elif done == total:
            self.say(f"{stage}: {with_unit(done, 'B')} in {now - self._started:.1f} s")
        elif now - self._last_line >= LOG_LINE_SECONDS:
            self._last_line = now
            self.say(f"{stage}: {with_unit(done, 'B')}" + (f" of {with_unit(total, 'B')}" if total else ""))
        if done == total:
            self.end_stage()

    def end_stage(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._stage = None

    def summarise(self, summary: Summary) -> None:
        """Print the closing lines of a job."""
        if self._is_quiet:
            return
        for file in summary.files:
            self.say(_reads_line(file))
            self.say(_bases_line(file))
        if summary.device.startswith("GPU"):
            self.say(f"the GPU parsed {summary.gpu_io_share:.0%} of the input, and the CPU the rest (see --gpu-io)")
        threads = f"{summary.threads} thread{'s' * (summary.threads != 1)}"
        self.say(
            f"done in {summary.seconds['total']:.1f} s on {summary.device}, with {threads} and the {summary.method} "
            "method"
        )


def _reads_line(file: FileSummary) -> str:
    """Return the closing line that counts a file's reads by what became of them."""
    rarer = {
        "unfixable": file.unfixable,
        "unverified": file.unverified,
        "with an adapter": file.with_adapter,
        "with a poly-G tail": file.with_poly_g,
        "trimmed": file.trimmed,
        "dropped": file.dropped,
    }
    counts = [f"{file.clean:,} clean", f"{file.corrected:,} corrected"]
    counts += [f"{count:,} {name}" for name, count in rarer.items() if count]
    return f"{file.input}: {file.reads:,} reads, of which {', '.join(counts)}"


def _bases_line(file: FileSummary) -> str:
    """Return the closing line that names a file's output, and counts the bases that were corrected and trimmed."""
    line = f"wrote {file.output or 'stdout'}: {file.bases_corrected:,} bases corrected"
    if file.good_bases_corrected is not None:
        line += f" ({file.good_bases_corrected:,} of them had a quality of Q20 or more)"
    return line + f", {file.bases_trimmed:,} bases trimmed" * bool(file.trimmed)


def print_survey(survey: Survey) -> None:
    """Print a survey's figures, tab-separated, each once for programs and once for people."""
    with writing("stdout"):
        for name, value, words in figures_in_words(survey):
            number = "NA" if value is None else f"{value:.4g}" if isinstance(value, float) else value
            print(name, number, words, sep="\t", flush=True)
