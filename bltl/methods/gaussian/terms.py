"""Proposals for Gaussian certificates, in floating point."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import fmpq
from scipy import sparse

from bltl.algebra import sets
from bltl.algebra.doubles import Array
from bltl.algebra.numbers import rational
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import LINE, Box, Interval
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.check import sources_of
from bltl.proof.gaussian.format import Clearance, GaussianProof, Parabolas, Projection, Term
from bltl.proof.gaussian.linear import LinearSystem, Slab, linear_system, slabs

_FAR = 38.0  # standard deviations; the tail beyond is under 1e-300


@dataclass(frozen=True)
class _Moments:
    """Of some linear functions of the state: rows @ x(0) + drift + noise, give or take `spread`."""

    rows: Array
    drift: Array
    covariance: Array
    spread: Array

    @property
    def deviations(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(0))


def _moments(system: LinearSystem, sides: list[Slab], steps: int) -> Iterator[_Moments]:
    states = len(system.rows)
    width = states + len(system.disturbances)
    width = max(width, 1 + max(system.variances, default=0))
    entries = [(i, v, float(c)) for i, row in enumerate(system.rows) for v, c in row.items()]
    i, j, values = zip(*entries, strict=True) if entries else ((), (), ())
    matrix = sparse.csr_array((values, (i, j)), shape=(states, width))
    offsets = np.array([float(offset) for offset in system.offsets])
    scale, middle, radius = np.zeros((3, width))
    for variable, variance in system.variances.items():
        scale[variable] = float(variance) ** 0.5
    for variable, (lo, hi) in system.disturbances.items():
        middle[variable], radius[variable] = float(lo + hi) / 2, float(hi - lo) / 2
    rows = np.zeros((len(sides), states))
    for row, slab in zip(rows, sides, strict=True):
        for variable, value in slab.direction:
            row[variable] = float(value)
    now = _Moments(rows, np.zeros(len(rows)), np.zeros((len(rows),) * 2), np.zeros(len(rows)))
    for _ in range(steps):
        image = now.rows @ matrix
        now = _Moments(
            image[:, :states],
            now.drift + now.rows @ offsets + image @ middle,
            now.covariance + (image * scale) @ (image * scale).T,
            now.spread + np.abs(image) @ radius,
        )
        yield now


def _ends(sides: list[Interval]) -> tuple[Array, Array]:
    lo = np.array([-np.inf if side.lo is None else float(side.lo) for side in sides])
    return lo, np.array([np.inf if side.hi is None else float(side.hi) for side in sides])


def _exact(values: Array) -> tuple[fmpq, ...]:
    return tuple(rational(f"{value:.14e}") for value in values)


def _mean_ranges(moments: _Moments, lo: Array, hi: Array) -> tuple[Array, Array]:
    ends = np.where(moments.rows == 0, 0.0, [moments.rows * lo, moments.rows * hi])
    return moments.drift + ends.min(axis=0).sum(axis=1), moments.drift + ends.max(axis=0).sum(
        axis=1
    )


def log_windows(m: Array, lo: Array, hi: Array, spreads: Array) -> tuple[Array, Array]:
    """log P(m + spread Z in [lo, hi]), and its slope."""
    from scipy import special

    a, b = (lo - m) / spreads, (hi - m) / spreads
    near, far = np.where(a > -b, (-a, -b), (b, a))
    logs = special.log_ndtr(near) + np.log1p(
        -np.exp(special.log_ndtr(far) - special.log_ndtr(near))
    )
    slopes = np.exp(-a * a / 2 - logs) - np.exp(-b * b / 2 - logs)
    return logs, slopes / (spreads * np.sqrt(2 * np.pi))


def independent_part(covariance: Array) -> Array | None:
    """Spreads s, as large as can be found, with covariance - diag(s^2) positive definite."""
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)
    if not deviations.min() > 0 or not np.linalg.eigvalsh(correlation)[0] > 1e-9:
        return None
    # A few steps of the ascent on sum(log d) + log det(correlation - d) / 8.
    shares = np.full(len(deviations), 0.5 * np.linalg.eigvalsh(correlation)[0])
    for _ in range(12):
        wanted = np.sqrt(shares / np.linalg.inv(correlation - np.diag(shares)).diagonal())
        top = np.linalg.eigvalsh(correlation / np.sqrt(np.outer(wanted, wanted)))[0]
        shares = 0.8 * top * wanted
    return np.asarray(deviations * np.sqrt(shares / 0.8 * 0.9999))


class _Polytope:
    """Finds the likeliest way into a target cell, and reads the bounds' parameters off it."""

    def __init__(self, source: Cell, sides: list[Slab], states: int) -> None:
        self.lo, self.hi = _ends([source.bounds.get(axis, LINE) for axis in range(states)])
        self.cuts = [other.poly for other in source.others if other.poly.degree == 1]
        self.walls = _ends([slab.interval for slab in sides])
        both = np.isfinite(self.lo) & np.isfinite(self.hi)
        self.centre = np.where(
            both, (self.lo + self.hi) / 2, np.zeros(states).clip(self.lo, self.hi)
        )
        self.unit = np.where(both & (self.hi > self.lo), (self.hi - self.lo) / 2, 1.0)
        self.guess = np.zeros(states + len(sides))

    def bounds(self, moments: _Moments) -> Iterator[Projection | Parabolas]:
        from scipy.optimize import minimize

        lo, hi = self.walls[0] - moments.spread, self.walls[1] + moments.spread
        least, most = _mean_ranges(moments, self.lo, self.hi)
        if (np.maximum(lo - most, least - hi) > _FAR * moments.deviations).any():
            return
        own = independent_part(moments.covariance) if (hi > lo).all() else None
        soft = 0.05 * np.maximum(moments.deviations, 1e-3 * moments.deviations.max() + 1e-12)
        spreads = soft if own is None else own
        shared = moments.covariance - (0 if own is None else np.diag(own**2))
        values, vectors = np.linalg.eigh(shared)
        states = len(self.centre)
        matrix = np.hstack([moments.rows * self.unit, vectors * np.sqrt(values.clip(0))])
        base = moments.rows @ self.centre + moments.drift

        def surprise(point: Array) -> tuple[float, Array]:
            logs, slopes = log_windows(
                base + matrix @ point, lo, np.maximum(hi, lo + 1e-3 * spreads), spreads
            )
            noise = np.concatenate([np.zeros(states), point[states:]])
            return noise @ noise / 2 - logs.sum(), noise - slopes @ matrix

        ranges = [
            *zip(
                (self.lo - self.centre) / self.unit,
                (self.hi - self.centre) / self.unit,
                strict=True,
            )
        ]
        cuts = [
            {
                "type": "ineq",
                "fun": lambda p, c=cut: c.evaluate(self.centre + self.unit * p[:states], float),
            }
            for cut in self.cuts
        ]
        options = {"method": "SLSQP", "constraints": cuts} if cuts else {"method": "L-BFGS-B"}
        ranges += [(-np.inf, np.inf)] * len(lo)
        point = minimize(surprise, self.guess, jac=True, bounds=ranges, **options).x
        tangents = base + matrix @ point
        slopes = log_windows(tangents, lo, np.maximum(hi, lo + 1e-3 * spreads), spreads)[1]
        if not np.isfinite([tangents, slopes]).all():
            return
        self.guess[:states] = point[:states]
        yield Projection(_exact(np.where(np.abs(slopes) * spreads > 1e-9, slopes, 0.0)))
        if own is not None:
            yield Parabolas(
                _exact(own), _exact(tangents), _exact(base + matrix[:, :states] @ point[:states])
            )


def _clearance(cell: Cell, axes: list[int], moments: _Moments, lo: Array, hi: Array) -> Box | None:
    """A box about the means that misses the cell: grown evenly, then one wall at a time."""
    least, most = _mean_ranges(moments, lo, hi)
    if not np.isfinite([least, most]).all():
        return None
    units = np.maximum(moments.deviations, 1e-9 * (1 + np.abs(most)))

    def box(reach: Array) -> Box:
        ends = (
            _exact(least - moments.spread - reach[0] * units),
            _exact(most + moments.spread + reach[1] * units),
        )
        return {axis: Interval(low, high) for axis, low, high in zip(axes, *ends, strict=True)}

    def grown(reach: Array, direction: Array) -> Array:
        good, bad = 0.0, 2 * _FAR
        for trial in range(12):
            middle = (good + bad) / 2 if trial else _FAR
            if Cell(box(reach + middle * direction)).implies(outside):
                good = middle
                if not trial:
                    break
            else:
                bad = middle
        return reach + good * direction

    reach, outside = np.zeros((2, len(axes))), sets.complement(cell.as_set())
    if not Cell(box(reach)).implies(outside):
        return None
    even = grown(reach, np.ones_like(reach))
    if len(axes) > 4:
        return box(even)
    options = [even]
    for start in (even, 0.9 * even):
        for wall in np.argsort(-np.tile(units, 2)):
            start = grown(start, np.eye(2 * len(axes))[wall].reshape(2, -1))
        options.append(start)
    return box(min(options, key=lambda option: np.exp(-(option**2) / 2).sum()))


def propose(problem: Problem, obligation: Obligation, deadline: float) -> GaussianProof:
    """Single slabs need no proposal. Whatever is not reached by the deadline gets none."""
    system, terms = linear_system(problem), []
    for target, cell in enumerate(obligation.targets):
        sides = slabs(cell)
        axes = sorted({variable for other in cell.others for variable in other.poly.variables})
        for source, start in enumerate(sources_of(obligation)):
            if len(sides) > 1:
                polytope = _Polytope(start, sides, problem.dimension)
                for step, moments in _until(deadline, system, sides, obligation.steps):
                    terms += [
                        Term(source, target, step, bound) for bound in polytope.bounds(moments)
                    ]
            if not cell.linear:
                lo, hi = _ends([start.bounds.get(axis, LINE) for axis in range(problem.dimension)])
                along = [Slab(((axis, fmpq(1)),), LINE) for axis in axes]
                for step, moments in _until(deadline, system, along, obligation.steps):
                    if (clear := _clearance(cell, axes, moments, lo, hi)) and cell.inside(
                        clear
                    ).empty:
                        terms.append(Term(source, target, step, Clearance(clear)))
    return GaussianProof(tuple(terms))


def _until(
    deadline: float, system: LinearSystem, sides: list[Slab], steps: int
) -> Iterator[tuple[int, _Moments]]:
    for step, moments in enumerate(_moments(system, sides, steps), 1):
        if time.monotonic() > deadline or not np.isfinite(moments.covariance).all():
            return
        yield step, moments
