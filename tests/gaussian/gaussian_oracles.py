"""Independent truths for the Gaussian checker, and ways to reach its parts without a search."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, fmpq
from scipy.special import ndtr

import bltl
from bltl.algebra import elementary
from bltl.algebra.doubles import Range
from bltl.algebra.numbers import precision, rational
from bltl.geometry.intervals import Interval
from bltl.proof.gaussian.format import WorkingSet
from bltl.proof.gaussian.forms import Form, Table
from bltl.proof.gaussian.plant import Plant, linear_part
from bltl.proof.gaussian.starts import start_cells, starts_of
from bltl.proof.gaussian.sweep import Moments

U = Fraction(1, 2**53)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(60)
exact = np.vectorize(Fraction, otypes=[object])


def idle():
    """A `tick` that never gives up."""


def loosen(monkeypatch, name, share):
    """Lower the lower ends of an elementary function. They stay true, and the upper ones tight."""
    tight = getattr(elementary, name)

    def loose(x):
        found = tight(x)
        return Range(found.lo - share * np.abs(found.lo), found.hi)

    monkeypatch.setattr(elementary, name, loose)


def calls(monkeypatch, module, name):
    """A list that gets the arguments of each call."""
    function, seen = getattr(module, name), []

    def recorded(*given, **named):
        seen.append(given)
        return function(*given, **named)

    monkeypatch.setattr(module, name, recorded)
    return seen


def tail(z):
    return ndtr(-np.asarray(z, dtype=float))


def density(z):
    return np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)


def sharp_tail(z):
    """As a ball far narrower than a double's last place."""
    with precision(200):
        return (arb(fmpq(*Fraction(z).as_integer_ratio())) / arb(2).sqrt()).erfc() / 2


def nodes(*edges):
    """Points and weights of Gauss's rule between each two of the edges."""
    lo, hi = np.array(edges[:-1])[:, None], np.array(edges[1:])[:, None]
    return ((lo + hi + (hi - lo) * _NODES) / 2).ravel(), ((hi - lo) * _WEIGHTS / 2).ravel()


def rectangle(first, second, rho):
    """The chance that two standard normal variables lie in these intervals."""
    lo = max(first[0], -12)
    x, weights = nodes(*np.linspace(lo, min(first[1], max(lo, 0) + 12), 9))
    ends = [(end - rho * x) / np.sqrt(1 - rho**2) for end in second]
    return float(weights @ (density(x) * (ndtr(ends[1]) - ndtr(ends[0]))))


def entry(a, b, rho):
    return rectangle((a, np.inf), (-np.inf, b), rho)


def fractions(*values):
    return tuple(rational(float(value)) for value in values)


def side(lo, hi):
    return Interval(
        *(None if end is None else fmpq(*Fraction(end).as_integer_ratio()) for end in (lo, hi))
    )


def moments_of(level=0.0, spread=0.0, sway=0.0, rise=0.0, fall=0.0, variance=1.0, lagged=0.0):
    """By step and output. A variance or a covariance may be a pair of ends."""
    pairs = (each if isinstance(each, tuple) else (each, each) for each in (variance, lagged))
    given = level, spread, sway, rise, fall, *(end for pair in pairs for end in pair)
    parts = np.broadcast_arrays(*(np.array(part, dtype=float, ndmin=2) for part in given))
    return Moments(*parts[:5], Range(*parts[5:7]), Range(*parts[7:]))


def plant_of(problem, outputs=(), size=1000, ranges=(), rarity=1e-20, mean=False):
    """The first outputs are these rows of weights on the states, each with its offset last."""
    table, steps = Table(len(problem.system.names)), problem.spec.horizon - 1
    for *weights, offset in (fractions(*row) for row in outputs):
        table.output(Form({state: c for state, c in enumerate(weights) if c}, offset))
    starts = starts_of(problem, {}, start_cells(problem, {}), mean)
    watched = dict.fromkeys(range(len(outputs)), np.ones(steps + 1, dtype=bool))
    linear = linear_part(problem, table, len(starts.draws), watched, steps)
    working = WorkingSet(
        dict.fromkeys(range(problem.dimension), *fractions(size)),
        tuple(tuple(side(*ends) for ends in row) for row in ranges),
        *fractions(rarity),
    )
    return Plant(problem, linear, starts, working, idle)


@dataclass
class Affine:
    """An output as its level and its coefficients on the start's box and on each step's inputs."""

    level: Fraction
    start: np.ndarray  # times the radii
    pushes: np.ndarray  # likewise
    normals: np.ndarray  # times the deviations
    coins: np.ndarray


class Mixer:
    """Three states with a disturbance, shared normal noise and a coin, followed forward exactly.

    The third state starts from a normal draw. If it `varies`, the first state's weight
    on the second changes with the step, and the checker's fit of it may be off by `slack`.
    Otherwise all numbers are doubles, and so are all products.
    """

    STEPS = 3

    def __init__(self, varies, coin=True):
        self.weights = [0.5, -0.75, 1.25, 2] if varies else [0.5] * 4
        self.coin = int(coin)
        self.ranges, self.slack = ([[(-9, 9)]], 1e-10) if varies else ((), 0)
        weight = f"{self.weights}[step + 1]" if varies else 0.5
        (self.problem,) = bltl.loads(f"""
            system S {{
                state x, y, z
                noise v ~ normal(mean = 1, std = 0.5)  noise w ~ normal(std = 2)
                noise c ~ bernoulli(0.25)
                disturbance d in [-1, 0.5]
                x' = 0.75*x + {weight}*y + v - 0.5*d + 0.25
                y' = -0.5*x + 0.25*y + z - 0.5*v + 0.25*w + {self.coin}*c
                z' = 0.5*z - 0.25*x + 0.25*d - {2 * self.coin}*c - 1
            }}
            spec s {{
                initial x in [-1, 2] and y in [0.5, 1] and z ~ normal(mean = 2, std = 1.5)
                formula true  steps {self.STEPS}
            }}""").problems

    def output(self, row, step):
        level, start = exact([0.5, 0.75, 2]), exact([[1.5, 0], [0, 0.25], [0, 0]])
        pushes, coins = exact(np.zeros((2, 3, self.STEPS)))
        normals = exact(np.zeros((3, 1 + 2 * self.STEPS)))
        normals[2, 0] = Fraction(3, 2)
        d, v, w = exact([[-0.5, 0, 0.25], [1, -0.5, 0], [0, 0.25, 0]])
        c = exact([0, self.coin, -2 * self.coin])
        for k in range(step):
            a = exact([[0.75, self.weights[k], 0], [-0.5, 0.25, 1], [-0.25, 0, 0.5]])
            level = a @ level + exact([0.25, 0, -1]) + v - d / 4 + c / 4
            start, pushes, normals, coins = a @ start, a @ pushes, a @ normals, a @ coins
            pushes[:, k], coins[:, k] = d * 3 / 4, c
            normals[:, 1 + 2 * k], normals[:, 2 + 2 * k] = v / 2, w * 2
        h = exact(row[:3])
        return Affine(h @ level + Fraction(row[3]), h @ start, h @ pushes, h @ normals, h @ coins)
