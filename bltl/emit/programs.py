"""The programs behind a bound, gathered for printing: solved ones, or ones to be solved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq

from bltl.algebra.numbers import ONE
from bltl.geometry.cell import Cell
from bltl.geometry.cover import proved_empty
from bltl.geometry.intervals import Box
from bltl.methods import table
from bltl.methods.options import Options
from bltl.methods.scripts.scribe import Entry, Scribe
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.proof.certificate import DecompositionProof, Piece
from bltl.proof.checker import Checker, halves

Content = tuple[Scribe | None, Any]


@dataclass
class Programs:
    """Each leaf is a piece of the initial set: its share, and the entries that bound its risk."""

    problem: Problem
    entries: list[Entry] = field(default_factory=list)
    decomposition: Decomposition | None = None
    leaves: list[tuple[fmpq, list[str]]] = field(default_factory=list)

    def add_obligation(self, obligation: Obligation, scribe: Scribe | None, content: Any) -> None:
        assert self.decomposition
        number = 1 + sum(entry.obligation is not None for entry in self.entries)
        title = self.decomposition.title(obligation)
        self._add(f"obligation_{number}", title, obligation, scribe, content)

    def add_piece(self, box: Box, method: str, scribe: Scribe | None, content: Any) -> str:
        name = f"piece_{1 + sum(entry.obligation is None for entry in self.entries)}"
        where = f"the starts with {Cell(box).text(self.problem.system.names)}"
        title = f"a {method} certificate for {where if box else 'all starts'}"
        self._add(name, title, None, scribe, content)
        return name

    def _add(
        self, name: str, title: str, part: Obligation | None, scribe: Scribe | None, content: Any
    ) -> None:
        writer = None if isinstance(content, str) else scribe
        self.entries.append(Entry(name, title, part, writer, content))


def unsolved(problem: Problem, scribe: Scribe, options: Options) -> Programs:
    """The programs that `verify` solves when it is given a method and a degree."""
    programs = Programs(problem)
    if scribe.whole(options):
        content = scribe.unsolved(problem, None, options)
        programs.leaves = [(ONE, [programs.add_piece({}, options.method, scribe, content)])]
        return programs
    programs.decomposition = Decomposition(problem, {})
    for each in programs.decomposition.obligations:
        content = programs.decomposition.obstacle(each) or scribe.unsolved(problem, each, options)
        programs.add_obligation(each, scribe, content)
    programs.leaves = [(ONE, ["decomposition"])]
    return programs


def _content(problem: Problem, box: Box, obligation: Obligation | None, proof: Any) -> Content:
    if proof is None:
        return None, "no certificate was found"
    if scribe := table.maker_of(proof).scribe():
        return scribe, scribe.solved(problem, box, obligation, proof)
    return None, "a script cannot repeat its proof"


def settled(problem: Problem, root: Piece) -> Programs:
    """The programs whose solutions a certificate holds."""
    programs, checker = Programs(problem), Checker(problem)

    def visit(piece: Piece, box: Box, inherited: list[str]) -> Iterator[tuple[fmpq, list[str]]]:
        proof, own = piece.proof, []
        if isinstance(proof, DecompositionProof):
            programs.decomposition, own = Decomposition(problem, box), ["decomposition"]
            for each in programs.decomposition.obligations:
                found = proof.obligations[each.key]
                programs.add_obligation(each, *_content(problem, box, each, found))
        elif proof and not (piece.split and checker.is_mean(proof)):
            method = table.maker_of(proof).name
            own = [programs.add_piece(box, method, *_content(problem, box, None, proof))]
        if split := piece.split:
            below, above = halves(box, split.variable, split.value)
            yield from visit(split.below, below, inherited + own)
            yield from visit(split.above, above, inherited + own)
        elif not proved_empty(problem.start, Cell(box)):
            share = problem.volume(box) / problem.volume({}) if problem.averaged else ONE
            yield share, inherited + own

    programs.leaves = list(visit(root, {}, []))
    return programs
