"""Refuses a request that cannot be met, before any work starts."""

from bltl.methods.sos.plans import check_size
from bltl.methods.sos.regions import relevant_states
from bltl.methods.sos.solvers import interface
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.linear import NotLinear, linear_system
from bltl.search.options import Options
from bltl.syntax.diagnostics import at, error


def admit(problem: Problem, options: Options) -> None:
    interface.require(options.solver)
    spec = problem.spec
    if options.method == "gaussian":
        try:
            linear_system(problem)
        except NotLinear as reason:
            hint = "it needs affine updates and normal noise; leave out --method"
            raise error(f"--method gaussian does not apply: {reason}", spec.span, hint) from None
    elif options.degree:
        with at(spec.span):
            check_size(len(relevant_states(problem)), options.degree)
