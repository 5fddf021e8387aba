"""Small models for the tests of Gaussian proofs, and ways to bound them without the search."""

import time

import numpy as np
from scipy import special, stats

import bltl
from bltl.methods.gaussian import escapes, routes, terms
from bltl.methods.gaussian.style import Style
from bltl.obligations.decomposition import Decomposition
from bltl.proof.certificate import DecompositionProof
from bltl.proof.checker import Checker

Q = stats.norm.sf


def line(
    update="w", formula="G (x < 2)", noise="normal(std = 1)", initial="x == 0", steps=1, more=""
):
    return bltl.loads(f"""system S {{ state x  noise w ~ {noise}  {more}  x' = {update} }}
        spec s {{ initial {initial}  formula {formula}  steps {steps} }}""").problems[0]


def plane(formula, update="w", noise="normal(std = 1)", initial="x == 0", steps=1, more="", size=2):
    return bltl.loads(f"""
        system S {{ state x[{size}]  noise w[{size}] ~ {noise}  {more}  x' = {update} }}
        spec s {{ initial {initial}  formula {formula}  steps {steps} }}""").problems[0]


def checked(problem, proof, piece=None):
    return float(Checker(problem).proof(piece or {}, proof)) if proof else 1.0


def corridor(problem, **style):
    return routes.propose(problem, Style(**style), 1e6).proof


def by_corridor(problem, **style):
    return checked(problem, corridor(problem, **style))


def escape(problem):
    return escapes.propose(problem, 3000, 1e6).proof


def by_escape(problem):
    """A lower bound on the risk."""
    negated = problem.opposite(None, None)
    return 1 - checked(negated, escape(negated))


def obligations(problem):
    each = Decomposition(problem, {}).obligations
    return DecompositionProof(
        {o.key: terms.propose(problem, o, time.monotonic() + 1e6) for o in each}
    )


def by_obligations(problem):
    return checked(problem, obligations(problem))


def grid_risk(drift, deviation, start, lo, hi, steps, first=1):
    """P(x leaves (lo, hi) at some step from `first`), where x' = drift(x, step) + normal noise."""
    edges = np.linspace(lo, hi, 401)
    if first > 1:  # wide enough to hold nearly all, and still with edges on the walls
        edges = np.linspace(2 * lo - hi, 2 * hi - lo, 601)
    centres, points, mass = (edges[1:] + edges[:-1]) / 2, np.array([float(start)]), np.ones(1)
    for step in range(steps):
        moves = np.diff(special.ndtr((edges - drift(points, step)[:, None]) / deviation), axis=1)
        mass, points = mass @ moves, centres
        if step + 1 >= first:
            mass = mass * ((centres > lo) & (centres < hi))
    return 1 - mass.sum()
