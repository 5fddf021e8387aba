"""What the form of a model says about its lattices: modes, borders, and the role of each noise."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.graph import Call, Expr, If
from bltl.algebra.noise import Distribution, Normal, Poisson, Uniform
from bltl.algebra.numbers import ONE, ZERO
from bltl.algebra.sets import Constraint, Set
from bltl.geometry.cell import Cell, side_of
from bltl.geometry.cover import each_cell
from bltl.geometry.intervals import LINE, Box, Interval, hull
from bltl.limits import TooLarge
from bltl.model.ir import Choice
from bltl.proof.lattice.format import Border
from bltl.proof.lattice.forms import common_grain, fixed_scale, grain_of, is_affine
from bltl.proof.lattice.reduction import Motion, Reduction

_FEW_ATOMS = 6  # up to here, enumerating a noise is both quicker and tighter than smoothing it
_MANY_ATOMS = 400  # beyond this, an axis of planes is coarser but affordable
_GRAIN_ROUNDS = 8  # a grain that still shrinks after these is taken to shrink for ever
_CELLS = 400  # of a set, for its bounding box


@dataclass(frozen=True)
class Roles:
    smoothed: tuple[int, ...]
    varying: tuple[int, ...]  # those of the smoothed whose scale is not one number
    gridded: tuple[int, ...]  # with an axis of planes
    counted: tuple[int, ...]  # Poisson counts, with an axis of points
    outcomes: int  # of all the enumerated noises together


def bounding_box(region: Set) -> Box | None:
    """None if the set is empty."""
    try:
        cells = list(islice(each_cell(sets.relaxed(region)), _CELLS))
    except TooLarge:
        return {}
    if len(cells) == _CELLS:
        return {}
    return hull(cell.bounds for cell in cells) if cells else None


def borders_of(regions: Iterable[Set]) -> dict[int, list[Border]]:
    """The planes of comparisons in one variable. The first to name a plane says whose it is."""
    found: dict[int, dict[fmpq, Border]] = {}
    for region in regions:
        for leaf in sets.leaves(region):
            if isinstance(leaf, Constraint) and (bound := side_of(leaf)):
                variable, side = bound
                value, above = (
                    (side.hi, side.hi_open) if side.lo is None else (side.lo, not side.lo_open)
                )
                assert value is not None
                found.setdefault(variable, {}).setdefault(value, Border(value, above))
    return {variable: list(borders.values()) for variable, borders in found.items()}


def breaks_of(motion: Motion) -> list[Set]:
    """Sets at whose edge an update may jump, or stop being defined."""
    found = []
    for node in graph.ordered(motion.expressions):
        if isinstance(node, If):
            found.append(node.condition)
        elif isinstance(node, Call) and (node.name == "sign" or not node.total):
            found.append(graph.nonnegative(node.args[0]))
    return found


def law_grain(law: Distribution | Choice) -> fmpq | None:
    if isinstance(law, Choice):
        return common_grain(law.values)
    if isinstance(law, Poisson):
        return ONE
    count = law.atom_count()
    if count is None or count > _MANY_ATOMS:
        return None
    return common_grain(value for value, _ in law.atoms() or ())


class Structure:
    """`continuous` names states that are to be interpolated, though they have a grain."""

    def __init__(self, reduction: Reduction, box: Box, continuous: Iterable[int] = ()) -> None:
        self.reduction, self.problem = reduction, reduction.problem
        self.states, self.motion = reduction.states, reduction.motion
        self.start = sets.intersection(self.problem.start, Cell(box).as_set())
        self._continuous = set(continuous)
        self._live: dict[tuple[int, ...], Box] = {}

    @cached_property
    def start_box(self) -> Box:
        return bounding_box(self.start) or {}

    @cached_property
    def start_grains(self) -> dict[int, fmpq]:
        """Of the states that take few values on the start set."""
        try:
            cells = list(islice(each_cell(sets.relaxed(self.start)), _CELLS))
        except TooLarge:
            return {}
        found = {}
        for state in self.states if 0 < len(cells) < _CELLS else ():
            sides = [cell.bounds.get(state, LINE) for cell in cells]
            if all(side.pinned for side in sides):
                found[state] = common_grain(side.ends[0] for side in sides)
        return found

    def _after(self, motion: Motion, known: Mapping[int, fmpq]) -> dict[int, fmpq]:
        grains = dict(known)
        for variable, law in motion.read_laws.items():
            if (grain := law_grain(law)) is not None:
                grains[variable] = grain
        for variable, free in motion.adversary.items():
            if not isinstance(free, Interval) or free.pinned:
                grains[variable] = common_grain(free.ends if isinstance(free, Interval) else free)
        for variable, each in self.problem.system.input_at.items():
            if each.values:
                grains[variable] = common_grain(each.values)
        steps = (0, 1, 2) if motion.uses_step else (0,)
        found = {}
        for state, update in motion.updates.items():
            parts = [grain_of(graph.at_step(update, step), grains) for step in steps]
            tabled = any(isinstance(node, graph.Lookup) for node in graph.ordered([update]))
            if state not in self._continuous and not tabled and None not in parts:
                found[state] = common_grain(part for part in parts if part is not None)
        return found

    @cached_property
    def grains(self) -> dict[int, fmpq]:
        """Of the axes that have single values at every step that is reached by a transition."""
        first = self.reduction.entry if self.reduction.needs_entry else self.motion
        grains = self._after(first, self.start_grains)
        for turn in range(_GRAIN_ROUNDS + len(self.states) + 1):
            later = self._after(self.motion, grains)
            merged = {s: common_grain([g, later[s]]) for s, g in grains.items() if s in later}
            if turn >= _GRAIN_ROUNDS:
                merged = {state: grain for state, grain in merged.items() if grain == grains[state]}
            if merged == grains:
                break
            grains = merged
        return {state: grain or ONE for state, grain in grains.items()}

    @property
    def interpolated(self) -> list[int]:
        return [state for state in self.states if state not in self.grains]

    def is_ranged(self, variable: int) -> bool:
        """Whether an adversary picks it from an interval."""
        free = self.motion.adversary.get(variable)
        return isinstance(free, Interval) and not free.pinned

    @cached_property
    def roles(self) -> Roles:
        return self.roles_in(self.motion)

    def roles_in(self, motion: Motion) -> Roles:
        smoothed: list[int] = []
        varying: dict[int, int] = {}  # by axis
        gridded, counted, outcomes = [], [], 1
        for variable, law in motion.read_laws.items():
            count = len(set(law.values)) if isinstance(law, Choice) else law.atom_count()
            users = [state for state, f in motion.updates.items() if variable in f.variables]
            update = motion.updates[users[0]]
            if (
                not isinstance(law, Choice)
                and (count is None or count > _FEW_ATOMS)
                and len(users) == 1
                and users[0] not in self.grains
                and is_affine(update, [*smoothed, variable])
            ):
                fixed = _has_fixed_scale(update, variable)
                # Other tails are too dear to enclose afresh for every row.
                quick = isinstance(law, Normal | Uniform) or len(self.interpolated) > 2
                if fixed or (quick and users[0] not in varying):
                    smoothed.append(variable)
                    varying |= {} if fixed else {users[0]: variable}
                    continue
            if isinstance(law, Poisson):
                counted.append(variable)
            elif count is not None and (count <= _MANY_ATOMS or isinstance(law, Choice)):
                outcomes *= count
            else:
                gridded.append(variable)
        return Roles(
            tuple(smoothed), tuple(varying.values()), tuple(gridded), tuple(counted), outcomes
        )

    def dfa_states(self, step: int) -> list[int]:
        """Those that may be in need of a table."""
        if not step and not self.problem.spec.unbounded:
            return [0]
        row = self.reduction.status_after(max(step - 1, 0))
        return [state for state in row if self.reduction.is_followed(row[state])]

    def guards(self, step: int) -> list[Set]:
        return [g for q in self.dfa_states(step) for _, g in self.reduction.exits(step, q)]

    def live_box(self, step: int) -> Box:
        """Beyond it, a run is lost as soon as it is read."""
        states = self.dfa_states(step)
        key = (id(self.reduction.status_after(step)), *states)
        if key not in self._live or self.regions_use_step:
            boxes = []
            for state in states:
                exits = self.reduction.exits(step, state)
                lost = sets.union(*(guard for target, guard in exits if target is None))
                if (box := bounding_box(graph.at_step(sets.complement(lost), step))) is not None:
                    boxes.append(box)
            self._live[key] = hull(boxes) if boxes else {}
        return self._live[key]

    @cached_property
    def regions(self) -> list[Set]:
        """All that letters test, in the lattice's coordinates."""
        system = self.problem.system
        found = [region for labels in self.problem.dfa.partitions for region in labels.sets]
        found += [system.domain.region] if system.domain else []
        return [self.reduction.in_axes(region) for region in found]

    @cached_property
    def regions_use_step(self) -> bool:
        return any(map(sets.uses_step, self.regions))

    def borders(self, steps: range, known: Mapping[int, Expr]) -> dict[int, list[Border]]:
        regions = [*self.regions, *self._breaks]
        if self.regions_use_step or self.motion.uses_step:
            sample = steps if len(steps) <= 4 else (steps[0], steps[-1])
            regions = [graph.at_step(region, step) for step in sample for region in regions]
        return borders_of(graph.substitute(r, known) if known else r for r in regions)

    @cached_property
    def _breaks(self) -> list[Set]:
        return breaks_of(self.motion)


def _has_fixed_scale(update: Expr, variable: int) -> bool:
    return fixed_scale(graph.at_step(update, 0), variable) not in (None, ZERO)
