"""What a lattice's tables mean, and the means that they must bound, found without the checker."""

from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
from flint import fmpq

import bltl
from bltl.algebra import doubles
from bltl.algebra.numbers import fraction, rational
from bltl.model.ir import Choice
from bltl.proof.lattice.check import derive
from bltl.proof.lattice.format import Border, Lattice, LatticeProof, Planes, Points, Reach, Stretch
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.transition import Laws, Transition
from bltl.simulation.plan import compile_expr
from bltl.simulation.runs import Simulator

QUANTILES = 400  # stand for a continuous law, and misjudge a mean by about their reciprocal


def q(value):
    return value if isinstance(value, fmpq) else rational(str(value))


def planes(spacing, *borders, origin=0):
    """A border "1)" belongs to what is above it, and "1]" to what is below. The rim is closed."""
    found = []
    for place, border in enumerate(map(str, borders)):
        above = border.endswith(")") or (place == 0 and not border.endswith("]"))
        found.append(Border(q(border.rstrip(")]")), above))
    return Planes(q(origin), q(spacing), tuple(found))


def points(count, first=0, spacing=1):
    return Points(q(first), q(spacing), count)


def reach(below, above=None):
    return Reach(q(below), q(below if above is None else above))


def problem_of(system, initial=None, formula=None, steps=1):
    """By default every state matters."""
    names = system.split("state ")[1].split("  ")[0].split(", ")
    initial = initial or " and ".join(f"{name} == 0" for name in names)
    formula = formula or f"G ({' + '.join(names)} < 1000)"
    spec = f"spec s {{ initial {initial}  formula {formula}  steps {steps} }}"
    return bltl.loads(f"system S {{ {system} }}\n{spec}").problems[0]


def lattice_of(problem, axes, smoothed=None, tiles=None):
    """From parts that are given by name."""
    parts = (axes, smoothed or {}, tiles or {})
    return Lattice(*({problem.system.names.index(k): v for k, v in p.items()} for p in parts))


def node_values(axis):
    """As the format defines them: a border inside is two nodes."""
    if isinstance(axis, Points):
        return [axis.first + i * axis.spacing for i in range(axis.count)]
    found = []
    for low, high in pairwise(border.value for border in axis.borders):
        first, last = (int(((end - axis.origin) / axis.spacing).floor()) for end in (low, high))
        inner = (axis.origin + i * axis.spacing for i in range(first, last + 1))
        half = axis.spacing / 2
        found += [low, *(value for value in inner if low + half <= value <= high - half), high]
    return found


def _located(axis, x):
    """For each value, two nodes, the share of the second, and whether it is on the axis."""
    exact = x.dtype == object
    nodes = np.array(node_values(axis), dtype=object if exact else float)
    cell = np.searchsorted(nodes, x, side="right") - 1
    if isinstance(axis, Points):
        cell = cell.clip(0)
        return cell, cell, x * 0, nodes[cell] == x
    for border in axis.borders:
        if not border.above:
            on = x == (border.value if exact else float(border.value))
            cell[on] = np.searchsorted(nodes, x[on], side="left") - 1
    inside = (cell >= 0) & (cell < len(nodes) - 1)
    cell = np.where(inside, cell, 0)
    return cell, cell + 1, (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), inside


def interpolant(axes, table, x):
    """At the columns of x, which are doubles or rationals. It is 1 off the lattice, and at NaN."""
    return _read(table, _places(axes, x))


def hats(axis, x):
    """The weight of each padded node at each value; the end ones stand for all that is outside."""
    nodes, flat = node_values(axis), x.ravel()
    first, second, share, inside = _located(axis, flat)
    found, each = np.zeros((len(flat), len(nodes) + 2), dtype=x.dtype), np.arange(len(flat))
    found[each, first + 1], found[each, second + 1] = (1 - share) * inside, share * inside
    above = flat >= (nodes[-1] if x.dtype == object else float(nodes[-1]))
    found[:, 0], found[:, -1] = 1 * (~inside & ~above), 1 * (~inside & above)
    return found.reshape(*x.shape, -1)


def _places(axes, x):
    return [_located(axis, row) for axis, row in zip(axes, x, strict=True)]


def _read(table, places):
    if places[0][2].dtype == object:
        table = np.vectorize(rational, otypes=[object])(table)
    total = 0
    with np.errstate(invalid="ignore", over="ignore"):
        for corner in product((0, 1), repeat=len(places)):
            term = table[tuple(place[side] for place, side in zip(places, corner, strict=True))]
            for place, side in zip(places, corner, strict=True):
                term = term * (place[2] if side else 1 - place[2])
            total = total + term
    return np.where(np.all([place[3] for place in places], axis=0), total, 1)


def probes(axes, count, rng):
    """Points of the lattice. Many are on planes, or next to them, and all are short in binary."""
    rows = []
    for axis in axes:
        nodes = np.array(node_values(axis), dtype=float)
        if isinstance(axis, Points):
            rows.append(rng.choice(nodes, count))
            continue
        cell = rng.integers(0, len(nodes) - 1, count)
        special = rng.choice([0, 2.0**-20, 0.5, 0.5, 1 - 2.0**-20, 1], count)
        share = np.where(rng.random(count) < 0.5, special, rng.integers(0, 33, count) / 32)
        rows.append(nodes[cell] + share * (nodes[cell + 1] - nodes[cell]))
    x = np.array(rows)
    return x[:, np.all([_located(a, row)[3] for a, row in zip(axes, x, strict=True)], axis=0)]


def _outcomes(law, x, step, quantiles):
    """Values, and their chances for each state."""
    if isinstance(law, Choice):
        chances = np.array([compile_expr(chance)(x, step) for chance in law.chances]).T
        valid = (chances >= 0).all(axis=1) & (abs(chances.sum(axis=1) - 1) < 1e-12)
        return np.array(law.values, float), np.where(valid[:, None], chances, 1 / len(law.values))
    if atoms := law.atoms():
        values, chances = np.array(atoms, dtype=float).T
        return values, chances[None]
    shares = (np.arange(quantiles) + 0.5) / quantiles
    values, counts = np.unique(law.quantile(shares), return_counts=True)
    return values, counts[None] / quantiles


class OneStep:
    """The checker's step between two lattices, beside the true one."""

    def __init__(self, problem, source, target=None, step=0):
        self.problem, self.step, target = problem, step, target or source
        states = list(range(problem.dimension))
        self.source, self.target = ([each.axes[i] for i in states] for each in (source, target))
        self.shape = tuple(len(node_values(axis)) for axis in self.target)
        grids = Grid(source, states), Grid(target, states)
        self.transition = Transition(Reduction(problem).motion, step, *grids, Laws(), keeps=True)

    def bound(self, table):
        with np.errstate(all="ignore"):
            return self.transition({0: np.pad(table, 1, constant_values=1.0)}, map)[0]

    def images(self, x):
        """By state, probe, disturbance and draw; the chances; and the error of the quadrature."""
        system = self.problem.system
        laws = list(system.noise_at.values())
        wide = sum(not isinstance(law, Choice) and law.atoms() is None for law in laws)
        quantiles = QUANTILES if wide < 2 else 50
        outcomes = [_outcomes(law, x, self.step, quantiles) for law in laws]
        chances = np.ones((x.shape[1], 1))
        for _, own in outcomes:
            chances = (chances[:, :, None] * own[:, None, :]).reshape(x.shape[1], -1)
        ranges = [np.linspace(float(d.lo), float(d.hi), 9) for d in system.disturbances]
        grid = np.meshgrid(range(x.shape[1]), *ranges, *(v for v, _ in outcomes), indexing="ij")
        variables = np.vstack([x[:, grid[0].ravel()], *(each.ravel() for each in grid[1:])])
        y = np.array([compile_expr(s.update)(variables, self.step) for s in system.states])
        return y.reshape(len(x), x.shape[1], -1, chances.shape[1]), chances, 2 * wide / quantiles

    def margins(self, tables, count, rng):
        """For each table, the bound less the truth at each probe, with the oracle's error added."""
        x = probes(self.source, count, rng)
        y, chances, error = self.images(x)
        before, after = _places(self.source, x), _places(self.target, y.reshape(len(x), -1))
        for table in tables:
            values = np.minimum(_read(table, after), 1).reshape(y.shape[1:])
            truth = (values * chances[:, None]).sum(axis=2).max(axis=1)
            doubt = error * np.ptp(values, axis=2).max(axis=1) + 1e-13 * truth
            yield x, table, _read(self.bound(table), before) - truth + doubt


def rough_tables(shape, rng):
    """Each is nearly the worst case for one of the charges, and has little slack from the rest."""
    index = np.indices(shape)
    yield rng.random(shape)
    yield 2.0 * (rng.random(shape) < 0.3)
    yield index.sum(axis=0) % 2 * 0.5
    for _ in range(2):
        offsets = [index[j] - rng.integers(0, n) for j, n in enumerate(shape)]
        offset = offsets[rng.integers(len(shape))]
        size = 2.0 * max(shape)
        yield 0.5 * (offset == 0)
        yield 0.5 * (offset != 0)
        yield 0.5 * (offset > 0)
        yield 0.5 * (offset <= 0)
        yield 0.5 - abs(offset) / size
        yield abs(offset) / size
        yield 0.5 + rng.choice([-1, 1]) * offset / size
        yield 0.5 + rng.choice([-2, 2]) * offsets[0] * offsets[-1] / size**2


def round_coarsely(monkeypatch, module, sign):
    """The module's roundings in one direction go much farther out, which must still be sound."""

    def coarse(function):
        return lambda x: (found := function(x)) + sign * abs(found) / 16

    names = ("up", "up_sum", "above") if sign > 0 else ("down", "down_sum", "below")
    changed = {name: coarse(getattr(doubles, name)) for name in names}
    monkeypatch.setattr(module, "doubles", SimpleNamespace(**{**vars(doubles), **changed}))


def proof_on(problem, lattice, steps=None, **parts):
    return LatticeProof((Stretch(steps or problem.spec.horizon, lattice),), **parts)


def risk_of(problem, proof, box=None):
    return fraction(derive(problem, box or {}, proof, lambda: None))


def chances_to_hold(problem, starts, disturbance):
    """From each column of `starts`, by following every run of a system with finite noise."""
    simulator, system = Simulator(problem), problem.system
    x, origins = starts, np.arange(starts.shape[1])
    weights, states = np.ones(len(origins)), np.zeros(len(origins), dtype=int)
    held = np.zeros(len(origins))
    for step in range(problem.spec.horizon):
        letters = simulator.letters(x, step)
        states = simulator.moves[states, letters]
        ended = (letters == simulator.reader.outside) | (step + 1 == problem.spec.horizon)
        np.add.at(held, origins, weights * ended * np.isin(states, list(problem.dfa.accepting)))
        if ended.all():
            break
        parents, noise = np.flatnonzero(~ended), np.empty((0, (~ended).sum()))
        weights = weights[parents]
        for law in system.noise_at.values():
            values, chances = _outcomes(law, x[:, parents], step, None)
            weights = (weights[:, None] * chances).ravel()
            noise = np.vstack([noise.repeat(len(values), axis=1), np.tile(values, len(parents))])
            parents = parents.repeat(len(values))
        x = simulator.dynamics.advance(x[:, parents], step, noise, disturbance)
        defined = ~np.isnan(x[0])
        x, weights, parents = x[:, defined], weights[defined], parents[defined]
        origins, states = origins[parents], states[parents]
    return held


def assert_risk(problem, proof, risk, box=None):
    assert risk <= risk_of(problem, proof, box) <= risk + 1e-9
