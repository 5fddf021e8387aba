"""From the name of a stage to its text, for the stages that need no search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from bltl.emit import listings
from bltl.methods import table
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import at, error

if TYPE_CHECKING:
    from bltl.emit.programs import Programs

_DEGREE = 4  # of programs that are listed without a search


def _text(lines: Iterable[str]) -> str:
    return "".join(line + "\n" for line in lines)


def solves_programs(method: str) -> bool:
    scribe = table.method(method).scribe()
    return bool(scribe and scribe.solves_programs)


def programs_of(problem: Problem, options: Options) -> Programs:
    """Under `auto`, those of the last method that has any: the paper's."""
    from bltl.emit.programs import unsolved

    able = [each for each in table.methods(options.method) if solves_programs(each.name)]
    if not able:
        message = f"--method {options.method} has no SOS program"
        raise error(message, hint="use --emit cvxpy, or another --method")
    method, scribe = able[-1], able[-1].scribe()
    assert scribe
    options = replace(options, method=method.name, degree=options.degree or _DEGREE)
    with at(problem.spec.span):
        if problem.features and (obstacle := method.obstacle(problem, options)):
            message = f"there is no {method.name} program: {obstacle.reason}"
            raise error(message, obstacle.span or problem.spec.span, obstacle.hint)
        return unsolved(problem, scribe, options)


def _squares(programs: Programs) -> Iterator[str]:
    yield f"spec {programs.problem.spec.name}"
    for entry in programs.entries:
        yield f"{entry.name.replace('_', ' ')}: {entry.title}"
        if entry.scribe:
            yield from (f"  {line}" for line in entry.scribe.listing(entry.content))
        else:
            yield f"  counts as 1: {entry.content}"


def _listing(problem: Problem, stage: str, options: Options) -> Iterable[str]:
    if stage == "ir":
        return listings.model(problem)
    if stage == "dfa":
        return [f"spec {problem.spec.name}", *listings.automaton(problem.dfa)]
    if stage == "dot":
        return listings.dot(problem.dfa, problem.spec.name)
    if stage == "obligations":
        return listings.obligations(problem)
    return _squares(programs_of(problem, options))


def _sdps(problems: Sequence[Problem], options: Options) -> list[str]:
    texts, reasons = [], []
    for problem in problems:
        for entry in programs_of(problem, options).entries:
            title = f"{problem.spec.name}: {entry.title}"
            if not entry.scribe:
                reasons.append(entry.content)
            elif text := _text(entry.scribe.sdpa(entry.content, title)):
                texts.append(text)
    if not texts:
        cause = reasons[0] if reasons else "the bound needs no program"
        raise error(f"there is no SDP to write: {cause}", hint="try another --method")
    return texts


def documents(problems: Sequence[Problem], stage: str, options: Options) -> list[str]:
    """One text, or one for each SDP. The stage is ir, dfa, dot, obligations, sos or sdpa."""
    if stage == "sdpa":
        return _sdps(problems, options)
    return ["\n".join(_text(_listing(problem, stage, options)) for problem in problems)]
