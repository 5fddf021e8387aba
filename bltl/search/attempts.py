"""One attempt: build a program, solve it and round it. Attempts run in workers, and only propose."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass

from bltl import limits
from bltl.geometry.intervals import Box
from bltl.obligations.barrier import BARRIER, barrier_conditions
from bltl.obligations.conditions import Conditions
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.product import Layout, product_conditions
from bltl.proof.certificate import BarrierProof, Frame, GaussianProof, ProductProof, Solution
from bltl.proof.chebyshev import size
from bltl.search import regions
from bltl.search.survey import Survey, survey
from bltl.solvers import interface
from bltl.sos.assemble import assemble
from bltl.sos.program import Program
from bltl.sos.rounding import rounded
from bltl.sos.shape import Settings, Shape, cost, shape_of


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    padding: float | None = 0.4
    stretches: int = 24
    merge: bool = False
    tolerance: float = 1e-6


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

    def cost(self) -> tuple[float, float]:
        degree = self.recipe.settings.degree
        return cost(self.shapes, max((size(len(f), degree) for f in self.frames.values()), default=1))

    def program(self) -> Program:
        settings = self.recipe.settings
        return assemble(self.problem, self.piece, self.conditions, self.frames, self.shapes, settings)

    def proof(self, solution: Solution) -> ProductProof | BarrierProof:
        if isinstance(self.geometry, Layout):
            return ProductProof(self.geometry, bool(self.conditions.averaged), solution)
        return BarrierProof(self.geometry, self.recipe.merge, solution)


def plan(problem: Problem, piece: Box, subject: Obligation | Survey, recipe: Recipe) -> Plan:
    geometry: Layout | Box
    if isinstance(subject, Obligation):
        geometry = regions.barrier_region(problem, subject, recipe.padding)
        conditions = barrier_conditions(problem, subject, geometry, recipe.merge)
        homes = {BARRIER: geometry}
    else:
        padding = recipe.padding or 0.4
        geometry, homes = regions.choose_layout(problem, subject, padding, recipe.stretches, recipe.merge)
        conditions = product_conditions(problem, piece, geometry, problem.averaged)
    frames = regions.choose_frames(homes, conditions.functions)
    shapes = tuple(shape_of(c, frames, recipe.settings, problem.system) for c in conditions.conditions)
    return Plan(problem, piece, geometry, conditions, frames, shapes, recipe)
