"""Separable barriers for `bltlc compile`. They share a section with the other polynomials."""

from dataclasses import replace

from bltl.geometry.intervals import Box
from bltl.methods.separable.planner import plan_for
from bltl.methods.sos.plans import Plan, Recipe
from bltl.methods.sos.script.scribe import Squares
from bltl.methods.sos.shape import Settings
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.separable.format import SeparableProof


class Sums(Squares):
    solves_programs = False  # its groups and region come only from a search
    reads_groups = True

    def solved(
        self,
        problem: Problem,
        box: Box,
        obligation: Obligation | None,
        proof: SeparableProof,  # type: ignore[override]
    ) -> Plan:
        degree = max(each.degree for each in proof.solution.functions.values())
        recipe = Recipe(Settings(degree), order=proof.order)
        plan = plan_for(problem, proof.groups, proof.region, recipe)
        witnesses = proof.solution.witnesses
        # The search has found how few squares will do, and a general solver can afford no more.
        shapes = (replace(s, degree=2 * witnesses[s.condition.key].degree) for s in plan.shapes)
        return replace(plan, shapes=tuple(shapes))
