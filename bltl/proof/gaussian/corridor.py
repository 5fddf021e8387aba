"""The check of corridor proofs.

Guarantee: `derive` is at least the risk. A run that keeps to a route's letters is accepted, so the
risk is at most the sum, over the route's hazards and the walls of its working set, of the chance
of meeting each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.doubles import Array, quietly
from bltl.algebra.numbers import ONE, ZERO, rational
from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import course as courses
from bltl.proof.gaussian import sums, walls
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import CorridorProof, Leg, Route
from bltl.proof.gaussian.hazards import Round
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.polytopes import polytope_risk
from bltl.proof.gaussian.rounds import round_chances
from bltl.proof.gaussian.starts import Starts, start_cells, starts_of
from bltl.proof.gaussian.sweep import BLOCK, Moments, Sweep, moments
from bltl.proof.kind import Refusal, Tick

_MOST_ROUTES = 64
_CONVOLUTION_WORK = 6e9  # multiplications for one route: a few seconds
_SETTLED = 1e-200  # a smaller risk of one output is left as it is


def derive(problem: Problem, piece: Box, proof: CorridorProof, tick: Tick) -> fmpq:
    courses.require_supported(problem, piece)
    random = courses.is_random(problem, proof.mean)
    if not 1 <= len(proof.routes) <= (1 if random else _MOST_ROUTES):
        raise Refusal("it has too few routes, or too many")
    for route in proof.routes:
        courses.confirm_legs(problem, route.legs, tick)
    if not random:
        courses.confirm_first_letters(problem, start_cells(problem, piece), proof.routes)
    risk = ZERO
    for route in proof.routes:
        starts = route_starts(problem, piece, route.legs[0], len(proof.routes) > 1, proof.mean)
        if starts is not None:
            course = courses.course_of(
                problem, starts, route.legs, random, route.rounds, route.walls
            )
            found = account(course, route, tick).risk
            risk = max(risk, rational(found) if found < 1 else ONE)
    return risk


def route_starts(
    problem: Problem, piece: Box, first: Leg, shared: bool, mean: bool
) -> Starts | None:
    """None if there are none. Unless they are `shared` among routes, all starts are taken."""
    within = (
        graph.at_step(courses.spelling(problem, first.letters), 0) if shared else sets.EVERYTHING
    )
    cover = start_cells(problem, piece, within)
    return starts_of(problem, piece, cover, mean) if cover else None


@dataclass(frozen=True)
class Account:
    """Where the risk of one route comes from."""

    plant: Plant
    moments: Moments
    by_output: Array  # of its walls, with those of the working set
    by_hazard: dict[int, float]  # of the hazards that are no walls

    @property
    def risk(self) -> float:
        parts = [*self.by_output, *self.by_hazard.values(), self.plant.unpaid]
        return float(walls.total(np.array(parts)))


def account(course: Course, route: Route, tick: Tick) -> Account:
    plant = Plant(course.problem, course.linear, course.starts, route.working, tick)
    return settled(course, route, plant, moments(plant, tick), tick)


def settled(course: Course, route: Route, plant: Plant, found: Moments, tick: Tick) -> Account:
    bottoms, tops = course.walls()
    bottoms, tops = np.maximum(bottoms, plant.bottoms), np.minimum(tops, plant.tops)
    by_hazard = {}
    for place, (hazard, steps) in enumerate(course.hazards):
        tick()
        if isinstance(hazard, Round):
            by_hazard[place] = float(walls.total(round_chances(plant, found, hazard, steps, tick)))
        elif not hazard.is_wall:
            visits = route.visits.get(place, ())
            by_hazard[place] = polytope_risk(plant, found, hazard, steps, visits, tick)
    by_output = wall_risks(plant, found, bottoms, tops, route.convolved, tick)
    return Account(plant, found, by_output, by_hazard)


@quietly
def wall_risks(
    plant: Plant, found: Moments, bottoms: Array, tops: Array, convolved: Sequence[int], tick: Tick
) -> Array:
    """By output, the chance of being at or beyond one of its walls at some step."""
    risks = np.zeros(tops.shape[1])
    for first in range(0, len(risks), width := max(1, 8_000 // len(tops))):
        tick()
        some = np.s_[:, first : first + width]
        entries = walls.crossing(bottoms[some], tops[some], found[some])
        visits = walls.outside(bottoms[some], tops[some], found[some])
        risks[some[1]] = np.minimum(walls.total(np.concatenate(entries)), walls.total(visits))
    if not all(0 <= output < len(risks) for output in convolved):
        raise Refusal("it names an output that the route does not have")
    open_outputs = np.flatnonzero((risks > _SETTLED) & (found.rise + found.fall > 0).any(axis=0))
    if not len(open_outputs):
        return risks
    thresholds = np.stack(walls.thresholds(bottoms, tops, found.shifted))
    chances, deviations = np.ones(thresholds.shape), np.ones(tops.shape)
    for first in range(0, len(open_outputs), BLOCK):
        block = open_outputs[first : first + BLOCK]
        sweep, part = Sweep(plant, block.tolist(), tick), found[:, block]
        deviations[:, block] = sums.deviations(sweep)
        bounded = walls.thresholds(bottoms[:, block], tops[:, block], part.reach)
        chances[..., block] = np.minimum(
            sums.chernoff(sweep, thresholds[..., block], part.variance.hi, deviations[:, block]),
            np.stack([walls.passing(side, part.deviation) for side in bounded]),
        )
    budget = _CONVOLUTION_WORK
    for output in dict.fromkeys(convolved):
        known = chances[..., output]
        if output in open_outputs and budget > 0:
            wanted = np.where(known > 1e-4 * known.max(), thresholds[..., output], np.inf)
            sweep = Sweep(plant, [output], tick)
            tails, work = sums.convolved(sweep, wanted, deviations[:, output], budget)
            chances[..., output], budget = np.minimum(known, tails), budget - work
    summed = walls.total(np.concatenate(chances[..., open_outputs]))
    risks[open_outputs] = np.minimum(risks[open_outputs], summed)
    return risks
