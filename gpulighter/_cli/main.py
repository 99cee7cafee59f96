"""The entry point, and the one place where errors become messages and exit codes."""

import contextlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from gpulighter._basics.errors import GpulighterError, UsageError
from gpulighter._cli.arguments import build_parser
from gpulighter._cli.lighter import is_lighter_call, translate
from gpulighter._cli.stderr import say

FAILED, BAD_USAGE, BY_SIGNAL = 1, 2, 128
DEBUG_VARIABLE = "GPULIGHTER_DEBUG"
ERRANDS = ("check_gpu", "precompile")


def _parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The function of `process` to call, and what was given."""
    arguments, writes_reads = translate(arguments) if is_lighter_call(arguments) else (arguments, True)
    parser = build_parser()
    given = vars(parser.parse_args(arguments) if "--" in arguments else parser.parse_intermixed_args(arguments))
    errands = [errand for errand in ERRANDS if given.pop(errand)]
    if errands and given["reads"]:
        parser.error(f"--{errands[0].replace('_', '-')} takes no read files")
    if not errands and not given["reads"] and given["samples"] is None:
        parser.error("the following arguments are required: READS")
    if given.pop("stdout"):
        if given["output_dir"] is not None:
            raise UsageError("--stdout and --output-dir exclude each other")
        if sys.stdout is None:
            raise UsageError("--stdout was given, but stdout is closed")
        given["output_stream"] = sys.stdout.buffer
    given = {name: value for name, value in given.items() if value is not None} | {"writes_reads": writes_reads}
    return errands[0] if errands else "run_job", given


def _abandon_stdout() -> None:
    """Python flushes stdout as it exits, and would complain about a closed pipe or a full disk once more."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        action, given = _parse(sys.argv[1:] if arguments is None else arguments)
        from gpulighter._cli import process

        getattr(process, action)(given)
    except KeyboardInterrupt as stop:
        say("stopped")
        return BY_SIGNAL + int(stop.args[0] if stop.args else signal.SIGINT)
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
