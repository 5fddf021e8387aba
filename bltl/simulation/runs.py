"""Many runs at once, in floating point. Arrays hold one row a variable and one column a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from bltl.algebra.noise import Distribution, Exponential, Normal, Uniform
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Intersection, Set
from bltl.automata.status import Status
from bltl.geometry.cell import side_of
from bltl.obligations.problem import Problem

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Policy = Callable[[Array, np.random.Generator], Array]  # states -> disturbances

# Exact runs that land on a border miss it by rounding, so this close counts as on it.
_ON_BORDER = 1e-13


def real(value: fmpq) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def compile_poly(poly: Poly) -> Callable[[Array], Array]:
    terms = [(real(c), [v for v, e in m for _ in range(e)]) for m, c in poly.terms.items() if m]
    offset = real(poly.offset)

    def evaluate(x: Array) -> Array:
        total = np.full(x.shape[1], offset)
        for coefficient, factors in terms:
            term = coefficient * x[factors[0]]
            for variable in factors[1:]:
                term *= x[variable]
            total += term
        return total

    return evaluate


def compile_set(region: Set) -> Callable[[Array], Mask]:
    if not isinstance(region, Constraint):
        parts, every = (
            [compile_set(part) for part in region.parts],
            isinstance(region, Intersection),
        )
        join = np.logical_and if every else np.logical_or
        return lambda x: reduce(join, (part(x) for part in parts), np.full(x.shape[1], every))
    blur = _ON_BORDER * abs(real(region.poly.offset)) * (1 if region.strict else -1)
    above, below = (np.greater, np.less) if region.strict else (np.greater_equal, np.less_equal)
    if wall := side_of(region):
        variable, (lo, hi, _, _) = wall
        end = real(lo) + blur if lo is not None else real(hi or fmpq(0)) - blur
        compare = above if lo is not None else below
        return lambda x: compare(x[variable], end)
    value = compile_poly(region.poly)
    return lambda x: above(value(x), blur)


def _sampler(noise: Distribution) -> Callable[[np.random.Generator, int], Array]:
    if isinstance(noise, Normal):
        mean, deviation = real(noise.mean), real(noise.variance) ** 0.5
        return lambda rng, count: mean + deviation * rng.standard_normal(count)
    if isinstance(noise, Uniform):
        return lambda rng, count: rng.uniform(real(noise.lo), real(noise.hi), count)
    if isinstance(noise, Exponential):
        return lambda rng, count: rng.exponential(1 / real(noise.rate), count)
    values, weights = (
        np.array([real(v) for v in row]) for row in (noise.values, noise.probabilities)
    )
    return lambda rng, count: rng.choice(values, count, p=weights / weights.sum())


@dataclass(frozen=True)
class Step:
    """The runs that are still undecided, each about to be read."""

    number: int
    runs: NDArray[np.int64]
    x: Array
    states: NDArray[np.int64]  # of the DFA
    won: NDArray[np.int64]  # the runs that this reading decides
    lost: NDArray[np.int64]


class Simulator:
    def __init__(self, problem: Problem) -> None:
        self.problem, system, dfa = problem, problem.system, problem.dfa
        self.updates = [
            [(compile_set(guard), compile_poly(poly)) for guard, poly in state.pieces]
            for state in system.states
        ]
        self.samplers = [_sampler(noise.distribution) for noise in system.noises]
        self.means = [real(noise.distribution.moment(1)) for noise in system.noises]
        self.boost = 1.0  # widens the noise, so that starts can be ranked when failure is rare
        self.partitions = [[compile_set(region) for region in each.sets] for each in dfa.partitions]
        self.domain = (
            compile_set(system.domain.region) if None in dfa.letters and system.domain else None
        )
        self.moves = np.array(dfa.moves)
        # A trie from labels to letters. An impossible letter, spelt by rounding, gets another.
        self.levels = []
        prefixes: dict[tuple[int, ...], int] = {(): 0}
        for depth, labels in enumerate(self.partitions, 1):
            longer = {
                p: i for i, p in enumerate(dict.fromkeys(w[:depth] for w in dfa.letters if w))
            }
            level = np.full((len(prefixes), len(labels) + 1), -1)
            for prefix, index in longer.items():
                level[prefixes[prefix[:-1]], prefix[-1]] = index
            self.levels.append(np.where(level < 0, level.max(axis=1, keepdims=True), level))
            prefixes = longer
        ranges = [[real(end) for end in side.ends] for side in problem.disturbances.values()]
        self.ranges = np.array(ranges).reshape(-1, 2)
        self.verdicts: dict[int, NDArray[np.int8]] = {}

    @property
    def work(self) -> int:
        """Rough array operations for one step."""
        system = self.problem.system
        terms = sum(len(poly.terms) + guard.size for s in system.states for guard, poly in s.pieces)
        tests = sum(region.size for each in self.problem.dfa.partitions for region in each.sets)
        return 30 + 2 * terms + 12 * len(system.noises) + tests

    def letters(self, x: Array) -> NDArray[np.int64]:
        letter = np.zeros(x.shape[1], dtype=np.int64)
        for labels, level in zip(self.partitions, self.levels, strict=True):
            label = np.full(x.shape[1], len(labels))
            for index in reversed(range(len(labels))):
                label[labels[index](x)] = index
            letter = level[letter, label]
        return np.where(self.domain(x), letter, self.moves.shape[1] - 1) if self.domain else letter

    def step(self, x: Array, rng: np.random.Generator, policy: Policy) -> Array:
        noise = [sample(rng, x.shape[1]) for sample in self.samplers]
        if self.boost != 1:
            noise = [
                mean + self.boost * (w - mean) for w, mean in zip(noise, self.means, strict=True)
            ]
        inputs = np.vstack([x, policy(x, rng), *noise])
        following = np.empty_like(x)
        for row, ((_, first), *rest) in enumerate(self.updates):
            following[row] = first(inputs)
            for guard, update in rest:
                np.copyto(following[row], update(inputs), where=guard(inputs))
        if np.isfinite(following.sum()):
            return following
        return np.nan_to_num(following, copy=False, nan=1e150, posinf=1e150, neginf=-1e150)

    def _verdicts(self, step: int) -> NDArray[np.int8]:
        row = self.problem.status[step]
        if id(row) not in self.verdicts:
            codes = {Status.WON: 1, Status.LOST: -1}
            found = [codes.get(row.get(state, Status.OPEN), 0) for state in range(len(self.moves))]
            self.verdicts[id(row)] = np.array(found, dtype=np.int8)
        return self.verdicts[id(row)]

    def walk(self, x: Array, rng: np.random.Generator, policy: Policy) -> Iterator[Step]:
        runs, states = np.arange(x.shape[1]), np.zeros(x.shape[1], dtype=np.int64)
        for number in range(self.problem.spec.horizon):
            with np.errstate(all="ignore"):
                x = self.step(x, rng, policy) if number else x
                after = self.moves[states, self.letters(x)]
            verdicts = self._verdicts(number + 1)[after]
            yield Step(number, runs, x, states, runs[verdicts > 0], runs[verdicts < 0])
            states = after
            if verdicts.any():
                going = verdicts == 0
                runs, x, states = runs[going], x[:, going], after[going]
                if not len(runs):
                    return

    def violated(self, starts: Array, rng: np.random.Generator, policy: Policy) -> Mask:
        lost = np.zeros(starts.shape[1], dtype=bool)
        width = max(2_000, 1_000_000 // max(self.work, 40))  # keeps the arrays in the cache
        for begin in range(0, len(lost), width):
            for step in self.walk(starts[:, begin : begin + width], rng, policy):
                lost[begin + step.lost] = True
        return lost

    def holding(self, corner: NDArray[np.int64]) -> Policy:
        """Each disturbance stays at its lower (0) or upper (1) end."""
        values = self.ranges[np.arange(len(self.ranges)), corner][:, None]
        return lambda x, rng: np.broadcast_to(values, (len(values), x.shape[1]))

    def corners(self, rng: np.random.Generator) -> list[NDArray[np.int64]]:
        count = len(self.ranges)
        if count <= 3:
            return list((np.arange(2**count)[:, None] >> np.arange(count)) & 1)
        return [np.zeros(count, int), np.ones(count, int), *rng.integers(0, 2, (6, count))]

    def mixed(self) -> Policy:
        """Runs hold different corners, so that together they span what disturbances can do."""
        if not len(self.ranges):
            return self.holding(np.zeros(0, int))
        table = np.array(self.corners(np.random.default_rng(0))).T
        held = np.take_along_axis(self.ranges, table, axis=1)
        # The index of a run changes only when an earlier run ends, so most keep their corner.
        return lambda x, rng: held[:, np.arange(x.shape[1]) * held.shape[1] // x.shape[1]]
