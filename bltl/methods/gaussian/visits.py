"""Proposals for the bounds on a polytope, read off the likeliest way into it."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from flint import fmpq

from bltl import limits
from bltl.algebra.doubles import Array, Mask, quietly
from bltl.methods.gaussian.terms import independent_part, log_windows
from bltl.methods.gaussian.working import short
from bltl.proof.gaussian import sums
from bltl.proof.gaussian.format import Overlap, Parabolas, Visit
from bltl.proof.gaussian.hazards import Polytope
from bltl.proof.gaussian.plant import MOST_ENTRIES, Plant
from bltl.proof.gaussian.polytopes import MOST_BOX_SIDES, box_of, side_chances
from bltl.proof.gaussian.sweep import Moments, Sweep, joint

_SOLVED = 12  # steps whose weights are optimised; the others borrow those of the nearest
_MINOR = 1e-4  # of the likeliest step; one that is less likely gets no parabolas
_MOST_STARTS = 64  # states with a range of starts, for an overlap
_WORTH_OVERLAP = 0.01  # the least share of a visit that an overlap must take away
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _exact(values: Array) -> tuple[fmpq, ...]:
    return tuple(short(value, 7) for value in values)


class Approach:
    """One polytope, as the run's noise and start see it."""

    def __init__(self, plant: Plant, found: Moments, polytope: Polytope, steps: Mask) -> None:
        sides = found[:, polytope.outputs]
        sweep = Sweep(plant, polytope.outputs, limits.check_time)
        if sweep.groups:  # other draws are taken as normal here
            sides = replace(sides, rise=0 * sides.rise, fall=0 * sides.fall)
        self.together, box = joint(sweep, sums.spreads(sweep)), box_of(polytope, sides)
        self.lo, self.hi = box.lo, box.hi
        self.steps, self.is_normal = np.flatnonzero(steps), not sweep.groups
        self.single = side_chances(box, sides).min(axis=1)
        self.guess = np.zeros(self.together.starts.shape[2])

    @staticmethod
    def fits(plant: Plant, polytope: Polytope) -> bool:
        size = len(polytope.sides)
        return (
            size > 1
            and not polytope.is_empty
            and (plant.steps + 1) * size * (2 * size + plant.states) < MOST_ENTRIES
        )

    @quietly
    def _likeliest(self, step: int, spreads: Array, shared: Array) -> tuple[Array, Array, Array]:
        """With walls blurred by the spreads: the point, the start's part of it, and the slopes."""
        from scipy.optimize import minimize

        starts, lo = self.together.starts[step], self.lo[step]
        hi, count = np.maximum(self.hi[step], lo + 1e-3 * spreads), starts.shape[1]
        values, vectors = np.linalg.eigh(shared)
        matrix = np.hstack([starts, vectors * np.sqrt(values.clip(0))])

        def surprise(point: Array) -> tuple[float, Array]:
            logs, slopes = log_windows(matrix @ point, lo, hi, spreads)
            noise = np.concatenate([np.zeros(count), point[count:]])
            return noise @ noise / 2 - logs.sum(), noise - slopes @ matrix

        ranges = [(-1.0, 1.0)] * count + [(-np.inf, np.inf)] * len(lo)
        guess = np.append(self.guess, np.zeros(len(lo)))
        point = minimize(surprise, guess, jac=True, bounds=ranges, method="L-BFGS-B").x
        self.guess = np.nan_to_num(point[:count])
        slopes = log_windows(matrix @ point, lo, hi, spreads)[1]
        return matrix @ point, starts @ self.guess, np.nan_to_num(slopes, posinf=0, neginf=0)

    @quietly
    def _scores(self, weights: Array) -> Array:
        """By step, how many deviations away the half-space of these weights is."""
        ends = np.where(weights > 0, self.lo, np.where(weights < 0, self.hi, 0.0))
        gap = ends @ weights - np.abs(weights @ self.together.starts).sum(axis=1)
        variance = (weights @ self.together.covariance @ weights).clip(1e-250)
        return np.asarray(gap / np.sqrt(variance))

    def weights(self) -> tuple[Array, Array]:
        """By step: good weights, and their score."""
        size = self.lo.shape[1]
        options = [sign * row for row in np.eye(size) for sign in (1, -1)] if size <= 8 else []
        scores = [self._scores(option) for option in options]
        solved = np.ones(len(self.lo), dtype=bool)
        solved[self.steps] = False
        for _ in range(min(_SOLVED, len(self.steps))):
            # The step that looks likeliest so far gains most from weights of its own.
            best = np.max(scores, axis=0) if scores else -self.single
            step = int(np.where(solved, np.inf, best).argmin())
            solved[max(step - len(self.steps) // 40, 0) : step + 1 + len(self.steps) // 40] = True
            deviations = self.together.deviations[step]
            soft = 0.05 * np.maximum(deviations, 1e-3 * deviations.max() + 1e-12)
            slopes = self._likeliest(step, soft, self.together.covariance[step])[2]
            slopes = np.where(np.abs(slopes) * soft > 1e-7, slopes, 0.0)
            options.append(slopes / max(np.abs(slopes).max(), 1e-100))
            scores.append(
                self._scores(options[-1]) if slopes.any() else np.full(len(best), -np.inf)
            )
        table = np.nan_to_num(np.array(scores), nan=-np.inf)
        return np.array(options)[table.argmax(axis=0)], table.max(axis=0)

    def wall(self) -> tuple[fmpq, ...] | None:
        """One set of weights for all steps."""
        weights, scores = self.weights()
        step = self.steps[scores[self.steps].argmin()]
        return _exact(weights[step]) if scores[step] > 0 else None

    def visits(self, parabolas: bool, deadline: float) -> tuple[Visit, ...]:
        weights, scores = self.weights()
        exact = {row.tobytes(): _exact(row) for row in np.unique(weights, axis=0)}
        found = {
            int(step): Visit(int(step), exact.get(weights[step].tobytes()) or _exact(weights[step]))
            for step in self.steps
            if self.single[step] > 1e-270
        }
        if parabolas and self.is_normal and self.lo.shape[1] <= MOST_BOX_SIDES:
            chances = np.minimum(np.exp(-(scores.clip(0, 37) ** 2) / 2), self.single)
            for step in sorted(found, key=lambda step: -chances[step]):
                if (
                    time.monotonic() > deadline
                    or chances[step] < _MINOR * chances[self.steps].max()
                ):
                    break
                found[step] = self._sharpened(found[step])
        return tuple(found.values())

    @quietly
    def _sharpened(self, visit: Visit) -> Visit:
        step, together = visit.step, self.together
        covariance, lo, hi = together.covariance[step], self.lo[step], self.hi[step]
        if (
            not (covariance.diagonal() > 0).all()
            or (spreads := independent_part(covariance)) is None
        ):
            return visit
        shared = covariance - np.diag(spreads**2)
        point, anchor, _ = self._likeliest(step, spreads, shared)
        middle, is_window = (lo + hi) / 2, np.isfinite(lo + hi)
        tangents, size = point, len(lo)
        for _ in range(6):
            logs, slopes = log_windows(tangents, lo, hi, spreads)
            bends = np.where(is_window, np.nan_to_num(slopes / (middle - tangents)), 0.0).clip(0)
            system = np.eye(size) + bends[:, None] * shared
            pull = slopes - bends * (anchor - tangents)
            gradient = np.linalg.solve(system, pull)
            offset = anchor - tangents
            height = (logs + slopes * offset - bends * offset**2 / 2).sum()
            height += (pull @ shared @ gradient - np.linalg.slogdet(system)[1]) / 2
            # A mirrored parabola is best where it touches at the root mean square.
            point, variances = (
                anchor + shared @ gradient,
                (shared @ np.linalg.inv(system)).diagonal(),
            )
            tangents = np.where(
                is_window, middle + np.sqrt((point - middle) ** 2 + variances), point
            )
        if not np.isfinite([*tangents, height]).all():
            return visit
        parabolas = Parabolas(_exact(spreads), _exact(tangents), _exact(anchor))
        return replace(visit, parabolas=parabolas, overlap=self._overlap(step, height))

    def _overlap(self, step: int, height: float) -> Overlap | None:
        together = self.together
        if step - 1 not in self.steps or len(self.guess) > _MOST_STARTS:
            return None
        lagged, both = together.lagged[step], np.s_[step - 1 : step + 1]
        covariance = np.block(
            [[together.covariance[step - 1], lagged.T], [lagged, together.covariance[step]]]
        )
        if (
            not (covariance.diagonal() > 0).all()
            or (spreads := independent_part(covariance)) is None
        ):
            return None
        lo, hi = self.lo[both].ravel()[:, None], self.hi[both].ravel()[:, None]
        shared, mean = (
            covariance - np.diag(spreads**2),
            np.concatenate(together.starts[both]) @ self.guess,
        )
        centres, bends, size = mean.clip(lo[:, 0], hi[:, 0]), 0.5 / spreads**2, len(mean)
        # The normal law nearest to that of the shared part, given both boxes.
        for _ in range(12):
            inverse = np.linalg.inv(np.eye(size) + bends[:, None] * shared)
            deviations = np.sqrt((shared @ inverse).diagonal().clip(1e-200))
            points = centres[:, None] + deviations[:, None] * _NODES
            logs, slopes = log_windows(points, lo, hi, spreads[:, None])
            gradient = inverse @ (slopes @ _WEIGHTS + bends * (centres - mean))
            centres = mean + shared @ gradient
            bends = (-(slopes * _NODES) @ _WEIGHTS / deviations).clip(0, 1 / spreads**2)
        least = (logs @ _WEIGHTS).sum() - gradient @ shared @ gradient / 2
        least -= (np.trace(inverse) - size - np.linalg.slogdet(inverse)[1]) / 2
        share = np.exp(least - height)
        if not (_WORTH_OVERLAP < share < 1 and np.isfinite([centres, bends]).all()):
            return None
        return Overlap(
            _exact(spreads), _exact(bends), _exact(centres), short(-np.log1p(-0.85 * share))
        )
