"""Points of a set of starts: its corners, its borders and its inside."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import ZERO, rational
from bltl.algebra.pointwise import decide
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set, Test
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, simplified
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.geometry.points import point_in
from bltl.obligations.problem import Problem
from bltl.obligations.witness import point_of
from bltl.simulation.draws import draw
from bltl.simulation.plan import Plan, compile_expr, compile_set

_CELLS = 32  # of each part of the start set
_PROBES = 2_000  # random points among which one is sought that passes a set's tests
_ZOOMS = (1.0, 0.1, 0.01, 10.0, 1000.0)  # of the range that is probed along an unbounded side


def _equations(region: Set) -> tuple[dict[int, Expr], Set]:
    """States that the set gives by formula, as in `y == sin(x)`, and the rest of the set."""
    parts = list(region.parts if isinstance(region, sets.Intersection) else [region])
    closed = [p for p in parts if isinstance(p, Test) and not p.strict and not p.negated]
    solved: dict[int, Expr] = {}
    for test in closed:
        mirror, whole = Test(graph.negate(test.expr), False), test.expr
        if mirror not in parts or test not in parts or not isinstance(whole, graph.Sum):
            continue
        for coefficient, term in whole.terms:
            if isinstance(term, graph.Variable) and coefficient:
                value = graph.subtract(term, graph.scale(1 / coefficient, whole))
                used = value.variables.union(solved, *(e.variables for e in solved.values()))
                if term.index not in used:
                    solved[term.index] = value
                    parts = [part for part in parts if part not in (test, mirror)]
                    break
    return solved, sets.intersection(*parts)


class CellSampler:
    """Of the points of a cell that also lie in `tested`, a set that need not be polynomial."""

    def __init__(self, cell: Cell, dimension: int, tested: Set = sets.EVERYTHING) -> None:
        self.cell, self.tested = cell, tested
        solved, rest = _equations(tested)
        self._solved = [(axis, compile_expr(value)) for axis, value in solved.items()]
        walls = Cell({axis: cell.box[axis] for axis in solved if axis in cell.box}).as_set()
        defined = [Test(graph.scale(ZERO, value), False) for value in solved.values()]
        self._holds = compile_set(sets.intersection(*cell.others, rest, walls, *defined))
        known = point_in(cell, dimension)
        self.anchor = np.array([real(value) for value in known])[:, None] if known else None
        lo, hi = np.empty((2, dimension, 1))
        for axis in range(dimension):
            side = cell.bounds.get(axis, LINE)
            ends = [real(end) for end in side[:2] if end is not None] or [0.0]
            far = 10 * (1 + abs(ends[0]))  # how far to look along an unbounded side
            lo[axis] = ends[0] - far * (side.lo is None)
            hi[axis] = ends[-1] + far * (side.hi is None)
            step = 1e-7 * (hi[axis] - lo[axis])
            lo[axis] += step * side.lo_open
            hi[axis] -= step * side.hi_open
        self.lo, self.hi = lo, hi
        if tested != sets.EVERYTHING:
            self.anchor = self._probe()

    def holds(self, x: Array) -> NDArray[np.bool_]:
        """For points of the box. It sets the states that are given by formula."""
        for axis, value in self._solved:
            x[axis] = value(x)
        return self._holds(x)

    def _probe(self) -> Array | None:
        """A point near the middle of those found. The box may grow along unbounded sides."""
        rng, sides = np.random.default_rng(0), range(len(self.lo))
        bounded = np.array([[self.cell.bounds.get(axis, LINE).bounded] for axis in sides])
        centre = (self.lo + self.hi) / 2 if self.anchor is None else self.anchor
        for zoom in _ZOOMS:
            lo, hi = (
                np.where(bounded, e, centre + zoom * (e - centre)) for e in (self.lo, self.hi)
            )
            x = np.hstack([centre, rng.uniform(lo, hi, (len(lo), _PROBES))])
            x = x[:, self.holds(x)]
            x = x[:, compile_set(self.cell.as_set())(x)]
            if x.size:
                self.lo = np.minimum(self.lo, x.min(axis=1, keepdims=True))
                self.hi = np.maximum(self.hi, x.max(axis=1, keepdims=True))
                return x[:, [np.abs(x - x.mean(axis=1, keepdims=True)).sum(axis=0).argmin()]]
        return None

    def at(self, shares: Array) -> Array:
        return self.pulled_in(self.lo + (self.hi - self.lo) * shares)

    def pulled_in(self, x: Array) -> Array:
        """Move points that are outside the cell to its border, toward a point known to be in it."""
        x = x.clip(self.lo, self.hi)
        outside = ~self.holds(x)
        if self.anchor is None or not outside.any():
            return x[:, ~outside]
        centre = x[:, ~outside].mean(axis=1, keepdims=True) if not outside.all() else self.anchor
        near = np.repeat(centre if self.holds(centre)[0] else self.anchor, outside.sum(), axis=1)
        far = x[:, outside]
        for _ in range(20):
            middle = (near + far) / 2
            inside = self.holds(middle)
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        x[:, outside] = near
        return x

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Corners first, then points on faces and inside."""
        dimension = len(self.lo)
        if dimension <= 4:
            corners = (np.arange(2**dimension) >> np.arange(dimension)[:, None]) & 1
        else:
            corners = np.hstack(
                [np.tile([0, 1], (dimension, 1)), rng.integers(0, 2, (dimension, 6))]
            )
        rest = rng.uniform(-0.3, 1.3, (dimension, max(0, count - corners.shape[1]))).clip(0, 1)
        return self.at(np.hstack([corners, rest]))

    def exact(self, x: Array) -> tuple[fmpq, ...] | None:
        """A rational point of the cell near x, with as few digits as will do."""
        region, widths = self.cell.as_set(), (self.hi - self.lo)[:, 0]
        for digits in (2, 3, 5, 8, 12):
            point = []
            for axis, (value, width) in enumerate(zip(x, widths, strict=True)):
                places = digits - int(np.floor(np.log10(width))) if width else 17
                near, side = (
                    rational(repr(round(float(value), places))),
                    self.cell.box.get(axis, LINE),
                )
                near = (
                    near
                    if side.lo is None
                    else max(near, side.lo + side.lo_open * fmpq(10) ** -places)
                )
                near = (
                    near
                    if side.hi is None
                    else min(near, side.hi - side.hi_open * fmpq(10) ** -places)
                )
                point.append(near)
            if sets.contains(region, point) and decide(self.tested, point):
                return tuple(point)
        return point_in(self.cell, len(x)) if self.tested == sets.EVERYTHING else None


def samplers_for(problem: Problem, piece: Box) -> list[CellSampler]:
    """They hold the drawn states at 0, for `with_draws` to fill in."""
    drawn = problem.spec.initial.drawn if problem.spec.initial else {}
    within = Cell({**piece, **dict.fromkeys(drawn, Interval(ZERO, ZERO))})
    if problem.averaged:
        cover = each_cell(problem.start, within, disjoint=True)
        return [CellSampler(cell, problem.dimension) for cell in cover]
    # A start's first letter matters, so each gets corners of its own.
    guards = [sets.EVERYTHING] if drawn else problem.guards(0).values()
    found = []
    for guard in guards:
        region = sets.intersection(problem.start, guard)
        region = graph.at_step(region, 0) if sets.uses_step(region) else region
        tested = sets.EVERYTHING if sets.polynomial(region) else region
        for cell in simplified(islice(each_cell(sets.relaxed(region), within), _CELLS)):
            sampler = CellSampler(cell, problem.dimension, tested)
            if sampler.anchor is not None or tested == sets.EVERYTHING:
                found.append(sampler)
    if found or sets.polynomial(problem.start):
        return found
    # The set is too thin for random points to hit.
    if point := point_of(sets.intersection(problem.start, within.as_set()), problem.dimension):
        return [CellSampler(Cell({i: Interval(v, v) for i, v in enumerate(point)}), len(point))]
    if piece:
        return []
    raise limits.TooLarge(
        "simulation found no point of the initial set",
        "give it some width, and bound each state in it",
    )


def with_draws(problem: Problem, x: Array, rng: np.random.Generator, widen: float = 1.0) -> Array:
    """The starts, with fresh values for the states that are drawn."""
    initial = problem.spec.initial
    if not initial or not initial.drawn:
        return x
    draws = np.array([draw(law, rng, x.shape[1], widen) for law in initial.draws])
    plan = _mixing(tuple(initial.drawn.values()))
    x = x.copy()
    x[list(initial.drawn)] = plan.run(draws.reshape(-1, x.shape[1])).values[plan.results]
    return x


@lru_cache(maxsize=4)
def _mixing(polys: tuple[Poly, ...]) -> Plan:
    return Plan([graph.of_poly(poly) for poly in polys])


def sample_starts(
    problem: Problem,
    count: int,
    rng: np.random.Generator,
    piece: Box | None = None,
    widen: float = 1.0,
    corners: bool = False,
) -> Array:
    """Starts of any kind, in random order: `count` of them, or none if the piece holds none.

    A uniform or drawn start follows its law. A set is covered cell by cell, and `corners` puts
    many of the points on its corners and faces, even if the start is uniform.
    """
    samplers = samplers_for(problem, piece or {})
    if not samplers:
        return np.empty((problem.dimension, 0))
    if problem.averaged and not corners:
        return uniform(samplers, count, rng)
    shape = problem.dimension, count // len(samplers) + 1
    parts = [s.spread(shape[1], rng) if corners else s.at(rng.random(shape)) for s in samplers]
    x = rng.permutation(np.hstack(parts), axis=1)
    return with_draws(problem, x[:, np.arange(count) % x.shape[1]], rng, widen) if x.size else x


def uniform(samplers: Sequence[CellSampler], count: int, rng: np.random.Generator) -> Array:
    """Uniform on disjoint cells, by rejection from their boxes."""
    volumes = np.array([np.log(np.maximum(s.hi - s.lo, 1e-300)).sum() for s in samplers])
    shares = np.exp(volumes - volumes.max())
    found: list[Array] = []
    for _ in range(2_000):
        counts = rng.multinomial(max(count, 1_000), shares / shares.sum())
        for sampler, number in zip(samplers, counts, strict=True):
            x = rng.uniform(sampler.lo, sampler.hi, (len(sampler.lo), number))
            found.append(x[:, sampler.holds(x)])
        if sum(part.shape[1] for part in found) >= count:
            break
    return rng.permutation(np.hstack(found), axis=1)[:, :count]
