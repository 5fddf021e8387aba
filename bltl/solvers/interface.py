"""One way to call every solver."""

from bltl.sos.program import Outcome, Program

NATIVE = ("auto", "native")


def solve(program: Program, solver: str, deadline: float, tolerance: float) -> Outcome:
    """`deadline` is a time.monotonic(), and `tolerance` is relative to the optimum."""
    from bltl.solvers import native

    if solver in NATIVE:
        return native.solve(program, deadline, tolerance)
    from bltl.solvers import general

    return general.solve(program, solver, deadline)
