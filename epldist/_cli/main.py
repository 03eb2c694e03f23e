"""The command line's entry and exit statuses. Heavy imports wait until a command runs."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from .._errors import BoundaryWarning, InputError, ReadingWarning, RunError, printable, unmarked
from .arguments import build_parser


def _say(message: object, *details: object, **more: object) -> None:
    message = message.args[0] if isinstance(message, ReadingWarning) else message
    print("epldist: warning:", unmarked(str(message)), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Kubernetes and batch systems stop a job with SIGTERM; it should save its work as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = None
    try:
        arguments = build_parser().parse_args(argv)
        from . import commands

        with warnings.catch_warnings(action="default", category=BoundaryWarning):
            warnings.showwarning = _say
            getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print("epldist: error:", printable(error.args[0]), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        print(*getattr(stop, "__notes__", ()), end="", flush=True)
        resumable = arguments is not None and arguments.command == "run"
        hint = "; finished data sets are stored, and the same command resumes the run"
        print(f"\nepldist: interrupted{hint if resumable else ''}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as head, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
