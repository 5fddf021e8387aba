"""Polytopes as towers, over which polynomials integrate exactly.

Guarantee: the towers of a bounded linear cell make up that cell and do not overlap, both up to
sets of volume zero.
"""

from collections.abc import Iterator
from itertools import product

from flint import fmpq

from bltl.geometry.cell import Cell
from bltl.model.numbers import ZERO
from bltl.model.polynomial import Poly
from bltl.model.sets import EVERYTHING, Constraint, nonnegative

# For each variable in turn, its lower and upper end as affine functions of the earlier ones.
Tower = tuple[tuple[Poly, Poly], ...]


def towers(cell: Cell, dimension: int) -> Iterator[Tower]:
    interior = [Constraint(constraint.poly, True) for constraint in cell.constraints()]
    if Cell().cut(interior).empty:
        return
    if dimension == 0:
        yield ()
        return
    last = dimension - 1
    floors, ceilings, rest = [], [], []
    for constraint in dict.fromkeys(interior):
        if slope := constraint.poly.slopes.get(last):
            end = Poly.variable(last) - constraint.poly * (1 / slope)
            (floors if slope > 0 else ceilings).append(end)
        else:
            rest.append(constraint)
    if not floors or not ceilings:
        raise ValueError("an unbounded cell has no towers")
    # Split the base by which floor is the highest and which ceiling the lowest.
    for floor, ceiling in product(floors, ceilings):
        gaps = [ceiling - floor]
        gaps += [floor - other for other in floors if other is not floor]
        gaps += [other - ceiling for other in ceilings if other is not ceiling]
        needed = [c for gap in gaps if (c := nonnegative(gap, strict=True)) != EVERYTHING]
        cuts = [constraint for constraint in needed if isinstance(constraint, Constraint)]
        if len(cuts) == len(needed):
            for base in towers(Cell().cut(rest + cuts), last):
                yield (*base, (floor, ceiling))


def integral(poly: Poly, cell: Cell, dimension: int) -> fmpq:
    total = ZERO
    for tower in towers(cell, dimension):
        inner = poly
        for variable, (floor, ceiling) in reversed(list(enumerate(tower))):
            raised = inner * Poly.variable(variable)
            primitive = Poly({m: value / dict(m)[variable] for m, value in raised.terms.items()})
            upper, lower = (primitive.substitute({variable: end}) for end in (ceiling, floor))
            inner = upper - lower
        total += inner.offset
    return total


def volume(cell: Cell, dimension: int) -> fmpq:
    if cell.others:
        return integral(Poly.constant(1), cell, dimension)
    size = fmpq(1)
    for variable in range(dimension):
        lo, hi = cell.box[variable].ends
        size *= hi - lo
    return size
