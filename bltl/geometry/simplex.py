"""Exact linear programming: the simplex method with Bland's rule, which cannot cycle."""

from collections.abc import Mapping, Sequence

from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO

Row = dict[int, fmpq]  # an affine function: variable -> coefficient
CONSTANT = -1  # the key of a row's constant term; variables are not negative


class Polyhedron:
    """The points at which every row is at least 0."""

    def __init__(self, rows: Sequence[Row]) -> None:
        # Each row of the tableau gives a basic variable in terms of the others, which are 0.
        # Variables from `first_slack` on must stay non-negative; the original ones are free.
        self.first_slack = 1 + max((v for row in rows for v in row), default=0)
        self.rows = {
            self.first_slack + 1 + i: {v: c for v, c in row.items() if c}
            for i, row in enumerate(rows)
        }
        self.goal: Row = {}
        for slack in list(self.rows):
            if free := [v for v in self.rows[slack] if CONSTANT < v < self.first_slack]:
                self._pivot(slack, min(free))
        self.feasible = self._find_vertex()

    def maximum(self, objective: Mapping[int, fmpq]) -> fmpq | None:
        """None if it is unbounded. The polyhedron must be feasible."""
        self.goal = {}
        for variable, weight in objective.items():
            if variable >= self.first_slack and weight:
                return None
            _add(self.goal, self.rows.get(variable, {variable: ONE}), weight)
        if any(CONSTANT < variable < self.first_slack for variable in self.goal):
            return None
        return self.goal.get(CONSTANT, ZERO) if self._climb() else None

    def value(self, variable: int) -> fmpq:
        """A coordinate of the current vertex."""
        if variable >= self.first_slack:
            return ZERO
        return self.rows.get(variable, {}).get(CONSTANT, ZERO)

    def _slacks(self) -> list[int]:
        return [variable for variable in self.rows if variable >= self.first_slack]

    def _find_vertex(self) -> bool:
        """Relax every row by one extra variable, then drive that variable to 0."""
        worst = min(self._slacks(), key=lambda s: self.rows[s].get(CONSTANT, ZERO), default=None)
        if worst is None or self.rows[worst].get(CONSTANT, ZERO) >= 0:
            return True
        extra = self.first_slack
        for slack in self._slacks():
            self.rows[slack][extra] = ONE
        self.goal = {extra: -ONE}
        self._pivot(worst, extra)
        self._climb()
        if self.goal.get(CONSTANT, ZERO) < 0:
            return False
        # It is the first slack, so Bland's rule took it out of the basis as soon as it reached 0.
        assert extra not in self.rows
        for row in self.rows.values():
            row.pop(extra, None)
        return True

    def _climb(self) -> bool:
        while rising := [v for v, c in self.goal.items() if v != CONSTANT and c > 0]:
            entering = min(rising)
            blocking = [
                (self.rows[slack].get(CONSTANT, ZERO) / -slope, slack)
                for slack in self._slacks()
                if (slope := self.rows[slack].get(entering, ZERO)) < 0
            ]
            if not blocking:
                return False
            self._pivot(min(blocking)[1], entering)
        return True

    def _pivot(self, leaving: int, entering: int) -> None:
        row = self.rows.pop(leaving)
        slope = row.pop(entering)
        solved = {variable: -value / slope for variable, value in row.items()}
        solved[leaving] = 1 / slope
        for other in (*self.rows.values(), self.goal):
            if entering in other:
                _add(other, solved, other.pop(entering))
        self.rows[entering] = solved


def _add(row: Row, other: Row, weight: fmpq) -> None:
    for variable, value in other.items():
        if total := row.get(variable, ZERO) + weight * value:
            row[variable] = total
        else:
            row.pop(variable, None)
