"""Builds, solves and checks one program, and prints the processor time of each stage as JSON."""

import json
import sys
import time
from dataclasses import replace
from functools import cache
from importlib import import_module

from bltl import api
from bltl.methods.options import Options
from bltl.methods.sos import plans
from bltl.methods.sos.program import Outcome, Program
from bltl.methods.sos.rounding import rounded
from bltl.methods.sos.solvers import interface
from bltl.methods.sos.solvers.kernel import compiled
from bltl.methods.sos.survey import survey
from bltl.methods.sos.tuning import first_recipe
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.proof.polynomial.format import BarrierProof, ProductProof

_REPEATS = 5
_ENOUGH_SECONDS = 4.0  # no further run is started after this much


def _timed(program: Program, solver: str, limit: float, tolerance: float) -> tuple[Outcome, float]:
    """The quickest of a few runs, in processor seconds: the solver's own, and with its set-up."""
    if solver == "numpy":
        solver, compiled.installed = "native", cache(lambda: None)
    module = solver if solver in ("native", "sdpa", "qics") else "general"
    import_module(f"bltl.methods.sos.solvers.{module}")
    runs: list[tuple[Outcome, float]] = []
    while len(runs) < _REPEATS and sum(used for _, used in runs) < _ENOUGH_SECONDS:
        began, before = time.monotonic(), time.process_time()
        outcome = interface.solve_here(program, solver, began + limit, tolerance)
        used, elapsed = time.process_time() - before, time.monotonic() - began
        # Solvers report elapsed time, of which other processes may have taken a share.
        own = used if solver == "native" else outcome.seconds * used / elapsed
        runs.append((replace(outcome, seconds=own), used))
    return min(runs, key=lambda run: run[1])


def main(file: str, solver: str, described: str) -> None:
    case = json.loads(described)
    problem = api.load(file, case.get("set")).problems[0]
    options, began = (
        Options(case["method"], case["degree"], solver.replace("numpy", "native")),
        time.process_time(),
    )
    barrier = options.method == "decomposition"
    recipe = first_recipe(options, problem.dimension, problem.spec.horizon - 1, barrier)
    settings = replace(recipe.settings, symmetric=case.get("symmetric", False))
    recipe = replace(recipe, settings=settings, stretches=case.get("stretches", recipe.stretches))
    subject = Decomposition(problem, {}).obligations[0] if barrier else survey(problem, {})
    plan = plans.plan(problem, {}, subject, recipe)
    program = plan.program()
    building = time.process_time() - began
    outcome, call = _timed(program, solver, case["limit"], recipe.tolerance)
    began, numerical, checked = time.process_time(), None, None
    if outcome.y is not None:
        numerical, proof = (
            1 - program.value(outcome.y),
            plan.proof(rounded(program, outcome.y, outcome.factors)),
        )
        try:
            if isinstance(proof, BarrierProof) and isinstance(subject, Obligation):
                checked = float(1 - Checker(problem).obligation({}, subject, proof))
            elif isinstance(proof, ProductProof):
                checked = float(1 - Checker(problem).proof({}, proof))
        except Refusal:
            checked = None
    figures = {"build": building, "solve": outcome.seconds, "check": time.process_time() - began}
    print("\n" + json.dumps(figures | {"call": call, "numerical": numerical, "checked": checked}))


if __name__ == "__main__":
    main(*sys.argv[1:])
