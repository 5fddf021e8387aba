"""Conditions to a program, by evaluating at points and converting to coefficients."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bltl.geometry.intervals import Box
from bltl.methods.sos.basis import Array, Flips, even, grid, parities, scattered, vandermonde
from bltl.methods.sos.program import Identity, Multiplier, Program, Twin, Unknown
from bltl.methods.sos.quadrature import cubature
from bltl.methods.sos.shape import Settings, Shape, terms_of
from bltl.methods.sos.symmetry import Orbit, Symmetry
from bltl.obligations.conditions import Conditions
from bltl.obligations.problem import Problem
from bltl.proof.polynomial.chebyshev import size
from bltl.proof.polynomial.format import Frame

_TAIL_DEGREES = 4  # above an identity's degree, whose terms the solver is charged for
_MOST_TAIL_POINTS = 2_000  # choosing more takes longer than the solve
_TAIL_SAMPLES = 300


class _Columns:
    """Unknowns in order of first use, which keeps the coupling between steps banded."""

    def __init__(self, frames: Mapping[str, Frame], degree: int, symmetry: Symmetry) -> None:
        self.frames, self.degree, self.symmetry, self.count = frames, degree, symmetry, 0
        self.functions: dict[str, Unknown] = {}
        self.scalars: dict[str, int] = {}

    def scalar(self, name: str) -> int:
        if name not in self.scalars:
            self.scalars[name], self.count = self.count, self.count + 1
        return self.scalars[name]

    def function(self, name: str) -> Unknown:
        if name not in self.functions:
            frame, first = self.frames[name], self.count
            members = even(len(frame), self.degree, self.symmetry.within(frame))
            self.count += len(members)
            self.functions[name] = Unknown(frame, self.degree, range(first, self.count), members)
        return self.functions[name]


class Mean(NamedTuple):
    """The average term of the objective: a constant, and the cost of each unknown."""

    offset: float
    scalars: dict[str, float]
    functions: dict[str, Array]


def mean_of(
    problem: Problem, piece: Box, conditions: Conditions, frames: Mapping[str, Frame], degree: int
) -> Mean:
    offset = 0.0
    scalars: dict[str, float] = {}
    functions: dict[str, Array] = {}
    whole = float(problem.volume(piece)) if conditions.averaged else 0.0
    fixed = problem.spec.initial.fixed if problem.spec.initial else {}
    for cell, expression in conditions.averaged if whole else ():
        terms = terms_of(expression, frames)
        growth = max((term.growth(range(problem.dimension)) for term in terms), default=0)
        points, masses = cubature(cell, problem.dimension, degree * growth, fixed)
        offset -= expression.constant * masses.sum() / whole
        for name, weight in expression.scalars.items():
            scalars[name] = scalars.get(name, 0.0) - weight * masses.sum() / whole
        for term in terms:
            assert term.function
            values = term.at(degree, dict(enumerate(points.T)), len(points))
            functions[term.function] = functions.get(term.function, 0.0) - masses @ values / whole
    return Mean(offset, scalars, functions)


def assemble(
    problem: Problem,
    piece: Box,
    conditions: Conditions,
    frames: Mapping[str, Frame],
    symmetry: Symmetry,
    settings: Settings,
) -> Program:
    columns = _Columns(frames, settings.degree, symmetry)
    identities = [_identity(orbit, conditions, columns, settings) for orbit in symmetry.orbits]
    for name in conditions.scalars():
        one, plain = np.ones((1, 1)), Multiplier((), 1.0, np.ones(1), 0)
        at = np.array([columns.scalar(name)])
        identities.append(
            Identity("", {}, 0, at, one, np.zeros(1), one[:0], (plain,), True, 0.0, name, 0.0)
        )
    for name in conditions.functions:
        columns.function(name)
    cost = np.zeros(columns.count)
    mean = mean_of(problem, piece, conditions, frames, settings.degree)
    for name, weight in (*conditions.objective.items(), *mean.scalars.items()):
        cost[columns.scalar(name)] += weight
    for name, weights in mean.functions.items():
        unknown = columns.function(name)
        cost[unknown.columns] += weights[unknown.members]
    return Program(
        cost, mean.offset, tuple(identities), columns.functions, columns.scalars, settings.penalty
    )


@lru_cache(maxsize=64)
def _square_norm(variables: int, degree: int, flips: Flips) -> Array:
    """The even coefficients of |t(u)|^2."""
    nodes = grid(variables, degree, flips)
    return _cleaned(
        nodes.inverse @ (nodes.basis[:, : size(variables, degree // 2)] ** 2).sum(axis=1)
    )


def _cleaned(coefficients: Array) -> Array:
    """Restore the zeros that interpolation blurred, so that general solvers see a sparse matrix."""
    sizes = np.abs(coefficients)
    return np.where(sizes < 3e-14 * sizes.max(axis=0), 0.0, coefficients)


def _evaluated(
    shape: Shape, columns: _Columns, points: Array, raised: int | None = None
) -> tuple[list[int], Array, Array]:
    """The expression at the points: its unknowns, their factors, and the chance of a lost step."""
    parts: dict[tuple[int, ...], Array] = {}
    lost = np.zeros(len(points))
    for name, weight in shape.condition.expression.scalars.items():
        parts[columns.scalar(name),] = np.full((len(points), 1), float(weight))
    for term in shape.terms:
        values = shape.values(term, columns.degree, points, raised)
        if term.function:
            unknown = columns.function(term.function)
            key = tuple(unknown.columns)
            parts[key] = parts.get(key, 0) + values[:, unknown.members]
        else:
            lost -= values[:, 0]
    return [column for key in parts for column in key], np.hstack(list(parts.values())), lost


def _sampled_tail(shape: Shape, flips: Flips, columns: _Columns, matrix: Array) -> Array:
    """A stand-in for the terms above the degree: the error that they leave at some points.

    The checker charges the sum of their coefficients, which is larger in more variables.
    """
    variables = len(shape.frame)
    points = scattered(_TAIL_SAMPLES, variables, seed=1)
    kept = vandermonde(points, shape.degree, even(variables, shape.degree, flips)) @ matrix
    errors: Array = _evaluated(shape, columns, points)[1] - kept
    return errors * 2.0**variables / _TAIL_SAMPLES


def _identity(
    orbit: Orbit, conditions: Conditions, columns: _Columns, settings: Settings
) -> Identity:
    shape, flips = orbit.shape, orbit.flips
    condition, variables = shape.condition, len(shape.frame)
    # What a loose remainder adds need not be even, so it takes the whole grid.
    folds = () if shape.loose else flips
    degree = min(shape.whole, shape.degree + _TAIL_DEGREES)
    while degree > shape.degree and size(variables, degree) >> len(folds) > _MOST_TAIL_POINTS:
        degree -= 2
    nodes = grid(variables, degree, folds)
    inverse = nodes.inverse[even(variables, degree, flips)] if shape.loose else nodes.inverse
    unknowns, values, lost = _evaluated(shape, columns, nodes.points)
    at, matrix = np.array(unknowns), _cleaned(inverse @ values)
    if degree == shape.degree < shape.whole:
        matrix = np.vstack([matrix, _sampled_tail(shape, flips, columns, matrix)])
    # What a loose remainder adds is charged as the terms above the degree are.
    for remainder in shape.loose:
        moved = _evaluated(shape, columns, nodes.points, remainder)[1]
        matrix = np.vstack([matrix, nodes.inverse @ (moved - values)])

    margin = settings.margin if not shape.bounded else 0.0
    constant = -margin * _square_norm(variables, shape.degree, flips)
    constant[0] += condition.expression.constant
    constant -= (inverse @ lost)[: len(constant)]
    multipliers = []
    for of, poly in shape.weights:
        small = grid(variables, poly.degree, ())
        values = poly.evaluate(dict(zip(sorted(shape.frame), small.points.T, strict=True)), float)
        g = _cleaned(small.inverse @ (values + np.zeros(len(small.points))))
        g[parities(variables, poly.degree, flips) > 0] = 0.0
        scale = 2.0 ** -np.ceil(np.log2(np.abs(g).sum()))
        multipliers.append(Multiplier(of, scale, g * scale, (shape.degree - poly.degree) // 2))
    twins = tuple(
        Twin(
            m.shape.condition.key,
            m.shape.frame,
            m.flip,
            tuple(m.shape.weights[i][0] for i in m.order),
        )
        for m in orbit.mirrors
    )
    order = np.argsort(at)
    return Identity(
        condition.key,
        shape.frame,
        shape.degree,
        at[order],
        matrix[: len(constant), order],
        constant,
        matrix[len(constant) :, order],
        tuple(multipliers),
        shape.bounded,
        margin,
        condition.group,
        conditions.weights[condition.group],
        flips,
        twins,
    )
