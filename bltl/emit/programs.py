"""The programs behind a bound, gathered for printing: solved ones, or ones to be solved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from flint import fmpq

from bltl.algebra.numbers import ONE
from bltl.geometry.cell import Cell
from bltl.geometry.cover import proved_empty
from bltl.geometry.intervals import Box
from bltl.limits import SDP_BYTES, TooLarge
from bltl.methods.sos import plans
from bltl.methods.sos.plans import Plan, Recipe
from bltl.methods.sos.regions import relevant_states
from bltl.methods.sos.shape import Settings
from bltl.methods.sos.survey import survey
from bltl.methods.sos.tuning import first_recipe
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.product import product_conditions
from bltl.proof.certificate import (
    BarrierProof,
    DecompositionProof,
    GaussianProof,
    Piece,
    ProductProof,
)
from bltl.proof.checker import halves
from bltl.results.summary import degree_of
from bltl.search.options import Options


@dataclass(frozen=True)
class Entry:
    """A program, a Gaussian certificate, or the reason why there is neither."""

    name: str
    title: str
    content: Plan | GaussianProof | str
    obligation: Obligation | None = None


@dataclass
class Programs:
    """Each leaf is a piece of the initial set: its share, and the entries that bound its risk."""

    problem: Problem
    entries: list[Entry] = field(default_factory=list)
    decomposition: Decomposition | None = None
    leaves: list[tuple[fmpq, list[str]]] = field(default_factory=list)

    def add_obligation(self, obligation: Obligation, content: Plan | GaussianProof | str) -> None:
        assert self.decomposition
        title = self.decomposition.title(obligation)
        number = 1 + sum(entry.obligation is not None for entry in self.entries)
        self.entries.append(Entry(f"obligation_{number}", title, content, obligation))

    def add_piece(self, box: Box, content: Plan | str) -> str:
        name = f"piece_{1 + sum(entry.obligation is None for entry in self.entries)}"
        where = (
            f"the starts with {Cell(box).text(self.problem.system.names)}" if box else "all starts"
        )
        self.entries.append(Entry(name, f"a product certificate for {where}", content))
        return name


def unsolved(problem: Problem, options: Options) -> Programs:
    """The programs that `verify` solves when it is given a method and a degree."""
    programs = Programs(problem)
    variables, steps = len(relevant_states(problem)), problem.spec.horizon - 1

    def planned(obligation: Obligation | None) -> Plan | str:
        recipe = first_recipe(options, variables, steps, barrier=obligation is not None)
        try:
            plan = plans.plan(problem, {}, obligation or survey(problem, {}), recipe)
        except plans.Pointless as reason:
            return str(reason)
        if (memory := plan.cost()[1]) > SDP_BYTES:
            raise TooLarge(
                f"this program would need about {memory / 1e9:.2g} GB", "use a lower --degree"
            )
        return plan

    if options.method == "product":
        programs.leaves = [(ONE, [programs.add_piece({}, planned(None))])]
        return programs
    programs.decomposition = Decomposition(problem, {})
    for each in programs.decomposition.obligations:
        programs.add_obligation(each, programs.decomposition.obstacle(each) or planned(each))
    programs.leaves = [(ONE, ["decomposition"])]
    return programs


def replanned(
    problem: Problem, box: Box, proof: ProductProof | BarrierProof, obligation: Obligation | None
) -> Plan:
    frames = {name: function.frame for name, function in proof.solution.functions.items()}
    recipe = Recipe(Settings(degree_of(proof)))
    if isinstance(proof, ProductProof):
        conditions = product_conditions(problem, box, proof.layout, proof.average)
        return plans.shaped(problem, box, proof.layout, conditions, frames, recipe)
    assert obligation
    conditions = barrier_conditions(problem, obligation, proof.region, proof.merge)
    return plans.shaped(problem, box, proof.region, conditions, frames, recipe)


def settled(problem: Problem, root: Piece) -> Programs:
    """The programs whose solutions a certificate holds."""
    programs = Programs(problem)

    def visit(piece: Piece, box: Box, inherited: list[str]) -> Iterator[tuple[fmpq, list[str]]]:
        proof, own = piece.proof, []
        if isinstance(proof, ProductProof) and not (proof.average and piece.split):
            own = [programs.add_piece(box, replanned(problem, box, proof, None))]
        elif isinstance(proof, DecompositionProof):
            programs.decomposition, own = Decomposition(problem, box), ["decomposition"]
            for each in programs.decomposition.obligations:
                found = proof.obligations[each.key]
                if isinstance(found, BarrierProof):
                    programs.add_obligation(each, replanned(problem, box, found, each))
                else:
                    programs.add_obligation(each, found or "no certificate was found")
        if split := piece.split:
            below, above = halves(box, split.variable, split.value)
            yield from visit(split.below, below, inherited + own)
            yield from visit(split.above, above, inherited + own)
        elif not proved_empty(problem.start, Cell(box)):
            yield (
                problem.volume(box) / problem.volume({}) if problem.averaged else ONE,
                inherited + own,
            )

    programs.leaves = list(visit(root, {}, []))
    return programs
