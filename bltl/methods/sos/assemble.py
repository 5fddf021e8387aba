"""Conditions to a program, by evaluating at points and converting to coefficients."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from bltl.geometry.intervals import Box
from bltl.methods.sos.basis import Array, grid
from bltl.methods.sos.program import Identity, Multiplier, Program, Unknown
from bltl.methods.sos.quadrature import cubature, expected_basis
from bltl.methods.sos.shape import Settings, Shape, following_arguments
from bltl.obligations.conditions import Conditions
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Frame
from bltl.proof.polynomial.chebyshev import size


class _Columns:
    """Unknowns in order of first use, which keeps the coupling between steps banded."""

    def __init__(self, frames: Mapping[str, Frame], degree: int) -> None:
        self.frames, self.degree, self.count = frames, degree, 0
        self.functions: dict[str, Unknown] = {}
        self.scalars: dict[str, int] = {}

    def scalar(self, name: str) -> int:
        if name not in self.scalars:
            self.scalars[name], self.count = self.count, self.count + 1
        return self.scalars[name]

    def function(self, name: str) -> range:
        if name not in self.functions:
            first = self.count
            self.count += size(len(self.frames[name]), self.degree)
            self.functions[name] = Unknown(self.frames[name], self.degree, range(first, self.count))
        return self.functions[name].columns


def assemble(
    problem: Problem,
    piece: Box,
    conditions: Conditions,
    frames: Mapping[str, Frame],
    shapes: Sequence[Shape],
    settings: Settings,
) -> Program:
    columns = _Columns(frames, settings.degree)
    identities = [_identity(shape, conditions, columns, settings, problem) for shape in shapes]
    for name in conditions.scalars():
        one, plain = np.ones((1, 1)), Multiplier((), 1.0, np.ones(1), 0)
        at = np.array([columns.scalar(name)])
        identities.append(
            Identity("", {}, 0, at, one, np.zeros(1), one[:0], (plain,), True, 0.0, name, 0.0)
        )
    for name in conditions.functions:
        columns.function(name)
    cost, offset = np.zeros(columns.count), 0.0
    for name, weight in conditions.objective.items():
        cost[columns.scalar(name)] = weight
    whole = float(problem.volume(piece)) if conditions.averaged else 0.0
    for cell, expression in conditions.averaged if whole else ():
        inner = following_arguments(expression, frames)
        growth = max((poly.degree_in(range(problem.dimension)) for poly in inner), default=0)
        points, masses = cubature(cell, problem.dimension, settings.degree * growth)
        offset -= expression.constant * masses.sum() / whole
        for name, weight in expression.scalars.items():
            cost[columns.scalar(name)] -= weight * masses.sum() / whole
        if expression.following:
            at_points = dict(enumerate(points.T))
            values = expected_basis(inner, settings.degree, at_points, len(points), problem.system)
            cost[columns.function(expression.following)] += masses @ values / whole
    return Program(
        cost, offset, tuple(identities), columns.functions, columns.scalars, settings.penalty
    )


@lru_cache(maxsize=64)
def _square_norm(variables: int, degree: int) -> Array:
    """The coefficients of |t(u)|^2."""
    nodes = grid(variables, degree)
    return _cleaned(
        nodes.inverse @ (nodes.values[:, : size(variables, degree // 2)] ** 2).sum(axis=1)
    )


def _cleaned(coefficients: Array) -> Array:
    """Restore the zeros that interpolation blurred, so that general solvers see a sparse matrix."""
    sizes = np.abs(coefficients)
    return np.where(sizes < 3e-14 * sizes.max(axis=0), 0.0, coefficients)


def _identity(
    shape: Shape, conditions: Conditions, columns: _Columns, settings: Settings, problem: Problem
) -> Identity:
    condition, variables = shape.condition, len(shape.frame)
    expression, nodes = condition.expression, grid(variables, min(shape.whole, shape.degree + 4))
    parts: dict[tuple[int, ...], Array] = {}
    for name, weight in expression.scalars.items():
        parts[columns.scalar(name),] = np.full((len(nodes.points), 1), float(weight))
    terms = ((expression.own, shape.own, 1), (expression.following, shape.following, -1))
    for function, inner, sign in terms:
        if function:
            key = tuple(columns.function(function))
            values = shape.basis_at(inner, settings.degree, nodes.points, problem.system)
            parts[key] = parts.get(key, 0) + sign * values
    at = np.array([column for key in parts for column in key])
    matrix = _cleaned(nodes.inverse @ np.hstack(list(parts.values())))

    margin = settings.margin if not shape.bounded else 0.0
    constant = -margin * _square_norm(variables, shape.degree)
    constant[0] += expression.constant
    multipliers = []
    for of, poly in shape.weights:
        small = grid(variables, poly.degree)
        values = poly.evaluate(dict(zip(sorted(shape.frame), small.points.T, strict=True)), float)
        g = _cleaned(small.inverse @ (values + np.zeros(len(small.points))))
        scale = 2.0 ** -np.ceil(np.log2(np.abs(g).sum()))
        multipliers.append(Multiplier(of, scale, g * scale, (shape.degree - poly.degree) // 2))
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
    )
