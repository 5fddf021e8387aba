"""One violating run, step by step."""

from dataclasses import dataclass

import numpy as np

from bltl.obligations.problem import Problem
from bltl.report.scenes import Runs

_LAST, _CHANGES = 5, 8  # rows for the end of the run, and for earlier moves of the DFA


@dataclass(frozen=True)
class Violation:
    summary: str
    header: list[str]
    lines: list[list[str]]


def _move(states: list[int]) -> str:
    if states[0] < 0:
        return "violated"
    if len(states) == 1:
        return f"q{states[0]} → violated"
    return f"q{states[0]}" + f" → q{states[1]}" * (states[1] >= 0)


def first_violation(problem: Problem, runs: Runs) -> Violation | None:
    if not runs.violating.shape[2]:
        return None
    path, states = runs.violating[:, :, 0], runs.automaton
    end = len(states) - 1
    moves = np.flatnonzero(np.diff(states[states >= 0]))[:_CHANGES]
    lines: list[list[str]] = []
    previous = -1
    for step in sorted({0, *moves.tolist(), *range(max(0, end + 1 - _LAST), end + 1)}):
        if step > previous + 1:
            lines.append(["⋮"])
        values = ["undefined" if np.isnan(x) else f"{x:.5g}".replace("-", "−") for x in path[step]]
        lines.append([str(step), *values, _move(states[step : step + 2].tolist())])
        previous = step
    if states[end] < 0:
        ending = f"A state becomes undefined at step {end}."
    elif problem.spec.unbounded:
        ending = f"It ends at step {end}, lost or given up as never decided."
    elif end + 1 == problem.spec.horizon:
        ending = f"It ends at step {end} without satisfying the formula."
    else:
        ending = f"From step {end} on, nothing can make it satisfy the spec."
    names = [problem.system.names[state] for state in runs.watched]
    some = f" Of its {problem.dimension} states, these are shown." * (
        problem.dimension > len(names)
    )
    summary = f"This is the simulated run that is drawn boldest above. {ending}{some}"
    return Violation(summary, ["step", *names, "DFA"], lines)
