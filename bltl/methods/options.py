"""What the user asks of a search."""

from dataclasses import dataclass

from bltl import limits
from bltl.syntax.diagnostics import error


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    degree: int | None = None
    solver: str = "auto"
    time_limit: float = 60.0
    upper: bool = False  # also prove an upper bound
    scripted: bool = False  # seek only a lower bound, by proofs that a script can repeat
    spent: float = 0.0  # seconds of each spec's limit that loading has taken

    def __post_init__(self) -> None:
        if self.degree is not None and not 1 <= self.degree <= limits.DEGREE:
            raise error(f"--degree must be from 1 to {limits.DEGREE}", hint="4 to 12 is usual")
        if not 0 < self.time_limit < 1e9:
            raise error("--time-limit must be a positive number of seconds")

    @property
    def fixed(self) -> bool:
        """Whether the programs are settled, so that there is nothing to search for."""
        if self.method in ("product", "decomposition"):
            return self.degree is not None
        return self.method == "gaussian"
