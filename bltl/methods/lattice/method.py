"""Lattice certificates, behind the interface of a method."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod
from typing import TYPE_CHECKING

from bltl.algebra import graph, sets
from bltl.geometry.intervals import LINE, Box
from bltl.methods.interface import Method, Obstacle, Planner
from bltl.proof.lattice.format import Lattice, LatticeProof, Planes

if TYPE_CHECKING:
    from bltl.methods.lattice.structure import Structure
    from bltl.methods.maps import Map
    from bltl.methods.options import Options
    from bltl.obligations.problem import Problem
    from bltl.simulation.runs import Controller

_STATES = 4  # that are interpolated; with more, a lattice that fits in memory is too coarse to help
_AXES = 6  # counting noises and disturbances that need an axis of their own
_MODES = 10  # states with few values
_OUTCOMES = 5_000  # of the noises that are enumerated
_STEPS = 100_000
_EXACT_CALLS = frozenset({"abs", "min", "max", "sign", "reciprocal"})


def _structure(problem: Problem) -> Structure:
    from bltl.methods.lattice.structure import Structure
    from bltl.proof.lattice.reduction import Reduction

    return Structure(Reduction(problem), {})


class Lattices(Method):
    name = "lattice"
    checking = "checked with outward rounding"

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        from bltl.proof.lattice.reduction import states_that_matter

        system, spec = problem.system, problem.spec
        count = len(states_that_matter(problem))
        structure = _structure(problem) if count <= _STATES + _MODES else None
        count = len(structure.interpolated) if structure else count
        if structure is None or count > _STATES:
            reason = (
                f"{count:,} continuous states affect the formula, and a lattice holds {_STATES}"
            )
            return Obstacle(reason, system.span)
        if not spec.unbounded and spec.horizon > _STEPS:
            return Obstacle(f"a lattice is swept over at most {_STEPS:,} steps", spec.span)
        for state in structure.states:
            if not (
                state in structure.reduction.drawn or structure.start_box.get(state, LINE).bounded
            ):
                name, place = system.names[state], spec.initial.span if spec.initial else spec.span
                hint = f"bound it, as in `initial {name} in [-10, 10]`"
                return Obstacle(f"the start set does not bound `{name}`", place, hint)
        return _crowded(structure) or _untrackable(structure)

    def planner(self, problem: Problem, options: Options) -> Planner:
        from bltl.methods.lattice.planner import LatticePlanner

        return LatticePlanner(problem, {}, len(_structure(problem).interpolated))

    def made(self, proof: object) -> bool:
        return isinstance(proof, LatticeProof)

    def label(self, proof: LatticeProof) -> str:
        def counts(lattice: Lattice) -> list[int]:
            return [
                int((named.borders[-1].value - named.borders[0].value) / named.spacing)
                if isinstance(named, Planes)
                else named.count
                for _, named in sorted(lattice.axes.items())
            ]

        largest = max(proof.stretches, key=lambda each: each.steps * prod(counts(each.lattice)))
        return "lattice, " + " x ".join(map(str, counts(largest.lattice) or [1]))

    def maps(self, problem: Problem, box: Box, proof: LatticeProof) -> Iterable[Map]:
        from bltl.methods.lattice.maps import maps_of

        return maps_of(problem, box, proof)

    def policy(self, problem: Problem, proof: LatticeProof) -> Controller | None:
        from bltl.methods.lattice.playing import Player

        return Player(problem, proof) if proof.controller else None

    def controller_module(self, problem: Problem, proof: LatticeProof, bound: str) -> str | None:
        from bltl.methods.lattice.exporting import module_text

        return module_text(problem, proof, bound) if proof.controller else None


def _crowded(structure: Structure) -> Obstacle | None:
    from bltl.methods.lattice.frames import unsharing_frame
    from bltl.methods.lattice.structure import Structure
    from bltl.proof.lattice.reduction import Reduction

    system = structure.problem.system
    if frame := unsharing_frame(structure):
        structure = Structure(Reduction(structure.problem, frame), {})
    motion, roles = structure.motion, structure.roles
    ranged = [v for v in motion.variables & motion.adversary.keys() if structure.is_ranged(v)]
    own = [*roles.gridded, *roles.counted, *ranged]
    if len(structure.interpolated) + len(own) > _AXES:
        names = ", ".join(f"`{system.names[variable]}`" for variable in sorted(own)[:6])
        return Obstacle(f"each of {names} needs an axis, and that makes too many", system.span)
    if roles.outcomes > _OUTCOMES:
        return Obstacle(f"the noises have {roles.outcomes:,} outcomes together", system.span)
    return None


def _untrackable(structure: Structure) -> Obstacle | None:
    """A controller follows the DFA, so it must decide every region exactly."""
    if not structure.reduction.controlled:
        return None
    tested = [test.expr for region in structure.regions for test in sets.tests(region)]
    for node in graph.ordered(tested):
        if isinstance(node, graph.Call) and node.name not in _EXACT_CALLS:
            reason = f"a controller cannot decide exactly a region that uses `{node.name}`"
            return Obstacle(reason, structure.problem.spec.formula_span, "use polynomials there")
    return None
