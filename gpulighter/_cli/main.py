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
STANDALONE_ACTIONS = ("check_gpu", "precompile")


def _parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """Return the name of the function in `process` to call, and the parsed arguments for it."""
    arguments, writes_reads = translate(arguments) if is_lighter_call(arguments) else (arguments, True)
    parser = build_parser()
    parsed = vars(parser.parse_args(arguments) if "--" in arguments else parser.parse_intermixed_args(arguments))
    actions = [name for name in STANDALONE_ACTIONS if parsed.pop(name)]
    if actions and parsed["reads"]:
        parser.error(f"--{actions[0].replace('_', '-')} takes no read files")
    if not actions and not parsed["reads"] and parsed["samples"] is None:
        parser.error("the following arguments are required: READS")
    if parsed.pop("stdout"):
        if parsed["output_dir"] is not None:
            raise UsageError("--stdout and --output-dir exclude each other")
        if sys.stdout is None:
            raise UsageError("--stdout was given, but stdout is closed")
        parsed["output_stream"] = sys.stdout.buffer
    parsed = {name: value for name, value in parsed.items() if value is not None} | {"writes_reads": writes_reads}
    return actions[0] if actions else "run_job", parsed


def _abandon_stdout() -> None:
    """Discard what cannot be written to stdout. Python would report a closed pipe once more as it exits."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    try:
        action, parsed = _parse(sys.argv[1:] if arguments is None else arguments)
        from gpulighter._cli import process

        getattr(process, action)(parsed)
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
