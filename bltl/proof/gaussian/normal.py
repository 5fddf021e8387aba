"""Upper bounds on probabilities of normal variables, in ball arithmetic.

The docs derive each. A comparison of balls is true only when it is certain, and every
branch that depends on one is safe when it comes out false.
"""

from collections.abc import Sequence

from flint import arb, arb_mat

from bltl.proof.kind import Refusal

Range = tuple[arb | None, arb | None]  # None is an infinite end


def tail(z: arb) -> arb:
    return (z * arb(2).rsqrt()).erfc() / 2


def density(z: arb) -> arb:
    return (-z * z / 2).exp() * (2 * arb.pi()).rsqrt()


def gap(means: Range, interval: Range) -> arb | None:
    """At most the distance from the means to the interval; negative when they may be inside."""
    pairs = ((interval[0], means[1]), (means[0], interval[1]))
    gaps = [(high - low).lower() for high, low in pairs if high is not None and low is not None]
    return max(gaps, default=None)


def within(means: Range, variance: arb, interval: Range) -> arb:
    """P(Y in interval) for Y normal, whichever of the means it has."""
    distance, (lo, hi) = gap(means, interval), interval
    if not variance > 0:
        if distance is None or not distance > 0:
            return arb(1)
        return arb(0) if variance.is_zero() else tail(distance / variance.upper().sqrt())
    deviation = variance.sqrt()
    if lo is None or hi is None:
        return arb(1) if distance is None else tail(distance / deviation)
    width = (hi - lo).upper()
    nearest = -width / 2 if distance is None else max(distance, (-width / 2).lower())
    return tail(nearest / deviation) - tail((nearest + width) / deviation)


def entering(distance: arb, deviation: arb, room: arb, slope: arb) -> arb:
    """The mean of 1[T >= 0] Phi(room - slope T), for T normal with mean at most -distance <= 0.

    log Phi is concave, so its tangent at any point bounds it; the point taken is near the best.
    """
    point = (1 / ((distance / deviation + 1) / deviation + slope)).mid()
    argument = room - slope * point
    height = tail(-argument)
    rate = slope * density(argument) / height
    exponent = rate * (point + distance) + (rate * deviation) ** 2 / 2
    return height * exponent.exp() * tail(distance / deviation + rate * deviation)


def parabolas(
    covariance: arb_mat,
    intervals: Sequence[Range],
    spreads: Sequence[arb],
    tangents: Sequence[arb],
    anchor: Sequence[arb],
    mirrored: bool = False,
) -> tuple[arb, list[arb]]:
    """a and g such that P(Y in the box) <= exp(a + g . (mean - anchor)), whatever Y's mean.

    With `mirrored`, each parabola also touches at the mirror image of its tangent point.
    """
    size = len(intervals)
    shared, curvature, slopes, exponent = arb_mat(covariance), arb_mat(size, size), [], arb(0)
    for i, (interval, spread) in enumerate(zip(intervals, spreads, strict=True)):
        if not spread > 0:
            raise Refusal("a spread is not positive")
        height, slope, bend = log_window(interval, spread, tangents[i])
        lo, hi = interval
        if mirrored and lo is not None and hi is not None:
            steeper = slope / ((lo + hi) / 2 - tangents[i])
            bend = steeper.lower() if steeper > bend else bend
        offset = anchor[i] - tangents[i]
        exponent += height + slope * offset - bend * offset * offset / 2
        slopes.append([slope - bend * offset])
        shared[i, i] -= spread * spread
        curvature[i, i] = bend
    if not positive_definite(shared.tolist()):
        raise Refusal("the spreads are larger than the noise allows")
    system = curvature * shared
    for i in range(size):
        system[i, i] += 1
    pull = arb_mat(slopes)
    gradient = system.solve(pull)
    exponent += ((pull.transpose() * shared * gradient)[0, 0] - system.det().log()) / 2
    return exponent, gradient.entries()


def log_window(interval: Range, spread: arb, point: arb) -> tuple[arb, arb, arb]:
    """For phi(m) = P(m + spread Z in interval): log phi and its slope, and its least curvature."""
    lo, hi = (None if end is None else (end - point) / spread for end in interval)
    slope = (arb(0) if lo is None else density(lo)) - (arb(0) if hi is None else density(hi))
    if lo is None or hi is None:
        height = tail(lo) if lo is not None else tail(-hi) if hi is not None else arb(1)
        return height.log(), slope / (spread * height), arb(0)
    height = tail(lo) - tail(hi) if lo > 0 else tail(-hi) - tail(-lo)
    half = (hi - lo) / 2
    bend = 2 * half * density(half) / (1 - 2 * tail(half))
    return height.log(), slope / (spread * height), bend / (spread * spread)


def positive_definite(rows: list[list[arb]]) -> bool:
    for j, pivot_row in enumerate(rows):
        if not pivot_row[j] > 0:
            return False
        for i in range(j + 1, len(rows)):
            factor = rows[i][j] / pivot_row[j]
            for k in range(j + 1, i + 1):
                rows[i][k] -= factor * rows[k][j]
    return True
