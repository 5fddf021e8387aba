"""Which recipe to try next for one piece or obligation.

Each move has an expected gain, in the logarithm of the risk, and an expected time. The gain is
what the same move last brought here, or else what it has brought to other pieces at this degree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import comb

from bltl.methods.interface import FIRST, gain_between
from bltl.methods.options import Options
from bltl.methods.sos.plans import Recipe
from bltl.methods.sos.shape import Settings
from bltl.methods.sos.solvers.interface import NATIVE

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32)
_PRIORS = {
    "degree": 1.2,
    "wider": 0.15,
    "narrower": 0.08,
    "stretches": 0.6,
    "cells": 0.04,
    "order": 0.15,
}
_ORDER_STEP, _MOST_ORDER = 4, 19  # of the polynomials that enclose other functions
_TRAVEL_GAIN = 20.0  # one polynomial cannot follow runs that travel, so no other move will help
_MOST_TRAVEL = 300  # steps that get a polynomial each for that reason
_COST_EXPONENT = 1.8  # of a program's time in its number of terms, as measured on the examples
_WIDENINGS = 0.1, 70  # beyond these a region hugs the runs, or dwarfs them
_TELLING_RISK = 0.5  # nearer to 1 a bound hardly moves, so a small gain there says little
_REPEAT = 0.7  # the share of a move's gain that the same move brings again
_FADING, _SLOW_FADING = 0.15, 0.5  # what is left of a hope after a telling failure, or another
_CLEAR_GAIN = 0.05  # settles whether regions should grow or shrink
_KEPT_GAIN = 0.005  # less is the solver's noise
_DEAR_SECONDS = 0.7  # a half of a piece that cost more starts a degree lower


@dataclass(frozen=True)
class Move:
    kind: str
    recipe: Recipe
    gain: float
    seconds: float


def first_recipe(options: Options, variables: int, steps: int, barrier: bool) -> Recipe:
    degree = options.degree or (8 if variables <= 1 else 4 if variables <= 4 else 2)
    margin = 0.0 if options.solver in NATIVE else 1e-4 if options.solver == "scs" else 2e-7
    settings, widening = Settings(degree + degree % 2, margin), None if barrier else 1.0
    # Polynomials for each step are much tighter, but their cost grows with the horizon.
    affordable = 100 if options.fixed else 50 if variables <= 1 else 24
    stretches = steps if steps <= affordable else 10 if options.fixed else 6
    return Recipe(settings, widening, stretches, not options.fixed, 1e-6 if options.fixed else 1e-2)


def with_degree(recipe: Recipe, degree: int) -> Recipe:
    return replace(recipe, settings=replace(recipe.settings, degree=degree))


@dataclass
class Tuner:
    recipe: Recipe  # the best so far, from which moves start
    variables: int
    steps: int  # that could be stretches of their own
    free_degree: bool
    seconds: float = 0.2
    lore: dict[tuple[str, int], list[float]] = field(default_factory=dict)  # shared by all pieces
    hopes: dict[str, float] = field(default_factory=dict)  # from this one's own moves
    risk: float | None = None  # of `recipe`
    started: set[Recipe] = field(default_factory=set)
    by_degree: dict[int, float] = field(default_factory=dict)
    reason: str = ""  # the last obstacle
    transient: int = 0  # steps for which the runs travel
    enclosed: bool = False  # the programs have remainders that a higher order would shrink

    def hope(self, kind: str) -> float:
        gains = [_PRIORS[kind], *self.lore.get((kind, self.recipe.settings.degree), ())]
        return self.hopes.get(kind, sum(gains) / len(gains))

    def give_up(self, reason: str) -> None:
        self.reason, self.hopes = reason, dict.fromkeys(_PRIORS, 0.0)
        self.started.add(self.recipe)

    def moves(self) -> Iterator[Move]:
        return (move for move in self._candidates() if move.recipe not in self.started)

    def _candidates(self) -> Iterator[Move]:
        recipe, degree = self.recipe, self.recipe.settings.degree
        if self.risk is None:
            yield Move("first", recipe, FIRST, self.seconds)
        rungs = _DEGREES if self.variables > 1 else range(8, _DEGREES[-1] + 1, 4)
        higher = (with_degree(recipe, d) for d in rungs if d > degree and self.free_degree)
        if raised := next((each for each in higher if each not in self.started), None):
            terms = [comb(self.variables + d, d) for d in (raised.settings.degree, degree)]
            seconds = self.seconds * (terms[0] / terms[1]) ** _COST_EXPONENT
            yield Move("degree", raised, self.hope("degree"), seconds)
        if self.risk is None:
            return
        for kind, factor in (("wider", 2.0), ("narrower", 0.5)):
            widening = (recipe.widening or 0.5) * factor
            if _WIDENINGS[0] < widening < _WIDENINGS[1]:
                yield Move(kind, replace(recipe, widening=widening), self.hope(kind), self.seconds)
        following = min(self.steps, 2 * self.transient, _MOST_TRAVEL)
        if self.risk >= _TELLING_RISK and recipe.stretches < following:
            seconds = self.seconds * following / recipe.stretches
            yield Move("stretches", replace(recipe, stretches=following), _TRAVEL_GAIN, seconds)
        elif recipe.stretches < self.steps:
            finer = replace(recipe, stretches=min(self.steps, 2 * recipe.stretches))
            yield Move("stretches", finer, self.hope("stretches"), 2 * self.seconds)
        if self.enclosed and recipe.order < _MOST_ORDER:
            finer = replace(recipe, order=recipe.order + _ORDER_STEP)
            yield Move("order", finer, self.hope("order"), 1.5 * self.seconds)
        if recipe.merge:
            yield Move("cells", replace(recipe, merge=False), self.hope("cells"), 2 * self.seconds)

    def record(self, move: Move, risk: float, seconds: float, reason: str, final: bool) -> None:
        self.reason = reason or self.reason
        kind, degree = move.kind, move.recipe.settings.degree
        self.by_degree[degree] = min(risk, self.by_degree.get(degree, 1.0))
        if final and kind == "first":
            self.give_up(reason)
            if self.free_degree and degree > 2:
                self.recipe = with_degree(self.recipe, degree - 2)
            return
        gain = 0.0 if self.risk is None else gain_between(self.risk, risk)
        if reason and not final and (self.risk or 1.0) >= 1:
            self.hopes["narrower"] = 0.6  # solvers fail where regions dwarf the runs
        if final:
            self.hopes[kind] = 0.0
        elif kind != "first":
            telling = self.risk is not None and self.risk < _TELLING_RISK
            fading = _FADING if telling or reason else _SLOW_FADING
            if telling:
                self.lore.setdefault((kind, self.recipe.settings.degree), []).append(max(gain, 0))
            self.hopes[kind] = max(_REPEAT * gain, fading * self.hope(kind))
            if gain > _CLEAR_GAIN and kind in ("wider", "narrower"):
                self.hopes["narrower" if kind == "wider" else "wider"] = 0.0
        fresh = self.risk is None and (kind == "first" or not reason)
        # With nothing proved yet, keep a move that a higher degree is likely to need.
        retreat = (kind == "narrower" or move.gain == _TRAVEL_GAIN) and self.risk == risk == 1
        if not final and (fresh or retreat or gain > _KEPT_GAIN):
            for other in ("wider", "narrower") if kind == "degree" else ():
                # A higher degree may want another region.
                self.hopes[other] = max(self.hope(other), min(_FADING * gain, _PRIORS[other]))
            self.recipe, self.risk, self.seconds = move.recipe, risk, seconds

    def inherited(self) -> Tuner:
        """For a half of the piece. It starts a degree lower if that is dear, as it may be easy."""
        child = Tuner(
            self.recipe, self.variables, self.steps, self.free_degree, self.seconds, self.lore
        )
        degree = self.recipe.settings.degree
        if self.free_degree and degree > 4 and self.seconds > _DEAR_SECONDS:
            child.recipe, child.seconds = with_degree(self.recipe, degree - 2), self.seconds / 3
        return child
