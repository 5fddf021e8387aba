"""The tree of pieces into which the search splits the initial set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO, magnitude
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, proved_empty, simplified
from bltl.geometry.intervals import LINE, Box, hull
from bltl.methods.sos.survey import Survey
from bltl.methods.sos.tuning import Tuner, gain_between
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Piece, ProductProof, Proof, Split
from bltl.proof.checker import halves


@dataclass(eq=False)
class Node:
    box: Box
    tuner: Tuner
    parent: Node | None = None
    share: float = 1.0  # of the initial distribution
    proof: Proof | None = None
    risk: fmpq = ONE  # what the checker found for `proof`
    survey: Survey | None = None
    cut: tuple[int, fmpq] | None = None
    children: list[Node] = field(default_factory=list)
    running: int = 0
    stored: int = 0  # roughly, the bytes of `proof` in a certificate
    whole: bool = False  # it cannot be split

    @property
    def ceiling(self) -> fmpq:
        """The best bound that holds for every start here."""
        averaged = isinstance(self.proof, ProductProof) and self.proof.average
        return min(ONE if averaged else self.risk, self.parent.ceiling if self.parent else ONE)

    @property
    def known(self) -> float:
        return float(min(self.risk, self.ceiling))

    def weight(self) -> int:
        return self.stored + sum(child.weight() for child in self.children)

    def leaves(self) -> Iterator[Node]:
        if not self.children:
            yield self
        for child in self.children:
            yield from child.leaves()

    def overall(self, averaged: bool) -> float:
        """The checker's way of combining, in floating point, to steer by."""
        if not self.children:
            return self.known if self.share else 0.0
        risks = [child.overall(averaged) for child in self.children]
        shares = [child.share / self.share for child in self.children]
        return min(self.known, float(np.dot(risks, shares)) if averaged else max(risks))

    def piece(self, averaged: bool) -> Piece:
        """The certificate, without the proofs and splits that add nothing."""
        if not self.cut or self.overall(averaged) >= self.known:
            return Piece(self.risk, self.proof)
        below, above = (child.piece(averaged) for child in self.children)
        leaning = self.ceiling == self.risk and any(
            leaf.share and leaf.risk > self.risk for leaf in self.leaves()
        )
        own = (self.risk, self.proof) if leaning else (ONE, None)
        return Piece(*own, Split(*self.cut, below, above))

    def split_gain(self) -> float:
        """Halving helps while the choice of start moves the runs more than the noise does."""
        if not self.survey or self.tuner.risk is None or self.depth > 60 or self.whole:
            return 0.0
        sway = self.survey.sway(0.05 * self.survey.shift.max(axis=0))[self._axes()[0]]
        hope = min(0.7, float(sway) / 10)
        if self.parent:
            degree = self.tuner.recipe.settings.degree
            if (before := self.parent.tuner.by_degree.get(degree, 1.0)) < 0.9:
                hope = min(hope, hope / 3 + max(0.0, gain_between(before, self.tuner.risk)))
        return hope

    def _axes(self) -> list[int]:
        """Best first. An effect that is tiny on the scale of the whole set does not count."""
        root = self
        while root.parent:
            root = root.parent
        assert self.survey and root.survey
        return list(np.argsort(-self.survey.sway(0.04 * root.survey.shift.max(axis=0))).tolist())

    @property
    def depth(self) -> int:
        return self.parent.depth + 1 if self.parent else 0

    def split(self, problem: Problem) -> None:
        cover = simplified(islice(each_cell(problem.start, Cell(self.box)), 64))
        boxes = [cell.bounds for cell in cover]
        whole = hull(boxes)
        axes = [a for a in self._axes() if whole.get(a, LINE).bounded and not whole[a].pinned]
        if not axes:
            self.whole = True
            return
        cut = next((cut for axis in axes if (cut := _gap(boxes, axis))), None)
        if not cut:
            lo, hi = whole[axes[0]].ends
            unit = fmpq(10) ** (magnitude(hi - lo) - 2)
            cut = axes[0], ((lo + hi) / 2 / unit + fmpq(1, 2)).floor() * unit
        children = [Node(box, self.tuner.inherited(), self) for box in halves(self.box, *cut)]
        for child in children:
            if problem.averaged:
                child.share = float(problem.volume(child.box) / problem.volume({}))
            elif proved_empty(problem.start, Cell(child.box)):
                child.share = 0.0
        self.cut, self.children = cut, children


def _gap(boxes: list[Box], axis: int) -> tuple[int, fmpq] | None:
    """A cut that passes between the cells, if they leave room for one."""
    sides, widest, cut = sorted(box[axis].ends for box in boxes), ZERO, None
    reached = sides[0][1]
    for lo, hi in sides[1:]:
        if lo - reached > widest:
            widest, cut = lo - reached, (axis, (lo + reached) / 2)
        reached = max(reached, hi)
    return cut
