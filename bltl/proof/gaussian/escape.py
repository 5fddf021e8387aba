"""The check of escape proofs: a lower bound on passing some wall. See "Escapes" in the docs.

Guarantee: `derive` is at least the risk. For a negated problem that is an upper bound on the
probability of the spec.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

from bltl.algebra import elementary
from bltl.algebra.doubles import Array, Mask, Range, above, below, quietly
from bltl.algebra.numbers import ONE, ZERO, rational
from bltl.automata.status import Status
from bltl.geometry.intervals import Box
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import course as courses
from bltl.proof.gaussian import walls
from bltl.proof.gaussian.corridor import wall_risks
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import EscapeProof
from bltl.proof.gaussian.forms import Table
from bltl.proof.gaussian.hazards import Hazard, Polytope, inner_walls
from bltl.proof.gaussian.plant import MOST_ENTRIES, Plant, require_room
from bltl.proof.gaussian.starts import start_cells, starts_of
from bltl.proof.gaussian.sweep import BLOCK, Moments, Sweep, moments
from bltl.proof.kind import Refusal, Tick

MOST_EVENTS = 100_000
_DROPPED = 4e-4  # of an output's deviation; smaller coefficients are left out, and paid for
_DROPPED_SCORE, _DROPPED_CHANCE = 8.0, 6.3e-16  # the tail from that score is less
_WEAK = 0.004, 0.06  # the range of the correlation as which all smaller ones are charged


def derive(problem: Problem, piece: Box, proof: EscapeProof, tick: Tick) -> fmpq:
    courses.require_supported(problem, piece)
    if proof.stride < 1:
        raise Refusal("its stride is not positive")
    if (course := escape_course(problem, piece)) is None:
        return ZERO
    plant = Plant(problem, course.linear, course.starts, proof.working, tick)
    found = moments(plant, tick)
    chance = Range.of(
        some_event(plant, events(course, found).chosen(proof.stride, proof.score), tick)
    )
    leaving = walls.total(wall_risks(plant, found, plant.bottoms, plant.tops, (), tick))
    least = float((chance - leaving - plant.unpaid).lo)
    return 1 - rational(least) if least > 0 else ONE


def winning_letters(problem: Problem) -> dict[frozenset[int], Mask]:
    """The letters that win from every DFA state of a step, with the steps that have those."""
    rows, moves, horizon = problem.status, problem.dfa.moves, problem.spec.horizon
    known: dict[tuple[int, int], frozenset[int]] = {}
    found: dict[frozenset[int], Mask] = {}
    for step in range(horizon):
        now, after = rows[step], rows[step + 1]
        if (key := (id(now), id(after))) not in known:
            known[key] = frozenset(
                letter
                for letter in range(len(problem.dfa.letters))
                if all(after[moves[state][letter]] is Status.WON for state in now)
            )
        if known[key] and known[key] not in found:
            require_room(horizon, len(found) + 1)
            found[known[key]] = np.zeros(horizon, dtype=bool)
        if known[key]:
            found[known[key]][step] = True
    return found


def escape_course(problem: Problem, piece: Box) -> Course | None:
    """Its hazards are walls that win. None if the piece has no start."""
    if not (cover := start_cells(problem, piece)):
        return None
    table = Table(len(problem.system.names))
    listed: list[tuple[Hazard, Mask]] = [
        (wall, steps)
        for letters, steps in winning_letters(problem).items()
        for wall in inner_walls(table, courses.spelling(problem, letters))
    ]
    return courses.assembled(problem, starts_of(problem, piece, cover, False), table, listed)


@dataclass(frozen=True)
class Events:
    """Event i is that signs[i] times the normal sum of an output at a step reaches a threshold."""

    signs: np.ndarray
    steps: np.ndarray
    outputs: np.ndarray
    thresholds: Array
    deviations: Array  # about those of the sums

    def chosen(self, stride: int, score: fmpq) -> Events:
        on_beat = (self.steps.max(initial=0) - self.steps) % min(stride, 2**31) == 0
        kept = on_beat & (self.thresholds <= self.deviations * min(below(score), 30.0))
        return Events(*(part[kept] for part in vars(self).values()))


@quietly
def events(course: Course, found: Moments) -> Events:
    """Each puts the output strictly beyond its wall, from every start and under every push."""
    thresholds, rest = np.full((2, *found.level.shape), np.inf), found.reach
    for wall, active in course.hazards:
        assert isinstance(wall, Polytope)
        ((output, side),) = wall.sides
        if side.lo is not None:
            needed, place = (above(side.lo) - rest[:, output]).hi, np.s_[1, :, output]
        else:
            assert side.hi is not None
            needed, place = (rest[:, output] - below(side.hi)).hi, np.s_[0, :, output]
        thresholds[place] = np.minimum(thresholds[place], np.where(active, needed, np.inf))
    deviations = found.deviation.lo
    sides, steps, outputs = np.nonzero(np.isfinite(thresholds) & (deviations > 1e-60))
    return Events(
        2 * sides - 1, steps, outputs, thresholds[sides, steps, outputs], deviations[steps, outputs]
    )


@quietly
def some_event(plant: Plant, chosen: Events, tick: Tick) -> float:
    """At most the chance that one of the events happens."""
    if not (count := len(chosen.signs)):
        return 0.0
    if count > MOST_EVENTS:
        raise Refusal("it counts too many ways to pass a wall")
    # The two walls of an output at a step share a sum.
    keys, sums = np.unique(chosen.outputs * (plant.steps + 1) + chosen.steps, return_inverse=True)
    sizes = np.zeros(len(keys))
    sizes[sums] = chosen.deviations
    loadings, dropped = _loadings(plant, *np.divmod(keys, plant.steps + 1), sizes, tick)
    error = (loadings.shape[1] + plant.width + plant.steps + 32) * 2.0**-50
    wobble = Range(1 - error, 1 + error)
    deviation = elementary.sqrt(Range.of(np.asarray((loadings * loadings).sum(axis=1))) * wobble)
    left_out = elementary.sqrt(Range.of(dropped) * wobble + 1e-200) * _DROPPED_SCORE
    scores = (Range.of(chosen.thresholds) + left_out.hi[sums]) / deviation[sums]
    if not (deviation.lo > 1e-70).all():
        raise Refusal("the noise is too small for doubles")
    scores = Range.of(scores.hi)  # a higher threshold only makes the event smaller
    chances = elementary.normal_tail(scores)
    mean = float(walls.total(chances.hi))
    weak = float(np.clip(0.002 / (mean + 1e-9), *_WEAK))
    factors = elementary.exp(scores**2 * (-0.5 / (1 + Range.of(weak))))
    shared = factors * float(walls.total(factors.hi)) * weak / 6.27  # under 2 pi sqrt(1 - weak^2)
    shared = shared + chances * mean
    event_of = np.full((2, len(keys)), -1)
    event_of[(chosen.signs + 1) // 2, sums] = np.arange(count)
    strong = np.zeros(count)
    for rows, columns, correlations in _correlated(loadings, deviation.lo, weak - 4 * error, tick):
        for side in (0, 1):
            first = event_of[side, rows]
            second = event_of[np.where(correlations > 0, side, 1 - side), columns]
            both = (first >= 0) & (second >= 0)
            first, second = first[both], second[both]
            rho = np.abs(correlations[both]) + 3 * error
            excess = pair_excess(scores.lo[first], scores.lo[second], rho)
            excess = np.minimum(excess, np.minimum(chances.hi[first], chances.hi[second]))
            strong += np.bincount(first, excess, count)
    # Given one event, this is at least the mean number of events; 1 / number is convex.
    company = ((shared + Range(0.0, strong) * (1 + count * 2.0**-49)) / chances.lo).hi
    whole = Range.of(np.floor(company.clip(1, 1e9)))
    share = (whole * 2 + 1 - Range(0.0, company)) / (whole * (whole + 1))
    parts = np.where(chances.lo > 0, (share * chances.lo).lo.clip(0), 0.0)
    total = Range.of(parts.sum()) * (1 - count * 2.0**-51) - Range.of(_DROPPED_CHANCE) * count
    return float(total.lo)


@quietly
def pair_excess(a: Array, b: Array, rho: Array) -> Array:
    """At least P(X >= a, Y >= b) - P(X >= a) P(Y >= b), if the correlation is at most rho > 0."""
    # Each plain operation here has a small relative error, which the factors cover.
    half, more = (a * a + b * b) / 2, 1 + rho
    height = elementary.exp(Range.of(-half / more * (1 - 2.0**-48))).hi
    length = np.fmin(rho, more * more / half)
    found = height * length / (6.2831 * np.sqrt(more * (1 - rho))) + 1e-290
    return np.where(rho < 1, found, 1.0)


def _correlated(loadings: Any, deviations: Array, least: float, tick: Tick) -> Any:
    """In batches and in both orders, the pairs of sums whose correlation comes out at `least`."""
    unit = sparse.diags_array(1 / deviations) @ loadings
    is_dense = unit.nnz > 0.03 * np.prod(unit.shape) and np.prod(unit.shape) < MOST_ENTRIES
    unit = unit.toarray() if is_dense else unit.tocsr()
    across = unit.T if is_dense else unit.T.tocsr()
    for first in range(0, unit.shape[0], batch := 128):
        tick()
        products = sparse.coo_array(unit[first : first + batch] @ across)
        kept = ~(np.abs(products.data) < least)
        yield products.row[kept] + first, products.col[kept], products.data[kept]


def _loadings(
    plant: Plant, outputs: np.ndarray, steps: np.ndarray, sizes: Array, tick: Tick
) -> tuple[Any, Array]:
    """Each sum's coefficients on all the standard normal draws, and the variance left out."""
    dropped, entries, stored = np.zeros(len(steps)), [], 0
    distinct = np.unique(outputs)
    for first in range(0, len(distinct), BLOCK):
        block = distinct[first : first + BLOCK]
        sweep = Sweep(plant, block.tolist(), tick)
        mine = np.flatnonzero(np.isin(outputs, block))
        local, floors = np.searchsorted(block, outputs[mine]), np.full(len(block), np.inf)
        np.minimum.at(floors, local, _DROPPED * sizes[mine])
        noisy = np.flatnonzero(sweep.variances)
        roots = np.sqrt(sweep.variances[noisy])
        for stage in sweep.stages():
            times = steps[mine] - stage.lag
            copies = 0 * times if plant.steady else times
            # The start's draws have columns of their own, so they may be filed under step 0.
            for rows, read in ((stage.rows, times >= 0), (stage.opening[None], times == 0)):
                values = rows[..., noisy] * roots
                small = np.abs(values) < floors[:, None]
                places = copies[read] * len(block) + local[read]
                dropped[mine[read]] += np.where(small, values**2, 0.0).sum(axis=2).ravel()[places]
                kept = np.where(small, 0.0, values).reshape(-1, len(noisy))
                kept = sparse.csr_array(kept)[places].tocoo()
                draws = times[read][kept.row] * plant.width + sweep.columns[noisy[kept.col]]
                entries.append((kept.data, mine[read][kept.row], draws))
                require_room(stored := stored + kept.nnz)
    values, rows, draws = map(np.concatenate, zip(*entries, strict=True))
    used, columns = np.unique(draws, return_inverse=True)
    return sparse.csr_array((values, (rows, columns)), shape=(len(steps), len(used))), dropped
