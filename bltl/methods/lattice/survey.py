"""Where runs go, from simulation. Arrays have one row a step and one column an axis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bltl import limits
from bltl.algebra import graph
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Range
from bltl.algebra.noise import Distribution
from bltl.geometry.enclosures import enclosure
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.methods.lattice.structure import Structure
from bltl.proof.lattice.enclosure import Enclosure
from bltl.simulation.dynamics import Indices
from bltl.simulation.runs import Controller, Simulator
from bltl.simulation.starts import sample_starts

WIDENING = 1.6  # of the noise, so that a few thousand runs show what one in ten million does
_RUNS = 300, 4_000
_RUN_STEPS = 600_000  # in one simulation
_LONGEST = 1_500  # steps that are simulated; later ones are taken to be like the last of them
_UNBOUNDED_STEPS = 200
_OUTLIERS = 1  # runs at each end that are left out of a box
_SAMPLES = 600  # of states, for slopes
_ALL_VALUES = 40  # a mode that cannot have more values than this gets them all


@dataclass(frozen=True)
class Survey:
    usual: Range  # the runs, with the noise as it is
    wide: Range  # and widened
    risk: float  # of the former, over all the starts that were tried
    samples: Array  # one row a state of the system
    halves: Array  # by axis: the share of the boxes' volume that half of the starts would need
    slopes: dict[int, Array]  # how fast each axis moves with a noise or a disturbance
    tiling: Array  # by axis: the share by which it changes the scale of a noise, at a given image


def to_axes(structure: Structure, x: Array) -> Array:
    found = x[structure.states]
    for row, state in enumerate(structure.states):
        if weights := structure.reduction.frame.get(state):
            found[row] = sum(real(weight) * x[other] for other, weight in weights.items())
    return found


class _Runs:
    """A population that keeps its size: runs that end are replaced by copies of the others."""

    def __init__(self, structure: Structure, box: Box, controller: Controller | None) -> None:
        self.structure, self.box, self.problem = structure, box, structure.problem
        exploring = self._exploring if self.problem.system.inputs else None
        self.simulator = Simulator(self.problem, controller or exploring)
        spec = self.problem.spec
        self.steps = _UNBOUNDED_STEPS if spec.unbounded else min(spec.horizon, _LONGEST)
        self.count = int(np.clip(_RUN_STEPS // self.steps, *_RUNS))
        self.samples: list[Array] = []
        self.volumes = np.zeros((len(structure.states), 3))  # of each half, and of the whole

    def _exploring(self, step: int, states: Indices, x: Array) -> Array:
        """Half of the runs hold one input throughout, to go as far as a controller could."""
        dynamics = self.simulator.dynamics
        held = dynamics.any_inputs(x.shape[1], np.random.default_rng(0))
        fresh = dynamics.any_inputs(x.shape[1], np.random.default_rng(step + 1))
        return np.where(np.arange(x.shape[1]) % 2, held, fresh)

    def extents(self, widening: float) -> tuple[Range, float]:
        simulator, rng = self.simulator, np.random.default_rng(0)
        simulator.boost, policy = widening, simulator.mixed()
        corners = not self.problem.averaged
        x = sample_starts(self.problem, self.count, rng, self.box, widening, corners)
        if not x.size:
            raise limits.TooLarge("simulation found no start")
        origin = x[self.structure.states]
        below = 2 * origin <= origin.min(axis=1, keepdims=True) + origin.max(axis=1, keepdims=True)
        states, alive, risk = np.zeros(self.count, dtype=np.int64), 1.0, 0.0
        ends = np.empty((2, self.steps, len(self.structure.states)))
        for step in range(self.steps):
            limits.check_time()
            defined = ~np.isnan(x[0])
            after = simulator.moves[states, simulator.letters(x, step)]
            verdicts = np.where(defined, simulator.verdicts(step + 1)[after], -1)
            going = verdicts >= 0 if self.structure.reduction.follows_winners else verdicts == 0
            risk, alive = risk + alive * np.mean(verdicts < 0), alive * going.mean()
            shown = verdicts >= 0 if (verdicts >= 0).any() else defined
            if not shown.any():
                ends[:, step:] = ends[:, step - 1 : step] if step else 0.0
                break
            ends[:, step] = self._record(step, x[:, shown], below[:, shown], widening)
            if not going.any():  # they go on undecided, so that later steps get a box
                going, after = shown, states
            if not going.all():
                kept = np.arange(self.count)
                kept[~going] = rng.choice(np.flatnonzero(going), int((~going).sum()))
                x, after, below = x[:, kept], after[kept], below[:, kept]
            states = after
            if step + 1 < self.steps:
                x = simulator.step(x, rng, policy, step, states)
        return Range(ends[0], ends[1]), float(risk)

    def _record(self, step: int, x: Array, below: np.ndarray, widening: float) -> Array:
        z = to_axes(self.structure, x)
        if widening == 1:
            self.samples.append(x[:, : _SAMPLES // self.steps + 1])
        elif step % (self.steps // 10 + 1) == 0:
            for axis, half in enumerate(below):
                parts = (z[:, half], z[:, ~half], z)
                widths = [np.ptp(part if part.size else z, axis=1) for part in parts]
                self.volumes[axis] += [np.prod(w[widths[2] > 0]) for w in widths]
        last = z.shape[1] - 1
        skipped = _OUTLIERS if last > 100 else 0
        found: Array = np.partition(z, [skipped, last - skipped], axis=1)[
            :, [skipped, last - skipped]
        ]
        return found.T


def survey(structure: Structure, box: Box, controller: Controller | None = None) -> Survey:
    runs = _Runs(structure, box, controller)
    with np.errstate(all="ignore"):
        usual, risk = runs.extents(1.0)
        wide = runs.extents(WIDENING)[0].hull(usual)
        samples = np.hstack(runs.samples) if runs.samples else np.zeros((runs.problem.dimension, 1))
        halves = np.nan_to_num(runs.volumes[:, :2].max(axis=1) / runs.volumes[:, 2], nan=1.0)
        slopes, tiling = _sensitivities(structure, samples)
    found = Survey(usual, wide, risk, samples, halves, slopes, tiling)
    return _with_all_modes(structure, found)


def _with_all_modes(structure: Structure, found: Survey) -> Survey:
    """Simulation misses a rare mode, but intervals do not."""
    if not structure.grains or structure.reduction.needs_entry:
        return found
    system = structure.problem.system
    others: dict[int, Interval] = {**structure.problem.disturbances, **structure.problem.inputs}
    others |= {v: Interval(*law.support()) for v, law in system.noise_at.items()}
    box = {state: structure.start_box.get(state, LINE) for state in structure.grains}
    ends = [[np.array(end) for end in (part.lo, part.hi)] for part in (found.usual, found.wide)]
    for step in range(1, len(found.wide.lo)):
        limits.check_time()
        updates = {state: graph.at_step(structure.motion.updates[state], step - 1) for state in box}
        box = {s: enclosure(f, {**others, **box})[0].widened(30) for s, f in updates.items()}
        for state, side in box.items():
            if side.bounded and side.ends[1] - side.ends[0] < _ALL_VALUES * structure.grains[state]:
                for lo, hi in ends:
                    column = structure.states.index(state)
                    lo[step, column], hi[step, column] = map(real, side.ends)
    return replace(found, usual=Range(*ends[0]), wide=Range(*ends[1]))


def _sensitivities(structure: Structure, samples: Array) -> tuple[dict[int, Array], Array]:
    motion, rng, count = (
        structure.motion.rewritten({}, 0),
        np.random.default_rng(0),
        samples.shape[1],
    )
    z = to_axes(structure, samples)
    values = dict(zip(structure.states, z, strict=True))
    for variable, side in {**structure.problem.disturbances, **structure.problem.inputs}.items():
        values[variable] = rng.uniform(real(side.ends[0]), real(side.ends[1]), count)
    for variable, law in motion.laws.items():
        if variable in structure.roles.smoothed and isinstance(law, Distribution):
            values[variable] = np.full(count, law.quantile(0.5))
        elif isinstance(law, Distribution):
            values[variable] = law.sample(rng, count)
        else:
            values[variable] = rng.choice([real(value) for value in law.values], count)

    def at(point: dict[int, Array]) -> list[tuple[Array, dict[int, Array]]]:
        cells = Enclosure({}, {v: Range.of(each) for v, each in point.items()}, point.keys())
        found = (cells.value(motion.updates[state]) for state in structure.states)
        return [(f.range.lo, {v: slope.lo for v, slope in f.slopes.items()}) for f in found]

    here = at(values)
    slopes = {
        variable: np.array([_typical(by.get(variable, 0.0), 90) for _, by in here])
        for variable in values.keys() - set(structure.states)
    }
    return slopes, _tiling(structure, z, values, here, at) if structure.roles.varying else z[
        :, 0
    ] * 0


def _typical(values: Array | float, percentile: float) -> float:
    finite = np.abs(np.ravel(values))
    finite = finite[finite < 1e100]
    return float(np.percentile(finite, percentile)) if len(finite) else 0.0


def _tiling(structure: Structure, z: Array, values: dict, here: list, at) -> Array:  # type: ignore
    """Moving along an axis, while the noise's own axis keeps the image in its row."""
    widths, found = np.ptp(z, axis=1), np.zeros(len(z))
    moved = [at({**values, s: z[j] + 0.05 * widths[j]}) for j, s in enumerate(structure.states)]
    for variable in structure.roles.varying:
        for j, (image, by) in enumerate(here):
            if variable not in by or not (usual := _typical(by[variable], 30)):
                continue
            scale = [each[j][1].get(variable, 0.0) - by[variable] for each in moved]
            shift = [each[j][0] - image for each in moved]
            for axis in range(len(z)):
                if axis == j:  # a jump in the scale, or an image that does not follow the state
                    change = np.where(abs(shift[j]) < 0.01 * widths[j], scale[j], 0.0)
                else:
                    change = scale[axis] - scale[j] * shift[axis] / shift[j]
                    change = np.where(np.isfinite(change), change, scale[axis])
                found[axis] += 20 * _typical(change, 80) / usual
    return found
