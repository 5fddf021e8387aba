"""A lower bound on the probability of a temporal property, written by bltlc.

The result is numerical: it trusts floating point. `bltlc audit` is the exact check.
"""

import argparse
from itertools import product
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from numpy import polynomial
from scipy import sparse

# Spec stay of contraction.bltl, over 11 states.
# Start: the worst start with x in [-0.05, 0.05]
# Domain: none, so no run is ignored

# ---- The model ----

STATES = ["x_1", "x_2"]
NOISE_DEGREE = 1  # the highest power of one noise in an update


def normal(mean, variance):
    """Gives the n-point Gauss rule, which has the same moments up to order 2n - 1."""

    def rule(n):
        nodes, weights = polynomial.hermite_e.hermegauss(n)
        return mean + variance**0.5 * nodes, weights / weights.sum()

    return rule


NOISE = {
    # line 6: w[1] ~ normal(mean = 0, var = 0.01), with moments 0, 0.01, 0, 0.0003, ...
    "w_1": normal(mean=0, variance=0.01),
    # line 6: w[2] ~ normal(mean = 0, var = 0.01), with moments 0, 0.01, 0, 0.0003, ...
    "w_2": normal(mean=0, variance=0.01),
}


def update(v):
    return SimpleNamespace(
        # line 7: x' = 0.95*x + w
        x_1=0.95 * v.x_1 + v.w_1,
        # line 7: x' = 0.95*x + w
        x_2=0.95 * v.x_2 + v.w_2,
    )


# ---- The property ----

# line 12: G (x in [-1, 2])
# atom (x in [-1, 2]): x[1] >= -1 and x[2] >= -1 and x[1] <= 2 and x[2] <= 2
# Its DFA starts in state 0, and reads one state of the system at each step.
DFA = {
    (0, 0): "(x in [-1, 2])",
    (0, 1): "!(x in [-1, 2])",
    (1, 1): "true",
}
ACCEPTING = [0]

# ---- The sets on which conditions hold ----
# Each is a frame, which is scaled to [-1, 1], and polynomials that are >= 0 on the set.

# Where: -0.05 <= x[1] <= 0.05 and -0.05 <= x[2] <= 0.05
START_1 = (
    {"x_1": (-0.05, 0.05), "x_2": (-0.05, 0.05)},
    lambda v: [(v.x_1 + 0.05) * (-v.x_1 + 0.05), (v.x_2 + 0.05) * (-v.x_2 + 0.05)],
)

# Where: everywhere
FLOOR_1 = ({"x_1": (-1, 2), "x_2": (-1, 2)}, lambda v: [])

# Where: x[1]^2 - x[1] >= 2
TARGET_1 = ({"x_1": (-1, 2), "x_2": (-1, 2)}, lambda v: [v.x_1**2 - v.x_1 - 2])

# Where: x[2]^2 - x[2] >= 2
TARGET_2 = ({"x_1": (-1, 2), "x_2": (-1, 2)}, lambda v: [v.x_2**2 - v.x_2 - 2])

# Where: -1 <= x[1] <= 2 and -1 <= x[2] <= 2
STEP_1 = (
    {"x_1": (-1, 2), "x_2": (-1, 2)},
    lambda v: [(v.x_1 + 1) * (-v.x_1 + 2), (v.x_2 + 1) * (-v.x_2 + 2)],
)


# ---- The bounds on the risk ----


def obligation_1(solver):
    # Bounds the risk of going from the initial set to !(x in [-1, 2]) within 10 steps.
    program = Program()
    B = Polynomial(8, {"x_1": (-1, 2), "x_2": (-1, 2)})
    gamma = cp.Variable(nonneg=True)
    c = cp.Variable(nonneg=True)
    # line 11: gamma >= B(x) where -0.05 <= x[1] <= 0.05 and -0.05 <= x[2] <= 0.05
    program.require(lambda v: gamma - B(v), START_1, degree=8)
    # line 12: B(x) >= 0 everywhere
    program.require(lambda v: B(v), FLOOR_1, degree=8)
    # line 12: B(x) >= 1 where x[1]^2 - x[1] >= 2
    program.require(lambda v: B(v) - 1, TARGET_1, degree=8)
    # line 12: B(x) >= 1 where x[2]^2 - x[2] >= 2
    program.require(lambda v: B(v) - 1, TARGET_2, degree=8)
    # line 7: B(x) + c >= E B(x') where -1 <= x[1] <= 2 and -1 <= x[2] <= 2
    program.require(lambda v: B(v) + c - B.after(update, v), STEP_1, degree=8)
    return program.minimise(gamma + 10 * c, solver)


# ---- The combination ----


def decomposition(risks):
    """Sum over the DFA's violating paths the product of their obligations' risks."""
    obligations = {
        "obligation_1": ("start", 0, 1),
    }
    bad = [1]
    value = {}
    for _ in range(10):
        longer = {}
        for name, (a, b, c) in obligations.items():
            rest = 1.0 if c in bad else value.get((b, c), 0.0)
            longer[a, b] = min(1.0, longer.get((a, b), 0.0) + risks[name] * rest)
        value = longer
    # The first letter fixes the first edge, so those exclude each other.
    firsts = [0]
    return max(1.0 if q in bad else value.get(("start", q), 0.0) for q in firsts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", default="clarabel", help="clarabel, scs, mosek, ...")
    solver, risks = parser.parse_args().solver.upper(), {}
    for bound in [obligation_1]:
        risks[bound.__name__], note = bound(solver)
        print(f"{bound.__name__}: risk at most {risks[bound.__name__]:.6g} ({note})")
    risks["decomposition"] = decomposition(risks)
    # The pieces of the initial set: each one's share, and the bounds that cover it.
    pieces = [
        (1, ["decomposition"]),
    ]
    parts = [share * min([1.0, *map(risks.get, names)]) for share, names in pieces]
    print("This is numerical. For the exact check, run `bltlc audit`.")
    print(f"lower bound: {min(1 - 1e-12, 1 - max(parts)):.12f}")


# ---- Sums of squares ----


def chebyshev(columns, degree):
    """Products of Chebyshev polynomials up to a total degree, one row a point."""
    basis = [(0, 1.0)]
    for column in columns:
        table = polynomial.chebyshev.chebvander(column, degree).T
        basis = [(d + k, t * table[k]) for d, t in basis for k in range(degree - d + 1)]
    basis.sort(key=lambda pair: pair[0])
    return np.column_stack([t for _, t in basis]), [d for d, _ in basis]


def point(count, /, **values):
    names = [*STATES, *NOISE]
    return SimpleNamespace(**dict.fromkeys(names, np.zeros(count)) | values)


class Polynomial:
    """An unknown polynomial. Called on points, it gives its values there."""

    def __init__(self, degree, frame):
        self.degree, self.frame = degree, frame
        self.coefficients = cp.Variable(self.basis(point(1)).shape[1])

    def basis(self, v):
        scaled = [
            (2 * getattr(v, name) - lo - hi) / (hi - lo)
            for name, (lo, hi) in self.frame.items()
        ]
        return chebyshev(scaled, self.degree)[0]

    def __call__(self, v):
        return self.basis(v) @ self.coefficients

    def after(self, step, v):
        """Its expected value one step on. The rules are exact at this degree."""
        size, total = self.degree * NOISE_DEGREE // 2 + 1, 0
        rules = [np.transpose(law(size)) for law in NOISE.values()]
        for draws in product(*rules):
            noise = {name: draws[i][0] for i, name in enumerate(NOISE)}
            following = step(SimpleNamespace(**vars(v) | noise))
            total = total + np.prod([p for _, p in draws]) * self.basis(following)
        return total @ self.coefficients


class Program:
    def __init__(self):
        self.identities, self.grams = [], []

    def require(self, expression, cell, degree):
        """expression = s0 + g1 s1 + g2 s2 + ..., with each s a sum of squares."""
        frame, inequalities = cell
        free = [name for name, (lo, hi) in frame.items() if lo < hi]
        count = 20 + 4 * len(chebyshev(np.zeros((len(free), 1)), degree)[1])
        u = np.cos(np.random.default_rng(0).uniform(0, np.pi, (len(frame), count)))
        u = {name: u[i] for i, name in enumerate(frame)}
        x = {name: lo + (hi - lo) * (u[name] + 1) / 2 for name, (lo, hi) in frame.items()}
        v, ones = point(count, **x), np.ones(count)
        basis, degrees = chebyshev([u[name] for name in free], degree)
        basis, degrees = basis * ones[:, None], np.array(degrees)
        fit, squares = np.linalg.pinv(basis), 0  # from values to coefficients
        for g in [ones, *inequalities(v)]:
            g = g / np.abs(g).max()
            t = basis[:, 2 * degrees <= degree - degrees[np.abs(fit @ g) > 1e-9].max()]
            blocks = [fit @ ((g * column)[:, None] * t) for column in t.T]
            exact = [sparse.csr_array(b * (np.abs(b) > 1e-11)) for b in blocks]
            self.grams.append(cp.Variable((len(t.T), len(t.T)), PSD=True))
            squares += sparse.hstack(exact) @ cp.vec(self.grams[-1], order="F")
        self.identities.append(fit @ cp.multiply(ones, expression(v)) == squares)

    def minimise(self, risk, solver):
        """A failed solve counts as 1."""
        traces = sum(cp.trace(gram) for gram in self.grams)  # keeps the solution bounded
        problem = cp.Problem(cp.Minimize(risk + 1e-10 * traces), self.identities)
        try:
            problem.solve(solver)
        except BaseException as failure:  # a panic in a solver is no Exception
            if isinstance(failure, KeyboardInterrupt):
                raise
            return 1.0, f"the solver failed: {failure}"
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return 1.0, f"status {problem.status}"
        residual = max((np.max(each.violation()) for each in self.identities), default=0)
        least = min((np.linalg.eigvalsh(g.value)[0] for g in self.grams), default=0)
        note = f"status {problem.status}, largest residual {residual:.1e}, least eigenvalue"
        return np.clip(getattr(risk, "value", risk), 0, 1), f"{note} {least:.1e}"


if __name__ == "__main__":
    main()
