"""Polytopes as towers, over which polynomials integrate exactly.

Guarantee: the towers of a bounded linear cell make up that cell and do not overlap, both up to
sets of volume zero.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import EVERYTHING, NOTHING, Constraint, nonnegative
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Interval

# For each variable in turn, its lower and upper end as affine functions of the earlier ones.
Tower = tuple[tuple[Poly, Poly], ...]


def towers(cell: Cell, dimension: int) -> Iterator[Tower]:
    if not cell.linear:
        raise ValueError("a curved cell has no towers")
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


def _section(cell: Cell, fixed: Mapping[int, fmpq]) -> Cell | None:
    """The cell at the fixed values, with a unit side in place of each. None if it is empty."""
    if any(not Interval(x, x).within(cell.box.get(v, LINE)) for v, x in fixed.items()):
        return None
    values = {variable: Poly.constant(value) for variable, value in fixed.items()}
    cuts = [nonnegative(other.poly.substitute(values), other.strict) for other in cell.others]
    box = {**cell.box, **dict.fromkeys(fixed, Interval(ZERO, ONE))}
    section = Cell(box).cut(cut for cut in cuts if isinstance(cut, Constraint))
    return None if NOTHING in cuts or section.empty else section


def integral(poly: fmpq_mpoly, cell: Cell, fixed: Mapping[int, fmpq] | None = None) -> fmpq:
    """Over the variables that are not fixed. The ring's first generators are the cell's."""
    ring, total = poly.context(), ZERO
    x = list(ring.gens())
    if fixed:
        section = _section(cell, fixed)
        return ZERO if section is None else integral(poly.subs(dict(fixed.items())), section)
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


def volume(cell: Cell, fixed: Mapping[int, fmpq] | None = None) -> fmpq:
    """In the variables that are not fixed. The cell must be bounded in all of its space."""
    section = _section(cell, fixed or {})
    if section is None:
        return ZERO
    if section.others:
        ring = fmpq_mpoly_ctx.get(("x", len(section.bounds)), "lex")
        return integral(ring.constant(1), section)
    if not all(side.bounded for side in section.box.values()):
        raise ValueError("an unbounded cell has no volume")
    return prod((side.ends[1] - side.ends[0] for side in section.box.values()), start=ONE)
