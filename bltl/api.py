"""The Python API. Heavy modules are imported by the functions that need them."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from bltl.algebra.numbers import rational
from bltl.model import constants
from bltl.model.elaborate import probability
from bltl.model.names import read
from bltl.obligations.problem import Problem
from bltl.program import Program, compile_source
from bltl.search.options import Options
from bltl.syntax.diagnostics import at, error

if TYPE_CHECKING:
    from bltl.results.types import Estimate, Verification
    from bltl.search.driver import Watcher
    from bltl.workers.pool import Pool

PathLike = str | os.PathLike[str]


def load(path: PathLike, constants: Mapping[str, object] | None = None) -> Program:
    """Read and check a file. `constants` overrides its `const` values, as `--set` does."""
    overrides = {name: _text(value) for name, value in (constants or {}).items()}
    return compile_source(read(Path(path)), Path(path), overrides)


def _text(value: object) -> str:
    """A float stands for its shortest decimal, so that 0.1 is 1/10."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list | tuple) else str(value)


def chosen(
    program: Program, spec: str | None, require: float | str | Fraction | None
) -> list[Problem]:
    problems = program.select(spec)
    if require is None:
        return problems
    try:
        with at(None):
            value = rational(require) if "/" in str(require) else constants.literal(str(require))
    except (ValueError, ZeroDivisionError):
        raise error(f"--require: `{require}` is not a number", hint="write it as in 0.99") from None
    return [
        replace(each, spec=replace(each.spec, require=probability(value, None)))
        for each in problems
    ]


def verify(
    program: Program | PathLike,
    spec: str | None = None,
    *,
    require: float | str | Fraction | None = None,
    time_limit: float = 60.0,
    method: str = "auto",
    degree: int | None = None,
    solver: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Verification:
    """Prove a lower bound for each spec, or for the one named. `time_limit` is for each spec."""
    program = program if isinstance(program, Program) else load(program)
    work = [(problem, program.overrides) for problem in chosen(program, spec, require)]
    return search_all(work, Options(method, degree, solver, time_limit), jobs, scheduler)


def _pool(jobs: int | None, scheduler: str | None) -> Pool:
    if jobs is not None and jobs < 1:
        raise error("--jobs must be at least 1")
    if scheduler:
        from bltl.workers.cluster import ClusterPool

        return ClusterPool(scheduler, jobs)
    from bltl.workers.local import LocalPool
    from bltl.workers.resources import cores

    return LocalPool(jobs or cores())


def search_all(
    work: Sequence[tuple[Problem, Mapping[str, str]]],
    options: Options,
    jobs: int | None,
    scheduler: str | None,
    watch: Watcher | None = None,
) -> Verification:
    """Each problem comes with the constants that were overridden for it."""
    from bltl.results import summary
    from bltl.results.types import Verification
    from bltl.search.admission import admit
    from bltl.search.driver import Driver

    for problem, _ in work:
        admit(problem, options)
    with closing(_pool(jobs, scheduler)) as pool:
        driver = Driver([problem for problem, _ in work], options, pool, watch)
        findings = sorted(driver.run().items())
    results = (summary.searched(finding, options, work[index][1]) for index, finding in findings)
    return Verification(tuple(results), driver.interrupted)


def audit(
    program: Program | PathLike,
    certificate: PathLike,
    spec: str | None = None,
    *,
    require: float | str | Fraction | None = None,
) -> Verification:
    """Check a saved certificate against the file. A spec that fails has `checked` false."""
    from bltl.proof import storage
    from bltl.proof.certificate import Refusal
    from bltl.proof.checker import Checker
    from bltl.results import summary
    from bltl.results.types import Verification

    program = program if isinstance(program, Program) else load(program)
    problems = chosen(program, spec, require)
    claims = {claim.name: claim for claim in storage.read(Path(certificate)).specs}
    results = []
    # A certificate may cover some of the specs; one that covers none of them is a failure.
    for problem in [each for each in problems if each.spec.name in claims] or problems:
        began, checker = time.monotonic(), Checker(problem)
        try:
            if not (claim := claims.get(problem.spec.name)):
                raise Refusal(f"it has no proof for this spec, only for: {', '.join(claims)}")
            bounds = checker.audit(claim)
        except (Refusal, RecursionError) as refusal:
            reason = f"The certificate is refused: {refusal}."
            results.append(
                summary.refused(problem, reason, time.monotonic() - began, program.overrides)
            )
        else:
            proof = replace(claim, lower=bounds.lower, upper=bounds.upper)
            results.append(
                summary.result_of(checker, proof, time.monotonic() - began, program.overrides)
            )
    return Verification(tuple(results))


def simulate(
    program: Program | PathLike,
    spec: str | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    confidence: float = 0.99,
) -> list[Estimate]:
    """Estimate each spec's probability. By default 100,000 runs, or fewer for a large model."""
    from bltl.results import summary
    from bltl.simulation.estimate import affordable_runs, estimate
    from bltl.simulation.runs import Simulator

    if (runs is not None and runs < 1) or seed < 0 or not 0 < confidence < 1:
        raise error(
            "--runs must be positive, --seed not negative, and --confidence between 0 and 1"
        )
    program = program if isinstance(program, Program) else load(program)
    estimates = []
    for problem in program.select(spec):
        with at(problem.spec.span):
            simulator = Simulator(problem)
            count = runs or max(100, min(100_000, affordable_runs(simulator, 10.0)))
            searching = max(100, min(600_000, affordable_runs(simulator, 1.0)))
            tally = estimate(simulator, count, searching, seed)
        estimates.append(summary.estimate_of(problem, tally, confidence))
    return estimates
