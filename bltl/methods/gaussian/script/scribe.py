"""The script's part for Gaussian certificates."""

from collections.abc import Iterator, Sequence
from typing import Any

from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Box
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.python import Names, ends, listing, literal, number, render, wrapped
from bltl.methods.scripts.scribe import Entry, Scribe, Section
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.check import sources_of
from bltl.proof.gaussian.format import Clearance, CorridorProof, GaussianProof, Term
from bltl.proof.gaussian.linear import slabs

_PACKAGE = "bltl.methods.gaussian.script"
_THEOREM = """\
Theorem (Gaussian). With affine updates and normal noise, x(k) is normal, with a mean affine in
x(0). The probability of reaching a target is at most the sum, over the steps and the target's
cells, of any bound on that of being in the cell at that step, or of entering it just then."""


def _slabs(names: Names, cell: Cell) -> str:
    rows = []
    for slab in slabs(cell):
        weights = ", ".join(f"{literal(names.words[v])}: {number(c)}" for v, c in slab.direction)
        rows.append(f"({{{weights}}}, {ends(slab.interval)})")
    return listing(rows)


def _term(names: Names, term: Term) -> str:
    if isinstance(term.bound, Clearance):
        arguments = _slabs(names, Cell(term.bound.box))
    else:
        arguments = ", ".join(listing(map(number, row)) for row in vars(term.bound).values())
    function = type(term.bound).__name__.lower()
    return f"({term.source}, {term.target}, {term.step}, {function}, {arguments})"


def _bound(names: Names, obligation: Obligation, proof: GaussianProof) -> Iterator[str]:
    tables = {
        "sources": [_slabs(names, cell.tightened()) for cell in sources_of(obligation)],
        "targets": [f"({cell.linear}, {_slabs(names, cell)})" for cell in obligation.targets],
        "others": [_term(names, term) for term in proof.terms],
    }
    yield "    # A set is a list of slabs (direction, range). A target says if it is just that."
    for name, rows in tables.items():
        yield f"    {name} = ["
        yield from (f"        {wrapped(row, 9)}," for row in rows)
        yield "    ]"
    call = f"gaussian(sources, targets, others, {obligation.steps})"
    yield f'    return {call}, "Gaussian certificate"'


class Tails(Scribe):
    def solved(self, problem: Problem, box: Box, obligation: Obligation | None, proof: Any) -> Any:
        if isinstance(proof, CorridorProof):
            return box, proof
        return proof if isinstance(proof, GaussianProof) else "a script cannot repeat its proof"

    def section(self, model: Model, entries: Sequence[Entry]) -> Section:
        section = Section({})
        if parts := [entry for entry in entries if entry.obligation]:
            _add_obligations(section, model, parts)
        if wholes := [entry for entry in entries if not entry.obligation]:
            _add_corridors(section, model, wholes)
        return section


def _add_obligations(section: Section, model: Model, entries: Sequence[Entry]) -> None:
    for entry in entries:
        assert entry.obligation
        section.bounds[entry.name] = "\n".join(_bound(model.names, entry.obligation, entry.content))
    used = {type(term.bound).__name__.lower() for e in entries for term in e.content.terms}
    disturbed = bool(model.problem.disturbances)
    section.theorems.append(_THEOREM)
    section.library.append(render(_PACKAGE, "gaussian", used=used, disturbed=disturbed))


def _add_corridors(section: Section, model: Model, entries: Sequence[Entry]) -> None:
    from bltl.methods.gaussian.script import corridors

    writer = corridors.Writer(model)
    for entry in entries:
        section.bounds[entry.name] = "\n".join(writer.bound(*entry.content))
    section.theorems.append(corridors.THEOREM)
    section.tables.extend(writer.tables())
    section.library.append(render(_PACKAGE, "corridor", used=writer.used))
