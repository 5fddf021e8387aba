"""Polytopes as towers, over which polynomials integrate exactly.

Guarantee: the towers of a bounded linear cell make up that cell and do not overlap, both up to
sets of volume zero.
"""

from collections.abc import Iterator
from itertools import product
from math import prod

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import EVERYTHING, Constraint, nonnegative
from bltl.geometry.cell import Cell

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
    floors: list[Poly] = []
    ceilings: list[Poly] = []
    rest = []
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


def integral(poly: fmpq_mpoly, cell: Cell) -> fmpq:
    """The first generators of the polynomial's ring are the cell's variables, in order."""
    ring, total = poly.context(), ZERO
    x = list(ring.gens())
    for tower in towers(cell, len(cell.bounds)):
        inner = poly
        for variable, ends in reversed(list(enumerate(tower))):
            primitive = inner.integral(variable)
            lower, upper = (
                primitive.compose(*x[:variable], end.evaluate(x, ring.constant), *x[variable + 1 :])
                for end in ends
            )
            inner = upper - lower
        total += sum(inner.coeffs(), ZERO)
    return total


def volume(cell: Cell) -> fmpq:
    """The cell must be bounded in every variable of its space."""
    if cell.others:
        return integral(fmpq_mpoly_ctx.get(("x", len(cell.bounds)), "lex").constant(1), cell)
    return prod((side.ends[1] - side.ends[0] for side in cell.box.values()), start=ONE)
