"""The choices between ways of building a corridor."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Style:
    """How to build a corridor. The default is the cheapest way."""

    rounds: str = "norm"
    stepwise: bool = False  # working ranges for each step
    parabolas: bool = False
    mean: bool = False  # average over a uniform start
