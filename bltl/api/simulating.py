"""Monte Carlo estimates, which prove nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bltl.api.loading import PathLike, Program, as_program, values_of
from bltl.syntax.diagnostics import at, error

if TYPE_CHECKING:
    from bltl.api.outcomes import Estimate


def simulate(
    program: Program | PathLike,
    spec: str | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    confidence: float = 0.99,
) -> list[Estimate]:
    """Estimate each spec's probability. By default 100,000 runs, or fewer for a large model."""
    from bltl.api.outcomes import Estimate, Estimates
    from bltl.results import summary
    from bltl.simulation.estimate import affordable_runs, estimate
    from bltl.simulation.runs import Simulator

    if (runs is not None and runs < 1) or seed < 0 or not 0 < confidence < 1:
        raise error(
            "--runs must be positive, --seed not negative, and --confidence between 0 and 1"
        )
    estimates = Estimates()
    for problem in as_program(program, spec).select(spec):
        with at(problem.spec.span):
            simulator = Simulator(problem)
            count = runs or max(100, min(100_000, affordable_runs(simulator, 10.0)))
            searching = max(100, min(600_000, affordable_runs(simulator, 1.0)))
            tally = estimate(simulator, count, searching, seed)
        estimates.append(Estimate(**values_of(summary.estimate_of(problem, tally, confidence))))
    return estimates
