"""The chance of being outside or inside a ball, an ellipsoid or a cone. See "Round sets"."""

from __future__ import annotations

import numpy as np

from bltl.algebra import elementary
from bltl.algebra.doubles import Array, Mask, Range, quietly
from bltl.proof.gaussian import walls
from bltl.proof.gaussian.hazards import Round
from bltl.proof.gaussian.plant import Plant
from bltl.proof.gaussian.sweep import Moments, Sweep, joint
from bltl.proof.kind import Refusal, Tick

_SCORES = (1.5, 2.0, 2.5, 3.0, 3.6, 4.3, 5.2, 6.5, 9.0, 15.0, 36.0)  # where a random limit is cut
_FREQUENCIES = 0.1 * 1.13 ** np.arange(64)  # of the inversion integral, in its own unit
_BATCH = 2000  # steps times dimensions, at a time


def _total(parts: Range) -> Range:
    """The sum along the last axis."""
    lo, hi = np.broadcast_arrays(parts.lo, parts.hi)
    error = parts.magnitude().sum(axis=-1) * (lo.shape[-1] * 2.0**-51)
    return Range(lo.sum(axis=-1), hi.sum(axis=-1)) + Range(-error, error)


def _norm(parts: Range) -> Range:
    return elementary.sqrt(_total(parts**2))


def _most_squares(size: int) -> int:
    """The squares of so many standard normal draws add up to more with a chance under 1e-300."""
    return 2 * size + 2800


@quietly
def round_chances(plant: Plant, found: Moments, hazard: Round, steps: Mask, tick: Tick) -> Array:
    """For each of the steps."""
    bases, limit = found[:, list(hazard.bases)][steps], found[:, hazard.limit][steps]
    roots = elementary.sqrt(Range.of(hazard.weights))
    if not (roots.lo.min() > 1e-30 and roots.hi.max() < 1e30):
        raise Refusal("a round set is too large or too small for doubles")
    sweep = Sweep(plant, hazard.bases, tick)
    views = [_View(sweep, sweep.variances, steps, roots, bases.reach, exact=True)]
    if hazard.outside and sweep.groups and all(law.proxy for law, _, _ in sweep.groups):
        proxies = sweep.variances.copy()
        for law, places, scales in sweep.groups:
            proxies[places] = (Range.of(scales) ** 2 * (law.proxy or np.inf)).hi
        views.append(_View(sweep, proxies, steps, roots, bases.shifted, exact=False))
    chances = np.ones(len(limit.level))
    for score in _SCORES if limit.deviation.hi.max() > 1e-90 else _SCORES[-1:]:
        # Unless the limit's normal sum passes this, the limit is in a known range.
        cut = np.where(limit.variance.hi > 0, limit.deviation.hi * score, 0.0)
        paid = np.where(limit.variance.hi > 0, walls.passing(cut, limit.deviation), 0.0)
        radius = limit.reach + Range(-cut, cut)
        radius = elementary.sqrt(radius) if hazard.squared else radius
        for view in views:
            tick()
            chance = view.chance(radius.lo if hazard.outside else radius.hi, hazard.outside)
            chances = np.minimum(chances, (Range.of(chance) + paid).hi)
    return chances


class _View:
    """The scaled bases as independent normal draws about `means`, after a near rotation.

    Their norm is within `blur` of the rotated norm, up to the factor `stretch`. Unless `exact`,
    the draws are only dominated by normal ones.
    """

    def __init__(
        self, sweep: Sweep, variances: Array, steps: Mask, roots: Range, rest: Range, exact: bool
    ) -> None:
        self.exact, self.random, size = exact, bool(variances.any()), len(sweep.outputs)
        self.certain = _norm(rest * roots)  # all there is, if nothing is random
        together = joint(sweep, variances)
        scale = roots.lo
        covariance = together.covariance[steps] * np.outer(scale, scale)
        trace = ((together.deviations[steps] * scale) ** 2).sum(axis=1) + 1e-250
        values, vectors = np.linalg.eigh(covariance / trace[:, None, None])
        turned = vectors.swapaxes(1, 2)
        share = (size + 4) ** 2 * 2.0**-47
        skew = np.linalg.norm(turned @ vectors - np.eye(size), axis=(1, 2))
        residue = turned @ (covariance / trace[:, None, None]) @ vectors
        residue = np.linalg.norm(residue - values[:, None] * np.eye(size), axis=(1, 2))
        if not (skew.max() < share and residue.max() < share < 1e-6):
            raise Refusal("the axes of a round set could not be found")
        self.stretch = Range(1 - 2 * share, 1 + 2 * share)
        # Independent noise of a variance under 4 * slack makes the covariance exactly diagonal.
        slack = (2 * share + 2 * together.error) * trace
        self.variances = values.clip(0) * trace[:, None] + 1.5 * slack[:, None]
        added = elementary.sqrt(Range.of(4 * slack) * _most_squares(size))
        centres = (rest.lo / 2 + rest.hi / 2) * scale
        self.means = np.einsum("kji,kj->ki", vectors, centres)
        self.blur = _norm(rest * roots - centres) + _norm(Range.of(centres)) * share
        self.blur = self.blur + added

    def chance(self, radius: Array, outside: bool) -> Array:
        """At least P(norm >= radius), or P(norm <= radius)."""
        if not self.random:
            met = self.certain.hi >= radius if outside else self.certain.lo <= radius
            return np.where(met, 1.0, 0.0)
        blur = Range(-self.blur.hi, self.blur.hi) * self.stretch
        rotated = Range(radius, radius) * self.stretch + blur
        level = (rotated.max(0.0) ** 2).lo if outside else (rotated.max(0.0) ** 2).hi
        found = np.ones(len(level))
        for first in range(0, len(level), batch := max(1, _BATCH // self.means.shape[1])):
            some = slice(first, first + batch)
            found[some] = squares_tail(
                self.variances[some], self.means[some], level[some], outside, self.exact
            )
        return (Range.of(found) + 1e-280).hi


@quietly
def squares_tail(variances: Array, means: Array, level: Array, upper: bool, normal: bool) -> Array:
    """By row, P(Q >= level) or P(Q <= level), where Q sums squares of independent normal draws.

    Unless they are `normal`, only the moment generating function of Q is used.
    """
    rate = _saddle(variances, means, level, upper)
    rest = 1 - Range.of(variances) * (2 * rate[:, None])
    logs = elementary.log(rest) * -0.5 + Range.of(means) ** 2 * rate[:, None] / rest
    found = elementary.exp(_total(logs) - Range(level, level) * rate)
    usable = (rest.lo > 0).all(axis=1) & (rate > 0 if upper else rate < 0)
    if normal:
        found = found * _inversion(variances / rest, means / rest, np.abs(rate)).min(1.0)
    return np.where(usable, found.hi, 1.0).clip(0, 1)


def _saddle(variances: Array, means: Array, level: Array, upper: bool) -> Array:
    """A rate under which Q has about the level as its mean. Any rate of the right sign would do."""
    pole = 0.5 / variances.max(axis=1)
    lo, hi = np.full(len(level), -12.0), np.full(len(level), 30.0)
    for _ in range(40):
        middle = (lo + hi) / 2
        rate = pole / (1 + np.exp(-middle)) if upper else -pole * np.exp(middle)
        rest = 1 - 2 * variances * rate[:, None]
        short = ((variances / rest + (means / rest) ** 2).sum(axis=1) < level) == upper
        lo, hi = np.where(short, middle, lo), np.where(short, hi, middle)
    return rate


def _inversion(variances: Range, means: Range, rate: Array) -> Range:
    """At least the integral over u > 0 of |phi(u)| / (pi |rate + i u|), for the tilted Q's phi."""
    spread = np.sqrt((2 * variances.lo**2 + 4 * variances.lo * means.lo**2).sum(axis=1))
    edges = np.fmin(rate, 1 / spread)[:, None] * np.append(0.0, _FREQUENCIES)
    doubled = (Range.of(edges[..., None]) * 2) ** 2 * Range.of(variances.lo[:, None])
    widened = 1 + doubled * variances.lo[:, None]
    shrunk = doubled / (1 + (Range.of(edges[..., None]) * variances.hi[:, None] * 2) ** 2)
    logs = elementary.log(widened) * -0.25 - shrunk * means[:, None] ** 2 * 0.5
    sizes = elementary.exp(_total(logs))  # |phi| falls, so each left edge bounds its piece
    heights = sizes / elementary.sqrt(Range.of(edges) ** 2 + Range.of(rate[:, None]) ** 2)
    pieces = _total(heights[:, :-1] * (Range.of(edges[:, 1:]) - edges[:, :-1]))
    widest = (Range.of(edges[:, -1]) * variances.lo.max(axis=1) * 2) ** 2
    beyond = sizes[:, -1] * elementary.sqrt(elementary.sqrt(1 + 1 / widest)) * 2
    return Range.where(widest.lo > 0, (pieces + beyond) / elementary.PI, 1.0)
