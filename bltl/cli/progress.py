"""The best bound so far, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bltl.api.progress import state_text

if TYPE_CHECKING:
    from bltl.search.driver import Watcher
    from bltl.search.search import Search

_QUIET_SECONDS = 2.0


@contextmanager
def showing_progress() -> Iterator[Watcher]:
    """A live line on a terminal; elsewhere a line now and then, when something has changed."""
    began = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("searching") as status:

            def redraw(searches: Sequence[Search]) -> None:
                states = "; ".join(map(state_text, searches[:3]))
                status.update(
                    Text(f"{states} ({time.monotonic() - began:.0f} s; Ctrl-C stops and reports)")
                )

            yield redraw
        return
    printed, shown = began, ""

    def log(searches: Sequence[Search]) -> None:
        nonlocal printed, shown
        if time.monotonic() > printed + _QUIET_SECONDS and (
            line := "; ".join(map(state_text, searches))
        ) not in (shown, ""):
            printed, shown = time.monotonic(), line
            print(f"[{printed - began:.0f} s] {line}", file=sys.stderr, flush=True)

    yield log
