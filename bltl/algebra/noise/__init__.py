"""Scalar noise distributions. Each family is one class, with all that any stage needs of it.

All draws are independent. Correlated normal noise is a linear image of independent draws.
"""

from bltl.algebra.noise.bounded import Beta, Triangular, Uniform
from bltl.algebra.noise.counts import Binomial, Discrete, Poisson
from bltl.algebra.noise.distribution import BadParameter, Distribution, IrrationalMoment, Support
from bltl.algebra.noise.exponential import Exponential, Gamma, Laplace
from bltl.algebra.noise.normal import Lognormal, Normal, TruncatedNormal

__all__ = [
    "BadParameter",
    "Beta",
    "Binomial",
    "Discrete",
    "Distribution",
    "Exponential",
    "Gamma",
    "IrrationalMoment",
    "Laplace",
    "Lognormal",
    "Normal",
    "Poisson",
    "Support",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
]
