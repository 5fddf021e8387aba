"""A search for a rational point of a cell. What it returns is in the cell; None proves nothing."""

import random
from collections.abc import Iterator

from flint import fmpq

from bltl.algebra import sets
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Interval

Point = tuple[fmpq, ...]


def _at(side: Interval, share: fmpq, reach: fmpq) -> fmpq:
    if side.lo is not None:
        return side.lo + share * (reach if side.hi is None else side.hi - side.lo)
    return reach * (2 * share - 1) if side.hi is None else side.hi - share * reach


def trial_points(cell: Cell, dimension: int) -> Iterator[Point]:
    sides = [cell.bounds.get(axis, LINE) for axis in range(dimension)]
    middle = tuple(_at(side, fmpq(1, 2), fmpq(2)) for side in sides)
    yield middle
    if relaxed := cell.relaxed_point():
        yield tuple(relaxed.get(axis, middle[axis]) for axis in range(dimension))
    rng = random.Random(0)
    for trial in range(max(10, 600 // dimension)):
        grain, reach = (2, 10, 1024)[trial % 3], fmpq(10) ** rng.randint(-1, 4)
        yield tuple(_at(side, fmpq(rng.randint(0, grain), grain), reach) for side in sides)


def point_in(cell: Cell, dimension: int) -> Point | None:
    region = cell.as_set()
    return next((p for p in trial_points(cell, dimension) if sets.contains(region, p)), None)
