"""The script's part for Gaussian certificates of obligations."""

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
from bltl.proof.gaussian.format import Clearance, GaussianProof, Term
from bltl.proof.gaussian.linear import slabs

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
    def solved(
        self, problem: Problem, box: Box, obligation: Obligation | None, proof: Any
    ) -> GaussianProof | str:
        return proof if isinstance(proof, GaussianProof) else "a script cannot repeat its proof"

    def section(self, model: Model, entries: Sequence[Entry]) -> Section:
        bounds = {
            entry.name: "\n".join(_bound(model.names, entry.obligation, entry.content))
            for entry in entries
            if entry.obligation
        }
        used = {type(term.bound).__name__.lower() for e in entries for term in e.content.terms}
        disturbed = bool(model.problem.disturbances)
        library = render("bltl.methods.gaussian.script", "gaussian", used=used, disturbed=disturbed)
        return Section(bounds, theorems=[_THEOREM], library=[library])
