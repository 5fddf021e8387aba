"""A few runs of a course in plain floating point, to say roughly where its outputs go."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bltl import limits
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, quietly
from bltl.algebra.noise import Distribution
from bltl.model.ir import Choice
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.remainders import signal_values
from bltl.simulation.plan import compile_expr

_RUNS = 8  # enough for orders of magnitude; the first has no noise and starts in the middle


@dataclass(frozen=True)
class Sketch:
    sizes: Array  # by state: the largest absolute value that was seen
    middle: Array  # by step and argument: on the first run
    scatter: Array  # by step and argument: how far the other runs are from that


def _draw(law: Distribution, rng: np.random.Generator, count: int) -> Array:
    values = law.sample(rng, count * _RUNS).reshape(count, _RUNS).astype(float)
    values[:, 0] = float(law.moment_ball(1))
    return values


class _Runs:
    def __init__(self, course: Course) -> None:
        self.course, self.rng = course, np.random.default_rng(0)
        linear, problem = course.linear, course.problem
        self.values = np.zeros((len(linear.atoms), _RUNS))
        self.laws: dict[Distribution, list[int]] = {}
        free = {**problem.disturbances, **problem.inputs}
        for place, atom in enumerate(linear.atoms):
            law = problem.system.noise_at.get(atom)
            if atom < 0:
                self.values[place] = _draw(course.starts.draws[-atom - 1], self.rng, 1)
            elif atom in free:
                self.values[place] = self._between(*map(real, free[atom].ends))
            elif isinstance(law, Choice):
                self.values[place] = self._between(*map(real, law.support()))
            elif law is not None:
                self.laws.setdefault(law, []).append(place)
        for place, atom in enumerate(linear.atoms[: linear.states]):
            form, radius = course.starts.form(atom), course.starts.radius(atom)
            drawn = (real(c) * self.values[linear.column[a]] for a, c in form.slopes.items())
            self.values[place] = real(form.offset) + sum(drawn) + self._between(-radius, radius)
        self.signals = {}
        for atom, signal in linear.table.signals.items():
            steps = np.flatnonzero(linear.used[:, linear.column[atom]])
            self.signals[linear.column[atom]] = np.zeros(len(linear.used))
            self.signals[linear.column[atom]][steps] = signal_values(
                signal, steps.tolist()
            ).value.lo
        self.arguments = linear.readings[np.array(linear.table.arguments, dtype=int)]
        self.shapes = self._shapes()

    def _between(self, lo: float, hi: float) -> Array:
        return np.append((lo + hi) / 2, self.rng.choice([lo, hi], _RUNS - 1))

    def _shapes(self) -> list[tuple[Any, list[int], np.ndarray]]:
        """Each shape's function, its terms' columns, and where their slots are found."""
        linear = self.course.linear
        alike: dict[Any, dict[int, list[int]]] = {}
        for atom, term in linear.table.terms.items():
            if atom in linear.column:
                slots = [
                    len(linear.atoms) + slot if varying else linear.column[slot]
                    for slot, varying in zip(term.slots, term.varying, strict=True)
                ]
                alike.setdefault((term.shape, len(slots)), {})[linear.column[atom]] = slots
        return [
            (compile_expr(shape), list(terms), np.array(list(terms.values()), dtype=int).T)
            for (shape, _), terms in alike.items()
        ]

    def advance(self, step: int) -> Array:
        """Returns the arguments at this step."""
        linear, values = self.course.linear, self.values
        for law, places in self.laws.items():
            values[places] = _draw(law, self.rng, len(places))
        for place, signal in self.signals.items():
            values[place] = signal[step]
        arguments = self.arguments @ values
        both = np.vstack([values, arguments])
        for function, places, slots in self.shapes:
            found = function(both[slots].reshape(len(slots), len(places) * _RUNS))
            values[places] = np.nan_to_num(found.reshape(len(places), _RUNS), posinf=0, neginf=0)
        values[: linear.states] = linear.updates @ values + linear.update_offsets[:, None]
        return np.asarray(arguments)


@quietly
def sketch(course: Course) -> Sketch:
    runs, count = _Runs(course), course.linear.states
    sizes, middle, scatter = np.zeros(count), [], []
    for step in range(len(course.linear.used)):
        limits.check_time()
        # A few runs may blow up where most do not.
        sizes = np.fmax(sizes, np.sort(np.abs(runs.values[:count]), axis=1)[:, -3])
        arguments = runs.advance(step)
        middle.append(arguments[:, 0])
        scatter.append(np.median(np.abs(arguments - arguments[:, :1]), axis=1))
    return Sketch(sizes, np.array(middle), np.array(scatter))
