"""The files that a command writes: checked before the work, and saved one by one after it."""

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from bltl import files
from bltl.syntax.diagnostics import BltlError, Diagnostic, error


def numbered(path: str, number: int, count: int) -> str:
    """The name of one of `count` files. A stream takes them all."""
    if count == 1 or files.is_stream(path) or not Path(path).name:
        return path
    return str(Path(path).with_stem(f"{Path(path).stem}-{number}"))


def inputs(archive: files.Archive) -> list[Path]:
    return [archive.main, *(archive.main.parent / name for name in archive.contents)]


def check(paths: Iterable[str | None], read: Iterable[Path]) -> None:
    """Fail before the work rather than after it, and never write over a file that was read."""
    taken = {os.path.realpath(path) for path in read}
    for path in paths:
        if path is None:
            continue
        try:
            files.check_writable(path)
        except (OSError, ValueError, RuntimeError) as problem:
            hint = "give the name of a file, in a folder that exists and is writable"
            raise error(_cannot_write(path, problem), hint=hint) from None
        if not files.is_stream(path):
            if os.path.realpath(path) in taken:
                message = f"writing {path} would overwrite another file of this command"
                raise error(message, hint="choose another name")
            taken.add(os.path.realpath(path))


def _cannot_write(path: str, problem: Exception) -> str:
    return f"cannot write {path}: {getattr(problem, 'strerror', None) or problem}"


def write(path: str, text: str) -> None:
    sys.stdout.flush()  # the path may be /dev/stdout
    try:
        files.write_atomically(path, text)
    except OSError as problem:
        raise error(_cannot_write(path, problem)) from None


def attempt(path: str, text: Callable[[], str]) -> list[Diagnostic]:
    """Write the file, or say why not, so that one failure does not lose another file."""
    try:
        write(path, text())
    except BltlError as problem:
        return list(problem.diagnostics)
    return []
