"""Noise for a batch of runs, as it is or widened so that rare runs become common."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby

import numpy as np

from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.algebra.graph import Expr
from bltl.algebra.noise import Distribution, Normal
from bltl.model.ir import Choice
from bltl.simulation.plan import Plan

_SCORES = np.linspace(-8, 8, 4097)  # a widened law's quantiles are tabulated at these


@lru_cache(maxsize=256)
def _quantiles(law: Distribution) -> Array:
    from scipy.special import ndtr

    chances = ndtr(-np.abs(_SCORES))
    return np.where(_SCORES < 0, law.quantile(chances), law.quantile(chances, upper=True))


def draw(law: Distribution, rng: np.random.Generator, count: int, widen: float = 1.0) -> Array:
    """Widening multiplies a draw's normal score, so it never leaves the law's support."""
    if widen == 1:
        return law.sample(rng, count)
    scores = widen * rng.standard_normal(count)
    if isinstance(law, Normal):
        return real(law.mean) + real(law.variance) ** 0.5 * scores
    places = np.rint((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).astype(np.intp)
    return _quantiles(law).take(places, mode="clip")


class Draws:
    """One row for each law, in order."""

    def __init__(self, laws: Mapping[int, Distribution | Choice]) -> None:
        self.count = len(laws)
        self._normals: list[tuple[slice, Array, Array | None]] = []
        self._others: list[tuple[slice, Distribution]] = []
        self._choices: list[tuple[int, Array, slice]] = []
        chances: list[Expr] = []
        row = 0
        for key, group in groupby(laws.values(), lambda law: isinstance(law, Normal) or law):
            members = list(group)
            rows = slice(row, row := row + len(members))
            if isinstance(key, Distribution):
                self._others.append((rows, key))
            elif isinstance(key, Choice):
                values = np.array([real(value) for value in key.values])
                own = slice(len(chances), len(chances) + len(values))
                chances += key.chances
                self._choices += [(each, values, own) for each in range(rows.start, rows.stop)]
            else:
                pairs = [[real(m.variance), real(m.mean)] for m in members if isinstance(m, Normal)]
                variances, means = np.array(pairs).T[:, :, None]
                self._normals.append((rows, np.sqrt(variances), means if means.any() else None))
        self._chances = Plan(chances)

    def fill(self, out: Array, x: Array, step: int, rng: np.random.Generator, widen: float) -> None:
        count = out.shape[1]
        for rows, deviations, means in self._normals:
            part = rng.standard_normal(out=out[rows])
            part *= deviations * widen
            if means is not None:
                part += means
        for rows, law in self._others:
            out[rows] = draw(law, rng, out[rows].size, widen).reshape(out[rows].shape)
        if not self._choices:
            return
        chances = self._chances.run(x, step).values[self._chances.results]
        with np.errstate(all="ignore"):
            for row, values, own in self._choices:
                # Where the chances are not valid, the updates do not read the draw.
                sums = np.cumsum(chances[own] if widen == 1 else chances[own] ** widen**-2, axis=0)
                out[row] = values[(rng.random(count) * sums[-1] >= sums[:-1]).sum(axis=0)]
