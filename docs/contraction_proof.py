"""A lower bound on the probability of a temporal property, written by bltlc.

The risk is the probability that the property fails. E averages over one step's noise, and x' is
the next state. The result trusts floating point and the DFA; `bltlc audit` is the exact check.

Theorem (barrier). Let B >= 0 everywhere, B <= gamma on a source, and B >= 1 on a target. Where a
run waits, let E B(x') <= B(x) + c in a working region, and B >= 1 outside it. Then B - c k is a
supermartingale, so the target is reached within n steps with probability at most gamma + c n.

Theorem (decomposition). A violating run takes the DFA along a path. By the strong Markov property
a path is at most as likely as the product of bounds on its obligations, one for each two edges.
"""

import argparse
import itertools
import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import sparse

# ---- The model ----
# Spec stay of contraction.bltl. Start: the worst start with x in [-0.05, 0.05].
# Domain: none, so no run is ignored.
STATES = ["x_1", "x_2"]
NOISE = {  # each law with its support, then its parameters
    # w[1] ~ normal(mean = 0, var = 0.01)
    "w_1": ("normal", (-math.inf, math.inf), 0, 0.01),
    # w[2] ~ normal(mean = 0, var = 0.01)
    "w_2": ("normal", (-math.inf, math.inf), 0, 0.01),
}


def update(v):
    return {
        # line 7: x' = 0.95*x + w
        "x_1": 0.95 * v.x_1 + v.w_1,
        "x_2": 0.95 * v.x_2 + v.w_2,
    }


# ---- The property ----
def atom_1(v):
    # x in [-1, 2]
    return -1 <= v.x_1 <= 2 and -1 <= v.x_2 <= 2


def initial(v):
    # line 11: x in [-0.05, 0.05]
    return -0.05 <= v.x_1 <= 0.05 and -0.05 <= v.x_2 <= 0.05


# line 12: G (x in [-1, 2])
# The DFA starts in state 0. At each step it follows the first guard that holds.
DFA = {
    0: [(atom_1, 0), (lambda v: True, 1)],
    1: [(lambda v: True, 1)],
}
ACCEPTING = [0]
HORIZON = 11  # states in a trace


# ---- The bounds on the risk ----
def successor(q, v):
    return next(r for guard, r in DFA[q] if guard(v))


def within(v, box):
    return all(lo <= getattr(v, name) <= hi for name, (lo, hi) in box.items())


def barrier(p, q, r, region, options, steps, degree):
    """The conditions of the theorem on barriers, for the DFA's path p, q, r."""

    def source(v):
        return (initial(v) and successor(0, v) == q) if p == "start" else successor(p, v) == q

    def move(v):
        if (steps > 1 and successor(q, v) == q) or source(v):
            return update(v) if within(v, region) else LOST
        return None

    program = Program()
    B = program.polynomial("B", degree, region)
    gamma, c = cp.Variable(nonneg=True, name="gamma"), cp.Variable(nonneg=True, name="c")
    program.require(B(X), constant(0), (SPACE, []))
    for cell, _ in cases(lambda v: source(v) or None, SPACE):
        program.require(constant(gamma), B(X), cell)
    for cell, _ in cases(lambda v: successor(q, v) == r or None, SPACE):
        program.require(B(X), constant(1), cell)
    for cell, y in cases(move, SPACE):
        if y == LOST:
            program.require(B(X), constant(1), cell)
        else:
            program.require(B(X) + constant(c), B(y), cell)
    return program.minimise(gamma + c * steps, options)


def obligation_1(options):
    # Bounds the risk of going from the initial set to !(x in [-1, 2]) within 10 steps.
    region = {"x_1": (-1, 2), "x_2": (-1, 2)}
    return barrier("start", 0, 1, region, options, steps=10, degree=8)


def decomposition(risks):
    """Sum over the DFA's violating paths the product of their obligations' risks."""
    paths = {"obligation_1": ("start", 0, 1)}
    bad, value = ([1], {})
    for _ in range(HORIZON - 1):
        value, shorter = {}, value
        for name, (p, q, r) in paths.items():
            rest = 1.0 if r in bad else shorter.get((q, r), 0.0)
            value[p, q] = min(1.0, value.get((p, q), 0.0) + risks[name] * rest)
    firsts = [0]  # the first letter fixes the first edge, so these exclude each other
    return max(1.0 if q in bad else value.get(("start", q), 0.0) for q in firsts)


def main():
    parser = argparse.ArgumentParser(description="Solve the programs and print the bound.")
    parser.add_argument("--solver", default="clarabel", help="clarabel, scs, mosek, ...")
    parser.add_argument("--polynomials", action="store_true", help="print those that were found")
    options, risks = parser.parse_args(), {}
    for bound in [obligation_1]:
        risks[bound.__name__], note = bound(options)
        print(f"{bound.__name__}: risk at most {risks[bound.__name__]:.6g} ({note})")
    risks["decomposition"] = decomposition(risks)
    # The pieces of the initial set: each one's share, and the bounds that cover it.
    pieces = [(1, ["decomposition"])]
    parts = [share * min([1.0, *map(risks.get, names)]) for share, names in pieces]
    print("This is numerical. For the exact check, run `bltlc audit`.")
    print(f"lower bound: {min(1 - 1e-12, 1 - max(parts)):.12f}")


# ---- Running the model on polynomials. A cell is a box, and polynomials that are >= 0 on it. ----
class Undecided(Exception):
    """Holds the two sides of a comparison that cuts the cell."""

class Poly:
    def __init__(self, pairs):  # of the names in a monomial, and its coefficient
        self.terms = {}
        for monomial, value in pairs:
            self.terms[monomial] = self.terms.get(monomial, 0) + value

    def __mul__(self, other):
        return Poly((tuple(sorted(m + n)), a * b) for m, a in terms(self) for n, b in terms(other))

    def __ge__(self, other):
        (box, facts), g = Poly.cell, self - other
        tie = 1e-13 * abs(g.terms.get((), 0)) + 1e-300  # closer than this counts as equal
        if any(span(g - fact, box)[0] >= -tie for fact in [0, *facts]):
            return True
        if any(span(g + fact, box)[1] < -tie for fact in [0, *facts]):
            return False
        raise Undecided(g, -g - 2 * tie)

    def __add__(self, other): return Poly([*terms(self), *terms(other)])
    def __neg__(self): return self * -1
    def __sub__(self, other): return self + -other
    def __rsub__(self, other): return -self + other
    def __pow__(self, exponent): return math.prod([self] * exponent)
    def __le__(self, other): return -self >= -other
    __radd__, __rmul__ = __add__, __mul__

SPACE = dict.fromkeys(STATES, (-math.inf, math.inf)) | {w: NOISE[w][1] for w in NOISE}
X, LOST = {name: Poly([((name,), 1)]) for name in SPACE}, 1

def terms(p):
    return [(m, c) for m, c in (p.terms if isinstance(p, Poly) else {(): p}).items() if c]

def span(p, box):
    """An interval that holds the polynomial's values on the box."""
    low = high = 0
    for monomial, value in terms(p):
        ends = [value]
        for name in sorted(set(monomial)):
            (lo, hi), power = box[name], monomial.count(name)
            turns = [math.prod([t] * power) for t in (lo, min(max(0, lo), hi), hi)]
            ends = [e * t if e and t else 0 for e in (min(ends), max(ends)) for t in turns]
        low, high = low + min(ends), high + max(ends)
    return low, high

def cases(function, box):
    """Cut the box into cells on which the function takes one path. Give each with its result."""
    pending, found = [(dict(box), [])], []
    while pending:
        box, facts = Poly.cell = pending.pop()
        try:
            found.append((Poly.cell, function(SimpleNamespace(**X))))
        except Undecided as sides:
            for g in sides.args:
                (monomial, slope), *others = [term for term in terms(g) if term[0]]
                if others or len(monomial) > 1:
                    pending.append((dict(box), [*facts, g]))
                else:
                    (lo, hi), wall = box[monomial[0]], -g.terms.get((), 0) / slope
                    side = (min(wall, hi), hi) if slope > 0 else (lo, max(wall, lo))
                    pending.append((box | {monomial[0]: side}, facts))
    return [(cell, result) for cell, result in found if result is not None]

def wide(lo, hi):
    return hi - lo > 1e-11 * min(abs(lo), abs(hi), 1e200) + 1e-200

# ---- Sums of squares. Each side of a condition is a list of terms (weight, arguments, degree, ----
# coefficients, frame): the weight times the mean of a sum of Chebyshev products in the arguments.
def constant(value, weight=1):
    return [(weight, [], 0, cp.hstack([value]), {})]

def orders(weights, limit):
    """All tuples of exponents whose weighted sum is at most the limit."""
    if not weights:
        return [()]
    firsts = range(int(limit / weights[0] + 1e-9) + 1)
    return [(k, *rest) for k in firsts for rest in orders(weights[1:], limit - k * weights[0])]

def chebyshev(arguments, exponents, one):
    tables = [[1, u] for u in arguments]
    for i, T in enumerate(tables):
        while len(T) <= max(each[i] for each in exponents):
            T.append(2 * T[1] * T[-1] - T[-2])
    return [math.prod((tables[i][k] for i, k in enumerate(e) if k), start=one) for e in exponents]

def at(p, points):
    return sum(value * math.prod(points[name] for name in m) for m, value in terms(p))

def powers(polys):  # the highest of each variable
    pairs = {(m.count(name), name) for p in polys for m, _ in terms(p) for name in m}
    return {name: power for power, name in sorted(pairs)}

def rule(w, n):
    """Nodes and weights that have the noise's own moments, up to order 2 n - 1."""
    (mean, variance), (nodes, weights) = NOISE[w][2:], np.polynomial.hermite_e.hermegauss(n)
    return mean + variance**0.5 * nodes, weights / weights.sum()

def values(side, points, ones):
    total = 0
    for weight, us, degree, coefficients, _ in side:
        rules = {w: rule(w, degree * k // 2 + 1) for w, k in powers(us).items() if w in NOISE}
        exponents, basis = orders([1] * len(us), degree), 0
        for draws in itertools.product(*(zip(*each, strict=True) for each in rules.values())):
            here = points | {w: node for w, (node, _) in zip(rules, draws, strict=True)}
            chance = at(weight, points) * math.prod(p for _, p in draws) * ones
            basis += np.array(chebyshev([at(u, here) for u in us], exponents, chance))
        total += basis.T @ coefficients
    return total

class Program:
    def __init__(self):
        self.unknowns, self.identities, self.grams = {}, [], []

    def polynomial(self, name, degree, region, reach=SPACE):
        """An unknown, as a function of a state. It is scaled to where runs can be in the region."""
        met = {n: (max(lo, reach[n][0]), min(hi, reach[n][1])) for n, (lo, hi) in region.items()}
        frame = {n: met[n] if wide(*met[n]) else region[n] for n in met if wide(*reach[n])}
        coefficients = cp.Variable(math.comb(len(frame) + degree, degree))

        def of(x, weight=1):
            us = [(2 * x[n] - lo - hi) * (1 / (hi - lo)) for n, (lo, hi) in frame.items()]
            return [(weight, us, degree, coefficients, frame)]

        self.unknowns[name] = of(X)[0]
        return of

    def require(self, larger, smaller, cell):
        """larger - smaller = s0 + g1 s1 + ..., for sums of squares s, and g >= 0 on the cell."""
        (box, facts), both = cell, larger + smaller
        top = powers([*facts, *(p for weight, us, *_ in both for p in [weight, *us])])
        gs, scales, home = [[], *([g] for g in facts)], {}, next((t[4] for t in both if t[4]), {})
        for n in [n for n in top if n not in NOISE and wide(*box[n])]:
            (lo, hi), x, near = box[n], Poly([((n,), 1)]), np.clip(0, *box[n])
            walls = [x - lo] * (lo > -math.inf) + [hi - x] * (hi < math.inf)
            gs += [walls] if walls else []  # a g is kept in factors, lest it cancel
            a, b = home.get(n, (lo, hi) if len(walls) == 2 else (near - 1, near + 1))
            fits = any(t[4] for t in smaller) or max(a - lo, hi - b) <= (b - a) / 20
            scales[n] = (lo, hi) if len(walls) == 2 and fits else (a, b)

        def degree(*ps):
            return max([0, *(sum(n in scales for n in m) for p in ps for m, _ in terms(p))])

        limit = max(degree(w) + d * degree(*us) for w, us, d, *_ in both)
        limit = max(limit, degree(*map(math.prod, gs)))
        exponents = orders([1] * len(scales), limit := limit + limit % 2)
        ones = np.ones(20 + 3 * len(exponents))  # coefficients are found from values at many points
        u = np.cos(np.random.default_rng(0).uniform(0, np.pi, (len(scales), len(ones))))
        points = {n: box[n][0] for n in top}
        points |= {n: np.interp(u[i], (-1, 1), scales[n]) for i, n in enumerate(scales)}
        fit = np.linalg.pinv(np.array(chebyshev(u, exponents, ones)).T)
        gap = fit @ (values(larger, points, ones) - values(smaller, points, ones))
        for g in gs:
            half = orders([1] * len(scales), (limit - degree(math.prod(g))) / 2)
            gap -= self.squares(fit, [at(f, points) for f in g], chebyshev(u, half, ones))
        self.identities.append(gap == 0)

    def squares(self, fit, factors, t):
        """The coefficients of g t' X t, for a new X >= 0."""
        g = math.prod(factor / np.abs(factor).max() for factor in factors)
        block = np.hstack([fit @ (g * row * np.array(t)).T for row in t])
        self.grams.append(cp.Variable((len(t), len(t)), PSD=True))
        return sparse.csr_array(block * (np.abs(block) > 1e-11)) @ cp.vec(self.grams[-1], "F")

    def minimise(self, risk, options):
        traces = sum(cp.trace(gram) for gram in self.grams)  # keeps the solution bounded
        problem = cp.Problem(cp.Minimize(risk + 1e-10 * traces), self.identities)
        try:
            problem.solve(options.solver.upper())
        except BaseException as failure:  # a panic in a solver is no Exception
            if isinstance(failure, KeyboardInterrupt):
                raise
            return 1.0, f"the solver failed: {failure}"
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return 1.0, f"status {problem.status}"
        for name, (_, us, degree, found, _) in self.unknowns.items():
            if options.polynomials and found.value is not None:
                basis = chebyshev(us, orders([1] * len(us), degree), 1)
                p = sum(t * c for t, c in zip(basis, found.value.tolist(), strict=True))
                print(name, "=", " ".join("*".join([f"{c:+}", *m]) for m, c in terms(p)) or 0)
        for number in [x for x in problem.variables() if x.is_nonneg() and options.polynomials]:
            print(number.name(), "=", number.value)
        error = max((np.max(each.violation()) for each in self.identities), default=0)
        least = min((np.linalg.eigvalsh(gram.value)[0] for gram in self.grams), default=0)
        note = f"{problem.status}, largest residual {error:.1e}, least eigenvalue {least:.1e}"
        return np.clip(getattr(risk, "value", risk), 0, 1), note


if __name__ == "__main__":
    main()
