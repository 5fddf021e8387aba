"""The process that checks files for the server, which can thus always kill a check.

Each line of its input is a request in JSON, and each line of its output the answer.
"""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Context
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO

from bltl.algebra.graph import Number
from bltl.algebra.numbers import show
from bltl.editor.navigation import key
from bltl.editor.outline import outline
from bltl.files import Archive, reading_through
from bltl.model import values
from bltl.model.elaborate import elaborate
from bltl.model.names import Loader, standard_modules
from bltl.program import compile_source
from bltl.syntax.diagnostics import BltlError, Diagnostic, Log, at
from bltl.syntax.source import Source, Span

_ENTRIES_SHOWN = 8  # rows, and entries of a row
_EXACT_WIDTH = 16  # characters; a longer number is shown to ten digits


@dataclass
class _Buffers(Archive):
    """Files as the editor has them, saved or not."""

    texts: Mapping[str, str] = field(default_factory=dict)

    def read(self, path: Path, most: int, *arguments: Any, **named: Any) -> bytes:
        if (text := self.texts.get(os.path.realpath(path))) is not None:
            return text.encode(errors="replace")[:most]
        return super().read(path, most, *arguments, **named)


def analyse(path: str, buffers: Mapping[str, str]) -> dict[str, Any]:
    """`meanings` is None if the file does not parse."""
    source, module = Source.of(path, buffers[path]), None
    with reading_through(_Buffers(Path(path), texts=buffers)):
        try:
            program = compile_source(source, Path(path), {})
            module, found = program.module, program.warnings
        except BltlError as problem:
            found = problem.diagnostics
            with suppress(BltlError), at(None):
                log = Log()
                file = Loader(log).load(source, Path(path))
                module = None if log.errors else elaborate(file, {}, log, old_rounding=False)
    return {
        "diagnostics": [_diagnostic(each) for each in found],
        "meanings": module and _meanings(module.meanings),
    }


def _path(source: Source) -> str:
    return os.path.realpath(standard_modules().get(source.name, source.name))


def _diagnostic(found: Diagnostic) -> dict[str, Any]:
    answer: dict[str, Any] = {
        "severity": found.severity,
        "message": found.message,
        "hint": found.hint,
    }
    if span := found.span:
        answer |= {
            "path": _path(span.source),
            "start": span.start,
            "end": span.end,
            "line": span.line,
        }
        if fix := found.correction:
            starts = [*span.source.line_starts, len(span.source.text) + 1]
            answer["fix"] = [starts[fix.first - 1], starts[fix.last] - 1, fix.text]
    return answer


def _meanings(meanings: Mapping[Span, Any]) -> dict[str, str]:
    found = {}
    for source in {span.source for span in meanings}:
        file, path = outline(source.text), _path(source)
        for symbol in [*file.symbols, *(symbol for block in file.blocks for symbol in block.inner)]:
            value = meanings.get(Span(source, symbol.start, symbol.end))
            if value is not None:
                found[key(path, symbol)] = _described(value)
    return found


def _described(value: Any) -> str:
    shape = values.describe(value)
    if not isinstance(value, tuple | Number) or not all(
        isinstance(e, Number) for e in values.entries(value)
    ):
        return shape
    return f"{shape}\n```bltl\n{_text(value)}\n```"


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        parts = [_text(part) for part in value[:_ENTRIES_SHOWN]] + ["..."] * (
            len(value) > _ENTRIES_SHOWN
        )
        return "[" + (",\n " if isinstance(value[0], tuple) else ", ").join(parts) + "]"
    number = value.value
    if number.height_bits() < 1100 and len(exact := show(number)) <= _EXACT_WIDTH:
        return exact
    return f"≈{Context(prec=10).divide(int(number.p), int(number.q)):g}"


def _listen(channel: BinaryIO, requests: SimpleQueue[bytes]) -> None:
    for line in channel:
        requests.put(line)
    os._exit(0)  # the server is gone, so stop even in the middle of a check


def main() -> None:
    # On Windows, importing numpy hangs while a thread waits on standard input (numpy issue 24290).
    incoming, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        request = json.loads(requests.get())
        # The line break first ends anything that a start-up script may have printed.
        print(
            "\n" + json.dumps(analyse(request["path"], request["buffers"])),
            file=answers,
            flush=True,
        )
