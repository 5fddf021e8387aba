"""Refuses options that cannot be met, before any work starts."""

from bltl.methods import table
from bltl.methods.options import Options
from bltl.obligations.problem import Problem


def admit(problem: Problem, options: Options) -> None:
    for method in table.methods(options.method):
        method.admit(problem, options)
