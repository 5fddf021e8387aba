"""Errors and warnings. `Diagnostic.render` is the only code that formats one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

from bltl.limits import TooLarge
from bltl.syntax.pasted import Correction, corrections
from bltl.syntax.source import Source, Span

_WIDTH = 110
_ERRORS_SHOWN = 20
_CORRECTIONS_SHOWN = 200


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    hint: str = ""
    severity: str = "error"
    correction: Correction | None = None

    def render(self) -> str:
        lines = [f"{self.severity}: {self.message}"]
        if span := self.span:
            skipped = max(0, span.column - _WIDTH + 20)
            shown = span.source_line[skipped : skipped + _WIDTH]
            shown = "".join(c if c.isprintable() else " " for c in shown)
            indent = span.column - 1 - skipped
            carets = "^" * max(1, min(span.end - span.start, len(shown) - indent))
            gutter = " " * len(str(span.line))
            lines[0] = f"{span.source.name}:{span.line}:{span.column}: {lines[0]}"
            lines += [f"  {span.line} | {shown.rstrip()}", f"  {gutter} | {' ' * indent}{carets}"]
        if self.hint:
            lines.append(f"  help: {self.hint}")
        if self.correction:
            for number, line in enumerate(self.correction.text.split("\n"), self.correction.first):
                shown = "".join(c if c.isprintable() else " " for c in line)
                lines.append(f"  {number} | {shown}".rstrip())
        return "\n".join(lines)

    def to_dict(self) -> dict[str, object]:
        span, fix = self.span, self.correction
        return {
            "severity": self.severity,
            "message": self.message,
            "hint": self.hint,
            "file": span and span.source.name,
            "line": span and span.line,
            "column": span and span.column,
            "length": span and span.end - span.start,
            "source": span and span.source_line[:1000],
            "correction": fix and {"first": fix.first, "last": fix.last, "text": fix.text},
        }


class BltlError(Exception):
    """Bad input. `diagnostics` holds everything that was found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(diagnostic.render() for diagnostic in self.diagnostics)


def error(message: str, span: Span | None = None, hint: str = "") -> BltlError:
    return BltlError(Diagnostic(message, span, hint))


@contextmanager
def at(span: Span | None) -> Iterator[None]:
    """Give a place to any limit that is passed inside."""
    try:
        yield
    except TooLarge as problem:
        raise error(str(problem), span, problem.hint) from None
    except RecursionError:
        raise error("this is nested too deeply", span, "use fewer layers of definitions") from None


class Log:
    """Collects diagnostics, so that one run reports several."""

    def __init__(self) -> None:
        self.found: dict[Diagnostic, None] = {}
        self.errors = 0  # repeats count, so that a caller can tell whether its own step failed

    @contextmanager
    def collecting(self, span: Span | None) -> Iterator[None]:
        try:
            with at(span):
                yield
        except BltlError as problem:
            self.add(*problem.diagnostics)

    def add(self, *diagnostics: Diagnostic) -> None:
        self.found.update(dict.fromkeys(diagnostics))
        self.errors += sum(diagnostic.severity == "error" for diagnostic in diagnostics)

    def warn(self, message: str, span: Span, hint: str = "") -> None:
        self.add(Diagnostic(message, span, hint, "warning"))

    def close(self) -> tuple[Diagnostic, ...]:
        """Raise the errors, if there are any; otherwise return the warnings."""
        found = sorted(self.found, key=_place)
        if not self.errors:
            return tuple(found)
        failed = [d.span.source for d in found if d.span and d.severity == "error"]
        pasted = [each for source in dict.fromkeys(failed) for each in _corrected_lines(source)]
        mended = {
            (d.span.source, line)
            for d in pasted
            if d.span and d.correction
            for line in range(d.correction.first, d.correction.last + 1)
        }
        others = [d for d in found if not d.span or (d.span.source, d.span.line) not in mended]
        others.sort(key=lambda d: d.severity != "error")
        shown = pasted[:_CORRECTIONS_SHOWN] + others[:_ERRORS_SHOWN]
        raise BltlError(*sorted(shown, key=lambda d: (d.severity != "error", _place(d))))


def _place(diagnostic: Diagnostic) -> tuple[str, int]:
    span = diagnostic.span
    return (span.source.name, span.start) if span else ("", 0)


def _corrected_lines(source: Source) -> Iterator[Diagnostic]:
    for each in corrections(source):
        hint = "write this instead" if each.text.strip() else "delete this"
        yield Diagnostic("; ".join(each.reasons), each.span, hint, correction=each)


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    by_lower = {candidate.lower(): candidate for candidate in sorted(known)}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f"did you mean `{by_lower[close[0]]}`?" if close else otherwise


def comma_hint(span: Span, otherwise: str) -> str:
    """A decimal comma shows up as one value too many, so errors about counts look for it."""
    match = re.search(r"(?<![\d.])(\d+),(\d+)", span.text)
    if not match:
        return otherwise
    return f"if `{match[0]}` has a decimal comma, write `{match[1]}.{match[2]}`"
