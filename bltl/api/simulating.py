"""Monte Carlo estimates, which prove nothing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from bltl.api.auditing import read_certificate
from bltl.api.loading import PathLike, Program, as_program, values_of
from bltl.obligations.problem import Problem
from bltl.syntax.diagnostics import BltlError, at, error

if TYPE_CHECKING:
    from bltl.api.outcomes import Estimate
    from bltl.proof.certificate import Certificate
    from bltl.simulation.dynamics import Indices
    from bltl.simulation.runs import Array, Controller


def simulate(
    program: Program | PathLike,
    spec: str | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    confidence: float = 0.99,
    certificate: PathLike | None = None,
) -> list[Estimate]:
    """Estimate each spec's probability. By default 100,000 runs, or fewer for a large model.

    A system with inputs runs under the controller of `certificate`, which may be a report.
    """
    from bltl.api.outcomes import Estimate, Estimates
    from bltl.results import summary
    from bltl.simulation.estimate import affordable_runs, estimate
    from bltl.simulation.runs import Simulator

    if (runs is not None and runs < 1) or seed < 0 or not 0 < confidence < 1:
        raise error(
            "--runs must be positive, --seed not negative, and --confidence between 0 and 1"
        )
    problems = as_program(program, spec).select(spec)
    proofs = None if certificate is None else read_certificate(Path(certificate))
    if proofs and not any(problem.system.inputs for problem in problems):
        raise error("--certificate: this system has no input to control", hint="leave it out")
    controllers = [_controller(problem, proofs) for problem in problems]
    estimates = Estimates()
    for problem, controller in zip(problems, controllers, strict=True):
        with at(problem.spec.span):
            simulator = Simulator(problem, controller)
            count = runs or max(100, min(100_000, affordable_runs(simulator, 10.0)))
            searching = max(100, min(600_000, affordable_runs(simulator, 1.0)))
            tally = estimate(simulator, count, searching, seed)
        estimates.append(Estimate(**values_of(summary.estimate_of(problem, tally, confidence))))
    return estimates


def _controller(problem: Problem, certificate: Certificate | None) -> Controller | None:
    """The proof is not checked, so a controller can be tried on a model other than its own."""
    from bltl.proof.kind import Refusal
    from bltl.report.scenes import controller_of

    if not (inputs := problem.system.inputs):
        return None
    name = problem.spec.name
    if certificate is None:
        hint = "find one with `verify --certificate PATH`, then `simulate --certificate PATH`"
        message = f"`{name}` cannot be simulated without a controller for `{inputs[0].name}`"
        raise error(message, inputs[0].span, hint)
    try:
        for claim in certificate.specs:
            if claim.name == name and (found := controller_of(problem, claim.piece)):
                return _admissible(found, problem)
    except Refusal as refusal:
        raise _misfit(problem, str(refusal)) from None
    hint = "choose a --spec for which `verify` proved a bound above 0"
    raise error(f"the certificate has no controller for `{name}`", hint=hint)


def _misfit(problem: Problem, reason: str) -> BltlError:
    message = f"the certificate's controller does not fit `{problem.spec.name}`: {reason}"
    return error(message, hint="give the model and the --set with which it was made")


def _admissible(controller: Controller, problem: Problem) -> Controller:
    """It stops a controller that plays what this model does not allow."""
    import numpy as np

    from bltl.algebra.balls import real

    inputs = problem.system.inputs

    def play(step: int, states: Indices, x: Array) -> Array:
        played = controller(step, states, x)
        if len(played) != len(inputs):
            raise _misfit(problem, "it has another number of inputs")
        for each, values in zip(inputs, played, strict=True):
            allowed = (real(each.lo) <= values) & (values <= real(each.hi))
            if each.values is not None:
                allowed = np.isin(values, [real(value) for value in each.values])
            if not allowed.all():
                raise _misfit(problem, f"it plays {each.name} = {values[~allowed][0]:g}")
        return played

    return play
