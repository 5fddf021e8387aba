"""The part of a problem that a lattice must follow, in the lattice's own coordinates.

Guarantee: the states that are left out affect no letter and no kept state, and stay defined. So
the kept ones alone decide the risk. A frame is an exact, invertible change of coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq, fmpq_mat

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr, Variable
from bltl.algebra.noise import Distribution
from bltl.algebra.sets import Set
from bltl.automata.status import Row, Status
from bltl.geometry.intervals import Interval
from bltl.model.ir import Choice
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal

Frame = Mapping[int, Mapping[int, fmpq]]
Freedom = Interval | tuple[fmpq, ...]  # the values that an adversary may pick


@dataclass(frozen=True)
class Motion:
    """The next value of each axis, and what the variables other than states stand for."""

    updates: Mapping[int, Expr]
    laws: Mapping[int, Distribution | Choice]
    adversary: Mapping[int, Freedom]

    @cached_property
    def expressions(self) -> list[Expr]:
        """The updates, and the chances of the draws that they read."""
        chances = (law.chances for law in self.read_laws.values() if isinstance(law, Choice))
        return [*self.updates.values(), *(chance for row in chances for chance in row)]

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(update.variables for update in self.updates.values()))

    @cached_property
    def read_laws(self) -> dict[int, Distribution | Choice]:
        return {v: law for v, law in self.laws.items() if v in self.variables}

    @cached_property
    def uses_step(self) -> bool:
        return any(expr.uses_step for expr in self.expressions)

    def rewritten(self, values: Mapping[int, Expr], step: int | None = None) -> Motion:
        def rewrite(expr: Expr) -> Expr:
            expr = graph.at_step(expr, step) if step is not None and expr.uses_step else expr
            return expr if expr.variables.isdisjoint(values) else graph.substitute(expr, values)

        laws = {
            v: replace(law, chances=tuple(map(rewrite, law.chances)))
            if isinstance(law, Choice)
            else law
            for v, law in self.read_laws.items()
        }
        return Motion({v: rewrite(f) for v, f in self.updates.items()}, laws, self.adversary)


def states_that_matter(problem: Problem) -> list[int]:
    """Those that letters read or that may be undefined, and all that they depend on."""
    system = problem.system
    regions = [region for labels in problem.dfa.partitions for region in labels.sets]
    regions += [system.domain.region] if system.domain else []
    pending = [variable for region in regions for variable in sets.variables(region)]
    pending += [index for index, state in enumerate(system.states) if not state.update.total]
    found: set[int] = set()
    while pending:
        if (variable := pending.pop()) not in found:
            found.add(variable)
            if variable < problem.dimension:
                pending += system.states[variable].update.variables
            elif isinstance(law := system.noise_at.get(variable), Choice):
                pending += [each for chance in law.chances for each in chance.variables]
    return sorted(variable for variable in found if variable < problem.dimension)


class Reduction:
    def __init__(self, problem: Problem, frame: Frame | None = None) -> None:
        self.problem, self.frame = problem, frame or {}
        self.states = states_that_matter(problem)
        self._in_axes = self._inverse()
        system = problem.system
        adversary: dict[int, Freedom] = dict(problem.disturbances)
        if problem.negated:
            for index, each in system.input_at.items():
                adversary[index] = each.values or Interval(each.lo, each.hi)
        updates = self._measured({index: system.states[index].update for index in self.states})
        self.motion = Motion(updates, system.noise_at, adversary).rewritten(self._in_axes)
        self.controlled = bool(system.inputs) and not problem.negated
        # A run that has met the formula still fails if a state then becomes undefined.
        self.follows_winners = not (
            problem.negated or problem.spec.unbounded or problem.always_defined
        )
        self._exits: dict[tuple[int, int], list[tuple[int | None, Set]]] = {}

    def _inverse(self) -> dict[int, Expr]:
        axes = sorted(self.frame)
        if not axes:
            return {}
        if not all(set(row) <= set(axes) <= set(self.states) for row in self.frame.values()):
            raise Refusal("its frame is not square, or names a state that does not matter")
        matrix = fmpq_mat([[self.frame[i].get(j, 0) for j in axes] for i in axes])
        if matrix.det() == 0:
            raise Refusal("its frame cannot be inverted")
        inverse = matrix.inv()
        return {
            state: graph.linear((inverse[i, j], Variable(axis)) for j, axis in enumerate(axes))
            for i, state in enumerate(axes)
        }

    def _measured(self, values: Mapping[int, Expr]) -> dict[int, Expr]:
        """From a value for each state, the value along each axis."""
        found = dict(values)
        for axis, row in self.frame.items():
            found[axis] = graph.linear((c, values[state]) for state, c in sorted(row.items()) if c)
        return found

    @cached_property
    def entry(self) -> Motion:
        """From the states that are not drawn, through the draws, to the axes at step 0."""
        initial, first = self.problem.spec.initial, len(self.problem.system.names)
        values: dict[int, Expr] = {state: Variable(state) for state in self.states}
        laws = dict(enumerate(initial.draws if initial else (), first))
        draws = {index - first: Variable(index) for index in laws}
        for state in values.keys() & self.drawn:
            assert initial is not None
            values[state] = graph.substitute(graph.of_poly(initial.drawn[state]), draws)
        return Motion(self._measured(values), laws, {})

    @property
    def drawn(self) -> frozenset[int]:
        initial = self.problem.spec.initial
        return frozenset(initial.drawn if initial else ())

    @property
    def needs_entry(self) -> bool:
        return bool(self.drawn or self.frame or self.controlled or self.problem.spec.unbounded)

    def in_axes(self, region: Set) -> Set:
        return graph.substitute(region, self._in_axes) if self._in_axes else region

    def is_followed(self, status: Status) -> bool:
        return status is Status.OPEN or (status is Status.WON and self.follows_winners)

    def status_after(self, step: int) -> Row:
        problem = self.problem
        return problem.lasting_status if problem.spec.unbounded else problem.status[step + 1]

    def exits(self, step: int, state: int) -> list[tuple[int | None, Set]]:
        """Where a run that reads a letter goes on, and in which DFA state. None is a loss.

        On the rest of the space it has won.
        """
        after = self.status_after(step)
        is_last = not self.problem.spec.unbounded and step + 1 == self.problem.spec.horizon
        if is_last or (state, id(after)) not in self._exits:
            found = self._exits_to(after, state, self.follows_winners and not is_last)
            if is_last:
                return found
            self._exits[state, id(after)] = found
        return self._exits[state, id(after)]

    def _exits_to(self, after: Row, state: int, winners: bool) -> list[tuple[int | None, Set]]:
        domain = self.problem.system.domain
        found: list[tuple[int | None, Set]] = []
        for target, guard in self.problem.guards(state).items():
            if after[target] is Status.LOST:
                found.append((None, guard))
            elif after[target] is Status.OPEN:
                found.append((target, guard))
            elif winners and domain and domain.stops:  # a run that leaves it has ended
                found.append((target, sets.intersection(guard, domain.region)))
            elif winners:
                found.append((target, guard))
        return [(target, self.in_axes(guard)) for target, guard in found]
