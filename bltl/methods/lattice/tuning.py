"""One rung of the ladder: improve the design by coarse passes, then name lattices for a budget."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from math import log

import numpy as np
from flint import fmpq

from bltl import limits
from bltl.algebra.balls import real
from bltl.geometry.intervals import Box
from bltl.methods.interface import NO_TIME, Proposal
from bltl.methods.lattice import costs, passes
from bltl.methods.lattice.design import Design
from bltl.methods.lattice.frames import unsharing_frame
from bltl.methods.lattice.layout import Layout
from bltl.methods.lattice.planes import short
from bltl.methods.lattice.structure import Structure
from bltl.methods.lattice.survey import Survey, survey
from bltl.obligations.problem import Problem
from bltl.proof.kind import Refusal
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.reduction import Frame, Reduction

_PROBE_SHARE = 1 / 16  # of a rung's budget, for one coarse pass
_TUNING_SHARE = 0.7  # of a rung's cost, for all of them
_BLIND = 0.995  # a pass with a greater risk shows nothing of what would help
_NOTICEABLE = 0.01  # a change in the log-odds of the risk
_MANY_VALUES = 3_000  # a count with more values than this is interpolated
_EASY = 0.25  # a part of the starts is easy if its risk is below this share of the worst
_LEAST_EASY_PART = 0.3  # of an axis, for a cut to be worth it
_SHRINKING = 0.8  # halving the starts must bring the boxes' volume down to this share


@dataclass(frozen=True)
class Cut:
    axis: int
    at: fmpq | None
    saving: float  # the factor by which the harder half needs fewer nodes


@dataclass(frozen=True)
class Progress:
    """What a piece's rungs hand on to each other."""

    frame: Frame = field(default_factory=dict)
    continuous: tuple[int, ...] = ()
    survey: Survey | None = None
    design: Design = field(default_factory=Design)
    untried: tuple[tuple[tuple[str, int], float], ...] = ()  # knobs, each with its next step
    settled_frame: bool = False
    cost: costs.Cost = field(default_factory=costs.Cost)  # of the lattices last named
    fineness: float = 0.0
    coarse_risk: float = 1.0
    cut: Cut | None = None


def odds(risk: float) -> float:
    return log(max(risk, 1e-300) / max(1 - risk, 1e-12))


@dataclass(frozen=True)
class Rung:
    problem: Problem
    box: Box
    progress: Progress
    budget: float  # modelled seconds, for the part of a sweep that grows with the nodes
    target: float  # about the risk that is hoped for
    tunes: bool = True

    def __call__(self, seconds: float, memory: float) -> Proposal:
        try:
            return _Tuner(self, seconds).proposal()
        except limits.OutOfTime:
            return Proposal(reason=NO_TIME)
        except (limits.TooLarge, Refusal) as problem:
            return Proposal(reason=str(problem), final=True)


class _Tuner:
    def __init__(self, rung: Rung, seconds: float) -> None:
        self.rung, self.progress = rung, rung.progress
        self.until = time.monotonic() + seconds * (0.3 if rung.problem.system.inputs else 0.8)
        steps = 100 if rung.problem.spec.unbounded else rung.problem.spec.horizon
        neglect = float(np.clip(1e-3 * rung.target / steps, 1e-30, 1e-7))
        self.design = replace(rung.progress.design, neglect=neglect)
        self.structure = self._structure(self.progress.frame)
        self.survey = self.progress.survey or self._first_survey()
        self.best: passes.Pass | None = None

    def _structure(self, frame: Frame) -> Structure:
        reduction = Reduction(self.rung.problem, frame)
        return Structure(reduction, self.rung.box, self.progress.continuous)

    def _first_survey(self) -> Survey:
        if not self.progress.settled_frame and (frame := unsharing_frame(self.structure)):
            self.progress = replace(self.progress, frame=frame)
            self.structure = self._structure(frame)
        found = survey(self.structure, self.rung.box)
        widths = dict(
            zip(self.structure.states, (found.wide.hi - found.wide.lo).max(axis=0), strict=True)
        )
        many = [s for s, g in self.structure.grains.items() if widths[s] > _MANY_VALUES * real(g)]
        if many:
            self.progress = replace(self.progress, continuous=(*self.progress.continuous, *many))
            self.structure = self._structure(self.progress.frame)
            return survey(self.structure, self.rung.box)
        return found

    def _pass(self, design: Design, budget: float) -> tuple[passes.Pass, float]:
        proof, cost, _ = Layout(self.structure, self.survey, design).within(budget)
        return passes.run(self.structure.reduction, self.rung.box, proof), cost.total

    def proposal(self) -> Proposal:
        rung, reduction = self.rung, self.structure.reduction
        if rung.tunes and self.progress.fineness and self.structure.interpolated:
            self._tune(rung.budget * _PROBE_SHARE)
        proof, cost, fineness = Layout(self.structure, self.survey, self.design).within(rung.budget)
        estimate = 0.0
        if reduction.controlled or (rung.problem.spec.unbounded and not self.design.sweeps):
            self.best = passes.run(reduction, rung.box, proof, cores=None)
            proof = self.best.proof
        elif rung.problem.spec.unbounded:
            proof = replace(
                proof, stretches=(replace(proof.stretches[0], steps=self.design.sweeps),)
            )
        if self.best and rung.problem.spec.unbounded:
            self.design = replace(self.design, sweeps=self.best.proof.stretches[0].steps)
        progress = replace(
            self.progress,
            survey=self.survey,
            design=self.design,
            settled_frame=True,
            cost=cost,
            fineness=fineness,
            coarse_risk=self.best.risk if self.best else 1.0,
            cut=self._cut(),
        )
        return Proposal(proof, estimate, hints=progress)

    def _knobs(self) -> list[tuple[tuple[str, int], float]]:
        structure = self.structure
        ranged = filter(structure.is_ranged, structure.motion.adversary)
        inputs = structure.problem.system.input_at if structure.reduction.controlled else {}
        others = [
            *structure.roles.gridded,
            *ranged,
            *(v for v, each in inputs.items() if not each.values),
        ]
        knobs = [("density", variable) for variable in (*others, *structure.interpolated[1:])]
        knobs += [("margin", state) for state in structure.interpolated]
        knobs += [("density", structure.interpolated[0])] * (len(structure.interpolated) > 2)
        knobs += [("tiles", 0)] * bool(self.survey.tiling.any()) + [("shape", 0)]
        return [(knob, 1.0) for knob in knobs]

    def _tune(self, budget: float) -> None:
        """Coordinate descent, which goes on where the last rung left it."""
        self.best, spent = self._pass(self.design, budget)
        if self.structure.problem.spec.unbounded:
            self.design = replace(self.design, sweeps=self.best.proof.stretches[0].steps)
        allowed = _TUNING_SHARE * (self.rung.budget + self.progress.cost.fixed)
        queue = list(self.progress.untried) or self._knobs()
        began, each = time.monotonic(), spent
        while queue and spent + each <= allowed and self.best.risk < _BLIND:
            if time.monotonic() + (time.monotonic() - began) * each / spent > self.until:
                break
            knob, step = queue.pop(0)
            design = self.design.turned(knob, step)
            try:
                tried, each = self._pass(design, budget)
            except (Refusal, limits.TooLarge):
                continue
            spent += each
            gain = odds(self.best.risk) - odds(tried.risk)
            if gain > _NOTICEABLE:
                self.best, self.design = tried, design
                queue.insert(0 if gain > 10 * _NOTICEABLE else len(queue), (knob, step * 1.0001))
            elif step == 1.0:
                queue.insert(0, (knob, -1.0))
        self.progress = replace(self.progress, untried=tuple(queue))

    def _cut(self) -> Cut | None:
        """Where halving the starts lets the hard half use much smaller boxes."""
        structure = self.structure
        if structure.reduction.controlled or structure.reduction.frame:
            return None
        cuts = []
        for state, share in zip(structure.states, self.survey.halves, strict=True):
            side = structure.start_box.get(state)
            if (
                share < _SHRINKING
                and side
                and not side.pinned
                and state not in structure.reduction.drawn
            ):
                cuts.append(self._cut_along(state, float(share)))
        return max((cut for cut in cuts if cut), key=lambda cut: cut.saving, default=None)

    def _cut_along(self, state: int, share: float) -> Cut | None:
        if self.best is None or not np.nanmin(self.best.table, initial=1.0) < _BLIND:
            return Cut(state, None, share**-0.5) if self.best else None
        grid, table = self.best.grid, np.minimum(self.best.table, 1.0)
        axis = grid.axes[state]
        if np.nanmin(table) > _EASY * np.nanmax(table) or not isinstance(axis, Ruler):
            return None
        others = tuple(j for j, each in enumerate(grid.axes) if each != state)
        profile = np.nan_to_num(table).max(axis=others)
        hard = np.flatnonzero(profile > _EASY * profile.max())
        values = axis.node_values.lo
        lo, hi, width = values[hard[0]], values[hard[-1]], values[-1] - values[0]
        parts = (lo - values[0]) / width, (values[-1] - hi) / width
        if max(parts) < _LEAST_EASY_PART:
            return Cut(state, None, share**-0.5)
        part = min(0.9 * max(parts), 0.75)
        at = values[0] + part * width if parts[0] > parts[1] else values[-1] - part * width
        return Cut(state, short(at, width), 1 / max(1 - 2 * part * (1 - share), 0.25))
