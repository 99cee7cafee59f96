"""The process around a job: its limits, its console, and signals turned into an orderly stop."""

import contextlib
import gc
import logging
import os
import resource
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

from gpulighter._basics.errors import enough_resources
from gpulighter._basics.journal import Journal, log
from gpulighter._basics.memory import share_freed_memory
from gpulighter._basics.options import MAX_THREADS, check_whole, options_from, path_from
from gpulighter._cli.console import Console, print_survey

# macOS has no hard limit, but may refuse more than this.
MACOS_OPEN_FILES = 10240


def _stop(number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)


@contextlib.contextmanager
def _reporting_to(console: Console) -> Iterator[None]:
    """Send the log to the console, and make SIGTERM and SIGHUP unwind the job as Ctrl-C does.

    A signal that is being ignored, as under nohup, stays ignored.
    """
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, _stop))
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, console)
        stack.callback(console.end_stage)
        log.setLevel(logging.INFO)
        log.addHandler(console)
        yield


def allow_many_files() -> None:
    """Raise the limit on open files. Every output stays open through a pass, and the usual limit is a few hundred."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, max(MACOS_OPEN_FILES, soft)):
        with contextlib.suppress(OSError, ValueError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def run_job(parsed: dict[str, Any]) -> None:
    """Run a correction, a survey or a run of samples, as the arguments say."""
    console = Console(parsed.pop("quiet"), has_samples="samples" in parsed)
    options = options_from(**parsed)
    # Nothing here multiplies large matrices, and starting OpenBLAS's threads takes cores from the job.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    allow_many_files()
    if options.max_memory:
        share_freed_memory()
    with _reporting_to(console):
        # Modules live to the end, so searching them for garbage, now or at exit, is a tenth of a second lost.
        gc.disable()
        try:
            from gpulighter._job.stages import run
            from gpulighter._job.survey_only import run_survey
        finally:
            gc.freeze()
            gc.enable()
        if options.survey:
            print_survey(run_survey(options, Journal(console.progress)))
        elif options.samples:
            from gpulighter._samples.run import run_samples

            run_samples(options, console.count_samples)
        else:
            console.summarise(run(options, Journal(console.progress)))


def check_gpu(parsed: dict[str, Any]) -> None:
    """Run `--check-gpu`, and print its report line by line."""
    from gpulighter._job.gpu_check import gpu_report

    check_whole("the number of threads", parsed.get("threads"), 1, MAX_THREADS)
    temp_dir = path_from(parsed["temp_dir"], "--temp-dir") if "temp_dir" in parsed else None
    with _reporting_to(Console(is_quiet=True)), enough_resources():
        for line in gpu_report(parsed.get("threads"), temp_dir):
            print(line, flush=True)


def precompile(parsed: dict[str, Any]) -> None:
    from gpulighter._native import loader, modules

    with _reporting_to(Console(parsed["quiet"])), enough_resources():
        log.info("compiling for every CPU of this family, which takes a few minutes")
        log.info("the compiled code is in %s", loader.precompile(modules.all_kernel_modules()))
