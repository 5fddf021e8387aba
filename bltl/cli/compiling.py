"""`bltlc compile`: from a stage's name to its text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from bltl import api
from bltl.emit import listings
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import at, error

if TYPE_CHECKING:
    from bltl.emit.programs import Programs


def _text(lines: Iterable[str]) -> str:
    return "\n".join(lines) + "\n"


def _unsolved(problem: Problem, options: Options) -> Programs:
    from bltl.emit.programs import unsolved

    if options.method == "gaussian":
        raise error(
            "a Gaussian certificate has no SOS program",
            hint="use --emit cvxpy, or another --method",
        )
    method = "decomposition" if options.method == "auto" else options.method
    with at(problem.spec.span):
        return unsolved(problem, replace(options, method=method, degree=options.degree or 4))


def _listing(problem: Problem, stage: str, options: Options) -> Iterable[str]:
    if stage == "ir":
        return listings.model(problem)
    if stage == "dfa":
        return [f"spec {problem.spec.name}", *listings.automaton(problem.dfa)]
    if stage == "dot":
        return listings.dot(problem.dfa, problem.spec.name)
    if stage == "obligations":
        return listings.obligations(problem)
    return listings.sums_of_squares(_unsolved(problem, options))


def documents(
    program: api.Program,
    problems: Sequence[Problem],
    stage: str,
    options: Options,
    jobs: int | None,
    scheduler: str | None,
) -> list[str]:
    if stage == "sdpa":
        return _sdps(problems, options)
    if stage != "cvxpy":
        return ["\n".join(_text(_listing(problem, stage, options)) for problem in problems)]
    from bltl.cli.progress import showing_progress
    from bltl.emit.programs import settled
    from bltl.emit.script import script

    if len(problems) > 1:
        raise error(
            "a script covers one spec", hint=f"add --spec with one of {', '.join(program.specs)}"
        )
    if options.fixed and options.method != "gaussian":
        return [script(_unsolved(problems[0], options), program.path.name)]
    # With one worker the search takes the same path each time, and so gives the same script.
    with showing_progress() as watch:
        found = api.search_all([(problems[0], program)], options, jobs or 1, scheduler, watch)
    if found.interrupted:
        raise KeyboardInterrupt
    return [script(settled(problems[0], found.specs[0]._proof.piece), program.path.name)]


def _sdps(problems: Sequence[Problem], options: Options) -> list[str]:
    from bltl.emit.sdpa import sdpa
    from bltl.methods.sos.plans import Plan

    texts, reasons = [], []
    for problem in problems:
        for entry in _unsolved(problem, options).entries:
            if isinstance(entry.content, Plan) and entry.content.shapes:
                texts.append(
                    _text(sdpa(entry.content.program(), f"{problem.spec.name}: {entry.title}"))
                )
            elif isinstance(entry.content, str):
                reasons.append(entry.content)
    if not texts:
        cause = reasons[0] if reasons else "the bound needs no program"
        raise error(f"there is no SDP to write: {cause}", hint="try another --method")
    return texts
