"""The best bounds so far, in words and in a notebook."""

from __future__ import annotations

import html
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bltl.results.rounding import lower_text

if TYPE_CHECKING:
    from bltl.search.driver import Watcher
    from bltl.search.search import Search

_REDRAW_SECONDS = 0.5


def state_text(search: Search) -> str:
    bound, pieces = search.progress()
    split = f", {pieces} pieces" if pieces > 1 else ""
    return f"{search.problem.spec.name}: at least {lower_text(bound)} so far{split}"


@contextmanager
def in_a_notebook() -> Iterator[Watcher | None]:
    """One line under the cell, redrawn in place and removed at the end. Elsewhere, nothing."""
    ipython = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield None
        return
    from IPython.display import display

    def forms(text: str) -> dict[str, str]:
        return {"text/plain": text, "text/html": f"<span>{html.escape(text)}</span>"}

    began, drawn = time.monotonic(), -_REDRAW_SECONDS
    line = display(forms("searching"), raw=True, display_id=True)

    def redraw(searches: Sequence[Search]) -> None:
        nonlocal drawn
        if searches and (seconds := time.monotonic() - began) >= drawn + _REDRAW_SECONDS:
            drawn, states = seconds, "; ".join(map(state_text, searches[:3]))
            line.update(forms(f"{states} ({seconds:.0f} s; interrupt to stop here)"), raw=True)

    try:
        yield redraw
    finally:
        line.update(forms(""), raw=True)
