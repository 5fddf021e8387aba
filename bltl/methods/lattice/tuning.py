"""One rung of the ladder: improve the design by coarse passes, then name lattices for a budget."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import log

import numpy as np

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.balls import real
from bltl.geometry.intervals import Box
from bltl.methods.interface import NO_TIME, Proposal
from bltl.methods.lattice import costs, passes
from bltl.methods.lattice.design import Design, Knob
from bltl.methods.lattice.frames import unsharing_frame
from bltl.methods.lattice.layout import Layout
from bltl.methods.lattice.playing import Player
from bltl.methods.lattice.structure import Structure
from bltl.methods.lattice.survey import Survey, survey
from bltl.obligations.problem import Problem
from bltl.obligations.witness import proved_inhabited
from bltl.proof.kind import Refusal
from bltl.proof.lattice.reduction import Frame, Reduction

TUNING_SHARE = 0.6  # of a rung's cost, for its coarse passes
_BLIND = 0.995  # a pass with a greater risk shows nothing of what would help
_GUIDING = 0.9  # a controller with less risk than this shows where runs will go
_NOTICEABLE = 0.01  # a change in the log-odds of the risk
_MANY_VALUES = 3_000  # a count with more values than this is interpolated


Turn = tuple[Knob, float, bool]  # a step to try, and whether to try the opposite if it fails


@dataclass(frozen=True)
class Progress:
    """What a piece's rungs hand on to each other."""

    frame: Frame = field(default_factory=dict)
    continuous: tuple[int, ...] = ()
    survey: Survey | None = None
    guided: Survey | None = None  # of runs under the last controller, which may need less room
    design: Design = field(default_factory=Design)
    untried: tuple[Turn, ...] = ()
    cost: costs.Cost = field(default_factory=costs.Cost)  # of the lattices last named
    fineness: float = 0.0
    halves: Mapping[int, float] = field(default_factory=dict)  # of the survey, by state


def odds(risk: float) -> float:
    return log(max(risk, 1e-300) / max(1 - risk, 1e-12))


@dataclass(frozen=True)
class Rung:
    problem: Problem
    box: Box
    progress: Progress
    budget: float  # modelled seconds, for the part of a sweep that grows with the nodes
    target: float  # about the risk that is hoped for
    aim: float  # the risk at which the search stops
    probe: float  # the budget of a coarse pass; 0 for none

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
        if not self.progress.frame and (frame := unsharing_frame(self.structure)):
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
        """With its modelled cost."""
        proof = Layout(self.structure, self.survey, design, budget).fitted()[0]
        found = passes.run(self.structure.reduction, self.rung.box, proof)
        return found, costs.cost_of(self.structure, proof, found.sweeps).total

    def proposal(self) -> Proposal:
        rung, reduction = self.rung, self.structure.reduction
        if rung.probe and self.structure.interpolated:
            self._tune(rung.probe)
        proof, cost, fineness = Layout(
            self.structure, self.survey, self.design, rung.budget
        ).fitted()
        if reduction.controlled:
            found = passes.run(reduction, rung.box, proof, rung.aim, cores=None)
            proof, self.design = found.proof, replace(self.design, sweeps=found.sweeps)
            cost = costs.cost_of(self.structure, proof, found.sweeps)
            if found.risk < _GUIDING:
                guided = survey(self.structure, rung.box, Player(rung.problem, proof))
                self.progress = replace(self.progress, guided=guided)
        progress = replace(
            self.progress,
            survey=self.survey,
            design=self.design,
            cost=cost,
            fineness=fineness,
            halves=dict(zip(self.structure.states, self.survey.halves.tolist(), strict=True)),
        )
        return Proposal(
            replace(proof, starts=rung.box), final=self._is_lost_at_once(), hints=progress
        )

    def _is_lost_at_once(self) -> bool:
        structure = self.structure
        exits = structure.reduction.exits(0, 0)
        lost = sets.union(*(guard for target, guard in exits if target is None))
        if structure.reduction.frame or structure.reduction.drawn or structure.problem.averaged:
            return False
        return proved_inhabited(
            sets.intersection(structure.start, graph.at_step(lost, 0)), structure.problem.dimension
        )

    def _knobs(self) -> list[Turn]:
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
        knobs += [("tiles", 0)] * bool(self.survey.tiling.any())
        knobs += [("shape", 0)]
        return [(knob, 1.0, True) for knob in knobs]

    def _try(self, design: Design, budget: float) -> tuple[float, float]:
        """It is kept if it is better. Returns its gain and its cost."""
        assert self.best is not None
        try:
            tried, cost = self._pass(design, budget)
        except (Refusal, limits.TooLarge):
            return 0.0, 0.0
        gain = odds(self.best.risk) - odds(tried.risk)
        if gain > _NOTICEABLE:
            self.best, self.design = tried, design
        return gain, cost

    def _look_round(self, budget: float, allowed: float) -> float:
        """With no risk to descend on, try bold changes: each axis much finer than the others."""
        assert self.best is not None
        spent, design, states = 0.0, self.design, self.structure.interpolated
        for state in states if len(states) > 1 else ():
            if self.best.risk >= _BLIND and spent < allowed / 2:
                spent += self._try(design.turned(("density", state), 3.0), budget)[1]
        return spent

    def _tune(self, budget: float) -> None:
        """Coordinate descent, which goes on where the last rung left it."""
        self.best, each = self._pass(self.design, budget)
        spent = each
        if self.structure.problem.spec.unbounded:
            self.design = replace(self.design, sweeps=self.best.sweeps)
        allowed = TUNING_SHARE * (self.rung.budget + self.progress.cost.fixed)
        if self.progress.guided:
            before, self.survey = self.survey, self.progress.guided
            gain, cost = self._try(self.design, budget)
            spent += cost
            if gain <= _NOTICEABLE and self.best.risk < _BLIND:
                self.survey = before
        if self.best.risk >= _BLIND:
            spent += self._look_round(budget, allowed - spent)
        queue = list(self.progress.untried) or self._knobs()
        began, spent_before = time.monotonic(), spent
        while queue and spent + each <= allowed and self.best.risk < _BLIND:
            pace = (time.monotonic() - began) / (spent - spent_before + each)
            if time.monotonic() + pace * each > self.until:
                break
            knob, step, reversible = queue.pop(0)
            gain, cost = self._try(self.design.turned(knob, step), budget)
            spent += cost
            if gain > _NOTICEABLE:
                queue.insert(0 if gain > 10 * _NOTICEABLE else len(queue), (knob, step, False))
            elif reversible:
                queue.insert(0, (knob, -step, False))
        self.progress = replace(self.progress, untried=tuple(queue))
