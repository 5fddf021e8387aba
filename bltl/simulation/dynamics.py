"""One step of a system, and the letters of its states, for a batch in floating point.

Arrays hold one row a variable and one column a run.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bltl.algebra import sets
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array, Mask
from bltl.algebra.graph import Expr
from bltl.automata.dfa import DFA
from bltl.model.ir import System
from bltl.simulation import undefined
from bltl.simulation.draws import Draws
from bltl.simulation.plan import Frame, Plan

Indices = NDArray[np.int64]

OVERFLOW = 1e150  # stands in for a state that is defined, but too large for a double
_HELD = 4_000_000  # numbers in one frame
_LOOKS = 50  # at each undefined comparison; a look walks the whole graph


class Findings:
    """The undefined values that runs have met, by the operation that gave them."""

    def __init__(self) -> None:
        self.states: Counter[Expr] = Counter()  # how many runs each one ended
        self.comparisons: set[Expr] = set()
        self._looks: Counter[Expr] = Counter()

    def worth_a_look(self, plan: Plan, frame: Frame) -> bool:
        """Whether some side of a comparison is NaN, which may be in a branch that is not taken."""
        if not plan.doubtful:
            return False
        sides = [test.expr for test in plan.doubtful]
        blank = np.isnan(frame.values[[plan.row(side) for side in sides]]).any(axis=1)
        suspects = [sides[place] for place in np.flatnonzero(blank)]
        self._looks.update(suspects)
        return any(self._looks[side] <= _LOOKS for side in suspects)


class Dynamics:
    def __init__(self, system: System) -> None:
        self.system = system
        self._updates = [state.update for state in system.states]
        self._plan = Plan(self._updates, variables=len(system.names))
        self._draws = Draws(system.noise_at)
        sizes = map(len, (system.states, system.disturbances, system.inputs, system.noises))
        ends = np.cumsum([0, *sizes])
        self._blocks = [slice(ends[i], ends[i + 1]) for i in range(4)]
        self.height = self._plan.height
        self.work = self._plan.work + 12 * len(system.noises)

    def noise(self, x: Array, step: int, rng: np.random.Generator, widen: float = 1.0) -> Array:
        """Draws for each run. `widen` multiplies their normal scores."""
        found = np.empty((self._draws.count, x.shape[1]))
        self._draws.fill(found, x, step, rng, widen)
        return found

    def advance(
        self,
        x: Array,
        step: int,
        noise: ArrayLike | np.random.Generator,
        disturbances: ArrayLike = 0.0,
        inputs: ArrayLike = 0.0,
        widen: float = 1.0,
        findings: Findings | None = None,
    ) -> Array:
        """The states after step `step`. All of a run's are NaN if one is undefined.

        The noise is given, or drawn from a generator. What is given may be one column for all runs.
        """
        count, width = x.shape[1], max(64, _HELD // self.height)
        given = [x, disturbances, inputs]
        if not isinstance(noise, np.random.Generator):
            given.append(noise)
        parts = []
        for begin in range(0, max(count, 1), width):
            runs = slice(begin, begin + width)
            frame = self._plan.blank(x[:, runs].shape[1])
            for block, values in zip(self._blocks, given, strict=False):
                if block.stop > block.start:
                    whole = np.broadcast_to(values, (block.stop - block.start, count))
                    frame.values[block] = whole[:, runs]
            if isinstance(noise, np.random.Generator):
                self._draws.fill(frame.values[self._blocks[3]], x[:, runs], step, noise, widen)
            parts.append(self._following(self._plan.complete(frame, step), findings))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _following(self, frame: Frame, findings: Findings | None) -> Array:
        plan = self._plan
        if findings and findings.worth_a_look(plan, frame):
            roots = dict.fromkeys(self._updates, np.ones(frame.values.shape[1], dtype=bool))
            findings.comparisons |= undefined.undefined_tests(plan, frame, roots)
        following = frame.values[plan.results]
        with np.errstate(all="ignore"):
            if np.isfinite(following.sum()):
                return following
        blank = np.isnan(following)
        ended = np.asarray(np.isnan(frame.values[self._blocks[0]]).any(axis=0))
        for row in np.flatnonzero(blank.any(axis=1)):
            if (runs := blank[row] & ~ended).any():
                found = undefined.causes(plan, frame, self._updates[row], runs)
                _charge(found, ended, findings)
        following = np.nan_to_num(following, nan=OVERFLOW, posinf=OVERFLOW, neginf=-OVERFLOW)
        following[:, ended] = np.nan
        return following

    def any_inputs(self, count: int, rng: np.random.Generator) -> Array:
        """Allowed inputs, at random."""
        found = np.empty((len(self.system.inputs), count))
        for row, each in enumerate(self.system.inputs):
            if each.values is None:
                found[row] = rng.uniform(real(each.lo), real(each.hi), count)
            else:
                found[row] = rng.choice([real(value) for value in each.values], count)
        return found


def _charge(causes: Mapping[Expr, Mask], ended: Mask, findings: Findings | None) -> None:
    """Mark the runs as ended, and count each under one cause."""
    for cause, runs in causes.items():
        if findings and (count := int((runs & ~ended).sum())):
            findings.states[cause] += count
        ended |= runs


class Reader:
    """The letter of each state, as a place in the DFA's list."""

    def __init__(self, dfa: DFA, system: System) -> None:
        regions = [region for each in dfa.partitions for region in each.sets]
        self.outside = dfa.letters.index(None) if None in dfa.letters else None
        if self.outside is not None and system.domain:
            regions.append(system.domain.region)
        self._regions, self._plan = regions, Plan(regions=regions)
        self.height, self.work = self._plan.height, self._plan.work
        # A trie from labels to letters. An impossible letter, spelt by rounding, gets another.
        self._levels = []
        prefixes: dict[tuple[int, ...], int] = {(): 0}
        for depth, labels in enumerate(dfa.partitions, 1):
            starts = dict.fromkeys(letter[:depth] for letter in dfa.letters if letter)
            longer = {prefix: index for index, prefix in enumerate(starts)}
            level = np.full((len(prefixes), len(labels.sets) + 1), -1)
            for prefix, index in longer.items():
                level[prefixes[prefix[:-1]], prefix[-1]] = index
            self._levels.append(np.where(level < 0, level.max(axis=1, keepdims=True), level))
            prefixes = longer

    def letters(self, x: Array, step: int = 0, findings: Findings | None = None) -> Indices:
        frame = self._plan.run(x, step)
        if findings and findings.worth_a_look(self._plan, frame):
            findings.comparisons |= self._undefined_tests(frame)
        answers, first = frame.masks[self._plan.answers], 0
        letter = np.zeros(x.shape[1], dtype=np.int64)
        for level in self._levels:
            # The label is the number of sets that are missed before one is hit.
            place, missed = letter * level.shape[1], np.ones(x.shape[1], dtype=bool)
            for inside in answers[first : first + level.shape[1] - 1]:
                missed &= ~inside
                place += missed
            letter, first = level.take(place), first + level.shape[1] - 1
        return letter if self.outside is None else np.where(answers[-1], letter, self.outside)

    def _undefined_tests(self, frame: Frame) -> set[Expr]:
        tests = [test for region in self._regions for test in sets.tests(region)]
        runs = np.ones(frame.values.shape[1], dtype=bool)
        nested = undefined.undefined_tests(self._plan, frame, {test.expr: runs for test in tests})
        return nested | undefined.undefined_sides(self._plan, frame, tests, runs)
