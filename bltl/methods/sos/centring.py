"""Centres the boxes of simulated runs, lest the luck of the sample hide a symmetry."""

from itertools import combinations

import numpy as np

from bltl.simulation.runs import Array, Simulator

_MEAN_OFFSET, _MOST_OFFSET = 0.06, 0.15  # in widths of the runs, from a centre of symmetry
_KEPT_REACH = 0.9  # of the farthest run, which a centred box keeps
_MOST_CHOICES = 6  # of more axes, only the reflection of all is tried
_POINTS, _DRAWS = 4, 100


def quantiles(x: Array) -> Array:
    return np.asarray(np.quantile(x, (0.02, 0.5, 0.98), axis=1))


def centred(
    simulator: Simulator, lo: Array, hi: Array, samples: list[Array]
) -> tuple[Array, Array]:
    """About 0 or the starts' middle, on each axis where the runs are even and the update is odd.

    The first box is of the starts, and `samples` has the quantiles of the runs at some steps.
    """
    low, median, high = np.array(samples).transpose(1, 0, 2)
    middle, width = (lo[0] + hi[0]) / 2, np.maximum(high - low, 1e-100)
    slack = _MEAN_OFFSET * (hi[0] - lo[0])
    centre = np.where(np.abs(middle) <= slack, 0.0, middle)
    offsets = np.maximum(np.abs(median - centre), np.abs((low + high) / 2 - centre)) / width
    even = (offsets.mean(axis=0) < _MEAN_OFFSET) & (offsets.max(axis=0) < _MOST_OFFSET)
    axes, chosen = np.flatnonzero(even).tolist(), np.zeros_like(even)
    for count in range(len(axes), 0 if len(axes) <= _MOST_CHOICES else len(axes) - 1, -1):
        for flip in map(list, combinations(axes, count)):
            if not chosen[flip].all() and _is_odd(simulator, low[-1], high[-1], centre, flip):
                chosen[flip] = True
    reach = np.maximum((hi - lo) / 2, _KEPT_REACH * np.maximum(hi - centre, centre - lo))
    return np.where(chosen, centre - reach, lo), np.where(chosen, centre + reach, hi)


def _is_odd(simulator: Simulator, lo: Array, hi: Array, centre: Array, flip: list[int]) -> bool:
    """Whether, under the same draws, mirrored states move to mirrored places on average."""
    shares = np.random.default_rng(0).random((len(lo), _POINTS)).repeat(_DRAWS, axis=1)
    x = lo[:, None] + (hi - lo)[:, None] * shares

    def moved(sign: int) -> Array:
        y = x.copy()
        y[flip] = centre[flip, None] + sign * (x[flip] - centre[flip, None])
        return simulator.step(y, np.random.default_rng(0), simulator.mixed())[flip]

    with np.errstate(all="ignore"):
        bends = (moved(1) + moved(-1) - 2 * moved(0)).reshape(len(flip), _POINTS, _DRAWS)
        rounding = 1e-9 * (np.abs(lo) + np.abs(hi))[flip, None]
        allowed = 4 * bends.std(axis=2) / _DRAWS**0.5 + rounding
        return bool((np.abs(bends.mean(axis=2)) <= allowed).all())
