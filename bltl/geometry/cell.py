"""A cell: a box cut by further polynomial inequalities.

Guarantee: `empty` is true only of a cell with no point, and `bounds` contains the cell. Both come
from exact intervals, exact linear programs and completed squares, never from sampling.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from flint import arb, fmpq, fmpq_mat

from bltl.algebra import sets
from bltl.algebra.numbers import ONE, ZERO, precision, round_up, show, upper_end
from bltl.algebra.polynomial import Monomial, Poly
from bltl.algebra.sets import Constraint, Set
from bltl.geometry.intervals import LINE, Box, Interval, enclose
from bltl.geometry.simplex import CONSTANT, Polyhedron, Row

_BISECTIONS = 60


def side_of(constraint: Constraint) -> tuple[int, Interval] | None:
    """The constraint as a bound on one variable, if it is one."""
    poly = constraint.poly
    if poly.degree != 1 or len(poly.variables) != 1:
        return None
    ((variable, slope),) = poly.slopes.items()
    end = -poly.offset / slope
    if slope > 0:
        return variable, Interval(end, None, constraint.strict)
    return variable, Interval(None, end, False, constraint.strict)


def walls(box: Box) -> list[Constraint]:
    found = []
    for variable, side in sorted(box.items()):
        if side.lo is not None:
            found.append(Constraint(Poly.variable(variable) - side.lo, side.lo_open))
        if side.hi is not None:
            found.append(Constraint(-Poly.variable(variable) + side.hi, side.hi_open))
    return found


@dataclass(frozen=True)
class Cell:
    box: Box = field(default_factory=dict)
    others: tuple[Constraint, ...] = ()

    def cut(self, constraints: Iterable[Constraint]) -> Cell:
        sides, others = [], dict.fromkeys(self.others)
        for constraint in constraints:
            if side := side_of(constraint):
                sides.append(side)
            else:
                others[constraint] = None
        return Cell(self.box, tuple(others))._narrowed(sides)

    def inside(self, box: Box) -> Cell:
        return self._narrowed(box.items())

    def meet(self, other: Cell) -> Cell:
        return self.inside(other.box).cut(other.others)

    def closure(self) -> Cell:
        box = {variable: side.closure() for variable, side in self.box.items()}
        return Cell(box, tuple(Constraint(other.poly, False) for other in self.others))

    def _narrowed(self, sides: Iterable[tuple[int, Interval]]) -> Cell:
        box = dict(self.box)
        for variable, side in sides:
            if side != LINE:
                box[variable] = side.meet(box[variable]) if variable in box else side
        return Cell(box, self.others)

    def constraints(self) -> list[Constraint]:
        """Walls by variable, the lower one first, and then the others."""
        return [*walls(self.box), *self.others]

    def as_set(self) -> Set:
        return sets.intersection(*self.constraints())

    def text(self, names: Sequence[str]) -> str:
        parts = []
        for variable, side in sorted(self.box.items()):
            if side.pinned:
                parts.append(f"{names[variable]} == {show(side.ends[0])}")
            elif side.bounded:
                below, above = ("<" if is_open else "<=" for is_open in side[2:])
                lo, hi = map(show, side.ends)
                parts.append(f"{lo} {below} {names[variable]} {above} {hi}")
            else:
                parts += [sets.text(wall, names) for wall in walls({variable: side})]
        return " and ".join([*parts, *(sets.text(other, names) for other in self.others)]) or "true"

    @property
    def linear(self) -> bool:
        return all(other.poly.degree == 1 for other in self.others)

    def implies(self, region: Set) -> bool:
        """True only if the cell lies in the region. A quick test that may miss."""
        if isinstance(region, sets.Test):
            return False
        if not isinstance(region, Constraint):
            combine = all if isinstance(region, sets.Intersection) else any
            return combine(self.implies(part) for part in region.parts)
        if side := side_of(region):
            return self.box.get(side[0], LINE).within(side[1])
        return region in self.others or _holds_on(region, self.box)

    def within(self, other: Cell) -> bool:
        in_box = all(self.box.get(v, LINE).within(side) for v, side in other.box.items())
        return in_box and all(map(self.implies, other.others))

    @cached_property
    def empty(self) -> bool:
        if any(side.empty for side in self.box.values()):
            return True
        if not self.others:
            return False
        if any(_fails_on(other, self.box) for other in self.others):
            return True
        if self._has_slack():
            return False
        if self.relaxed_point() is None:
            return True
        if self.linear:
            return False
        boxed = Cell(self.bounds, self.others)
        return _refuted_by_bisection(self.others, boxed.box) or boxed.relaxed_point() is None

    def _has_slack(self) -> bool:
        """Whether a lone linear cut leaves room in the box, which spares a linear program."""
        if len(self.others) != 1 or not self.linear:
            return False
        top = enclose(self.others[0].poly, self.box).hi
        return top is None or top > 0

    def relaxed_point(self) -> dict[int, fmpq] | None:
        """Treat each monomial as a variable, and meet every constraint with that freedom.

        None proves the cell empty. If the cell is linear, the result extends to a point of it.
        """
        used = {variable for other in self.others for variable in other.poly.variables}
        constraints = [*walls({v: self.box[v] for v in used if v in self.box}), *self.others]
        columns: dict[Monomial, int] = {(): CONSTANT}
        rows: list[Row] = [{CONSTANT: ONE, 0: -ONE}]  # column 0 is the room in strict rows
        for constraint in constraints:
            row = {columns.setdefault(m, len(columns)): c for m, c in constraint.poly.terms.items()}
            rows.append({**row, 0: -ONE} if constraint.strict else row)
        for monomial, column in columns.items():
            if sum(exponent for _, exponent in monomial) > 1:
                lo, hi, _, _ = enclose(Poly({monomial: ONE}), self.box)
                rows += [] if lo is None else [{column: ONE, CONSTANT: -lo}]
                rows += [] if hi is None else [{column: -ONE, CONSTANT: hi}]
        relaxed = Polyhedron(rows)
        if not relaxed.feasible or (relaxed.maximum({0: ONE}) or ZERO) <= 0:
            return None
        return {v: relaxed.value(columns[m]) for v in used if (m := ((v, 1),)) in columns}

    def polyhedron(self) -> Polyhedron:
        """The closure of the linear constraints."""
        linear = [c.poly for c in self.constraints() if c.poly.degree == 1]
        return Polyhedron([{**poly.slopes, CONSTANT: poly.offset} for poly in linear])

    @cached_property
    def bounds(self) -> Box:
        """A box around the cell."""
        cell = Cell(self.box, self.others)
        for other in self.others:
            if other.poly.degree > 1:
                cell = cell.inside(_ellipsoid_box(other.poly) or _root_box(other.poly, cell.box))
        used = {v for other in self.others if other.poly.degree == 1 for v in other.poly.variables}
        if not used or not (polyhedron := cell.polyhedron()).feasible:
            return cell.box
        found = {}
        for variable in sorted(used):
            least = polyhedron.maximum({variable: -ONE})
            found[variable] = Interval(least and -least, polyhedron.maximum({variable: ONE}))
        return cell.inside(found).box

    def tightened(self) -> Cell:
        """The same set, with its box as small as can be shown and no idle constraint."""
        return Cell(self.bounds, tuple(c for c in self.others if not _holds_on(c, self.bounds)))


def _holds_on(constraint: Constraint, box: Box) -> bool:
    least = enclose(constraint.poly, box).lo
    return least is not None and (least > 0 if constraint.strict else least >= 0)


def _fails_on(constraint: Constraint, box: Box) -> bool:
    return _holds_on(Constraint(-constraint.poly, not constraint.strict), box)


def _refuted_by_bisection(constraints: Sequence[Constraint], box: Box) -> bool:
    if any(side.empty for side in box.values()):
        return True
    used = sorted({variable for each in constraints for variable in each.poly.variables})
    axes = [v for v in used if box.get(v, LINE).bounded and not box[v].pinned]
    pending = [(0, box)]
    for _ in range(_BISECTIONS):
        depth, part = pending.pop()
        if not any(_fails_on(constraint, part) for constraint in constraints):
            if not axes or all(_holds_on(constraint, part) for constraint in constraints):
                return False
            axis = axes[depth % len(axes)]
            lo, hi = part[axis].ends
            halves = Interval(lo, (lo + hi) / 2), Interval((lo + hi) / 2, hi)
            pending += [(depth + 1, {**part, axis: half}) for half in halves]
        if not pending:
            return True
    return False


def _root(value: fmpq, order: int) -> fmpq:
    """At least value^(1/order), and equal to it when that is a short decimal."""
    if value <= 0:
        return ZERO
    with precision(100):
        above = upper_end(arb(value).root(order))
    short = round_up(above * (1 - fmpq(1, 10**20)), 12)
    return short if short**order >= value else round_up(above, 12)


def _ellipsoid_box(poly: Poly) -> Box:
    """The box around poly >= 0, if poly = c + b.x - x.Qx with Q positive definite."""
    order = sorted(poly.variables)
    size, place = len(order), {variable: i for i, variable in enumerate(order)}
    if poly.degree != 2 or size > 100:
        return {}
    entries = [[ZERO] * size for _ in order]
    for monomial, value in poly.terms.items():
        factors = [place[v] for v, exponent in monomial for _ in range(exponent)]
        if len(factors) == 2:
            entries[factors[0]][factors[1]] -= value / 2
            entries[factors[1]][factors[0]] -= value / 2
    if any(fmpq_mat([row[:k] for row in entries[:k]]).det() <= 0 for k in range(1, size + 1)):
        return {}
    inverse = fmpq_mat(entries).inv()
    centre = inverse * fmpq_mat([[poly.slopes.get(variable, ZERO) / 2] for variable in order])
    top = poly.evaluate({variable: centre[i, 0] for variable, i in place.items()})
    if top < 0:
        return {order[0]: Interval(ONE, ZERO)}
    radii = {variable: _root(top * inverse[i, i], 2) for variable, i in place.items()}
    return {v: Interval(centre[i, 0] - radii[v], centre[i, 0] + radii[v]) for v, i in place.items()}


def _root_box(poly: Poly, box: Box) -> Box:
    """Bound each x whose highest power in poly >= 0 is even, alone and negative.

    With poly <= -a x^n + sum(c_k |x|^k) over m terms, |x| <= max (m c_k / a)^(1/(n-k)).
    """
    found = {}
    for variable in poly.variables:
        layers: dict[int, dict[Monomial, fmpq]] = {}
        for monomial, value in poly.terms.items():
            rest = tuple(pair for pair in monomial if pair[0] != variable)
            layers.setdefault(dict(monomial).get(variable, 0), {})[rest] = value
        ranges = {power: enclose(Poly(terms), box) for power, terms in layers.items()}
        top = max(ranges)
        lead = ranges.pop(top).hi
        sizes = {
            power: side.hi if power % 2 == 0 else max(map(abs, side.ends)) if side.bounded else None
            for power, side in ranges.items()
        }
        if top % 2 == 0 and lead is not None and lead < 0 and None not in sizes.values():
            roots = (_root(len(sizes) * c / -lead, top - k) for k, c in sizes.items() if c)
            radius = max(roots, default=ZERO)
            found[variable] = Interval(-radius, radius)
    return found
