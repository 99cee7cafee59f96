"""The entry point, and the one place where errors become messages and exit codes."""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

from gpulighter._cli.arguments import build_parser
from gpulighter._cli.console import Console
from gpulighter._cli.lighter import is_lighter_call, translate
from gpulighter._errors import GpulighterError, UsageError
from gpulighter._journal import Journal, log
from gpulighter._options import options_from

FAILED, BAD_USAGE, BY_SIGNAL = 1, 2, 128
DEBUG_VARIABLE = "GPULIGHTER_DEBUG"


class _Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def _stop(number: int, _frame: FrameType | None) -> None:
    raise _Stopped(number)


@contextlib.contextmanager
def _reporting_to(console: Console) -> Iterator[None]:
    """Also makes SIGTERM and SIGHUP unwind the job as Ctrl-C does, unless they are being ignored, as under nohup."""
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


def _parse(arguments: Sequence[str]) -> dict[str, Any]:
    arguments, writes_reads = translate(arguments) if is_lighter_call(arguments) else (arguments, True)
    parser = build_parser()
    given = vars(parser.parse_args(arguments) if "--" in arguments else parser.parse_intermixed_args(arguments))
    if given.pop("stdout"):
        if given["output_dir"] is not None:
            raise UsageError("--stdout and --output-dir exclude each other")
        if sys.stdout is None:
            raise UsageError("--stdout was given, but stdout is closed")
        given["output_stream"] = sys.stdout.buffer
    return {name: value for name, value in given.items() if value is not None} | {"writes_reads": writes_reads}


def _run(arguments: Sequence[str]) -> None:
    given = _parse(arguments)
    console = Console(given.pop("quiet"))
    options = options_from(**given)
    # Nothing here multiplies large matrices, and starting OpenBLAS's threads takes cores from the job.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with _reporting_to(console):
        from gpulighter._pipeline.job import run

        console.summarise(run(options, Journal(console.progress)))


def _abandon_stdout() -> None:
    """Python flushes stdout as it exits, and would complain about a closed pipe or a full disk once more."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    say = Console(is_quiet=False).say
    try:
        _run(sys.argv[1:] if arguments is None else arguments)
    except (KeyboardInterrupt, _Stopped) as stop:
        say("stopped")
        return BY_SIGNAL + (stop.number if isinstance(stop, _Stopped) else signal.SIGINT)
    except BrokenPipeError:
        _abandon_stdout()
        return BY_SIGNAL + signal.SIGPIPE
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        _abandon_stdout()
        unforeseen = f"{type(error).__name__}: {' '.join(str(error).split())} (set {DEBUG_VARIABLE}=1 to see where)"
        say(f"error: {error if isinstance(error, GpulighterError) else unforeseen}")
        return BAD_USAGE if isinstance(error, UsageError) else FAILED
    return 0
