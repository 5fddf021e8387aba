"""The entry point: exit statuses, and errors without tracebacks."""

import gc
import io
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

import click

from bltl.limits import TooLarge
from bltl.syntax.diagnostics import BltlError, Diagnostic
from bltl.workers.pool import ONE_THREAD, PoolLost

BAD_INPUT, FAULT, INTERRUPTED = 2, 3, 130


def _complain(diagnostics: Sequence[Diagnostic], arguments: Sequence[str], status: int) -> int:
    for diagnostic in diagnostics:
        click.echo(diagnostic.render(), err=True)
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
    except PoolLost as problem:
        return _complain([Diagnostic(problem.reason, hint=problem.hint)], arguments, BAD_INPUT)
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
        hint = "this is a fault of bltl, not of the input; BLTL_DEBUG=1 shows where"
        return _complain(
            [Diagnostic(f"{type(problem).__name__}: {problem}", hint=hint)], arguments, FAULT
        )


def main() -> None:
    os.environ.update(ONE_THREAD)  # before numpy loads: parallel work goes to processes
    gc.set_threshold(100_000)  # collecting during imports is a tenth of a short command's time
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    with suppress(BrokenPipeError):
        sys.stdout.flush()
    gc.freeze()  # spares a last collection
    sys.exit(status)
