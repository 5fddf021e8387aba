"""Affine systems with normal noise, and polytopes as slabs: the inputs of Gaussian certificates."""

from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from bltl.algebra.noise import Normal
from bltl.algebra.numbers import ONE
from bltl.algebra.polynomial import Poly
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Interval
from bltl.obligations.problem import Problem

Row = dict[int, fmpq]


class NotLinear(Exception):
    """Says why Gaussian certificates do not apply."""


@dataclass(frozen=True)
class LinearSystem:
    """x[i]' = rows[i] . (x, d, w) + offsets[i], where the w are independent with mean 0."""

    rows: tuple[Row, ...]
    offsets: tuple[fmpq, ...]
    variances: dict[int, fmpq]
    disturbances: dict[int, tuple[fmpq, fmpq]]


def linear_system(problem: Problem) -> LinearSystem:
    for feature in problem.features.values():
        raise NotLinear(feature.reason)
    system, updates = problem.system, []
    for state in system.states:
        if len(state.pieces) > 1 or state.pieces[0][1].degree > 1:
            raise NotLinear(f"the update of `{state.name}` is not affine")
        updates.append(state.pieces[0][1])
    variances, centred = {}, {}
    for variable in sorted(
        {v for update in updates for v in update.variables} & set(system.noise_at)
    ):
        noise = system.noise_at[variable]
        if not isinstance(noise, Normal):
            raise NotLinear(f"the noise `{system.names[variable]}` is not normal")
        variances[variable] = noise.variance
        if noise.mean:
            centred[variable] = Poly.variable(variable) + noise.mean
    updates = [update.substitute(centred) for update in updates]
    return LinearSystem(
        tuple(update.slopes for update in updates),
        tuple(update.offset for update in updates),
        variances,
        {variable: side.ends for variable, side in problem.disturbances.items()},
    )


@dataclass(frozen=True)
class Slab:
    """The states x with direction . x in the interval."""

    direction: tuple[tuple[int, fmpq], ...]
    interval: Interval

    @cached_property
    def key(self) -> str:
        return str(self.direction)


def slabs(cell: Cell) -> list[Slab]:
    """Slabs whose intersection contains the cell, and equals it if the cell is linear."""
    box = cell.box if cell.linear else cell.bounds
    found = [Slab(((variable, ONE),), side) for variable, side in sorted(box.items())]
    oblique: dict[Poly, Interval] = {}
    for other in cell.others:
        if other.poly.degree == 1:
            linear, end = other.poly - other.poly.offset, -other.poly.offset
            side = Interval(end, None, other.strict)
            if linear.ordered()[0][1] < 0:
                linear, side = -linear, Interval(None, -end, False, other.strict)
            oblique[linear] = side.meet(oblique.get(linear, LINE))
    return found + [
        Slab(tuple(sorted(linear.slopes.items())), side) for linear, side in oblique.items()
    ]
