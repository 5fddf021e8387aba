"""Changes of coordinates under which a noise that several states share moves one axis only."""

from __future__ import annotations

from itertools import permutations

from flint import fmpq

from bltl.algebra.graph import Expr, Form, Sum
from bltl.algebra.numbers import ONE, ZERO
from bltl.methods.lattice.structure import Structure, borders_of
from bltl.proof.lattice.forms import is_affine
from bltl.proof.lattice.reduction import Frame

Row = dict[int, fmpq]


def unsharing_frame(structure: Structure) -> Frame | None:
    """By elimination on the terms that hold noise. Axes with borders are kept if they can be."""
    shared, states = set(structure.roles.gridded), structure.interpolated
    noises = shared | set(structure.roles.smoothed)
    if not shared or structure.reduction.controlled:
        return None
    terms: dict[Expr, Row] = {}
    for state in states:
        update = structure.motion.updates[state]
        for coefficient, term in update.terms if isinstance(update, Sum) else ((ONE, update),):
            movable = term.form is not Form.BRANCHING and is_affine(term, noises)
            if movable and not term.variables.isdisjoint(noises):
                terms.setdefault(term, {})[state] = coefficient
    columns = sorted(terms.values(), key=len, reverse=True)
    bordered = borders_of(structure.regions).keys()

    def faults(rows: dict[int, Row]) -> tuple[int, int, int]:
        moved = [sum(_along(row, column) != 0 for row in rows.values()) for column in columns]
        changed = [state for state, row in rows.items() if len(row) > 1]
        return sum(count > 1 for count in moved), len(bordered & changed), len(changed)

    plain = {state: {state: ONE} for state in states}
    best = min((_eliminated(plain, columns, order) for order in permutations(states)), key=faults)
    return best if faults(best)[0] < faults(plain)[0] else None


def _along(row: Row, column: Row) -> fmpq:
    return sum((weight * column.get(state, ZERO) for state, weight in row.items()), ZERO)


def _eliminated(
    plain: dict[int, Row], columns: list[Row], order: tuple[int, ...]
) -> dict[int, Row]:
    rows, free = dict(plain), list(order)
    for column in columns:
        pivot = next((state for state in free if _along(rows[state], column)), None)
        if pivot is None:
            continue
        free.remove(pivot)
        for state, row in rows.items():
            if state != pivot and (ratio := _along(row, column) / _along(rows[pivot], column)):
                mixed = {s: row.get(s, ZERO) - ratio * rows[pivot].get(s, ZERO) for s in rows}
                rows[state] = {s: weight for s, weight in mixed.items() if weight}
    return rows
