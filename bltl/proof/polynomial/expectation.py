"""The expressions of conditions as exact polynomials.

Guarantee: `Coordinates.expand` is the expression itself, with expectations from the noise's
moments. Each noise variable is averaged only once all its uses are multiplied out. Where a moment
is irrational or a remainder depends on noise, the result is off by at most `Coordinates.error`,
and that is known only inside the frame (docs/proof.md, "Inexact expectations").
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from flint import arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from bltl import limits
from bltl.algebra.balls import exact
from bltl.algebra.noise import Distribution
from bltl.algebra.numbers import ZERO, precision, round_up
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import Box
from bltl.model.ir import System
from bltl.obligations.comparing import Enclosure
from bltl.obligations.conditions import Expression
from bltl.obligations.slices import Law
from bltl.obligations.transitions import Outcome
from bltl.proof.kind import Refusal
from bltl.proof.polynomial import chebyshev
from bltl.proof.polynomial.format import Frame, Function, Solution

_MOMENT_BITS = 256
_MOST_DEGREE = 1_024  # of a polynomial of the update


def dyadic(shift: int) -> fmpq:
    if abs(shift) > limits.NUMBER_BITS:
        raise Refusal("a scale is out of range")
    return fmpq(2) ** -shift


def basis_size(variables: int, degree: int, most: int) -> int:
    if not 0 <= degree <= limits.DEGREE or chebyshev.size(variables, degree) > most:
        raise Refusal(f"degree {degree} in {variables} variables is out of range")
    return chebyshev.size(variables, degree)


def is_exact(law: Law) -> bool:
    return isinstance(law, Distribution) and law.has_exact_moments


class Coordinates:
    """A ring whose generators are the frame's variables, scaled to [-1, 1], then the remainders
    that are not in the frame, and then the noise.

    A variable that `bounds` pins to one value is replaced by it, unless it is in the frame.
    """

    def __init__(
        self,
        system: System,
        frame: Frame,
        bounds: Box,
        noises: Iterable[int] = (),
        enclosures: Sequence[Enclosure] = (),
    ) -> None:
        self.system, self.error = system, ZERO
        steady = {each.variable for each in enclosures if not each.noisy}
        first_noise = len(system.names) - len(system.noises)
        if any(variable >= first_noise and variable not in steady for variable in frame):
            raise Refusal("a frame names a variable that is no state or disturbance")
        self.noisy = [each for each in enclosures if each.noisy]
        remainders = [each.variable for each in enclosures if each.variable not in frame]
        generators = [*sorted(frame), *remainders, *sorted(noises)]
        self.ring = fmpq_mpoly_ctx.get(("u", len(generators)), "lex")
        self.slots = {variable: slot for slot, variable in enumerate(generators)}
        self.values = {
            v: self.ring.constant(side.ends[0]) for v, side in bounds.items() if side.pinned
        }
        self.values |= {variable: self.ring.gen(slot) for variable, slot in self.slots.items()}
        for variable, (lo, hi) in frame.items():
            if lo >= hi:
                raise Refusal("a frame has no width")
            self.values[variable] = self.values[variable] * ((hi - lo) / 2) + (lo + hi) / 2
        self._moments: dict[tuple[int, int], fmpq] = {}  # by the law's id and the order

    def convert(self, poly: Poly) -> fmpq_mpoly:
        if not poly.variables <= self.values.keys():
            raise Refusal("its frame lacks a variable that it depends on")
        result: fmpq_mpoly = poly.evaluate(self.values, self.ring.constant)
        return result

    def expand(self, expression: Expression, solution: Solution) -> fmpq_mpoly:
        scalars = (weight * solution.scalars[name] for name, weight in expression.scalars.items())
        result = self.ring.constant(sum(scalars, ZERO) + expression.constant)
        if expression.own:
            result += self.expected(solution.functions[expression.own], None)
        for outcome in expression.outcomes:
            if outcome.function is None:
                result -= self.convert(outcome.chance)
            else:
                result -= self.expected(solution.functions[outcome.function], outcome)
        return result

    def expected(self, function: Function, outcome: Outcome | None) -> fmpq_mpoly:
        """The outcome's chance times the function's mean after it; with none, the function."""
        outcome = outcome or Outcome()
        axes, laws = sorted(function.frame), outcome.noises
        for axis, (lo, hi) in function.frame.items():
            if axis >= len(self.system.states) or lo >= hi:
                raise Refusal("a polynomial's frame is not a box of states")
        if basis_size(len(axes), function.degree, limits.TERMS) != len(function.coefficients):
            raise Refusal("a polynomial has the wrong number of coefficients")
        updates = [outcome.dynamics[a] if outcome.dynamics else Poly.variable(a) for a in axes]
        if any(function.degree * update.degree > _MOST_DEGREE for update in updates):
            raise Refusal("a polynomial's degree is too high for this update")

        uses = Counter(v for update in updates for v in update.variables if v in laws)
        entangled = {v for each in self.noisy for v in each.argument.variables}
        plain = {v for v in uses if is_exact(laws[v]) and v not in entangled}
        private = {v for v in plain if uses[v] == 1}
        tables = []
        for axis, update in zip(axes, updates, strict=True):
            lo, hi = function.frame[axis]
            scaled = (2 * self.convert(update) - (lo + hi)) / (hi - lo)
            own = {v: laws[v] for v in private & update.variables}
            tables.append([self._average(t, own) for t in chebyshev.table(scaled, function.degree)])
        poly = self._combined(function, tables)
        poly = self._average(poly, {v: laws[v] for v in plain - private})
        poly *= self.convert(outcome.chance) * dyadic(function.shift)

        left = {v: laws[v] for v in sorted(uses.keys() - plain)}
        poly = self._without_noisy_remainders(poly, left)
        return self._average_in_balls(poly, left) if left else poly

    def _combined(self, function: Function, tables: list[list[fmpq_mpoly]]) -> fmpq_mpoly:
        """Horner's scheme over the axes, from the last to the first."""
        basis = chebyshev.exponents(len(tables), function.degree)
        sums = dict(zip(basis, map(self.ring.constant, function.coefficients), strict=True))
        for table in reversed(tables):
            limits.check_time()
            shorter: dict[tuple[int, ...], fmpq_mpoly] = {}
            for orders, poly in sums.items():
                term = chebyshev.times(table[orders[-1]], poly)
                if orders[:-1] in shorter:
                    term += shorter[orders[:-1]]
                shorter[orders[:-1]] = term
            sums = shorter
        return sums[()]

    def _average(self, poly: fmpq_mpoly, laws: Mapping[int, Law]) -> fmpq_mpoly:
        """E p(w) = sum over k of E[w^k] times the k-th Taylor coefficient of p at w = 0."""
        for variable, law in laws.items():
            assert isinstance(law, Distribution)
            slot, total, order = self.slots[variable], self.ring.constant(0), 0
            while not poly.is_zero():
                if (id(law), order) not in self._moments:
                    self._moments[id(law), order] = law.moment(order)
                if moment := self._moments[id(law), order]:
                    total += poly.subs({slot: 0}) * moment
                order += 1
                poly = poly.derivative(slot) / order
            poly = total
        return poly

    def _without_noisy_remainders(self, poly: fmpq_mpoly, laws: Mapping[int, Law]) -> fmpq_mpoly:
        """Their terms are charged at their largest, since each may follow the noise as it likes."""
        if not self.noisy:
            return poly
        kept = poly.subs({self.slots[each.variable]: 0 for each in self.noisy})
        dropped, scaled = poly - kept, list(self.ring.gens())
        for variable, law in laws.items():
            slot, (lo, hi) = self.slots[variable], law.support()
            if lo is not None and hi is not None:
                scaled[slot] = scaled[slot] * ((hi - lo) / 2) + (lo + hi) / 2
            elif dropped.degrees()[slot] > 0:
                raise Refusal("a remainder is multiplied by unbounded noise")
        constant, rest = chebyshev.norms(dropped.compose(*scaled))
        self.error += round_up(abs(constant) + rest, 15)
        return kept

    def _average_in_balls(self, poly: fmpq_mpoly, laws: Mapping[int, Law]) -> fmpq_mpoly:
        """Take the middle of each moment. In the frame, what it multiplies is at most 1."""
        slots = [self.slots[variable] for variable in laws]
        groups: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
        for powers, value in poly.terms():
            others = tuple(0 if slot in slots else power for slot, power in enumerate(powers))
            groups.setdefault(tuple(int(powers[slot]) for slot in slots), {})[others] = value
        total = self.ring.constant(0)
        with precision(_MOMENT_BITS):
            moments = [
                [law.moment_ball(k) for k in range(int(poly.degrees()[slot]) + 1)]
                for slot, law in zip(slots, laws.values(), strict=True)
            ]
            for orders, terms in groups.items():
                moment = arb(1)
                for row, order in zip(moments, orders, strict=True):
                    moment *= row[order]
                total += self.ring.from_dict(terms) * exact(moment.mid())
                self.error += exact(moment.rad()) * sum(map(abs, terms.values()), ZERO)
        return total
