"""From a recipe to the regions, conditions and shapes of one program."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from bltl import limits
from bltl.geometry.intervals import Box
from bltl.geometry.points import point_in
from bltl.methods.sos import regions
from bltl.methods.sos.assemble import assemble, mean_of
from bltl.methods.sos.basis import Array, even
from bltl.methods.sos.program import Program
from bltl.methods.sos.shape import Settings, Shape, shape_of
from bltl.methods.sos.survey import Survey
from bltl.methods.sos.symmetry import PROBE_DEGREE, Symmetry, symmetry_of
from bltl.obligations.barrier import BARRIER, barrier_conditions
from bltl.obligations.conditions import Conditions
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.product import Layout, product_conditions
from bltl.proof.polynomial.chebyshev import size
from bltl.proof.polynomial.format import BarrierProof, Frame, ProductProof, Solution

_MOST_TERMS = 2_300
_PROBE_SECONDS = 1e-3  # of looking for a condition's mirror images


class _Price(NamedTuple):
    solving: float
    checking: float
    memory: float


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    widening: float | None = None  # multiplies the padding that regions get by default
    stretches: int = 24
    merge: bool = False
    tolerance: float = 1e-6
    order: int = regions.ORDER  # the degree of the polynomials that enclose other functions
    modes: bool = True  # whether states with few values get a polynomial for each


@dataclass(frozen=True)
class Plan:
    """Everything that fixes a program, before any number of it is computed."""

    problem: Problem
    piece: Box
    geometry: Layout | Box  # of a product certificate, or of a barrier
    conditions: Conditions
    frames: Mapping[str, Frame]
    shapes: tuple[Shape, ...]
    recipe: Recipe
    groups: tuple[tuple[int, ...], ...] = ()  # of states, if the barrier is a sum over them

    @cached_property
    def symmetry(self) -> Symmetry:
        def objective() -> Mapping[str, Array]:
            return mean_of(
                self.problem, self.piece, self.conditions, self.frames, PROBE_DEGREE
            ).functions

        whole = Symmetry.none(self.shapes)
        slight = self._price(whole).solving < _PROBE_SECONDS * len(self.shapes)
        if slight or not self.recipe.settings.symmetric:
            return whole
        return symmetry_of(self.shapes, self.frames, self.problem.dimension, objective)

    def cost(self) -> tuple[float, float]:
        """Rough seconds on one core, and bytes, for the native solver."""
        price = self._price(self.symmetry)
        return price.solving + price.checking, price.memory

    def _price(self, symmetry: Symmetry) -> _Price:
        degree, solving, checking = self.recipe.settings.degree, 0.0, 0.0
        counts = (len(even(len(f), degree, symmetry.within(f))) for f in self.frames.values())
        unknowns, memory, largest = max(counts, default=1), 0.0, 0.0
        for orbit in symmetry.orbits:
            m, sides = orbit.sizes()
            operations = m**3 / 2 + 2 * m * unknowns * (m + 2 * unknowns)
            operations += sum(m * m * (n + 60) + 24 * m * n * n + 40 * n**3 for n in sides)
            checking += (1 + len(orbit.mirrors)) * (4e-3 + 1.2e-4 * sum(sides))
            solving += 30 * operations / 2e10
            memory += 8 * (m * m + 6 * m * unknowns + sum(3 * m * n + 12 * n * n for n in sides))
            largest = max(largest, m * size(len(orbit.shape.frame), orbit.shape.degree))
        return _Price(solving, checking, memory + 100 * largest)

    def general_cost(self) -> tuple[float, float]:
        """As `cost`, for a solver that factors a dense block for each Gram matrix's entries."""
        entries = [
            side * (side + 1) / 2 for each in self.symmetry.orbits for side in each.sizes()[1]
        ]
        return 1 + sum(2e-9 * n**3 + 1e-4 * n for n in entries), sum(50 * n**2 for n in entries)

    def program(self) -> Program:
        settings = self.recipe.settings
        return assemble(
            self.problem, self.piece, self.conditions, self.frames, self.symmetry, settings
        )

    def proof(self, solution: Solution) -> ProductProof | BarrierProof:
        if isinstance(self.geometry, Layout):
            return ProductProof(self.geometry, bool(self.conditions.averaged), solution)
        return BarrierProof(self.geometry, self.recipe.merge, solution, self.recipe.order)


class Pointless(Exception):
    """No program of this kind can give a bound. The message says why."""


def unenclosed(plan: Plan) -> str:
    return _unenclosed(plan.problem, plan.conditions)


def _unenclosed(problem: Problem, conditions: Conditions) -> str:
    for term in conditions.unenclosed:
        span = problem.system.span_of(term)
        return (
            f"`{span.brief}` on line {span.line} is undefined or cannot be enclosed by a "
            "polynomial for some runs, and those count as lost"
        )
    return ""


def check_size(variables: int, degree: int) -> None:
    """Refuse early, before anything of this size is built."""
    if degree > limits.DEGREE or size(variables, degree) > _MOST_TERMS:
        need = (
            f"{800 * size(variables, degree) ** 2 / 1e9:.3g} GB"
            if degree <= limits.DEGREE
            else "too much"
        )
        message = f"degree {degree} in {variables} states would need {need} of memory"
        raise limits.TooLarge(
            message, "use a lower --degree, or --method gaussian for a linear system"
        )


def plan(problem: Problem, piece: Box, subject: Obligation | Survey, recipe: Recipe) -> Plan:
    check_size(len(regions.relevant_states(problem)), recipe.settings.degree)
    geometry: Layout | Box
    if isinstance(subject, Obligation):
        geometry = regions.barrier_region(problem, subject, recipe.widening)
        conditions = barrier_conditions(problem, subject, geometry, recipe.merge, recipe.order)
        homes = {BARRIER: geometry}
    else:
        widening, modes = recipe.widening or 1.0, subject.modes if recipe.modes else ()
        geometry, homes = regions.choose_layout(problem, subject, widening, recipe.stretches, modes)
        geometry = replace(geometry, merge=recipe.merge, order=recipe.order)
        try:
            conditions = product_conditions(problem, piece, geometry, problem.averaged)
        except limits.TooLarge:
            if not modes:
                raise
            return plan(problem, piece, subject, replace(recipe, modes=False))
    frames = regions.choose_frames(homes, conditions.functions)
    return shaped(problem, piece, geometry, conditions, frames, recipe)


def shaped(
    problem: Problem,
    piece: Box,
    geometry: Layout | Box,
    conditions: Conditions,
    frames: Mapping[str, Frame],
    recipe: Recipe,
) -> Plan:
    shapes = tuple(shape_of(c, frames, recipe.settings) for c in conditions.conditions)
    for shape in shapes:
        expression = shape.condition.expression
        cell = shape.condition.cell
        if (
            "gamma" in expression.scalars
            and expression.constant
            and (cell.linear or point_in(cell, problem.dimension))
        ):
            raise Pointless("some starts violate the formula at once")
        hopeless = expression.outcomes and all(each.lost for each in expression.outcomes)
        if hopeless and "gamma" in expression.scalars and conditions.unenclosed:
            raise Pointless(_unenclosed(problem, conditions))
        if expression.outcomes and shape.whole and not shape.bounded:
            raise Pointless("the starts are unbounded, and a polynomial is not")
    return Plan(problem, piece, geometry, conditions, frames, shapes, recipe)
