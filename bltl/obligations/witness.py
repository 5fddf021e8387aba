"""Proofs that a set has a point."""

from bltl.algebra import sets
from bltl.algebra.sets import Set
from bltl.geometry.cover import each_cell
from bltl.geometry.points import point_in


def proved_inhabited(region: Set, dimension: int) -> bool:
    if not sets.polynomial(region):
        return False
    return any(cell.linear or point_in(cell, dimension) for cell in each_cell(region))
