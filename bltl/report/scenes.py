"""The simulated runs that the figures show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bltl.algebra import sets
from bltl.algebra.sets import Constraint, Set
from bltl.methods.table import maker_of
from bltl.obligations.letters import taking
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Piece
from bltl.results.types import SpecResult
from bltl.simulation.estimate import affordable_runs, estimate
from bltl.simulation.runs import Array, Controller, Simulator, Step, real
from bltl.simulation.starts import sample_starts, with_draws

_STEPS = 2_000  # that are followed
_SPREAD, _KEPT, _VIOLATING = 30, 40, 6  # runs from anywhere, and runs that are drawn
_SECONDS, _NUMBERS = 0.4, 2e7  # that a pass may take, and hold at once
_WATCHED = 3  # states
_VISITED = 8


@dataclass(frozen=True)
class Runs:
    """Paths are indexed by step, watched state and run. A path is NaN once it is decided."""

    watched: list[int]
    kept: Array
    violating: Array
    automaton: NDArray[np.int64]  # DFA states of the first violating run; -1: undefined
    focus: Array  # the state through which slices are taken
    visited: list[Array]  # a few more, from the first step to the last
    fixed_start: bool  # the worst one found, rather than drawn ones
    count: int  # of the runs from there
    lost: NDArray[np.int64]  # how many of those have violated, by each step
    won: NDArray[np.int64]

    def along(self, paths: Array, state: int) -> Array:
        return paths[:, self.watched.index(state)]


def controller_of(problem: Problem, piece: Piece) -> Controller | None:
    """That of a proof for a system with inputs, which is never split."""
    if not (problem.system.inputs and piece.proof):
        return None
    controller: Controller | None = maker_of(piece.proof).policy(problem, piece.proof)
    return controller


def _starts(result: SpecResult, simulator: Simulator, count: int) -> tuple[Array, Array]:
    """The first few are anywhere and the rest at the worst start, with the worst disturbances."""
    problem, rng = result._problem, np.random.default_rng(0)
    starts = sample_starts(problem, count, rng)
    if found := result.estimate:
        given = found.start or {}
        worst = [given.get(state.name, 0.0) for state in problem.system.states if given]
        held = list(found.disturbances.values())
    else:
        tally = estimate(simulator, 1, count, 0)
        worst, held = list(map(real, tally.start or ())), list(map(real, tally.disturbances))
    if worst:
        starts[:, _SPREAD:] = np.array(worst)[:, None]
        starts = with_draws(problem, starts, rng)
    return starts, np.array(held)


def sample_runs(result: SpecResult) -> Runs | None:
    """One pass finds the rare runs that violate, and a second with the same seed records them.

    There are no runs of a system with inputs for which no controller was found.
    """
    problem = result._problem
    simulator = Simulator(problem, controller_of(problem, result._proof.piece))
    if problem.system.inputs and not simulator.controller:
        return None
    most = min(affordable_runs(simulator, _SECONDS), _NUMBERS // (4 * problem.dimension), 100_000)
    starts, held = _starts(result, simulator, _SPREAD + max(int(float(f"{most:.1e}")), 100))

    def walk() -> Iterator[Step]:
        def holding(x: Array, rng: np.random.Generator) -> Array:
            return np.broadcast_to(held[:, None], (len(held), x.shape[1]))

        return islice(simulator.walk(starts, np.random.default_rng(1), holding), _STEPS + 1)

    never = _STEPS + 1
    lost_at, won_at = np.full((2, starts.shape[1]), never)
    focus, steps = starts[:, -1], 0
    for step in walk():
        if (lost_at == never).all():
            ends = step.x[:, np.isin(step.runs, step.lost)]
            focus = next((end for end in ends.T if np.isfinite(end).all()), focus)
        lost_at[step.lost], won_at[step.won], steps = step.number, step.number, step.number + 1
    won_at[lost_at < never] = never
    violating = np.flatnonzero(lost_at < never)[:_VIOLATING]
    kept = np.flatnonzero(lost_at == never)[:_KEPT]

    watched, shown = watched_states(problem, focus), np.concatenate([violating, kept])
    paths, automaton = np.full((steps, len(watched), len(shown)), np.nan), []
    visited, stride = [focus], -(-steps // _VISITED)
    for step in walk():
        if (steps - 1 - step.number) % stride == 0:
            visited += list(step.x[:, -1:].T.copy())
        _, columns, places = np.intersect1d(shown, step.runs, True, return_indices=True)
        paths[step.number][:, columns] = step.x[np.ix_(watched, places)]
        automaton += list(step.states[places[columns == 0]])
    if len(violating) and len(automaton) == lost_at[violating[0]]:
        automaton.append(-1)
    lost, won = (np.bincount(at[_SPREAD:], minlength=steps)[:steps] for at in (lost_at, won_at))
    return Runs(
        watched,
        paths[:, :, len(violating) :],
        paths[:, :, : len(violating)],
        np.array(automaton),
        focus,
        visited,
        bool((starts[:, -1] == starts[:, -2]).all()),
        starts.shape[1] - _SPREAD,
        lost.cumsum(),
        won.cumsum(),
    )


def watched_states(problem: Problem, focus: Array) -> list[int]:
    """The states whose regions have the most different walls, then those that stand out."""
    walls: dict[int, set[object]] = {state: set() for state in range(problem.dimension)}
    regions = [region for partition in problem.dfa.partitions for region in partition.sets]
    for region in [*regions, *([problem.system.domain.region] if problem.system.domain else [])]:
        for leaf in sets.leaves(region):
            subject = leaf.poly if isinstance(leaf, Constraint) else leaf.expr
            for variable in subject.variables:
                walls[variable].add(subject)
    odd = np.abs(focus - np.median(focus)) * (problem.dimension > _WATCHED)
    return sorted(sorted(walls, key=lambda state: (-len(walls[state]), -odd[state]))[:_WATCHED])


def named_regions(problem: Problem) -> list[tuple[str, Set]]:
    return [
        (name[1:-1] if partition.inline else name, taking(partition, [index]))
        for partition in problem.dfa.partitions
        for index, name in enumerate(partition.names)
        if partition.sets[index] != sets.EVERYTHING
    ][:6]
