"""Sets and steps of any model in polynomial terms (docs/proof.md, "Other functions").

Guarantee: every point of a cell lies in one of its transitions. There, for some value of each
remainder, each outcome happens with at least its chance and leads to the states that it gives,
all defined. The chance that is left over is the last outcome, which has no states.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from flint import fmpq

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import ZERO
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells, simplified
from bltl.geometry.intervals import Box, Interval, enclose
from bltl.model.ir import Choice
from bltl.obligations import slices
from bltl.obligations.comparing import UNIT, Enclosure, Site, SplitCell, SplitNoise
from bltl.obligations.enclosing import Evaluator
from bltl.obligations.features import regions_of
from bltl.obligations.problem import Dynamics, Problem
from bltl.obligations.slices import Law, Slice

SURE = Poly.constant(1)
MOST_ORDER = 24
_ATTEMPTS = 1_024  # parts of one cell, and cases of the noise on one part
_VALUES = 256  # of one draw
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Outcome:
    """One case of the noise. In a condition it stands for chance * E function(dynamics)."""

    function: str | None = None
    dynamics: Dynamics | None = None  # None is the identity
    chance: Poly = SURE
    noises: Mapping[int, Law] = field(default_factory=dict)  # the independent draws that are left
    lost: bool = False  # the run counts as lost, and the function as 1


@dataclass(frozen=True)
class Transition:
    cell: Cell  # of states, disturbances, and the remainders that do not depend on noise
    outcomes: tuple[Outcome, ...]
    enclosures: tuple[Enclosure, ...] = ()
    unenclosed: tuple[Expr, ...] = ()  # terms that cost an outcome, to be named to the user

    def image(self, outcome: Outcome) -> dict[int, Interval]:
        """A box around the states that an outcome leads to."""
        box = {**self.cell.bounds, **{each.variable: UNIT for each in self.enclosures}}
        box |= {variable: Interval(*law.support()) for variable, law in outcome.noises.items()}
        return {i: enclose(each, box).widened(15) for i, each in enumerate(outcome.dynamics or ())}


def spare_variable(problem: Problem) -> int:
    """Stands for a state that is not followed. Remainders and a start's draws come after it."""
    return len(problem.system.names)


def adversaries(problem: Problem) -> Box:
    """The variables over which a condition takes the worst."""
    return {**problem.disturbances, **problem.inputs}


def relevant_states(problem: Problem) -> list[int]:
    """The states that a set reads or that may be undefined, and all that feed them."""
    system = problem.system
    found = {v for region, _ in regions_of(problem.spec) for v in sets.variables(region)}
    for index, state in enumerate(system.states):
        if not (state.update.total or state.polynomial):
            found |= read_by(problem, index)
    pending = sorted(found)
    while pending:
        fresh = read_by(problem, pending.pop()) - found
        found |= fresh
        pending += fresh
    return sorted(found)


def variables_read(problem: Problem, state: int) -> set[int]:
    """All on which this state's next value depends, through the chances of a draw too."""
    used = set(problem.system.states[state].update.variables)
    for variable in sorted(used):
        law = problem.system.noise_at.get(variable)
        if isinstance(law, Choice):
            used.update(*(chance.variables for chance in law.chances))
    return used


def read_by(problem: Problem, state: int) -> set[int]:
    """The states on which this one's next value depends."""
    return {v for v in variables_read(problem, state) if v < problem.dimension}


def cover(problem: Problem, region: Set, within: Cell, steps: range, order: int) -> list[Cell]:
    """Cells that hold every point of `within` that is in the set at one of the steps."""
    region = at_steps(region, steps)
    if sets.polynomial(region):
        return cells(region, within)

    def holds(site: Site) -> bool | None:
        return Evaluator(site, {}, {}).holds(region)

    found = []
    for cell in cells(sets.relaxed(region), within):
        for site, answer in _parts(problem, cell, steps, order, holds):
            if answer is not False:
                found.append(site.cell)
    return simplified(found)


def at_steps(region: Set, steps: range) -> Set:
    return graph.at_step(region, steps[0]) if len(steps) == 1 and sets.uses_step(region) else region


def transitions(
    problem: Problem, cell: Cell, steps: range, order: int, modes: Collection[int] = ()
) -> list[Transition]:
    """The update, at any of the steps. Discrete noise is gone through where it feeds a mode."""
    if is_plain(problem) and not modes:
        return plain_transitions(problem, cell, disjoint=False)
    followed = {*relevant_states(problem), *modes}
    for index, state in enumerate(problem.system.states):
        if not (state.update.total or state.polynomial):
            followed.add(index)
    return partial_transitions(problem, cell, steps, order, followed, modes)


def partial_transitions(
    problem: Problem,
    cell: Cell,
    steps: range,
    order: int,
    states: Collection[int],
    modes: Collection[int] = (),
) -> list[Transition]:
    """The update of these states alone. It says nothing of whether the others stay defined."""
    system = problem.system
    updates = [s.update if index in states else None for index, s in enumerate(system.states)]
    step = _Step(problem, updates, system.noise_at, order, modes)
    parts = _parts(problem, cell.inside(adversaries(problem)), steps, order, step.on)
    return [transition for _, transition in parts]


def is_plain(problem: Problem) -> bool:
    """Whether the update is piecewise polynomial, with noise of constant laws."""
    return "update" not in problem.features and "choice" not in problem.features


def plain_transitions(problem: Problem, cell: Cell, disjoint: bool) -> list[Transition]:
    laws = {v: law for v, law in problem.system.noise_at.items() if not isinstance(law, Choice)}
    return [
        Transition(part.inside(adversaries(problem)), (Outcome(None, dynamics, SURE, laws),))
        for part, dynamics in problem.branches(cell, disjoint)
    ]


def drawing(problem: Problem, cell: Cell, modes: Collection[int]) -> Transition:
    """The draw of the start, as a step that comes before the first."""
    initial, first = problem.spec.initial, spare_variable(problem) + 1
    assert initial is not None
    laws = dict(enumerate(initial.draws, first))
    renumbered = {variable - first: Poly.variable(variable) for variable in laws}
    updates: list[Expr | None] = [graph.Variable(index) for index in range(problem.dimension)]
    for index, poly in initial.drawn.items():
        updates[index] = graph.of_poly(poly.substitute(renumbered))
    site = Site(cell, {}, range(1), 0, first + len(laws), {})
    return _Step(problem, updates, laws, 0, modes).on(site)


def _parts(
    problem: Problem, whole: Cell, steps: range, order: int, work: Callable[[Site], _Found]
) -> Iterator[tuple[Site, _Found]]:
    """Split the cell until the work is done on each part."""
    if not 0 <= order <= MOST_ORDER:
        raise ValueError("the degree of the enclosures is out of range")
    pending: list[tuple[Cell, dict[Hashable, bool]]] = [(whole, {})]
    clearances: dict[Expr, fmpq] = {}
    for _ in range(_ATTEMPTS):
        limits.check_time()
        cell, facts = pending.pop()
        site = Site(cell, facts, steps, order, spare_variable(problem) + 1, clearances)
        try:
            yield site, work(site)
        except SplitCell as split:
            for region, truth in ((split.fails, False), (split.holds, True)):
                pending += [(part, {**facts, split.fact: truth}) for part in cells(region, cell)]
        if not pending:
            return
    raise limits.TooLarge(f"an expression has more than {_ATTEMPTS // 2} branches")


@dataclass(frozen=True)
class _Case:
    draws: Mapping[int, fmpq | Slice]
    chances: Mapping[int, Poly]  # of each of those; the draws are independent


@dataclass(frozen=True)
class _Step:
    problem: Problem
    updates: Sequence[Expr | None]  # None for a state that is not followed
    laws: Mapping[int, Law | Choice]
    order: int
    modes: Collection[int]

    def on(self, site: Site) -> Transition:
        outcomes: list[Outcome] = []
        pending = self._choices(site)
        for _ in range(_ATTEMPTS):
            if not pending:
                return self._transition(site, outcomes)
            case = pending.pop()
            try:
                outcome = self._outcome(site, case)
            except SplitNoise as split:
                pending += reversed(self._divided(case, split))
                continue
            if outcome is not None:
                outcomes.append(outcome)
        raise limits.TooLarge(f"the noise of one step has more than {_ATTEMPTS // 2} cases")

    def _choices(self, site: Site) -> list[_Case]:
        """The cases of the draws whose chances depend on the state; none if those may be wrong."""
        cases, evaluator = [_Case({}, {})], Evaluator(site, {}, {})
        used = {v for update in self.updates if update is not None for v in update.variables}
        for variable, law in self.laws.items():
            if not isinstance(law, Choice) or variable not in used:
                continue
            total = graph.add(*law.chances)
            demands = [(chance, ZERO) for chance in law.chances] + [(graph.negate(total), fmpq(-1))]
            if not all(evaluator.at_least(*demand) for demand in demands):
                return []
            cases = [
                _Case({**case.draws, variable: value}, {**case.chances, variable: poly})
                for case in cases
                for value, chance in zip(law.values, law.chances, strict=True)
                if (poly := evaluator.value(chance)) is not None and poly.terms
            ]
            if len(cases) > _ATTEMPTS:
                raise limits.TooLarge(f"the noise of one step has more than {_ATTEMPTS} cases")
        return cases

    def _laws(self, case: _Case) -> dict[int, Law]:
        known = {**self.laws, **case.draws}
        return {v: law for v, law in known.items() if not isinstance(law, fmpq | Choice)}

    def _outcome(self, site: Site, case: _Case) -> Outcome | None:
        laws = self._laws(case)
        evaluator, dynamics = Evaluator(site, laws, case.draws), []
        for index, update in enumerate(self.updates):
            if update is None:
                dynamics.append(Poly.variable(spare_variable(self.problem)))
                continue
            poly = evaluator.value(update)
            if poly is None:
                return None
            if index in self.modes:
                evaluator.compare.enumerate_noise(poly)
            dynamics.append(poly)
        chance = SURE
        for factor in case.chances.values():
            chance = chance.times_checked(factor)
        return Outcome(None, tuple(dynamics), chance, laws)

    def _divided(self, case: _Case, split: SplitNoise) -> list[_Case]:
        variable, law = split.variable, self._laws(case)[split.variable]
        rare = fmpq(1, 10 ** (self.order + 1))  # about as small as the remainders are
        if slices.is_countable(law):
            parts = slices.values_of(law, rare, _VALUES)
        elif split.points:
            parts = slices.cut(law, list(split.points))
        else:
            parts = [slices.between(law, *slices.bulk(law, rare))]
        return [
            _Case({**case.draws, variable: part}, {**case.chances, variable: Poly.constant(chance)})
            for part, chance in parts
            if chance > 0
        ]

    def _transition(self, site: Site, outcomes: list[Outcome]) -> Transition:
        rest = SURE - Poly.total(outcome.chance for outcome in outcomes)
        if rest.terms:
            outcomes = [*outcomes, Outcome(chance=rest, lost=True)]
        unenclosed = tuple(site.unenclosed) if rest.terms else ()
        remainders = {each.variable: UNIT for each in site.enclosures if not each.noisy}
        cell = site.cell.inside(remainders)
        return Transition(cell, tuple(outcomes), tuple(site.enclosures), unenclosed)
