"""The check of Gaussian certificates, in ball arithmetic.

Guarantee: `derive` is at least the probability of the obligation. A run that meets the target is
in some target cell at some step, having been outside that cell the step before unless this is the
first step. Each such event is bounded at its worst start, and the bounds are added.
"""

from collections.abc import Callable, Sequence

from flint import arb, arb_mat, fmpq

from bltl.algebra.numbers import ONE, ZERO, precision, upper_end
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval, hull
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.proof.gaussian import normal
from bltl.proof.gaussian.format import Clearance, GaussianProof, Parabolas, Projection, Term
from bltl.proof.gaussian.linear import LinearSystem, NotLinear, Slab, linear_system, slabs
from bltl.proof.gaussian.normal import Range
from bltl.proof.gaussian.propagation import Propagator, Reading, Starts, as_matrix, combination
from bltl.proof.kind import Refusal

LEAST_RISK = fmpq(1, 10**300)
_SEPARATE_SOURCES = 8


def sources_of(obligation: Obligation) -> list[Cell]:
    cover = obligation.sources
    return cover if len(cover) <= _SEPARATE_SOURCES else [Cell(hull(c.bounds for c in cover))]


def derive(
    problem: Problem, obligation: Obligation, proof: GaussianProof, tick: Callable[[], None]
) -> fmpq:
    """`tick` is called at each step, so that the caller can give up by raising."""
    try:
        system = linear_system(problem)
    except NotLinear as reason:
        raise Refusal(f"a Gaussian certificate does not apply: {reason}") from None
    with precision(_precision(system, obligation.steps)):
        walk = _Walk(system, obligation, proof.terms)
        totals = [arb(0) for _ in walk.sources]
        for _ in range(obligation.steps):
            tick()
            walk.advance()
            totals = [total + walk.at_target(source) for source, total in enumerate(totals)]
            if not all(total < 1 for total in totals):
                return ONE
        risks = (upper_end(t.max(arb(LEAST_RISK) / 2)) for t in totals if not t.is_zero())
        return max((max(risk, LEAST_RISK) for risk in risks), default=ZERO)


def _precision(system: LinearSystem, steps: int) -> int:
    """Balls grow by the row sums of |A| at each step, even where the powers of A do not."""
    states = len(system.rows)
    growth = max(sum((abs(c) for v, c in row.items() if v < states), ZERO) for row in system.rows)
    bits = int((max(growth, ONE) ** 16).floor()).bit_length() - 1
    return min(128 + steps * bits // 15, 8192)


def _widened(interval: Interval, by: arb) -> Range:
    lo = None if interval.lo is None else (arb(interval.lo) - by).lower()
    return lo, None if interval.hi is None else (arb(interval.hi) + by).upper()


class _Walk:
    def __init__(self, system: LinearSystem, obligation: Obligation, terms: Sequence[Term]) -> None:
        self.propagator, self.step = Propagator(system), 0
        self.sources = [Starts(cell) for cell in sources_of(obligation)]
        self.targets = [(cell, slabs(cell)) for cell in obligation.targets]
        self.terms: dict[tuple[int, int, int], list[Projection | Parabolas | Clearance]] = {}
        self.covariances: dict[int, arb_mat] = {}
        watched = [slab for _, sides in self.targets for slab in sides]
        for term in terms:
            if not 0 <= term.target < len(self.targets):
                raise Refusal("a term belongs to no cell of the target")
            self.terms.setdefault((term.source, term.target, term.step), []).append(term.bound)
            if isinstance(term.bound, Clearance):
                if any(variable >= len(system.rows) for variable in term.bound.box):
                    raise Refusal("a clearance names a variable that is no state")
                watched += slabs(Cell(term.bound.box))
            else:
                size = len(self.targets[term.target][1])
                self.covariances[term.target] = arb_mat(size, size)
        self.now = {s.key: Reading({v: arb(c) for v, c in s.direction}) for s in watched}
        self.before = self.now
        self.means: dict[tuple[str, int], Range] = {}
        self.residues: dict[tuple[str, int], Range] = {}

    def advance(self) -> None:
        self.step, self.before, self.means, self.residues = self.step + 1, self.now, {}, {}
        self.now = dict(
            zip(self.now, self.propagator.advance(list(self.now.values())), strict=True)
        )
        for target in self.covariances:
            rows = [self.now[slab.key].loading for slab in self.targets[target][1]]
            loadings = as_matrix(rows, sorted({variable for row in rows for variable in row}))
            self.covariances[target] += loadings * loadings.transpose()

    def at_target(self, source: int) -> arb:
        total = arb(0)
        for target, (cell, sides) in enumerate(self.targets):
            bounds = [arb(1), *(self._in_slab(source, slab) for slab in sides)]
            if len(sides) == 1 and cell.linear and not sides[0].interval.bounded:
                bounds.append(self._entering(source, sides[0]))
            for term in self.terms.get((source, target, self.step), ()):
                if isinstance(term, Clearance):
                    bounds.append(self._beyond(source, cell, term))
                else:
                    bounds.append(self._jointly(source, target, term))
            total += min(bound.upper() for bound in bounds if bound.is_finite())
        return total

    def _means(self, source: int, slab: Slab) -> Range:
        if (key := (slab.key, source)) not in self.means:
            reading = self.now[slab.key]
            self.means[key] = self.sources[source].range_of(reading.row, reading.drift)
        return self.means[key]

    def _in_slab(self, source: int, slab: Slab) -> arb:
        reading = self.now[slab.key]
        interval = _widened(slab.interval, reading.spread)
        return normal.within(self._means(source, slab), reading.variance, interval)

    def _entering(self, source: int, slab: Slab) -> arb:
        """In the half-space now, and not one step earlier. The earlier value is ratio * Y + e."""
        now, before = self.now[slab.key], self.before[slab.key]
        distance = normal.gap(self._means(source, slab), _widened(slab.interval, now.spread))
        if distance is None or not (distance > 0 and now.lagged > 0 and now.variance > 0):
            return arb(1)
        ratio = now.lagged / now.variance
        left = before.variance - ratio * now.lagged
        if (key := (slab.key, source)) not in self.residues:
            row = combination([before.row, now.row], [arb(1), -ratio])
            self.residues[key] = self.sources[source].range_of(
                row, before.drift - ratio * now.drift
            )
        upward = slab.interval.lo is not None
        wall, extreme = slab.interval[not upward], self.residues[key][not upward]
        if extreme is None or not left > 0:
            return arb(1)
        room = (arb(wall) * (1 - ratio) - extreme) * (1 if upward else -1)
        room += before.spread + ratio * now.spread
        return normal.entering(
            distance, now.variance.sqrt(), room / left.sqrt(), ratio / left.sqrt()
        )

    def _beyond(self, source: int, cell: Cell, term: Clearance) -> arb:
        if not cell.inside(term.box).empty:
            raise Refusal(f"the clearance at step {self.step} is not shown to miss the target")
        total = arb(0)
        for slab in slabs(Cell(term.box)):
            for outside in (Interval(None, slab.interval.lo), Interval(slab.interval.hi, None)):
                if outside != Interval():
                    total += self._in_slab(source, Slab(slab.direction, outside))
        return total

    def _jointly(self, source: int, target: int, term: Projection | Parabolas) -> arb:
        sides, covariance = self.targets[target][1], self.covariances[target]
        readings = [self.now[slab.key] for slab in sides]
        intervals = [_widened(s.interval, r.spread) for s, r in zip(sides, readings, strict=True)]
        vectors = [list(map(arb, vector)) for vector in vars(term).values()]
        if any(len(vector) != len(sides) for vector in vectors):
            raise Refusal(f"a term at step {self.step} has the wrong size")

        def means(weights: Sequence[arb]) -> Range:
            drift = sum((w * r.drift for w, r in zip(weights, readings, strict=True)), arb(0))
            row = combination([reading.row for reading in readings], weights)
            return self.sources[source].range_of(row, drift)

        if isinstance(term, Parabolas):
            spreads, tangents, anchor = vectors
            exponent, gradient = normal.parabolas(covariance, intervals, spreads, tangents, anchor)
            exponent -= sum((g * a for g, a in zip(gradient, anchor, strict=True)), arb(0))
            most = means(gradient)[1]
            return arb(1) if most is None else (exponent + most).exp()
        (weights,), least = vectors, arb(0)
        for exact, weight, interval in zip(term.weights, weights, intervals, strict=True):
            if (end := interval[exact < 0]) is not None:
                least += weight * end
            elif exact:
                return arb(1)
        column = arb_mat([[weight] for weight in weights])
        variance = (column.transpose() * covariance * column)[0, 0]
        return normal.within(means(weights), variance, (least, None))
