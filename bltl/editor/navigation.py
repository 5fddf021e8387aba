"""Which declarations a place in a file can see, across its imports."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bltl.editor.outline import Outline, Symbol, outline
from bltl.model.names import read, standard_modules
from bltl.syntax.diagnostics import BltlError

_MOST_FILES = 50
_LOCAL = ("parameter", "index")


def plain_lines(text: str) -> str:
    """Only what the protocol takes for a line break. A `Source` of this has the same offsets."""
    return re.sub("\r\n?", "\n", text)


@dataclass(frozen=True)
class Found:
    path: str
    file: Outline
    symbol: Symbol


def key(path: str, symbol: Symbol) -> str:
    """Names a declaration in a way that lasts through edits."""
    return "\n".join([path, symbol.block.kind, symbol.block.name, symbol.kind, symbol.name])


def imported_path(importer: str, target: str) -> str | None:
    """None unless it is a plain file: reading a pipe might never end."""
    if target.startswith('"'):
        path = Path(importer).parent / target[1:-1].replace("\\", "/")
    elif target in standard_modules():
        path = standard_modules()[target]
    else:
        return None
    return os.path.realpath(path) if os.path.isfile(path) else None


def files_seen(path: str, buffers: Mapping[str, str]) -> dict[str, Outline]:
    """The file and all that it imports, nearest first. An open buffer hides its file."""
    found = {path: outline(buffers[path])}
    waiting = [path]
    for importer in waiting:
        for target, _, _ in found[importer].imports[:_MOST_FILES]:
            other = imported_path(importer, target)
            if other and other not in found and len(found) < _MOST_FILES:
                try:
                    found[other] = outline(
                        buffers[other] if other in buffers else read(Path(other)).text
                    )
                except BltlError:
                    continue
                waiting.append(other)
    return found


def visible(path: str, offset: int, buffers: Mapping[str, str]) -> Iterator[Found]:
    """Inner declarations come before those that they hide."""
    files = files_seen(path, buffers)
    here = files[path]
    block = here.block_at(offset)
    if block:
        local = [symbol for symbol in block.inner if symbol.kind in _LOCAL]
        # A loop's `for` stands after the uses of its index.
        local.sort(key=lambda symbol: (symbol.end < offset, abs(symbol.start - offset)))
        yield from (Found(path, here, symbol) for symbol in local)
    declared = [
        Found(name, file, symbol) for name, file in files.items() for symbol in file.symbols
    ]
    systems = [found for found in declared if found.symbol.kind == "system"]
    if block and block.kind == "system":
        systems = [found for found in systems if found.symbol.block is block]
    elif block and block.system:
        systems = [found for found in systems if found.symbol.name == block.system][:1]
    elif not block or block.kind in ("const", "import"):
        systems = []
    for system in systems:
        members = (symbol for symbol in system.symbol.block.inner if symbol.kind not in _LOCAL)
        yield from (Found(system.path, system.file, symbol) for symbol in members)
    # Systems and specs have names of their own, which a region may share.
    in_heading = (
        block and block.kind in ("spec", "system") and "{" not in here.text[block.start : offset]
    )
    yield from sorted(
        declared, key=lambda found: (found.symbol.kind in ("system", "spec")) != bool(in_heading)
    )
