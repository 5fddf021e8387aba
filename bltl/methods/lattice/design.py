"""The choices that coarse passes may change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

Knob = tuple[str, int]  # a name, and the variable that it is about


@dataclass(frozen=True)
class Design:
    """Each knob is 0 at first, and a whole step of it is noticeable."""

    knobs: Mapping[Knob, float] = field(default_factory=dict)
    neglect: float = 1e-12  # the chance, at one step, of noise beyond what is followed
    sweeps: int = 0  # that an unbounded horizon took, once that is known

    def knob(self, name: str, variable: int = 0) -> float:
        return self.knobs.get((name, variable), 0.0)

    def density(self, variable: int) -> float:
        return float(1.5 ** self.knob("density", variable))

    def turned(self, knob: Knob, step: float) -> Design:
        return replace(self, knobs={**self.knobs, knob: self.knob(*knob) + step})
