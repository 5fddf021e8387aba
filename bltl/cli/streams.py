"""Standard output and error that never raise, so that a closed pipe cannot cost a proof."""

from __future__ import annotations

import errno
import io
import json
import os
import sys
from collections.abc import Iterable
from typing import Any, TextIO

import click

from bltl.syntax.diagnostics import Diagnostic


class _Outlet(io.RawIOBase):
    """After its first failure it drops all that it is given."""

    def __init__(self, target: Any) -> None:
        self.target = target
        self.failure: OSError | None = None

    def write(self, data: Any) -> int | None:
        if self.failure is None:
            try:
                written: int | None = self.target.write(data)
                return written
            except OSError as problem:
                self.failure = problem
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self.target.fileno())

    def isatty(self) -> bool:
        return bool(self.target.isatty())


def _guarded(stream: TextIO | None, by_line: bool) -> tuple[TextIO, _Outlet]:
    if stream is None:  # it was closed before the start
        outlet, encoding = _Outlet(io.FileIO(os.devnull, "w")), "utf-8"
    else:
        outlet, encoding = _Outlet(getattr(stream.buffer, "raw", stream.buffer)), stream.encoding
    buffer, by_line = io.BufferedWriter(outlet), by_line or outlet.isatty()
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=by_line), outlet


class Streams:
    def __init__(self) -> None:
        sys.stdout, self.output = _guarded(sys.stdout, by_line=False)
        sys.stderr, _ = _guarded(sys.stderr, by_line=True)

    def lost_output(self) -> str:
        """Why results could not be printed. A reader that stopped reading has lost nothing."""
        if not sys.stdout.closed:  # the language server closes it
            sys.stdout.flush()
        failure = self.output.failure
        closed = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)
        return "" if failure is None or failure.errno in closed else str(failure.strerror)


def printable(line: str) -> str:
    """Text from a file must not move the cursor, change direction or start a line of its own."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def print_document(text: str) -> None:
    """What is redirected to a file is UTF-8, as with -o, whatever the console's encoding."""
    redirected = hasattr(sys.stdout, "buffer") and not sys.stdout.isatty()
    click.echo(text.encode(errors="backslashreplace") if redirected else text, nl=False)


def print_json(document: dict[str, Any], diagnostics: Iterable[Diagnostic]) -> None:
    listed = {"diagnostics": [each.to_dict() for each in diagnostics]}
    click.echo(json.dumps(document | listed, indent=2))


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        click.echo("\n".join(map(printable, diagnostic.render().split("\n"))), err=True)
