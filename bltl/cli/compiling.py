"""`bltlc compile`: from a stage's name to its text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from bltl import api
from bltl.emit import stages
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import BltlError, error

if TYPE_CHECKING:
    from bltl.results.types import SpecResult


def documents(
    program: api.Program,
    problems: Sequence[Problem],
    stage: str,
    options: Options,
    jobs: int | None,
    scheduler: str | None,
) -> list[str]:
    if stage != "cvxpy":
        return stages.documents(problems, stage, options)
    from bltl.cli.progress import showing_progress
    from bltl.emit.choice import best_script

    if len(problems) > 1:
        raise error(
            "a script covers one spec", hint=f"add --spec with one of {', '.join(program.specs)}"
        )

    def search(asked: Options) -> SpecResult:
        # With one worker the search takes the same path each time, and so gives the same script.
        with showing_progress() as watch:
            work = [(problems[0], program)]
            found = api.search_all(work, asked, jobs or 1, scheduler, watch)
        if found.interrupted:
            raise KeyboardInterrupt
        if found._trouble:
            raise BltlError(found._trouble)
        return found.specs[0]

    text, notes = best_script(problems[0], options, program.path.name, search)
    for note in notes:
        click.echo(f"note: {note}", err=True)
    return [text]
