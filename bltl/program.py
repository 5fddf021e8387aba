"""A loaded file, and the checks that need its automata and sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bltl.algebra import sets
from bltl.algebra.numbers import show
from bltl.algebra.sets import Constraint, Set
from bltl.automata.fragments import strong_next_under_always
from bltl.automata.status import Status
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, proved_empty
from bltl.geometry.points import point_in, seems_inhabited
from bltl.limits import TooLarge
from bltl.model.elaborate import elaborate
from bltl.model.formula import Labels
from bltl.model.ir import Module
from bltl.obligations.problem import Problem, lower
from bltl.syntax.diagnostics import Diagnostic, Log, at, error, suggest
from bltl.syntax.source import Source, shorten

_POLYTOPE_DIMENSIONS = 4


@dataclass(frozen=True)
class Program:
    """What `bltl.load` returns. Only `specs` and `warnings` are public."""

    path: Path
    overrides: Mapping[str, str]
    module: Module
    problems: tuple[Problem, ...]
    warnings: tuple[Diagnostic, ...]

    @property
    def specs(self) -> tuple[str, ...]:
        """The names of the specs, in the order of the file."""
        return tuple(problem.spec.name for problem in self.problems)

    def select(self, name: str | None) -> list[Problem]:
        if not self.problems:
            raise error(
                f"{self.path} has no spec", hint="add `spec NAME { formula ...  steps ... }`"
            )
        if name is not None and name not in self.specs:
            hint = suggest(name, self.specs, f"its specs are {', '.join(self.specs)}")
            raise error(f"--spec: {self.path} has no spec `{name}`", hint=hint)
        return [problem for problem in self.problems if name in (None, problem.spec.name)]


def compile_source(source: Source, path: Path, overrides: Mapping[str, str]) -> Program:
    """The trusted stages in order: syntax, model, automaton."""
    log, problems = Log(), []
    with at(None):
        module = elaborate(source, path, overrides, log)
    for spec in module.specs:
        with log.collecting(spec.formula_span):
            problem = lower(spec)
            _review_formula(problem, log)
            with at(spec.initial.span if spec.initial else spec.formula_span):
                _check_start(problem)
            problems.append(problem)
    return Program(path, overrides, module, tuple(problems), log.close())


def _check_start(problem: Problem) -> None:
    initial, domain = problem.spec.initial, problem.system.domain
    if not any(seems_inhabited(cell, problem.dimension) for cell in each_cell(problem.start)):
        if not initial:
            hint = "no first state lets the formula hold; check the formula and the horizon"
            raise error("this spec has no start to speak of", problem.spec.formula_span, hint)
        certain = "is empty" if proved_empty(problem.start) else "has no point that could be found"
        raise error(f"the initial set {certain}", initial.span, "check that its conditions agree")
    if not initial:
        return
    if domain and (
        point := _witness(
            sets.intersection(initial.region, sets.complement(domain.region)), problem
        )
    ):
        hint = f"it holds {point}; shrink it, or widen the domain on line {domain.span.line}"
        raise error("the initial set is not inside the domain", initial.span, hint)
    if initial.uniform:
        oblique = any(cell.others for cell in each_cell(problem.start))
        hint = f"use bounded boxes or, in up to {_POLYTOPE_DIMENSIONS} dimensions, polytopes"
        try:
            size = (
                None if oblique and problem.dimension > _POLYTOPE_DIMENSIONS else problem.volume({})
            )
        except ValueError:
            size = None
        if size is None:
            raise error("a start cannot be drawn uniformly from this set", initial.span, hint)
        if size == 0:
            hint = "give every state a range of some width"
            raise error("this set has no volume to draw a start from", initial.span, hint)


def _witness(region: Set, problem: Problem, interior: bool = False) -> str:
    """A point of the set in words, or nothing if none is found."""
    try:
        for cell in each_cell(region, budget=1_000 + 2 * region.size):
            if interior:
                cell = Cell().cut(Constraint(each.poly, True) for each in cell.constraints())
            if not cell.empty and (point := point_in(cell, problem.dimension)):
                pairs = zip(problem.system.names, point, strict=False)
                return shorten(", ".join(f"{name} = {show(value)}" for name, value in pairs), 80)
    except TooLarge:
        pass
    return ""


def _review_formula(problem: Problem, log: Log) -> None:
    spec, dfa = problem.spec, problem.dfa
    # Leaving a domain is something that the system does, so it counts as a way to fail.
    outcome = problem.status[0][0]
    last_step_fails = strong_next_under_always(spec.formula) and _ending_matters(problem)
    if last_step_fails:
        hint = "`X` is false at the last state; write `WX` if the end of the trace should not count"
        log.warn(
            "a strong `X` under `G` can fail only because the trace ends", spec.formula_span, hint
        )
    if outcome is not Status.OPEN:
        truth = "true" if outcome is Status.WON else "false"
        message = f"over {spec.horizon} states this formula is {truth} whatever the system does"
        log.warn(message, spec.formula_span, "check its regions, its operators and the horizon")
    for partition in dfa.partitions:
        _review_labels(partition, problem, log)


def _ending_matters(problem: Problem) -> bool:
    """Whether some trace is rejected as it stands, but would be accepted if it went on."""
    dfa = problem.dfa
    hopeful = {q for q, row in enumerate(dfa.moves) if set(row) != {q}} | dfa.accepting
    return problem.status[0][0] is Status.LOST or any(
        state not in dfa.accepting and state in hopeful for state in problem.status[-1]
    )


def _review_labels(labels: Labels, problem: Problem, log: Log) -> None:
    for later, region in enumerate(labels.sets[:50]):
        for earlier in range(later) if region != sets.EVERYTHING else ():
            if point := _witness(sets.intersection(labels.sets[earlier], region), problem, True):
                first, second = labels.names[earlier], labels.names[later]
                message = f"`{second}` overlaps `{first}` by more than a border"
                hint = f"the first match wins, so {point} is `{first}`; use regions to overlap"
                log.warn(message, labels.spans[later], hint)
                break
