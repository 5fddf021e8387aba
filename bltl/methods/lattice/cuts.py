"""Where halving the starts lets the hard half use much smaller boxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import fmpq

from bltl.algebra.balls import real
from bltl.geometry.intervals import LINE
from bltl.methods.lattice.planes import short
from bltl.methods.lattice.structure import Structure
from bltl.methods.lattice.survey import BINS, Survey

_SHRINKING = 0.8  # halving the starts must bring the boxes' volume down to this share
_EASY = 0.1  # a part of the starts is easy if it loses less than this share of the worst
_LEAST_EASY, _MOST_EASY = 3, 6  # of the bins, cut off at one end


@dataclass(frozen=True)
class Cut:
    axis: int
    at: fmpq | None  # None is the middle
    saving: float  # the factor by which the harder half needs fewer nodes
    uneven: bool  # some of the starts are seen to be much easier than others
    easy_above: bool = False  # on which side of `at` they are


def best_cut(structure: Structure, survey: Survey) -> Cut | None:
    if structure.reduction.controlled:
        return None
    cuts = []
    for state, share, losses in zip(structure.states, survey.halves, survey.losses, strict=True):
        side = structure.start_box.get(state, LINE)
        if share >= _SHRINKING or not side.bounded or side.pinned:
            continue
        hard = np.flatnonzero(losses > _EASY * losses.max())
        easy = (hard[0], BINS - 1 - hard[-1]) if len(hard) else (0, 0)
        if max(easy) < _LEAST_EASY:
            cuts.append(Cut(state, None, float(share) ** -0.5, 0 < len(hard) <= BINS - _LEAST_EASY))
            continue
        part, (lo, hi) = min(max(easy), _MOST_EASY) / BINS, map(real, side.ends)
        at = lo + part * (hi - lo) if easy[0] > easy[1] else hi - part * (hi - lo)
        saving = 1 / max(1 - 2 * part * (1 - float(share)), 0.25)
        cuts.append(Cut(state, short(at, hi - lo), saving, True, bool(easy[0] <= easy[1])))
    return max(cuts, key=lambda cut: (cut.uneven, cut.saving), default=None)
