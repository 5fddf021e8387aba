"""Polynomial certificates, as the search, the results and the report see them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bltl.geometry.intervals import Box
from bltl.limits import TooLarge
from bltl.methods.interface import Method, Obstacle, Planner
from bltl.methods.obligations import waiting_obstacle
from bltl.methods.options import Options
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.problem import Problem
from bltl.proof.polynomial.format import BarrierProof, ProductProof
from bltl.proof.polynomial.kinds import unhandled
from bltl.syntax.diagnostics import at

if TYPE_CHECKING:
    from bltl.methods.maps import Map
    from bltl.methods.scripts.scribe import Scribe

_MOST_OBLIGATIONS = 200  # beyond this `auto` leaves the decomposition alone


def degree_of(proof: ProductProof | BarrierProof) -> int:
    return max((function.degree for function in proof.solution.functions.values()), default=0)


def _check_size(problem: Problem, degree: int) -> None:
    from bltl.methods.sos.plans import check_size
    from bltl.methods.sos.regions import relevant_states

    check_size(len(relevant_states(problem)), degree)


class _Polynomials(Method):
    def admit(self, problem: Problem, options: Options) -> None:
        from bltl.methods.sos.solvers import interface

        interface.require(options.solver)
        if options.degree and not unhandled(problem):
            with at(problem.spec.span):
                _check_size(problem, options.degree)

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        if feature := unhandled(problem):
            return Obstacle(feature.reason, feature.span)
        try:
            _check_size(problem, options.degree or 2)
        except TooLarge as reason:
            return Obstacle(str(reason))
        return None

    def scribe(self) -> Scribe:
        from bltl.methods.sos.script.scribe import Squares

        return Squares()

    def maps(self, problem: Problem, box: Box, proof: ProductProof | BarrierProof) -> Iterable[Map]:
        from bltl.methods.sos.pictures import middle_polynomial

        return middle_polynomial(proof.solution)


class Product(_Polynomials):
    name = "product"

    def planner(self, problem: Problem, options: Options) -> Planner:
        from bltl.methods.sos.planners import ProductPlanner, new_tuner

        return ProductPlanner(problem, options, {}, new_tuner(problem, options, barrier=False))

    def made(self, proof: object) -> bool:
        return isinstance(proof, ProductProof)

    def label(self, proof: ProductProof) -> str:
        degree = degree_of(proof)
        return f"product, degree {degree}" if degree else "product, by enclosure"


class Barriers(_Polynomials):
    name = "decomposition"
    fallback = True

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        if obstacle := super().obstacle(problem, options):
            return obstacle
        decomposition = Decomposition(problem, {})
        if options.method == "auto" and len(decomposition.obligations) > _MOST_OBLIGATIONS:
            return Obstacle("the formula has too many obligations", problem.spec.formula_span)
        return waiting_obstacle(decomposition)

    def planner(self, problem: Problem, options: Options) -> Planner:
        from bltl.methods.sos.planners import BarrierPlanner

        return BarrierPlanner(problem, options)

    def made(self, proof: object) -> bool:
        return isinstance(proof, BarrierProof)

    def label(self, proof: BarrierProof) -> str:
        return f"barrier, degree {degree_of(proof)}"
