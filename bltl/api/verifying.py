"""The search for proofs, on a pool of workers."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from bltl import limits
from bltl.api.loading import PathLike, Probability, Program, as_program, chosen
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import Diagnostic, error

if TYPE_CHECKING:
    from bltl.api.outcomes import Verification
    from bltl.methods.options import Options
    from bltl.search.driver import Watcher
    from bltl.workers.pool import Pool


def verify(
    program: Program | PathLike,
    spec: str | None = None,
    *,
    require: Probability | None = None,
    time_limit: float = 60.0,
    method: str = "auto",
    degree: int | None = None,
    solver: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    upper: bool = False,
) -> Verification:
    """Prove a lower bound for each spec, or for the one named. `time_limit` is for each spec.

    An interrupt ends the search, and the best bounds checked so far are returned.
    """
    from bltl.api.progress import in_a_notebook
    from bltl.methods.options import Options

    options, began = Options(method, degree, solver, time_limit, upper), time.monotonic()
    with loading_within(time_limit):
        program = as_program(program, spec)
        work = [(problem, program) for problem in chosen(program, spec, require)]
    options = replace(options, spent=time.monotonic() - began)
    with in_a_notebook() as watch:
        return search_all(work, options, jobs, scheduler, watch)


@contextmanager
def loading_within(seconds: float) -> Iterator[None]:
    try:
        with limits.deadline(time.monotonic() + seconds):
            yield
    except limits.OutOfTime:
        message = f"the time limit of {seconds:g} s ran out while the model was being loaded"
        hint = "give a larger --time-limit; `bltlc check`, which has none, shows how long it takes"
        raise error(message, hint=hint) from None


@contextmanager
def _workers(jobs: int | None, scheduler: str | None) -> Iterator[Pool]:
    from bltl.workers.cluster import ClusterPool
    from bltl.workers.local import LocalPool
    from bltl.workers.pool import PoolLost
    from bltl.workers.resources import cores

    if jobs is not None and jobs < 1:
        raise error("--jobs must be at least 1")
    try:
        pool: Pool = ClusterPool(scheduler, jobs) if scheduler else LocalPool(jobs or cores())
        with closing(pool):
            yield pool
    except PoolLost as lost:
        raise error(lost.reason, hint=lost.hint) from None


def search_all(
    work: Sequence[tuple[Problem, Program]],
    options: Options,
    jobs: int | None,
    scheduler: str | None,
    watch: Watcher | None = None,
) -> Verification:
    """Each problem comes with its program."""
    from bltl.api.outcomes import SpecResult, Verification
    from bltl.results import summary
    from bltl.search.admission import admit
    from bltl.search.driver import Driver

    for problem, _ in work:
        admit(problem, options)
    with _workers(jobs, scheduler) as pool:
        driver = Driver([problem for problem, _ in work], options, pool, watch)
        findings = sorted(driver.run().items())
    results = []
    for index, finding in findings:
        _, program = work[index]
        results.append(
            SpecResult.of(summary.searched(finding, options, program.overrides), program)
        )
    trouble = Diagnostic(driver.lost.reason, hint=driver.lost.hint) if driver.lost else None
    return Verification(tuple(results), driver.interrupted, not trouble, _trouble=trouble)
