"""What the state-space figures show: sample runs, regions and one polynomial of the proof."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bltl.algebra import sets
from bltl.algebra.sets import Set
from bltl.methods.sos.basis import vandermonde
from bltl.obligations.letters import taking
from bltl.obligations.problem import Problem
from bltl.proof.certificate import BarrierProof, DecompositionProof, Function, ProductProof
from bltl.results.summary import proved_pieces
from bltl.results.types import SpecResult
from bltl.simulation.estimate import affordable_runs, samplers_for
from bltl.simulation.runs import Array, Simulator
from bltl.simulation.starts import uniform

_STEPS, _KEPT, _VIOLATING = 200, 60, 8


@dataclass(frozen=True)
class Runs:
    """Indexed by step, state and run. A run is NaN after it has been decided."""

    kept: Array
    violating: Array
    focus: Array  # the state through which slices are taken


def sample_runs(result: SpecResult) -> Runs:
    """Half start at the worst start found, and the others anywhere in the initial set."""
    problem, rng = result._problem, np.random.default_rng(0)
    simulator, samplers = Simulator(problem), samplers_for(problem, {})
    steps = min(problem.spec.horizon, _STEPS + 1)
    count = int(
        np.clip(min(affordable_runs(simulator, 0.3), 2e7 // (steps * problem.dimension)), 20, 6_000)
    )
    if problem.averaged:
        starts = uniform(samplers, count, rng)
    else:
        starts = np.hstack(
            [
                s.at(rng.uniform(size=(problem.dimension, count // len(samplers) + 1)))
                for s in samplers
            ]
        )
        starts = rng.permutation(starts, axis=1)
        if result.estimate and result.estimate.start:
            starts[:, _KEPT * 3 // 4 :] = np.array(list(result.estimate.start.values()))[:, None]
    paths, lost = np.full((steps, *starts.shape), np.nan), np.zeros(starts.shape[1], dtype=bool)
    for _, step in zip(range(steps), simulator.walk(starts, rng, simulator.mixed()), strict=False):
        paths[step.number][:, step.runs] = step.x
        lost[step.lost] = True
    violating = paths[:, :, lost][:, :, :_VIOLATING]
    ends = [run[np.isfinite(run[:, 0])][-1] for run in np.moveaxis(violating, 2, 0)]
    focus = ends[0] if ends else starts[:, -1]
    return Runs(
        paths[:, :, ~lost][:, :, : _KEPT // (1 + (problem.dimension > 3))], violating, focus
    )


def named_regions(problem: Problem) -> list[tuple[str, Set]]:
    return [
        (name.removeprefix("(").removesuffix(")"), taking(partition, [index]))
        for partition in problem.dfa.partitions
        for index, name in enumerate(partition.names)
        if partition.sets[index] != sets.EVERYTHING
    ][:6]


def chosen_polynomial(result: SpecResult) -> tuple[str, Function] | None:
    """From the piece or obligation with the greatest risk: a barrier, or V at the middle step."""
    found = [piece for _, piece in proved_pieces(result._proof.piece, {})]
    for piece in sorted(found, key=lambda piece: (piece.split is not None, -piece.risk)):
        proof = piece.proof
        parts = (
            list(proof.obligations.values()) if isinstance(proof, DecompositionProof) else [proof]
        )
        for part in parts:
            if isinstance(part, ProductProof | BarrierProof):
                functions = [pair for pair in part.solution.functions.items() if pair[1].frame]
                if functions:
                    return functions[len(functions) // 2]
    return None


def values_of(function: Function, x: Array) -> Array:
    """At points x, one row a state. NaN outside the frame, where the polynomial says little."""
    scaled = np.array(
        [
            (2 * x[v] - float(lo + hi)) / float(hi - lo)
            for v, (lo, hi) in sorted(function.frame.items())
        ]
    )
    coefficients = np.ldexp(np.array(function.coefficients, dtype=float), -function.shift)
    inside = (np.abs(scaled) <= 1 + 1e-9).all(axis=0)
    values = np.full(x.shape[1], np.nan)
    values[inside] = vandermonde(scaled.T[inside], function.degree) @ coefficients
    return values
