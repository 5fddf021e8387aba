"""One way to call every solver. Each is imported only when it is used."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bltl.syntax.diagnostics import error, suggest

if TYPE_CHECKING:
    from bltl.methods.sos.program import Outcome, Program

NATIVE = ("auto", "native")
_PACKAGES = {
    "clarabel": "clarabel", "scs": "scs", "mosek": "mosek", "sdpa": "sdpap", "cvxopt": "cvxopt",
    "copt": "coptpy", "cosmo": "cosmopy", "qics": "qics",
}  # fmt: skip
_WITHOUT_A_CLOCK = ("sdpa", "cvxopt")


def require(solver: str) -> None:
    """Refuse a solver that cannot run here, before any work is done."""
    if solver in NATIVE:
        return
    if solver not in _PACKAGES:
        names = [*NATIVE, *_PACKAGES]
        raise error(
            f"there is no SDP solver `{solver}`",
            hint=suggest(solver, names, f"use one of {', '.join(names)}"),
        )
    if not find_spec(_PACKAGES[solver]):
        package = {"sdpa": "sdpa-python"}.get(solver, _PACKAGES[solver])
        raise error(f"{solver.upper()} is not installed; `pip install {package}` adds it.")
    if solver == "mosek":
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pton)
        except mosek.Error:
            raise error(
                "MOSEK has no valid licence here; install one, or leave out --solver."
            ) from None


def solve(program: Program, solver: str, deadline: float, tolerance: float) -> Outcome:
    """`deadline` is a time.monotonic(), and `tolerance` is relative to the optimum."""
    if solver in _WITHOUT_A_CLOCK:
        from bltl.methods.sos.solvers import stopping

        return stopping.until(deadline, partial(solve_here, program, solver, deadline, tolerance))
    return solve_here(program, solver, deadline, tolerance)


def solve_here(program: Program, solver: str, deadline: float, tolerance: float) -> Outcome:
    """As `solve`, but in this process, where a solver without a clock ignores the deadline."""
    if solver in NATIVE:
        from bltl.methods.sos.solvers import native

        began = time.perf_counter()
        outcome = native.solve(program, deadline, tolerance)
        return replace(outcome, seconds=time.perf_counter() - began)
    if solver == "sdpa":
        from bltl.methods.sos.solvers import sdpa

        return sdpa.solve(program)
    if solver == "qics":
        from bltl.methods.sos.solvers import qics

        return qics.solve(program, deadline)
    from bltl.methods.sos.solvers import general

    return general.solve(program, solver, deadline)
