"""Gaussian certificates, as the search sees them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from bltl.methods.gaussian.planner import GaussianPlanner
from bltl.methods.gaussian.wording import route_text
from bltl.methods.interface import Method, Obstacle, Planner
from bltl.methods.options import Options
from bltl.methods.scripts.scribe import Scribe
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.format import CorridorProof, EscapeProof, GaussianProof
from bltl.syntax.diagnostics import error


class Gaussian(Method):
    name = "gaussian"
    quick = True
    checking = "checked with outward rounding"

    def admit(self, problem: Problem, options: Options) -> None:
        if options.method == self.name and (obstacle := self.obstacle(problem, options)):
            message = f"--method gaussian does not apply: {obstacle.reason}"
            raise error(message, obstacle.span or problem.spec.span, "leave out --method")

    def obstacle(self, problem: Problem, options: Options) -> Obstacle | None:
        system = problem.system
        if problem.spec.unbounded:
            return Obstacle("the horizon is unbounded", problem.spec.span)
        if system.inputs and not problem.negated:
            return Obstacle(
                f"it cannot choose the input `{system.inputs[0].name}`", system.inputs[0].span
            )
        return None

    def planner(self, problem: Problem, options: Options) -> Planner:
        return GaussianPlanner(problem, options)

    def made(self, proof: object) -> bool:
        return isinstance(proof, GaussianProof | CorridorProof | EscapeProof)

    def label(self, proof: Any) -> str:
        if isinstance(proof, GaussianProof):
            return "Gaussian"
        return "Gaussian corridor" if isinstance(proof, CorridorProof) else "Gaussian escape"

    def outline(self, problem: Problem, proof: Any) -> Iterable[str]:
        routes = proof.routes if isinstance(proof, CorridorProof) else ()
        return filter(None, (route_text(problem, route) for route in routes))

    def scribe(self) -> Scribe:
        from bltl.methods.gaussian.script.scribe import Tails

        return Tails()
