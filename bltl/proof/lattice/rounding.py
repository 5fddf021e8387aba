"""Sums of products in plain doubles, and why they never fall short (lemma *Sums*).

An entry of a table is 0 or at least LEAST_VALUE, and a weight is 0 or at least LEAST_WEIGHT. So no
product underflows, and a sum of n products that are not negative has a relative error below
n * 2^-52 in any order, with or without fused operations.
"""

import numpy as np

from bltl.algebra.doubles import Array

LEAST_VALUE = 2.0**-300
LEAST_WEIGHT = 2.0**-200


def lifted(values: Array, least: float = LEAST_VALUE) -> Array:
    """In place: what is positive becomes at least `least`."""
    if values.size and values.min() < least:
        np.maximum(values, least * (values > 0), out=values)
    return values


def weights(upper: Array, terms: int) -> Array:
    """From upper bounds on weights, ones that make up for rounding a sum of so many terms."""
    enlarged = np.maximum(upper, 0.0) * (1 + (terms + 16) * 2.0**-52)
    return lifted(np.array(enlarged, ndmin=1), LEAST_WEIGHT)
