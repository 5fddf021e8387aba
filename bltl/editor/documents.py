"""Between the protocol's files and positions, and paths and offsets."""

import os
from typing import Any

from lsprotocol import types
from pygls import uris
from pygls.workspace import PositionCodec

from bltl.syntax.source import Source, Span

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}


def path_of(uri: str) -> str:
    """A buffer that has no file yet counts as one in the working folder."""
    path = uris.to_fs_path(uri) if uris.uri_scheme(uri) == "file" else None
    return os.path.realpath(path or uri.replace("/", "_"))


class Places:
    """The client counts columns in the units that it asked for, UTF-16 by default."""

    def __init__(self, text: str, codec: PositionCodec) -> None:
        self.source, self.codec = Source("", text), codec

    def position(self, offset: int) -> types.Position:
        offset = min(offset, len(self.source.text))
        span = Span(self.source, offset, offset)
        before = self.source.text[offset - span.column + 1 : offset]
        return types.Position(
            span.line - 1, len(before) if before.isascii() else self.codec.client_num_units(before)
        )

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(self.position(start), self.position(end))

    def offset(self, position: types.Position) -> int:
        starts = self.source.line_starts
        if position.line >= len(starts):
            return len(self.source.text)
        offset, units = starts[position.line], position.character
        for character in Span(self.source, offset, offset).source_line:
            if units <= 0:
                break
            offset, units = offset + 1, units - self.codec.client_num_units(character)
        return offset

    def diagnostic(
        self, found: dict[str, Any], start: int, end: int, prefix: str = ""
    ) -> types.Diagnostic:
        message = prefix + found["message"]
        if found["hint"]:
            message += f"\nhelp: {found['hint']}"
        if "fix" in found:
            message += f"\n{found['fix'][2]}"
        return types.Diagnostic(
            self.range(start, end), message, _SEVERITIES[found["severity"]], source="bltl"
        )
