"""The frame, degree and multipliers of each identity: all that is needed to price a program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from flint import fmpq
from numpy.polynomial.chebyshev import chebvander

from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import LINE, Interval
from bltl.methods.sos.basis import Array
from bltl.methods.sos.quadrature import expected_basis, in_frame
from bltl.model.ir import System
from bltl.obligations.conditions import Condition, Expression
from bltl.proof.certificate import Frame
from bltl.proof.polynomial.chebyshev import size


@dataclass(frozen=True)
class Settings:
    degree: int
    margin: float = 0.0  # reserved on unbounded cells
    penalty: float = 1e-10  # on the traces; without it they grow where V does not matter
    negligible: float = 0.0  # terms of E V below this may be left to the residual


@dataclass(frozen=True)
class Shape:
    condition: Condition
    frame: Frame
    bounded: bool
    degree: int  # of the identity
    whole: int  # of the expression
    own: tuple[Poly, ...]  # the arguments of the unknown polynomials, in scaled variables
    following: tuple[Poly, ...]
    weights: tuple[tuple[tuple[int, ...], Poly], ...]  # of the multipliers, with their constraints

    def sides(self) -> list[int]:
        """Of the Gram matrices."""
        return [size(len(self.frame), (self.degree - g.degree) // 2) for _, g in self.weights]

    def basis_at(
        self, arguments: Sequence[Poly], degree: int, points: Array, system: System
    ) -> Array:
        columns = dict(zip(sorted(self.frame), points.T, strict=True))
        return expected_basis(arguments, degree, columns, len(points), system)


def shape_of(
    condition: Condition, frames: Mapping[str, Frame], settings: Settings, system: System
) -> Shape:
    expression, cell = condition.expression, condition.cell
    own = _arguments(frames[expression.own], None) if expression.own else []
    later = following_arguments(expression, frames)
    pins = {v: Poly.constant(side.ends[0]) for v, side in cell.box.items() if side.pinned}
    used = {v for poly in own + later for v in poly.variables if v not in system.noise_at}
    # With no polynomial in it, a condition on a curved cell can hold by the cell's being empty.
    curved = not (own or later or cell.linear)
    linked = (c.poly.variables for c in cell.others if curved or c.poly.variables & used)
    used = used.union(*linked)
    home = frames.get(expression.own or expression.following or "", {})
    frame = {
        v: _range(cell.box.get(v, LINE), home.get(v), bool(expression.following))
        for v in sorted(used - pins.keys())
    }
    bounded = all(cell.box.get(v, LINE).within(Interval(*ends)) for v, ends in frame.items())
    own, later = ([in_frame(poly, frame, pins) for poly in polys] for polys in (own, later))
    growth = max((poly.degree_in(frame) for poly in own + later), default=0)
    weights = _weights(condition, frame, pins)
    least = _even(max(settings.degree * min(growth, 1), *(g.degree for _, g in weights)))
    degree = max(least, _even(settings.degree * growth))
    shape = Shape(condition, frame, bounded, degree, degree, tuple(own), tuple(later), weights)
    if bounded and degree > least and settings.negligible:
        return replace(shape, degree=max(least, _felt_degree(shape, settings, system)))
    return shape


def _even(degree: int) -> int:
    return degree + degree % 2


def following_arguments(expression: Expression, frames: Mapping[str, Frame]) -> list[Poly]:
    name = expression.following
    return _arguments(frames[name], expression.dynamics) if name else []


def _arguments(frame: Frame, dynamics: Sequence[Poly] | None) -> list[Poly]:
    return [
        ((dynamics[axis] if dynamics else Poly.variable(axis)) * 2 - (lo + hi)) * (1 / (hi - lo))
        for axis, (lo, hi) in sorted(frame.items())
    ]


def _range(side: Interval, home: tuple[fmpq, fmpq] | None, must_fit: bool) -> tuple[fmpq, fmpq]:
    """The cell's own range, unless the polynomial would be astronomically large on it."""
    if home is None:
        anchor = next((end for end in side[:2] if end is not None), ZERO)
        return side.ends if side.bounded else (anchor - ONE, anchor + ONE)
    room = (home[1] - home[0]) / 20
    fits = side.within(Interval(home[0] - room, home[1] + room))
    return side.ends if side.bounded and (must_fit or fits) else home


def _weights(
    condition: Condition, frame: Frame, pins: Mapping[int, Poly]
) -> tuple[tuple[tuple[int, ...], Poly], ...]:
    usable = {
        index: scaled
        for index, constraint in enumerate(condition.cell.constraints())
        if constraint.poly.variables <= frame.keys() | pins.keys()
        and (scaled := in_frame(constraint.poly, frame, pins)).degree
    }
    found: list[tuple[tuple[int, ...], Poly]] = [((), Poly.constant(1))]
    for index, poly in usable.items():
        of, last = found[-1]
        # The two walls of an axis act best as their product, which has an even degree.
        same_axis = len(last.variables | poly.variables) == 1
        if len(of) == 1 and same_axis and last.degree == poly.degree == 1:
            found[-1] = (*of, index), last * poly
        else:
            found.append(((index,), poly))
    linear = [(of, poly) for of, poly in found if poly.degree == 1]
    if len(linear) <= 3 and len(frame) <= 2:
        found += [(a + b, p * q) for (a, p), (b, q) in combinations(linear, 2)]
    return tuple(found)


def _felt_degree(shape: Shape, settings: Settings, system: System) -> int:
    """On a small region the update is nearly affine, and E V(f) has nearly the degree of V.

    The decay of Chebyshev coefficients along diagonals shows where it can be cut.
    """
    count, variables = shape.degree + 1, len(shape.frame)
    along = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    signs = (np.arange(min(2 ** (variables - 1), 16))[:, None] >> np.arange(variables)) & 1
    points = (along[:, None, None] * (1.0 - 2 * signs)).reshape(-1, variables)
    values = shape.basis_at(shape.following, settings.degree, points, system).reshape(count, -1)
    coefficients = np.abs(np.linalg.solve(chebvander(along, shape.degree), values))
    tails = coefficients[::-1].cumsum(axis=0)[::-1].max(axis=1)
    return _even(int(np.count_nonzero(~(tails <= settings.negligible))) - 1)


def cost(shapes: Sequence[Shape], unknowns: int) -> tuple[float, float]:
    """Rough seconds on one core, and bytes, for the native solver. `unknowns` is per polynomial."""
    seconds = memory = 0.0
    for shape in shapes:
        m, sides = size(len(shape.frame), shape.degree), shape.sides()
        operations = m**3 / 2 + 2 * m * unknowns * (m + 2 * unknowns)
        operations += sum(m * m * (n + 60) + 24 * m * n * n + 40 * n**3 for n in sides)
        seconds += 4e-3 + 1.2e-4 * sum(sides) + 30 * operations / 2e10
        memory += 8 * (m * m + 6 * m * unknowns + sum(3 * m * n + 12 * n * n for n in sides))
    largest = max((size(len(shape.frame), shape.degree) for shape in shapes), default=0)
    return seconds, memory + 100 * largest**2
