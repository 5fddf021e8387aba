"""The sign symmetries of a program (docs/solver.md, "Symmetries").

A flip reflects some states about the middles of their frames, and is written as a bit mask. If it
permutes the conditions and keeps the objective, the mean of a solution and its mirror image is as
good as either, so the polynomials may be even under it.

Flips are found by evaluation, which takes in every reason for one: even noise, mirrored cases, odd
enclosures. A wrong guess could only weaken a bound, as the checker goes through every condition.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bltl.methods.sos.basis import Array, Flips, parities
from bltl.methods.sos.shape import Shape
from bltl.proof.polynomial.chebyshev import size
from bltl.proof.polynomial.format import Frame

PROBE_DEGREE = 3  # the least that tells skewed noise from even noise
_MOST_VARIABLES = 10  # of one condition, as every choice of their signs is tried
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Mirror:
    """A condition that a flip of its frame's axes turns into another."""

    shape: Shape
    flip: int
    order: tuple[int, ...]  # for each multiplier of the other, this one's


@dataclass(frozen=True)
class Orbit:
    """Conditions that one identity serves. `flips` are of its frame's axes, and leave it alone."""

    shape: Shape
    flips: Flips = ()
    mirrors: tuple[Mirror, ...] = ()

    def sizes(self) -> tuple[float, list[float]]:
        """Roughly, of the identity and of its blocks. An exact count could be dear."""
        shape, parts = self.shape, 2 ** len(self.flips)
        blocks = [
            side / min(side, parts) for side in shape.sides() for _ in range(min(side, parts))
        ]
        return size(len(shape.frame), shape.degree) / parts, blocks


@dataclass(frozen=True)
class Symmetry:
    flips: Flips  # of the states; they generate the group
    orbits: tuple[Orbit, ...]

    @staticmethod
    def none(shapes: Iterable[Shape]) -> Symmetry:
        return Symmetry((), tuple(map(Orbit, shapes)))

    def within(self, frame: Frame) -> Flips:
        return _generators(_local(flip, frame) for flip in self.flips)


def _mask(variables: Iterable[int]) -> int:
    return sum(1 << variable for variable in set(variables))


def _local(flip: int, frame: Frame) -> int:
    """The flip of the frame's axes, numbered from 0."""
    return _mask(axis for axis, variable in enumerate(sorted(frame)) if flip >> variable & 1)


def _generators(flips: Iterable[int]) -> Flips:
    """The reduced echelon basis of their span over GF(2), so equal groups compare equal."""
    basis: list[int] = []
    for flip in flips:
        for other in basis:
            flip = min(flip, flip ^ other)
        if flip:
            basis = [*(min(other, other ^ flip) for other in basis), flip]
    return tuple(sorted(basis))


def _elements(flips: Flips, felt: int) -> tuple[list[int], list[int]]:
    """A flip for each way that the group acts on the `felt` states, and those that spare them."""
    elements, idle = {0: 0}, []
    for flip in flips:
        if flip & felt in elements:
            idle.append(flip ^ elements[flip & felt])
        else:
            elements |= {(each ^ flip) & felt: each ^ flip for each in elements.values()}
    return list(elements.values()), idle


def _signs(flip: int, frame: Frame) -> Array:
    """What the flip does to each coefficient of a probing polynomial."""
    return np.where(parities(len(frame), PROBE_DEGREE, (_local(flip, frame),)), -1.0, 1.0)


def _close(left: Array, right: Array) -> Array:
    return np.asarray(np.abs(left - right) <= _ROUNDING * (1 + np.abs(right)))


class _Probe:
    """A condition at one point and its reflections. Row e is for the flip e of the frame."""

    def __init__(self, shape: Shape, frames: Mapping[str, Frame], dimension: int) -> None:
        self.shape, self.names = shape, sorted({term.function or "" for term in shape.terms})
        self.frames = [frames.get(name, {}) for name in self.names]
        self.felt = _mask(
            v for frame in (shape.frame, *self.frames) for v in frame if v < dimension
        )
        self.states = _local((1 << dimension) - 1, shape.frame)
        self.rows = np.arange(2 ** len(shape.frame))

    def kind(self) -> tuple[object, ...]:
        """What conditions must share to be mirror images."""
        shape, expression = self.shape, self.shape.condition.expression
        form = shape.bounded, shape.degree, shape.whole, len(shape.weights), *sorted(shape.frame)
        numbers = expression.constant, *sorted(expression.scalars.items())
        return shape.condition.group, form, numbers, *self.names

    @cached_property
    def points(self) -> Array:
        axes = np.arange(len(self.shape.frame))
        generic = 0.3 + 0.6 * ((axes + 1) * 0.6180339887 % 1)
        return generic * (1.0 - 2 * (self.rows[:, None] >> axes & 1))

    @cached_property
    def weights(self) -> Array:
        columns = dict(zip(sorted(self.shape.frame), self.points.T, strict=True))
        zero = np.zeros(len(self.rows))
        return np.array([g.evaluate(columns, float) + zero for _, g in self.shape.weights]).T

    @cached_property
    def values(self) -> Array:
        sums: dict[str, Array | float] = dict.fromkeys(self.names, 0.0)
        for term in self.shape.terms:
            sums[term.function or ""] += self.shape.values(term, PROBE_DEGREE, self.points)
        return np.column_stack([np.zeros(len(self.rows)), *sums.values()])

    def mirrors(self, other: _Probe, flip: int) -> list[Mirror]:
        """Each way to extend the flip to the disturbances that turns the other into this one."""
        rows = self.rows[self.rows & self.states == _local(flip, self.shape.frame)]
        alike = _close(self.weights[rows, None, :], other.weights[0, :, None])
        found = np.all(np.any(alike, axis=1) & np.any(alike, axis=2), axis=1)
        if found.any():
            signs = np.concatenate([[1.0], *(_signs(flip, frame) for frame in self.frames)])
            found &= _close(self.values[rows], signs * other.values[0]).all(axis=1)
        orders = alike[found].argmax(axis=2).tolist()
        pairs = zip(rows[found].tolist(), orders, strict=True)
        return [Mirror(self.shape, row, tuple(order)) for row, order in pairs]


def _orbits(probes: Sequence[_Probe], flips: Flips) -> Iterable[Orbit]:
    elements, left = _elements(flips, probes[0].felt)[0], list(probes)
    while left:
        first, *left = left
        unmoved = tuple(range(len(first.shape.weights)))
        own = (m.flip for e in elements for m in first.mirrors(first, e) if m.order == unmoved)
        mirrors = {
            probe: found[0]
            for probe in left
            if (found := [m for e in elements for m in probe.mirrors(first, e)])
        }
        left = [probe for probe in left if probe not in mirrors]
        yield Orbit(first.shape, _generators(own), tuple(mirrors.values()))


def symmetry_of(
    shapes: Sequence[Shape],
    frames: Mapping[str, Frame],
    dimension: int,
    objective: Callable[[], Mapping[str, Array]],
) -> Symmetry:
    """`objective` gives the cost of each coefficient of probing polynomials."""
    kinds: dict[tuple[object, ...], list[_Probe]] = {}
    for shape in shapes:
        homes = (frames.get(term.function or "", ()) for term in shape.terms)
        if len({*shape.frame}.union(*homes)) > _MOST_VARIABLES:
            return Symmetry.none(shapes)
        probe = _Probe(shape, frames, dimension)
        kinds.setdefault(probe.kind(), []).append(probe)
    flips = _generators(1 << state for frame in frames.values() for state in frame)
    for probes in kinds.values():
        (_, *elements), idle = _elements(flips, probes[0].felt)
        kept = (e for e in elements if all(any(q.mirrors(p, e) for q in probes) for p in probes))
        if not (flips := _generators([*idle, *kept])):
            return Symmetry.none(shapes)
    for name, cost in objective().items():
        elements, idle = _elements(flips, _mask(frames[name]))
        even = (e for e in elements if _close(_signs(e, frames[name]) * cost, cost).all())
        flips = _generators([*idle, *even])
    if not flips:
        return Symmetry.none(shapes)
    # In the order of the conditions, which keeps the coupling between steps banded.
    found = {id(o.shape): o for probes in kinds.values() for o in _orbits(probes, flips)}
    return Symmetry(flips, tuple(found[id(shape)] for shape in shapes if id(shape) in found))
