"""From a file or a text to a program."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from bltl import program as compiler
from bltl.algebra.numbers import rational
from bltl.files import Archive, reading_through
from bltl.model.constants import literal
from bltl.model.elaborate import probability
from bltl.model.names import read
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import at, error

PathLike = str | os.PathLike[str]
Probability = float | str | Fraction


def values_of(record: Any) -> dict[str, Any]:
    """A dataclass's fields, from which its public subclass is made."""
    return {each.name: getattr(record, each.name) for each in fields(record) if each.init}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Program(compiler.Program):
    """What `bltl.load` returns. Only `specs` and `warnings` are public."""

    archive: Archive  # the bytes from which it was made

    def __repr__(self) -> str:
        from bltl.report import views

        return views.program_line(self)

    def _repr_html_(self) -> str:
        from bltl.report import views

        return views.program_html(self)


def load(path: PathLike, constants: Mapping[str, object] | None = None) -> Program:
    """Read and check a file. `constants` overrides its `const` values, as `--set` does."""
    return compiled(Archive(Path(path)), constants)


def loads(text: str, constants: Mapping[str, object] | None = None) -> Program:
    """Check a model that is given as text. Its imports and data are in the current folder."""
    if not isinstance(text, str):
        raise error("`loads` takes the text of a model", hint="for a file, use `bltl.load`")
    return compiled(Archive(Path("<text>"), {"<text>": text.encode(errors="replace")}), constants)


def compiled(
    archive: Archive, constants: Mapping[str, object] | None, spec: str | None = None
) -> Program:
    """With a spec, the others are not lowered."""
    overrides = {name: _text(name, value) for name, value in (constants or {}).items()}
    with reading_through(archive):
        source = read(archive.main)
        if source.text.startswith("<!DOCTYPE html>"):
            hint = "check it with `bltlc audit` alone, or save the model from the page"
            raise error(f"{archive.main} is a report, not a model", hint=hint)
        found = compiler.compile_source(source, archive.main, overrides, spec)
    return Program(**values_of(found), archive=archive)


def as_program(program: Program | PathLike, spec: str | None) -> Program:
    if isinstance(program, Program):
        return program
    if isinstance(program, str) and "\n" in program and "{" in program:
        raise error("this is the text of a model, not a path", hint="pass `bltl.loads(text)`")
    return compiled(Archive(Path(program)), None, spec)


def _text(name: str, value: Any) -> str:
    """A float stands for its shortest decimal, so that 0.1 is 1/10."""
    for unwrap in ("to_numpy", "toarray", "tolist"):  # pandas, scipy.sparse, numpy
        if hasattr(value, unwrap):
            value = getattr(value, unwrap)()
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_text(name, entry) for entry in value)}]"
    if value is None or isinstance(value, bool | complex | bytes | Mapping | set):
        hint = "give a real number, or a list or an array of them"
        raise error(f"the constant `{name}` holds {value!r:.40}", hint=hint)
    if isinstance(value, float) and not math.isfinite(value):
        raise error(f"the constant `{name}` holds {value}", hint="every entry must be finite")
    return str(value)


def chosen(program: Program, spec: str | None, require: Probability | None) -> list[Problem]:
    problems = program.select(spec)
    if require is None:
        return problems
    try:
        with at(None):
            value = rational(require) if "/" in str(require) else literal(str(require))
    except (ValueError, ZeroDivisionError):
        raise error(f"--require: `{require}` is not a number", hint="write it as in 0.99") from None
    return [
        replace(each, spec=replace(each.spec, require=probability(value, None)))
        for each in problems
    ]
