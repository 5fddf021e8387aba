"""Corrected lines for text that was pasted from MATLAB or Python.

This runs only on a file that has failed, and its corrections are shown, never applied. So it may
guess, where the parser may not.
"""

from dataclasses import dataclass
from functools import lru_cache

from bltl.syntax.pasted import algebra, indices, layout, python
from bltl.syntax.pasted.draft import Draft, Tangled
from bltl.syntax.source import Source, Span

_LONGEST = 300_000  # characters; a longer file was written by a program

# Later passes copy text that earlier ones have corrected.
_PASSES = (
    layout.comments,
    python.imports,
    layout.symbols,
    layout.assignments,
    algebra.matrices,
    indices.time_indices,
    indices.subscripts,
    python.library_calls,
    algebra.transposes,
    algebra.dotted_operators,
    algebra.covariances,
)


@dataclass(frozen=True)
class Correction:
    """`text` replaces the whole lines `first` to `last`, and has as many."""

    first: int
    last: int
    text: str
    span: Span
    reasons: tuple[str, ...]


@lru_cache(maxsize=4)
def corrections(source: Source) -> tuple[Correction, ...]:
    if len(source.text) > _LONGEST:
        return ()
    try:
        draft = Draft(source)
        for correct in _PASSES:
            correct(draft)
    except Tangled:
        return ()
    lines = draft.text().split("\n")
    groups: list[tuple[int, int, Span, list[str]]] = []
    for span, reason in sorted(draft.faults, key=lambda fault: fault[0].start):
        first, last = span.line, Span(source, span.end - 1, span.end).line
        if groups and first <= groups[-1][1] + (groups[-1][3] == [reason] == [layout.COMMENT]):
            first, earlier_last, span, reasons = groups.pop()
            groups.append(
                (first, max(last, earlier_last), span, [*dict.fromkeys([*reasons, reason])])
            )
        else:
            groups.append((first, last, span, [reason]))
    return tuple(
        Correction(first, last, "\n".join(lines[first - 1 : last]), span, tuple(reasons))
        for first, last, span, reasons in groups
    )


def corrected(source: Source) -> Source:
    """The file with every correction made. Lines keep their numbers."""
    lines = source.text.split("\n")
    for each in corrections(source):
        lines[each.first - 1 : each.last] = each.text.split("\n")
    return Source(source.name, "\n".join(lines))
