"""The choices between ways of building a corridor."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Style:
    """How to build a corridor. The default is the cheapest way."""

    rounds: str = "norm"
    stepwise: bool = False  # working ranges for each step
    parabolas: bool = False
    mean: bool = False  # average over a uniform start


@dataclass(frozen=True)
class Advice:
    """What a corridor's proposal says of further attempts."""

    styles: tuple[Style, ...]  # that may do better
    suffices: bool = False  # bounds on the obligations could not do better
