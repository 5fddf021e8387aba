"""A system as matrices of doubles, with all that is nonlinear or rounded as a bounded push.

Columns are the states that matter, and then the other atoms. A term's column is its remainder.

Guarantee: until a run leaves the working set, with v the columns less `centres` at each step,

    next states = updates v + a push,        outputs = levels + readings v + a push.

The pushes are at most `pushes` (its first entries) and `slips`. Every later column is a centred
normal draw, a draw of a `Draws` group or 0, plus a part that is at most its entry of `pushes`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Mask, Range, above, below, quietly
from bltl.algebra.noise import Distribution, Normal, Uniform
from bltl.algebra.numbers import ONE, ZERO
from bltl.model.ir import Choice
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import remainders
from bltl.proof.gaussian.format import WorkingSet
from bltl.proof.gaussian.forms import Form, Table
from bltl.proof.gaussian.laws import GridLaw, grid_law
from bltl.proof.gaussian.starts import Starts
from bltl.proof.kind import Refusal, Tick

LARGEST = 1e60  # of any coefficient or size, so that underflow costs less than SMALLEST
SMALLEST = 1e-100
DEVIATIONS = 40  # a normal draw goes further with a chance under 1e-340
MOST_ENTRIES = 30_000_000  # of an array with an entry for each step
_UNIT_UNIFORM = Uniform(-ONE, ONE)


@dataclass
class Draws:
    """Columns that are each `scales` times an independent draw of one law."""

    law: GridLaw
    scales: Array  # by column; 0 for the others


@dataclass
class Linear:
    """The exact part: which atoms matter, and the updates and outputs as matrices over them."""

    table: Table
    atoms: list[int]  # by column; draws of the start are negative, from -1
    states: int
    state_outputs: list[int]
    updates: Any
    update_offsets: Array
    readings: Any
    reading_offsets: Array
    used: Mask  # by step and column: whether a signal or a term is read then
    column: dict[int, int] = field(init=False)

    def __post_init__(self) -> None:
        self.column = {atom: place for place, atom in enumerate(self.atoms)}


def require_room(*lengths: int) -> None:
    if np.prod(lengths, dtype=float) > MOST_ENTRIES:
        raise Refusal("it needs too much memory, for so many states and steps")


def _matrix(forms: Sequence[Form], column: Mapping[int, int]) -> tuple[Any, Array, Any]:
    """The slopes and offsets, each the nearest double, and which atoms are listed."""
    places = [column[atom] for form in forms for atom in form.slopes]
    values = np.array([real(slope) for form in forms for slope in form.slopes.values()])
    offsets = np.array([real(form.offset) for form in forms])
    if not ((np.abs(values) < LARGEST).all() and (np.abs(offsets) < LARGEST).all()):
        raise Refusal("a coefficient is too large for doubles")
    ends = np.cumsum([0, *(len(form.slopes) for form in forms)])

    def build(entries: Array) -> Any:
        parts = (entries, np.array(places, dtype=int), ends.copy())
        return sparse.csr_array(parts, shape=(len(forms), len(column)))

    return build(values), offsets, build(np.ones(len(values)))


def linear_part(
    problem: Problem, table: Table, draws: int, watched: Mapping[int, Mask], steps: int
) -> Linear:
    """`watched` says at which steps, of 0 to `steps`, each output is read.

    A state is left out only if no output depends on it and it cannot become undefined.
    """
    states = problem.system.states
    updates: dict[int, Form] = {}
    pending = [index for index, state in enumerate(states) if not state.update.total]
    seen_outputs = 0
    while pending or seen_outputs < len(table.outputs):
        pending += [atom for form in table.outputs[seen_outputs:] for atom in form.slopes]
        seen_outputs = len(table.outputs)
        while pending:
            if (atom := pending.pop()) < len(states) and atom not in updates:
                updates[atom] = table.form(states[atom].update)
                pending += updates[atom].slopes
    kept = sorted(updates)
    themselves = [table.output(Form({state: ONE})) for state in kept]
    listed = {atom for form in (*updates.values(), *table.outputs) for atom in form.slopes}
    atoms = [*kept, *range(-draws, 0), *sorted((listed | table.signals.keys()) - updates.keys())]
    column = {atom: place for place, atom in enumerate(atoms)}
    require_room(steps + 1, len(atoms) + len(table.outputs))
    moved, moved_offsets, in_updates = _matrix([updates[state] for state in kept], column)
    read, offsets, in_outputs = _matrix(table.outputs, column)

    wanted = np.zeros((len(table.outputs), steps + 1))
    for output, mask in watched.items():
        wanted[output] = mask
    used = (in_outputs.T @ wanted).T > 0
    used[:-1] |= in_updates.sum(axis=0) > 0
    for atom, term in table.terms.items():
        for slot, varying in zip(term.slots, term.varying, strict=True) if atom in column else ():
            for inner in table.outputs[table.arguments[slot]].slopes if varying else (slot,):
                used[:, column[inner]] |= used[:, column[atom]]
    return Linear(table, atoms, len(kept), themselves, moved, moved_offsets, read, offsets, used)


class Plant:
    @quietly
    def __init__(
        self, problem: Problem, linear: Linear, starts: Starts, working: WorkingSet, tick: Tick
    ) -> None:
        self.linear, self.states = linear, linear.states
        self.steps, self.width = len(linear.used) - 1, len(linear.atoms)
        self.centres, self.pushes = np.zeros((2, self.steps + 1, self.width))
        self.variances, self.sizes = np.zeros((2, self.width))
        self.groups: dict[Distribution, Draws] = {}
        # Where each output must stay for the guarantee to hold, by step.
        self.tops = np.full((self.steps + 1, len(linear.table.outputs)), np.inf)
        self.bottoms = -self.tops
        self._fill_columns(problem, starts, working)
        signals = self._fill_signals(problem)
        self.slopes = self._fill_terms(problem, working, signals, tick)
        self._substitute(self.slopes, len(working.ranges) > 1)
        self._follow(starts, self.slopes, tick)

    def _fill_columns(self, problem: Problem, starts: Starts, working: WorkingSet) -> None:
        linear, laws = self.linear, problem.system.noise_at
        free = {**problem.disturbances, **problem.inputs}
        for place, atom in enumerate(linear.atoms):
            law = starts.draws[-atom - 1] if atom < 0 else laws.get(atom)
            if place < self.states:
                self.sizes[place] = size = below(working.sizes.get(atom, ZERO))
                if not size > 0:
                    raise Refusal(f"it gives no size for `{problem.system.names[atom]}`")
                output = linear.state_outputs[place]
                self.bottoms[:, output], self.tops[:, output] = -size, size
            elif atom in free:
                self._bounded(place, *free[atom].ends)
            elif isinstance(law, Choice):
                self._bounded(place, *law.support())
            elif law is not None:
                self._random(place, law, working.rarity)

    def _bounded(self, place: int, lo: fmpq, hi: fmpq) -> None:
        self.centres[:, place], self.pushes[:, place] = real((lo + hi) / 2), above((hi - lo) / 2)

    def _random(self, place: int, law: Distribution, rarity: fmpq) -> None:
        lo, hi = law.support()
        if lo is not None and lo == hi:
            self._bounded(place, lo, lo)
        elif isinstance(law, Normal):
            self.centres[:, place], self.variances[place] = real(law.mean), real(law.variance)
            if not SMALLEST < self.variances[place] < LARGEST:
                raise Refusal("a variance is too small or too large for doubles")
            self.sizes[place] = (DEVIATIONS + 1) * np.sqrt(self.variances[place])
        else:
            shift, scale = 0.0, 1.0
            if isinstance(law, Uniform):  # so that they all share their tables
                shift, scale = real((law.lo + law.hi) / 2), real((law.hi - law.lo) / 2)
                law = _UNIT_UNIFORM
            if law not in self.groups:
                self.groups[law] = Draws(grid_law(law, rarity), np.zeros(self.width))
            group = self.groups[law]
            group.scales[place] = scale
            self.centres[:, place] = shift + group.law.centre
            self.sizes[place] = scale * max(group.law.rise, group.law.fall)

    def _set(self, steps: Any, place: int, values: Range) -> None:
        middle = values.lo / 2 + values.hi / 2
        self.centres[steps, place] = middle
        self.pushes[steps, place] = (values - middle).magnitude()

    def _fill_signals(self, problem: Problem) -> dict[int, Range]:
        found = {}
        for atom, signal in self.linear.table.signals.items():
            place = self.linear.column[atom]
            steps = np.flatnonzero(self.linear.used[:, place])
            value, _, defined = remainders.signal_values(signal, steps.tolist())
            if len(steps) and not np.all(defined & (value.magnitude() < LARGEST)):
                raise Refusal(f"`{signal.text(problem.system.names)[:60]}` may be undefined")
            lo, hi = np.zeros((2, self.steps + 1))
            lo[steps], hi[steps] = value.lo, value.hi
            found[atom] = Range(lo, hi)
            self._set(slice(None), place, found[atom])
        return found

    def _ranges(self, working: WorkingSet) -> Range:
        """By step and argument."""
        count, rows = len(self.linear.table.arguments), working.ranges or ((),)
        if len(rows) not in (1, self.steps + 1) or any(len(row) != count for row in rows):
            raise Refusal("its working ranges are not one for each argument and step")
        if not all(side.bounded and not side.empty for row in rows for side in row):
            raise Refusal("a working range is unbounded or empty")
        ends = np.array([[[real(end) for end in side.ends] for side in row] for row in rows])
        ends = np.broadcast_to(ends.reshape(len(rows), count, 2), (self.steps + 1, count, 2))
        if not (np.abs(ends) < LARGEST).all():
            raise Refusal("a working range is too large for doubles")
        return Range(ends[..., 0], ends[..., 1])

    def _fill_terms(
        self, problem: Problem, working: WorkingSet, signals: Mapping[int, Range], tick: Tick
    ) -> _Slopes:
        table, column, ranges = self.linear.table, self.linear.column, self._ranges(working)
        alike: dict[Any, list[int]] = {}
        for atom, term in table.terms.items():
            if atom in column and self.linear.used[:, column[atom]].any():
                alike.setdefault((term.shape, term.varying), []).append(atom)
        slopes = _Slopes()
        for (shape, varying), atoms in alike.items():
            times = [np.flatnonzero(self.linear.used[:, column[atom]]) for atom in atoms]
            lo, hi = np.zeros((2, sum(map(len, times)), len(varying)))
            cuts = np.cumsum([0, *map(len, times)])
            parts = [slice(*cuts[i : i + 2]) for i in range(len(atoms))]
            for atom, steps, part in zip(atoms, times, parts, strict=True):
                for i, slot in enumerate(table.terms[atom].slots):
                    box = ranges[steps, slot] if varying[i] else signals[slot][steps]
                    lo[part, i], hi[part, i] = box.lo, box.hi
            fitted, remainder = remainders.linearised(shape, varying, Range(lo, hi), tick)
            for atom, steps, part in zip(atoms, times, parts, strict=True):
                if not (remainder[part].magnitude() < LARGEST).all():
                    text = table.terms[atom].source.text(problem.system.names)[:60]
                    raise Refusal(f"`{text}` may be undefined or unbounded where runs can go")
                self._set(steps, column[atom], remainder[part])
                for i in np.flatnonzero(varying).tolist():
                    output = table.arguments[table.terms[atom].slots[i]]
                    self.tops[steps, output] = np.minimum(self.tops[steps, output], hi[part, i])
                    self.bottoms[steps, output] = np.maximum(
                        self.bottoms[steps, output], lo[part, i]
                    )
                    # At other steps the term is not read, and any slope will do.
                    values = np.full(self.steps + 1, fitted[part, i][0])
                    values[steps] = fitted[part, i]
                    slopes.add(column[atom], output, values)
        return slopes

    def _substitute(self, slopes: _Slopes, stepwise: bool) -> None:
        """Put each term's linear part in its place: once, or for each step if the steps differ."""
        linear = self.linear
        self.steady = not stepwise and all((values == values[0]).all() for values in slopes.values)
        if not self.steady:
            require_room(self.steps + 1, self.states + linear.readings.shape[0], self.width)
        self.updates, self.readings = [], []
        for step in range(1 if self.steady else self.steps + 1):
            inner = slopes.matrix(linear, [values[step] for values in slopes.values])
            inner = sparse.eye_array(self.width, format="csr") + inner @ linear.readings
            self.updates.append(linear.updates @ inner)
            self.readings.append(linear.readings @ inner)

    def _follow(self, starts: Starts, slopes: _Slopes, tick: Tick) -> None:
        """The centres of the states and outputs, and the pushes that stand for rounding."""
        linear, count = self.linear, self.states
        opening, offsets, _ = _matrix(
            [starts.form(atom) for atom in linear.atoms[:count]], linear.column
        )
        self.opening = opening  # the start is its centre + opening v + what `starts` allows
        self.radii = np.zeros(self.width)
        self.radii[:count] = [starts.radius(atom) for atom in linear.atoms[:count]]
        self.in_ball = np.isin(linear.atoms, list(starts.ball))
        self.centres[0, :count] = opening @ self.centres[0] + offsets
        self.levels = np.zeros_like(self.tops)
        for step in range(self.steps + 1):
            tick()
            now, which = self.centres[step], 0 if self.steady else step
            self.levels[step] = self.readings[which] @ now + linear.reading_offsets
            if step < self.steps:
                self.centres[step + 1, :count] = self.updates[which] @ now + linear.update_offsets

        self.sizes += np.abs(self.centres).max(axis=0) + self.pushes.max(axis=0)
        steepest = slopes.matrix(linear, [np.abs(values).max() for values in slopes.values])
        sizes = self.sizes + SMALLEST + steepest @ (abs(linear.readings) @ self.sizes + SMALLEST)
        if not ((sizes < LARGEST).all() and (np.abs(steepest.data) < LARGEST).all()):
            raise Refusal("the states grow too large for doubles")
        share = (self.width + linear.readings.shape[0] + 16) * 2.0**-49  # "Rounding" in the docs
        moved = abs(linear.updates) @ sizes + np.abs(linear.update_offsets)
        begun = abs(opening) @ sizes + np.abs(offsets) + self.radii[:count]
        self.pushes[:, :count] = share * (moved + begun) + SMALLEST
        self.slips = share * (abs(linear.readings) @ sizes + np.abs(linear.reading_offsets))
        self.slips += SMALLEST

    @property
    def unpaid(self) -> float:
        """At least the chance that some draw is clipped, or is a normal draw that goes too far."""
        total = Range.of(1e-250 if self.variances.any() else 0.0)
        for group in self.groups.values():
            count = np.count_nonzero(group.scales) * (self.steps + 1)
            total = total + Range.of(group.law.beyond) * int(count)
        return float(total.hi)


class _Slopes:
    """The slope of each term along each of its arguments, by step."""

    def __init__(self) -> None:
        self.columns: list[int] = []
        self.outputs: list[int] = []
        self.values: list[Array] = []

    def add(self, column: int, output: int, values: Array) -> None:
        self.columns.append(column)
        self.outputs.append(output)
        self.values.append(values)

    def matrix(self, linear: Linear, entries: Sequence[float]) -> Any:
        shape = (len(linear.atoms), linear.readings.shape[0])
        places = np.array([self.columns, self.outputs], dtype=int)
        return sparse.csr_array((np.array(entries, dtype=float), tuple(places)), shape=shape)
