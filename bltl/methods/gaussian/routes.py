"""Proposals for corridor proofs."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np

from bltl import limits
from bltl.algebra.doubles import Array, Range, quietly
from bltl.algebra.noise import Normal
from bltl.automata.status import Status
from bltl.methods.gaussian import legs as planning
from bltl.methods.gaussian import working
from bltl.methods.gaussian.legs import Letters
from bltl.methods.gaussian.style import Advice, Style
from bltl.methods.gaussian.visits import Approach
from bltl.methods.gaussian.working import Trial, Tuner
from bltl.methods.interface import Proposal
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import corridor, walls
from bltl.proof.gaussian import course as courses
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import CorridorProof, Leg, Route, WorkingSet
from bltl.proof.gaussian.hazards import Polytope, Round
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.polytopes import MOST_BOX_SIDES
from bltl.proof.gaussian.rounds import round_chances
from bltl.proof.gaussian.starts import Starts, start_cells
from bltl.proof.gaussian.sweep import Moments
from bltl.proof.kind import Refusal

_PROPOSING = 0.6  # of an attempt's time; the rest is for the check
_MOST_PRICED = 16  # sets of letters whose chances are worked out; others count as even odds
_CONVOLVED = 16  # outputs at most
_MINOR = 0.003  # of the risk; an output with less is not convolved
_HOPELESS = 50.0  # a risk by Chernoff's bound that no convolution brings under 1
_SMALL = 20_000  # steps times columns, up to which one more sweep costs next to nothing


def propose(problem: Problem, style: Style, seconds: float) -> Proposal:
    deadline = time.monotonic() + _PROPOSING * seconds
    try:
        with np.errstate(all="ignore"):
            builders = [_Builder(problem, style, *entry) for entry in _entries(problem, style.mean)]
            routes = [builder.route(deadline) for builder in builders]
    except (Refusal, ArithmeticError, np.linalg.LinAlgError) as refusal:
        others = [replace(style, mean=True)] if problem.averaged and not style.mean else []
        others += [] if style.stepwise else [replace(style, stepwise=True)]
        return Proposal(reason=str(refusal), hints=Advice(tuple(others)))
    worst = max(builders, key=lambda builder: builder.risk)
    reason = "" if worst.risk < 1 else worst.blame()
    proof = CorridorProof(tuple(routes), style.mean) if worst.risk < 1 else None
    advice = Advice(tuple(worst.other_styles()), len(builders) == 1 and worst.has_only_walls())
    return Proposal(proof, min(worst.risk, 1.0), reason, hints=advice)


def _entries(problem: Problem, mean: bool) -> list[tuple[Letters | None, Starts]]:
    """The first letters of each route, if the start settles them, and its starts."""
    groups: dict[int, list[int]] = {}
    for letter, target in enumerate(problem.dfa.moves[0]):
        groups.setdefault(target, []).append(letter)
    firsts: list[Letters | None] = [None]
    if not courses.is_random(problem, mean):
        cover = start_cells(problem, {})
        firsts = [
            frozenset(g) for g in groups.values() if courses.may_start_with(problem, cover, g)
        ]
        if any(
            problem.status[1][problem.dfa.moves[0][min(first)]] is Status.LOST
            for first in firsts
            if first
        ):
            raise Refusal("some start may break the formula at once")
    found = (
        (
            first,
            corridor.route_starts(problem, {}, Leg(1, tuple(first or ())), len(firsts) > 1, mean),
        )
        for first in firsts
    )
    return [(first, starts) for first, starts in found if starts]


class _Builder:
    """Of one route."""

    def __init__(
        self, problem: Problem, style: Style, first: Letters | None, starts: Starts
    ) -> None:
        self.problem, self.style, self.first, self.starts = problem, style, first, starts
        self.prices: dict[Letters, Array] = {}
        self.risk = 0.0

    def _course(self, route: Route) -> Course:
        return courses.course_of(
            self.problem, self.starts, route.legs, self.first is None, route.rounds, route.walls
        )

    def route(self, deadline: float) -> Route:
        if (legs := planning.plan(self.problem, self.first, self._price)) is None:
            raise Refusal(
                "from some start, no sets of letters were found that make the formula hold"
            )
        route = Route(legs, WorkingSet({}), self.style.rounds)
        self.course = course = self._course(route)
        if self.style.stepwise and not working.affords_stepwise(course):
            raise Refusal("a working set for each step would cost too much")
        tuner = Tuner(course, self.style.stepwise, True, deadline)
        if self._is_plain(course):
            return replace(
                route, working=tuner.first
            )  # nothing to choose, so only the check sweeps
        if self._polytopes():
            route = self._with_polytopes(route, tuner.trial(tuner.first, lambda *_: 1.0), deadline)
            if route.walls:
                self.course = self._course(route)
                tuner = Tuner(self.course, self.style.stepwise, True, deadline)
        trial = tuner.best(partial(self._score, route), partial(self._ideal, route))
        if trial.plant.groups:
            route = replace(route, convolved=self._heaviest(route, trial))
            quick = replace(route, convolved=route.convolved[:2])
            trial = tuner.clipped(trial, partial(self._score, quick))
        if is_revisited := bool(route.visits) and (self.style.parabolas or bool(tuner.arguments)):
            route = replace(route, visits=self._visits(trial, self.style.parabolas, deadline))
        # Sharper bounds are left for the checker to work out.
        self.risk = 0.0 if route.convolved or is_revisited else trial.risk
        return replace(route, working=trial.working)

    def _account(self, route: Route, plant: Plant, found: Moments) -> corridor.Account:
        return corridor.settled(self.course, route, plant, found, limits.check_time)

    def _score(self, route: Route, plant: Plant, found: Moments) -> float:
        return self._account(route, plant, found).risk

    def _ideal(self, route: Route, plant: Plant, found: Moments) -> float:
        return self._score(route, working.unwalled(plant), found)

    def _heaviest(self, route: Route, trial: Trial) -> tuple[int, ...]:
        """The outputs that are worth a convolution."""
        if trial.risk > _HOPELESS:
            return ()
        risks = self._account(route, trial.plant, trial.moments).by_output
        heavy = np.argsort(-risks)[:_CONVOLVED].tolist()
        return tuple(output for output in heavy if risks[output] > _MINOR * risks.sum())

    def _is_plain(self, course: Course) -> bool:
        laws = [*self.problem.system.noise_at.values(), *self.starts.draws]
        return (
            course.linear.used.size > _SMALL
            and not course.linear.table.arguments
            and all(isinstance(law, Normal) for law in laws)
            and not (self.problem.disturbances or self.problem.inputs or self._polytopes())
        )

    def _polytopes(self) -> dict[int, tuple[Polytope, np.ndarray]]:
        return {
            place: (hazard, steps)
            for place, (hazard, steps) in enumerate(self.course.hazards)
            if isinstance(hazard, Polytope) and hazard.sides and not hazard.is_wall
        }

    def _approaches(self, trial: Trial) -> dict[int, Approach]:
        return {
            place: Approach(trial.plant, trial.moments, polytope, steps)
            for place, (polytope, steps) in self._polytopes().items()
            if Approach.fits(trial.plant, polytope)
        }

    def _visits(self, trial: Trial, parabolas: bool, deadline: float) -> dict:
        approaches = self._approaches(trial)
        return {place: each.visits(parabolas, deadline) for place, each in approaches.items()}

    def _with_polytopes(self, route: Route, trial: Trial, deadline: float) -> Route:
        """Only walls have bounds of their own for other noise, so there a polytope gets one."""
        around, visits = {}, {}
        for place, approach in self._approaches(trial).items():
            if not approach.is_normal and (weights := approach.wall()):
                around[place] = weights
            else:
                visits[place] = approach.visits(False, deadline)
        return replace(route, walls=around, visits=visits)

    def _price(self, letters: Letters, step: int) -> float:
        if len(letters) == len(self.problem.dfa.letters):
            return 0.0
        if letters not in self.prices:
            self.prices[letters] = np.full(self.problem.spec.horizon, 0.5)
            try:
                if len(self.prices) <= _MOST_PRICED:
                    self.prices[letters] = self._chances(letters)
            except Refusal:
                pass
        return float(self.prices[letters][step])

    @quietly
    def _chances(self, letters: Letters) -> Array:
        """By step, roughly the chance of another letter, as if all were linear and normal."""
        horizon = self.problem.spec.horizon
        course = self._course(
            Route((Leg(horizon, tuple(letters)),), WorkingSet({}), self.style.rounds)
        )
        tuner = Tuner(course, False, True, 0.0)
        tuner = Tuner(course, True, True, 0.0) if working.affords_stepwise(course) else tuner
        trial = tuner.trial(tuner.first, lambda *_: 1.0)
        found, total = trial.moments, np.zeros(horizon)
        outputs = sorted({output for hazard, _ in course.hazards for output in hazard.outputs})
        deviations = np.zeros(found.level.shape)
        deviations[:, outputs] = working.whole_deviations(trial.plant, found, outputs)
        shifted = found.shifted
        for hazard, steps in course.hazards:
            chances = np.ones(len(steps))
            if isinstance(hazard, Round):
                chances[steps] = round_chances(trial.plant, found, hazard, steps, limits.check_time)
            else:
                for output, side in hazard.sides:
                    gaps = [np.full(len(steps), -np.inf)]
                    gaps += [] if side.lo is None else [float(side.lo) - shifted.hi[:, output]]
                    gaps += [] if side.hi is None else [shifted.lo[:, output] - float(side.hi)]
                    beyond = walls.passing(np.max(gaps, axis=0), Range.of(deviations[:, output]))
                    chances = np.minimum(chances, beyond)
            total[: len(steps)] += chances * steps
        return total

    def has_only_walls(self) -> bool:
        """Whether the spec is to stay behind walls, from a box."""
        cover = start_cells(self.problem, {})
        return (
            len(self.problem.dfa.moves) <= 2
            and len(cover) == 1
            and not cover[0].others
            and all(isinstance(h, Polytope) and h.is_wall for h, _ in self.course.hazards)
        )

    def blame(self) -> str:
        """Why the route shows nothing."""
        if self.course.linear.table.arguments:
            return "the system is too far from linear where its runs go"
        return "the chances of leaving the best sets of letters that it found add up to 1"

    def other_styles(self) -> list[Style]:
        style, found = self.style, []
        balls = [hazard for hazard, _ in self.course.hazards if isinstance(hazard, Round)]
        if not style.stepwise and working.affords_stepwise(self.course):
            found.append(replace(style, stepwise=True))
        if any(ball.outside and len(ball.bases) == 2 for ball in balls) and style.rounds == "norm":
            found.append(replace(style, rounds="polygon"))
        if balls and style.rounds == "norm":
            found.append(replace(style, rounds="terms"))
        sizes = [len(polytope.sides) for polytope, _ in self._polytopes().values()]
        if not style.parabolas and any(1 < size <= MOST_BOX_SIDES for size in sizes):
            found.append(replace(style, parabolas=True))
        if self.problem.averaged and not style.mean:
            found.append(replace(style, mean=True))
        return found
