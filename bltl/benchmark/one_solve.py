"""Builds, solves and checks one program, and prints the time of each stage as JSON."""

import json
import sys
import time
from dataclasses import replace
from importlib import import_module

from bltl import api
from bltl.methods.options import Options
from bltl.methods.sos import plans
from bltl.methods.sos.rounding import rounded
from bltl.methods.sos.solvers import interface
from bltl.methods.sos.survey import survey
from bltl.methods.sos.tuning import first_recipe
from bltl.obligations.decomposition import Decomposition, Obligation
from bltl.proof.checker import Checker
from bltl.proof.kind import Refusal
from bltl.proof.polynomial.format import BarrierProof, ProductProof


def main(file: str, solver: str, described: str) -> None:
    case = json.loads(described)
    problem = api.load(file, case.get("set")).problems[0]
    options, began = Options(case["method"], case["degree"], solver), time.perf_counter()
    barrier = options.method == "decomposition"
    recipe = first_recipe(options, problem.dimension, problem.spec.horizon - 1, barrier)
    recipe = replace(recipe, stretches=case.get("stretches", recipe.stretches))
    subject = Decomposition(problem, {}).obligations[0] if barrier else survey(problem, {})
    plan = plans.plan(problem, {}, subject, recipe)
    program = plan.program()
    building = time.perf_counter() - began
    module = solver if solver in ("native", "sdpa", "qics") else "general"
    import_module(f"bltl.methods.sos.solvers.{module}")
    began, deadline = time.perf_counter(), time.monotonic() + case["limit"]
    outcome = interface.solve_here(program, solver, deadline, recipe.tolerance)
    call = time.perf_counter() - began
    began, numerical, checked = time.perf_counter(), None, None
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
    figures = {"build": building, "solve": outcome.seconds, "check": time.perf_counter() - began}
    print("\n" + json.dumps(figures | {"call": call, "numerical": numerical, "checked": checked}))


if __name__ == "__main__":
    main(*sys.argv[1:])
