"""The frame, degree and multipliers of each identity: all that is needed to price a program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from flint import fmpq
from numpy.polynomial.chebyshev import chebvander

from bltl.algebra.balls import real
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import LINE, Interval
from bltl.methods.sos.basis import Array
from bltl.methods.sos.quadrature import expected_basis, in_frame
from bltl.obligations.conditions import Condition, Expression
from bltl.obligations.slices import Law
from bltl.proof.polynomial.chebyshev import size
from bltl.proof.polynomial.format import Frame


@dataclass(frozen=True)
class Settings:
    degree: int
    margin: float = 0.0  # reserved on unbounded cells
    penalty: float = 1e-10  # on the traces; without it they grow where V does not matter
    negligible: float = 0.0  # terms of E V below this may be left to the residual
    symmetric: bool = True  # whether to look for sign symmetries


_ENCLOSED_NEGLIGIBLE = 1e-5  # an enclosure's high powers are never all worth their cost
_ENCLOSED_EXTRA_DEGREE = 8  # the most that they add to the degree of an identity
_FELT_REMAINDER = 1e-4  # of a frame's half-width; a smaller remainder is left to the residual
_MOST_VARIABLES = 4  # of an identity that takes in remainders


@dataclass(frozen=True)
class Term:
    """weight * E function(arguments), in scaled variables. With no function it is the weight."""

    function: str | None
    weight: Poly
    arguments: tuple[Poly, ...]
    laws: Mapping[int, Law]

    def substitute(self, change: Callable[[Poly], Poly]) -> Term:
        arguments = tuple(map(change, self.arguments))
        return replace(self, weight=change(self.weight), arguments=arguments)

    def growth(self, variables: Iterable[int]) -> int:
        return max((poly.degree_in(variables) for poly in self.arguments), default=0)

    def at(self, degree: int, points: Mapping[int, Array], count: int) -> Array:
        """A row for each point, and a column for each coefficient of the function."""
        weight = self.weight.evaluate(points, float) + np.zeros(count)
        values: Array = expected_basis(self.arguments, degree, points, count, self.laws)
        return weight[:, None] * values


@dataclass(frozen=True)
class Shape:
    condition: Condition
    frame: Frame
    bounded: bool
    degree: int  # of the identity
    whole: int  # of the expression
    terms: tuple[Term, ...]
    weights: tuple[tuple[tuple[int, ...], Poly], ...]  # of the multipliers, with their constraints
    loose: tuple[int, ...] = ()  # remainders that are left to the residual

    def sides(self) -> list[int]:
        """Of the Gram matrices."""
        return [size(len(self.frame), (self.degree - g.degree) // 2) for _, g in self.weights]

    def values(self, term: Term, degree: int, points: Array, raised: int | None = None) -> Array:
        """With the loose remainders at 0, but for one that is raised to 1."""
        columns = dict(zip(sorted(self.frame), points.T, strict=True))
        columns |= {v: np.full(len(points), float(v == raised)) for v in self.loose}
        return term.at(degree, columns, len(points))


def terms_of(expression: Expression, frames: Mapping[str, Frame]) -> list[Term]:
    """In the model's variables."""
    found = []
    if name := expression.own:
        found.append(Term(name, Poly.constant(1), _arguments(frames[name], None), {}))
    for each in expression.outcomes:
        arguments = _arguments(frames[each.function], each.dynamics) if each.function else ()
        found.append(Term(each.function, -each.chance, arguments, each.noises))
    return found


def shape_of(condition: Condition, frames: Mapping[str, Frame], settings: Settings) -> Shape:
    cell, terms = condition.cell, terms_of(condition.expression, frames)
    pins = {v: Poly.constant(side.ends[0]) for v, side in cell.box.items() if side.pinned}
    used: set[int] = set()
    for term in terms:
        used.update(*(p.variables - term.laws.keys() for p in (term.weight, *term.arguments)))
    remainders = used & {each.variable for each in condition.enclosures}
    # With no polynomial in it, a condition on a curved cell can hold by the cell's being empty.
    curved = not (any(term.arguments for term in terms) or cell.linear)
    linked = [c.poly.variables for c in cell.others if curved or c.poly.variables & used]
    used = used.union(*linked) - remainders - pins.keys()
    home = next((frames[term.function] for term in terms if term.function), {})
    must_fit = bool(condition.expression.outcomes)
    frame = {v: _range(cell.box.get(v, LINE), home.get(v), must_fit) for v in sorted(used)}
    bounded = all(cell.box.get(v, LINE).within(Interval(*ends)) for v, ends in frame.items())
    terms = [term.substitute(lambda poly: in_frame(poly, frame, pins)) for term in terms]
    felt = _felt_remainders(remainders & cell.box.keys(), terms)
    frame |= dict.fromkeys(sorted(felt[: max(0, _MOST_VARIABLES - len(frame))]), (-ONE, ONE))

    weights = _weights(condition, frame, pins)
    varies = any(term.growth(frame) for term in terms)
    least = _even(max(settings.degree * varies, *(g.degree for _, g in weights)))
    degrees = (settings.degree * t.growth(frame) + t.weight.degree_in(frame) for t in terms)
    whole = max(least, _even(max(degrees, default=0)))
    loose = tuple(sorted(remainders - frame.keys()))
    shape = Shape(condition, frame, bounded, whole, whole, tuple(terms), weights, loose)
    negligible = settings.negligible or (_ENCLOSED_NEGLIGIBLE if remainders else 0.0)
    if not (bounded and whole > least and negligible):
        return shape
    degree = max(least, _felt_degree(shape, settings.degree, negligible))
    return replace(
        shape, degree=min(degree, least + _ENCLOSED_EXTRA_DEGREE) if remainders else degree
    )


def _even(degree: int) -> int:
    return degree + degree % 2


def _arguments(frame: Frame, dynamics: Sequence[Poly] | None) -> tuple[Poly, ...]:
    return tuple(
        ((dynamics[axis] if dynamics else Poly.variable(axis)) * 2 - (lo + hi)) * (1 / (hi - lo))
        for axis, (lo, hi) in sorted(frame.items())
    )


def _felt_remainders(remainders: set[int], terms: Sequence[Term]) -> list[int]:
    """Those that are worth a variable of their own, the largest first."""
    sizes = dict.fromkeys(sorted(remainders), 0.0)
    for poly in (poly for term in terms for poly in (term.weight, *term.arguments)):
        for variable in poly.variables & remainders:
            parts = (abs(c) for m, c in poly.terms.items() if variable in dict(m))
            sizes[variable] = max(sizes[variable], real(sum(parts, ZERO)))
    return sorted((v for v in sizes if sizes[v] > _FELT_REMAINDER), key=lambda v: -sizes[v])


def _range(side: Interval, home: tuple[fmpq, fmpq] | None, must_fit: bool) -> tuple[fmpq, fmpq]:
    """The cell's own range, unless the polynomial would be astronomically large on it."""
    if home is None:
        anchor = next((end for end in side[:2] if end is not None), ZERO)
        return side.ends if side.bounded else (anchor - ONE, anchor + ONE)
    room = (home[1] - home[0]) / 20
    fits = side.within(Interval(home[0] - room, home[1] + room))
    return side.ends if side.bounded and (must_fit or fits) else home


def _nearest_walls(constraints: Mapping[int, Poly]) -> dict[Poly, int]:
    """For each direction, the linear constraint that implies the others."""
    walls = []
    for index, poly in constraints.items():
        if poly.degree == 1:
            unit = poly * (1 / sum((abs(c) for m, c in poly.terms.items() if m), ZERO))
            offset = unit.terms.get((), ZERO)
            walls.append((offset, index, unit - offset))
    return {normal: index for _, index, normal in sorted(walls, reverse=True)}


def _weights(
    condition: Condition, frame: Frame, pins: Mapping[int, Poly]
) -> tuple[tuple[tuple[int, ...], Poly], ...]:
    usable = {
        index: scaled
        for index, constraint in enumerate(condition.cell.constraints())
        if constraint.poly.variables <= frame.keys() | pins.keys()
        and (scaled := in_frame(constraint.poly, frame, pins)).degree
    }
    walls = _nearest_walls(usable)
    facing = {index: walls.get(-normal) for normal, index in walls.items()}
    slabs = None not in facing.values()  # otherwise oblique walls are needed alone, for products
    found: list[tuple[tuple[int, ...], Poly]] = [((), Poly.constant(1))]
    for index, poly in usable.items():
        if poly.degree == 1 and index not in facing:
            continue
        # Two facing walls act best as their product, which has an even degree.
        if (other := facing.get(index)) is None or not (slabs or len(poly.variables) == 1):
            found.append(((index,), poly))
        elif index < other:
            found.append(((index, other), poly * usable[other]))
    linear = [(of, poly) for of, poly in found if poly.degree == 1]
    if len(linear) <= 3 and len(frame) <= 2:
        found += [(a + b, p * q) for (a, p), (b, q) in combinations(linear, 2)]
    return tuple(found)


def _felt_degree(shape: Shape, degree: int, negligible: float) -> int:
    """On a small region the update is nearly affine, and E V(f) has nearly the degree of V.

    The decay of Chebyshev coefficients along diagonals shows where it can be cut.
    """
    count, variables = shape.degree + 1, len(shape.frame)
    along = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    signs = (np.arange(min(2 ** (variables - 1), 16))[:, None] >> np.arange(variables)) & 1
    points = (along[:, None, None] * (1.0 - 2 * signs)).reshape(-1, variables)
    values = np.hstack([shape.values(t, degree, points) for t in shape.terms]).reshape(count, -1)
    coefficients = np.abs(np.linalg.solve(chebvander(along, shape.degree), values))
    tails = coefficients[::-1].cumsum(axis=0)[::-1].max(axis=1)
    return _even(int(np.count_nonzero(~(tails <= negligible))) - 1)
