"""Many runs at once, in floating point. Arrays hold one row a variable and one column a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bltl import limits
from bltl.algebra.balls import real as real
from bltl.algebra.doubles import Array as Array
from bltl.algebra.doubles import Mask as Mask
from bltl.automata.status import Status
from bltl.obligations.problem import Problem
from bltl.simulation.dynamics import Dynamics, Findings, Indices, Reader
from bltl.simulation.plan import compile_set as compile_set

Policy = Callable[[Array, np.random.Generator], Array]  # states -> disturbances
# (step, DFA states once the present states are read, states) -> inputs
Controller = Callable[[int, Indices, Array], Array]

_CACHED = 300_000  # numbers that a batch may hold and stay in the processor's cache
_WIDTHS = 256, 16_384  # runs in a batch; with fewer, the calls to numpy cost more than its work
_PATIENCE = 1_000  # steps with no decision, after which an unbounded horizon is given up
_TYPICAL_STEPS = 200  # of a run with an unbounded horizon, for planning
_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Step:
    """The runs that are still followed, each about to be read.

    A run that is won is still followed if a state may become undefined, and is lost if one does.
    """

    number: int
    runs: Indices
    x: Array
    states: Indices  # of the DFA
    won: Indices  # the runs that this reading decides
    lost: Indices  # and also those that have just become undefined, which `runs` leaves out
    abandoned: int = 0  # of the lost, how many were given up as never decided


class Simulator:
    """Without a controller, inputs are chosen at random."""

    def __init__(self, problem: Problem, controller: Controller | None = None) -> None:
        self.problem, self.controller = problem, controller
        self.dynamics = Dynamics(problem.system)
        self.reader = Reader(problem.dfa, problem.system)
        self.boost = 1.0  # widens the noise, so that starts can be ranked when failure is rare
        self.moves = np.array(problem.dfa.moves)
        ranges = [[real(end) for end in side.ends] for side in problem.disturbances.values()]
        self.ranges = np.array(ranges).reshape(-1, 2)
        self.work = 30 + self.dynamics.work + self.reader.work  # rough array passes for one step
        self.width = int(np.clip(_CACHED // (self.dynamics.height + self.reader.height), *_WIDTHS))
        self._total = all(state.update.total for state in problem.system.states)
        self._verdicts: dict[int, NDArray[np.int8]] = {}

    @property
    def length(self) -> int:
        """About how many states a run has."""
        return _TYPICAL_STEPS if self.problem.spec.unbounded else self.problem.spec.horizon

    def letters(self, x: Array, step: int = 0) -> Indices:
        return self.reader.letters(x, step)

    def step(
        self,
        x: Array,
        rng: np.random.Generator,
        policy: Policy,
        number: int = 0,
        states: Indices | None = None,
        findings: Findings | None = None,
    ) -> Array:
        """The controller is used if the DFA's states are given."""
        if self.controller and states is not None:
            inputs = self.controller(number, states, x)
        else:
            inputs = self.dynamics.any_inputs(x.shape[1], rng)
        return self.dynamics.advance(x, number, rng, policy(x, rng), inputs, self.boost, findings)

    def verdicts(self, letters: int) -> NDArray[np.int8]:
        """For each DFA state after this many letters: 1 if it is won, -1 if lost, and else 0."""
        problem = self.problem
        row = problem.lasting_status if problem.spec.unbounded else problem.status[letters]
        if id(row) not in self._verdicts:
            codes = {Status.WON: 1, Status.LOST: -1}
            found = [codes.get(row.get(state, Status.OPEN), 0) for state in range(len(self.moves))]
            self._verdicts[id(row)] = np.array(found, dtype=np.int8)
        return self._verdicts[id(row)]

    def walk(
        self, x: Array, rng: np.random.Generator, policy: Policy, findings: Findings | None = None
    ) -> Iterator[Step]:
        spec = self.problem.spec
        winning_ends = self._total or spec.unbounded or self.problem.negated
        runs, states = np.arange(x.shape[1]), np.zeros(x.shape[1], dtype=np.int64)
        last_decision = 0
        for number in range(spec.horizon):
            limits.check_time()
            undefined = _NONE
            if number:
                x = self.step(x, rng, policy, number - 1, states, findings)
                if not self._total and (blank := np.isnan(x[0])).any():
                    undefined, last_decision = runs[blank], number
                    runs, x, states = runs[~blank], x[:, ~blank], states[~blank]
            letters = self.reader.letters(x, number, findings)
            after = self.moves.take(states * self.moves.shape[1] + letters)
            verdicts = self.verdicts(number + 1).take(after)
            won, lost, going = _NONE, undefined, None
            if verdicts.any():
                winning, last_decision = verdicts > 0, number
                if number and not winning_ends:
                    winning &= self.verdicts(number).take(states) == 0
                won, lost = runs[winning], np.concatenate([runs[verdicts < 0], undefined])
                going = verdicts == 0
                if not winning_ends:  # but a run that has left the domain has no further states
                    going |= (verdicts > 0) & (letters != self.reader.outside)
            if spec.unbounded and _hopeless(number, last_decision, spec.horizon):
                left = runs[verdicts == 0]
                yield Step(number, runs, x, states, won, np.concatenate([lost, left]), len(left))
                return
            yield Step(number, runs, x, states, won, lost)
            states = after
            if going is not None and not going.all():
                runs, x, states = runs[going], x.compress(going, axis=1), after[going]
            if not len(runs):
                return

    def violated(self, starts: Array, rng: np.random.Generator, policy: Policy) -> Mask:
        lost = np.zeros(starts.shape[1], dtype=bool)
        for begin in range(0, len(lost), self.width):
            for step in self.walk(starts[:, begin : begin + self.width], rng, policy):
                lost[begin + step.lost] = True
        return lost

    def holding(self, corner: NDArray[np.int64]) -> Policy:
        """Each disturbance stays at its lower (0) or upper (1) end."""
        values = self.ranges[np.arange(len(self.ranges)), corner][:, None]
        return lambda x, rng: np.broadcast_to(values, (len(values), x.shape[1]))

    def corners(self, rng: np.random.Generator) -> list[NDArray[np.int64]]:
        count = len(self.ranges)
        if count <= 3:
            return list((np.arange(2**count)[:, None] >> np.arange(count)) & 1)
        return [np.zeros(count, int), np.ones(count, int), *rng.integers(0, 2, (6, count))]

    def mixed(self) -> Policy:
        """Runs hold different corners, so that together they span what disturbances can do."""
        if not len(self.ranges):
            return self.holding(np.zeros(0, int))
        table = np.array(self.corners(np.random.default_rng(0))).T
        held = np.take_along_axis(self.ranges, table, axis=1)
        # The index of a run changes only when an earlier run ends, so most keep their corner.
        return lambda x, rng: held[:, np.arange(x.shape[1]) * held.shape[1] // x.shape[1]]


def _hopeless(number: int, last_decision: int, cap: int) -> bool:
    return number == cap - 1 or number - last_decision >= max(_PATIENCE, last_decision)
