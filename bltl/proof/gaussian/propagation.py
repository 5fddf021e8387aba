"""Linear functions of the state of a linear system, step by step, in ball arithmetic.

Guarantee: after k steps, direction . x(k) = row . x(0) + drift + a centred normal variable with
the given variance + a disturbance term of size at most `spread`, however disturbances are chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from flint import arb, arb_mat, fmpq

from bltl.algebra.numbers import ZERO, upper_end
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE
from bltl.proof.gaussian.linear import LinearSystem
from bltl.proof.gaussian.normal import Range

Row = dict[int, arb]


@dataclass(frozen=True)
class Reading:
    row: Row
    drift: arb = field(default_factory=arb)
    spread: arb = field(default_factory=arb)
    variance: arb = field(default_factory=arb)
    lagged: arb = field(default_factory=arb)  # the covariance with the reading one step earlier
    loading: Row = field(default_factory=dict)  # on the first step's noise, at unit variance


def combination(rows: Sequence[Row], weights: Sequence[arb]) -> Row:
    total: Row = {}
    for row, weight in zip(rows, weights, strict=True):
        for variable, value in row.items():
            total[variable] = (
                total[variable] + weight * value if variable in total else weight * value
            )
    return total


def as_matrix(rows: Sequence[Row], columns: Sequence[int]) -> arb_mat:
    return arb_mat(len(rows), len(columns), [row.get(c, 0) for row in rows for c in columns])


class Propagator:
    def __init__(self, system: LinearSystem) -> None:
        self.states = len(system.rows)
        scale = {variable: arb(value).sqrt() for variable, value in system.variances.items()}
        self.rows = [
            {v: arb(value) * scale[v] if v in scale else arb(value) for v, value in row.items()}
            for row in system.rows
        ]
        self.offsets = [arb(offset) for offset in system.offsets]
        self.ranges = {
            v: (arb(lo + hi) / 2, arb(hi - lo) / 2) for v, (lo, hi) in system.disturbances.items()
        }
        self.columns = sorted({variable for row in self.rows for variable in row})
        self.dense = sum(map(len, self.rows)) > 8 * self.states
        self.matrix = as_matrix(self.rows, self.columns) if self.dense else None

    def advance(self, readings: Sequence[Reading]) -> list[Reading]:
        rows = [reading.row for reading in readings]
        if self.matrix is None:
            images = [combination([self.rows[v] for v in row], list(row.values())) for row in rows]
        else:
            product = as_matrix(rows, range(self.states)) * self.matrix
            images = [dict(zip(self.columns, row, strict=True)) for row in product.tolist()]
        return [self._next(*pair) for pair in zip(readings, images, strict=True)]

    def _next(self, old: Reading, image: Row) -> Reading:
        drift = sum((value * self.offsets[v] for v, value in old.row.items()), old.drift)
        row, loading, spread, variance, lagged = {}, {}, old.spread, old.variance, old.lagged
        for variable, value in image.items():
            if variable < self.states:
                row[variable] = value
            elif variable in self.ranges:
                middle, radius = self.ranges[variable]
                drift += value * middle
                spread += abs(value) * radius
            else:
                loading[variable] = value
                variance += value * value
                if variable in old.loading:
                    lagged += value * old.loading[variable]
        return Reading(row, drift, spread, variance, lagged, loading)


class Starts:
    """Bounds on linear functions over one cell."""

    def __init__(self, cell: Cell) -> None:
        self.box = cell.bounds
        self.centres = {
            variable: (arb(sum(side.ends, ZERO)) / 2, arb(side.ends[1] - side.ends[0]) / 2)
            for variable, side in self.box.items()
            if side.bounded
        }
        oblique = any(other.poly.degree == 1 for other in cell.others)
        self.polyhedron = Cell(self.box, cell.others).polyhedron() if oblique else None

    def range_of(self, row: Row, offset: arb) -> Range:
        if not row.keys() <= self.centres.keys():
            return self._half_open(row, offset)
        radius = arb(0)
        if self.polyhedron and self.polyhedron.feasible:
            # The linear program takes the midpoints; the box pays for what they leave out.
            middle = {variable: upper_end(value.mid()) for variable, value in row.items()}
            for variable, value in row.items():
                radius += value.rad() * sum(map(abs, self.centres[variable]))
            least, most = (arb(self._maximum(middle, sign)) for sign in (-1, 1))
            return offset - least - radius, offset + most + radius
        for variable, value in row.items():
            centre, half = self.centres[variable]
            offset += value * centre
            radius += abs(value) * half
        return offset - radius, offset + radius

    def _maximum(self, objective: Mapping[int, fmpq], sign: int) -> fmpq:
        assert self.polyhedron
        most = self.polyhedron.maximum({variable: sign * c for variable, c in objective.items()})
        assert most is not None  # the box bounds every variable of the objective
        return most

    def _half_open(self, row: Row, offset: arb) -> Range:
        lo: arb | None = offset
        hi: arb | None = offset
        for variable, value in row.items():
            side = self.box.get(variable, LINE)
            ends: list[arb | None]
            if side.bounded:
                centre, half = self.centres[variable]
                ends = [value * centre - abs(value) * half, value * centre + abs(value) * half]
            elif value.is_zero():
                continue
            elif value > 0 or value < 0:
                found = [None if end is None else value * arb(end) for end in side[:2]]
                ends = found if value > 0 else found[::-1]
            else:
                return None, None
            lo = None if lo is None or ends[0] is None else lo + ends[0]
            hi = None if hi is None or ends[1] is None else hi + ends[1]
        return lo, hi
