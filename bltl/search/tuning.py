"""Which recipe to try next for one piece or obligation.

Each move has an expected gain, in the logarithm of the risk, and an expected time. The gain is
what the same move last brought here or in a parent piece.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import comb, log

from bltl.search.options import Options
from bltl.search.plans import Recipe
from bltl.solvers.interface import NATIVE
from bltl.sos.shape import Settings

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32)
_FIRST_HOPES = {"degree": 1.0, "wider": 0.25, "narrower": 0.1, "stretches": 0.3, "cells": 0.04}


@dataclass(frozen=True)
class Move:
    kind: str
    recipe: Recipe
    gain: float
    seconds: float


def first_recipe(options: Options, variables: int, steps: int, barrier: bool) -> Recipe:
    degree = options.degree or (8 if variables <= 1 else 4 if variables <= 4 else 2)
    margin = 0.0 if options.solver in NATIVE else 1e-6 if options.solver == "scs" else 1e-8
    settings, widening = Settings(degree + degree % 2, margin), None if barrier else 1.0
    if options.fixed:
        return Recipe(settings, widening, 24 if steps <= 24 else 10, False, 1e-6)
    return Recipe(settings, widening, steps if steps <= 24 else 6, True, 1e-2)


def with_degree(recipe: Recipe, degree: int) -> Recipe:
    return replace(recipe, settings=replace(recipe.settings, degree=degree))


def _odds(risk: float) -> float:
    """Like the logarithm for small risks, but it also sees a bound of 0.01 become 0.1."""
    risk = min(max(risk, 1e-300), 1.0)
    return log(risk / (1.1 - risk))


@dataclass
class Tuner:
    recipe: Recipe  # the best so far, from which moves start
    variables: int
    steps: int  # that could be stretches of their own
    free_degree: bool
    seconds: float = 0.2
    hopes: dict[str, float] = field(default_factory=lambda: dict(_FIRST_HOPES))
    risk: float | None = None  # of `recipe`, as the solver estimated it
    started: set[Recipe] = field(default_factory=set)
    by_degree: dict[int, float] = field(default_factory=dict)
    reason: str = ""  # the last obstacle

    def moves(self) -> Iterator[Move]:
        for move in self._candidates():
            if move.recipe not in self.started and move.gain > 0:
                yield move

    def _candidates(self) -> Iterator[Move]:
        recipe, hopes = self.recipe, self.hopes
        if self.risk is None:
            yield Move("first", recipe, 100.0, self.seconds)
        degree = recipe.settings.degree
        rungs = _DEGREES if self.variables > 1 else (8, 12, 16, 20, 24, 28, 32)
        higher = (with_degree(recipe, d) for d in rungs if d > degree and self.free_degree)
        if raised := next((each for each in higher if each not in self.started), None):
            terms = [comb(self.variables + d, d) for d in (raised.settings.degree, degree)]
            yield Move("degree", raised, hopes["degree"], self.seconds * (terms[0] / terms[1]) ** 2)
        if self.risk is None:
            return
        widening = recipe.widening or 0.5
        for kind, factor in (("wider", 2.0), ("narrower", 0.5)):
            if 0.1 < widening * factor < 70:
                yield Move(
                    kind, replace(recipe, widening=widening * factor), hopes[kind], self.seconds
                )
        if recipe.stretches < self.steps:
            finer = replace(recipe, stretches=min(self.steps, 2 * recipe.stretches))
            yield Move("stretches", finer, hopes["stretches"], 2 * self.seconds)
        if recipe.merge:
            yield Move("cells", replace(recipe, merge=False), hopes["cells"], 2 * self.seconds)

    def record(self, move: Move, risk: float, seconds: float, reason: str, final: bool) -> None:
        self.reason = reason or self.reason
        degree = move.recipe.settings.degree
        self.by_degree[degree] = min(risk, self.by_degree.get(degree, 1.0))
        if final and move.kind == "first":
            if self.free_degree and degree > 2:
                self.recipe = with_degree(self.recipe, degree - 2)
            self.hopes = dict.fromkeys(self.hopes, 0.0)
            return
        gain = _odds(self.risk) - _odds(risk) if self.risk is not None else 0.0
        if move.kind != "first" and (self.risk is not None or final):
            self.hopes[move.kind] = 0.0 if final else max(0.8 * gain, 0.15 * self.hopes[move.kind])
            if gain > 0.05 and move.kind in ("wider", "narrower"):
                self.hopes["narrower" if move.kind == "wider" else "wider"] = 0.0
        if not final and (self.risk is None or gain > 0.005):
            if move.kind == "degree":  # a higher degree may want another region
                for kind in ("wider", "narrower"):
                    self.hopes[kind] = max(self.hopes[kind], min(0.15 * gain, 0.1))
            self.recipe, self.risk, self.seconds = move.recipe, risk, seconds

    def inherited(self) -> Tuner:
        """For a half of the piece. It starts a degree lower if that is dear, as it may be easy."""
        child = Tuner(self.recipe, self.variables, self.steps, self.free_degree, self.seconds)
        child.hopes = {kind: max(hope, _FIRST_HOPES[kind] / 8) for kind, hope in self.hopes.items()}
        degree = self.recipe.settings.degree
        if self.free_degree and degree > 4 and self.seconds > 0.7:
            child.recipe, child.seconds = with_degree(self.recipe, degree - 2), self.seconds / 3
            child.hopes["degree"] = max(child.hopes["degree"], 0.5)
        return child


def gain_between(before: float, after: float) -> float:
    return _odds(before) - _odds(after)
