"""The entry point: exit statuses, and errors without tracebacks."""

import errno
import gc
import json
import os
import sys
from collections.abc import Sequence

import click

from bltl.cli.streams import Streams, warn
from bltl.limits import TooLarge
from bltl.syntax.diagnostics import BltlError, Diagnostic
from bltl.workers.pool import ONE_THREAD

BAD_INPUT, FAULT, INTERRUPTED = 2, 3, 130
_EXHAUSTED = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.ENFILE)


def _complain(diagnostics: Sequence[Diagnostic], arguments: Sequence[str], status: int) -> int:
    warn(diagnostics)
    if "--json" in arguments:
        click.echo(
            json.dumps({"specs": [], "diagnostics": [each.to_dict() for each in diagnostics]})
        )
    return status


def run(arguments: Sequence[str]) -> int:
    try:
        from bltl.cli.commands import bltlc

        return int(bltlc.main(list(arguments), "bltlc", standalone_mode=False) or 0)
    except BltlError as problem:
        return _complain(problem.diagnostics, arguments, BAD_INPUT)
    except TooLarge as problem:
        return _complain([Diagnostic(str(problem), hint=problem.hint)], arguments, BAD_INPUT)
    except click.ClickException as problem:
        found = Diagnostic(
            problem.format_message(), hint="see `bltlc --help` or `bltlc COMMAND --help`"
        )
        return _complain([found], arguments, BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except Exception as problem:
        if os.environ.get("BLTL_DEBUG"):
            raise
        if isinstance(problem, MemoryError):
            found = Diagnostic("out of memory", hint="try fewer --jobs, or a smaller model")
            return _complain([found], arguments, BAD_INPUT)
        if isinstance(problem, OSError) and problem.errno in _EXHAUSTED:
            return _complain([Diagnostic(str(problem))], arguments, BAD_INPUT)
        hint = "this is a fault of bltl, not of the input; BLTL_DEBUG=1 shows where"
        return _complain(
            [Diagnostic(f"{type(problem).__name__}: {problem}", hint=hint)], arguments, FAULT
        )


def main() -> None:
    os.environ.update(ONE_THREAD)  # before numpy loads: parallel work goes to processes
    gc.set_threshold(100_000)  # collecting during imports is a tenth of a short command's time
    streams = Streams()
    status = run(sys.argv[1:])
    if cause := streams.lost_output():
        status = _complain([Diagnostic(f"cannot write the results: {cause}")], (), BAD_INPUT)
    gc.freeze()  # spares a last collection
    sys.exit(status)
