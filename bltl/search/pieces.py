"""The tree of pieces into which the search splits the initial set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from flint import fmpq

from bltl.algebra.numbers import ONE, ZERO, magnitude
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell, proved_empty, simplified
from bltl.geometry.intervals import LINE, Box, hull
from bltl.methods.interface import Halving, Planner
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Piece, Split
from bltl.proof.checker import halves
from bltl.proof.kind import Proof

_MOST_DEPTH = 60  # the checker and the stored format recurse on the tree
_CELLS = 64  # of the initial set, that are looked at to place a cut


@dataclass(eq=False)
class Node:
    """A piece while it is being worked on. Its dictionaries go by the name of the method."""

    box: Box
    planners: dict[str, Planner]
    parent: Node | None = None
    share: float = 1.0  # of the initial distribution
    proof: Proof | None = None  # the best of `proofs`
    risk: fmpq = ONE  # what the checker lets `proof` claim
    mean: bool = False  # `risk` is an average over the starts here
    stored: int = 0  # roughly, the bytes of `proof` in a certificate
    proofs: dict[str, Proof] = field(default_factory=dict)
    risks: dict[str, float] = field(default_factory=dict)  # the least that each has reached
    cut: tuple[int, fmpq] | None = None
    children: list[Node] = field(default_factory=list)
    running: int = 0
    whole: bool = False  # it cannot be split

    @property
    def ceiling(self) -> fmpq:
        """The best bound that holds for every start here."""
        return min(ONE if self.mean else self.risk, self.parent.ceiling if self.parent else ONE)

    @property
    def known(self) -> float:
        return float(min(self.risk, self.ceiling))

    def lineage(self) -> Iterator[Node]:
        """This piece, then each that contains it."""
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def reached(self, name: str) -> float | None:
        """The least risk that a method has reached here or on a larger piece, if it has tried."""
        return min(
            (node.risks[name] for node in self.lineage() if name in node.risks), default=None
        )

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
        if averaged:
            mass = sum(child.overall(averaged) * child.share for child in self.children)
            return min(self.known, mass / self.share)
        return min(self.known, max(child.overall(averaged) for child in self.children))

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

    def split(self, problem: Problem, wish: Halving) -> None:
        """Planners move to the halves. Those that have no use for halves stay here."""
        deep = sum(1 for _ in self.lineage()) > _MOST_DEPTH
        cut = None if deep else _cut(problem, self.box, wish)
        if not cut:
            self.whole = True
            return
        children = [Node(box, {}, self) for box in halves(self.box, *cut)]
        for child in children:
            if problem.averaged:
                child.share = float(problem.volume(child.box) / problem.volume({}))
            elif proved_empty(problem.start, Cell(child.box)):
                child.share = 0.0
            for name, planner in self.planners.items():
                if half := planner.half(child.box):
                    child.planners[name] = half
        self.cut, self.children = cut, children

    def open_planners(self) -> Iterator[tuple[Node, str, Planner]]:
        """For a leaf: each method's planner on the smallest piece around it that has one."""
        seen = set()
        for node in self.lineage():
            for name, planner in node.planners.items():
                if name not in seen:
                    seen.add(name)
                    yield node, name, planner


def _cut(problem: Problem, box: Box, wish: Halving) -> tuple[int, fmpq] | None:
    cover = simplified(islice(each_cell(problem.start, Cell(box)), _CELLS))
    boxes = [cell.bounds for cell in cover]
    whole = hull(boxes)
    axes = [a for a in wish.axes if whole.get(a, LINE).bounded and not whole[a].pinned]
    if not axes:
        return None
    lo, hi = whole[axes[0]].ends
    if wish.at is not None and axes[0] == wish.axes[0] and lo < wish.at < hi:
        return axes[0], wish.at
    for axis in axes:
        if cut := _gap(boxes, axis):
            return cut
    unit = fmpq(10) ** (magnitude(hi - lo) - 2)  # a short decimal near the middle
    return axes[0], ((lo + hi) / 2 / unit + fmpq(1, 2)).floor() * unit


def _gap(boxes: list[Box], axis: int) -> tuple[int, fmpq] | None:
    """A cut that passes between the cells, if they leave room for one."""
    sides, widest, cut = sorted(box[axis].ends for box in boxes), ZERO, None
    reached = sides[0][1]
    for lo, hi in sides[1:]:
        if lo - reached > widest:
            widest, cut = lo - reached, (axis, (lo + reached) / 2)
        reached = max(reached, hi)
    return cut
