"""Sizes past which input is refused (docs/language.md lists them), and the limit on time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FILE_BYTES = 4_000_000
TOKENS = 400_000
NESTING = 100
EXPONENT = 64  # of a polynomial
POWER = 1_000  # of anything but a constant
NUMBER_DIGITS = 300
NUMBER_BITS = 20_000
TERMS = 20_000
STATES = 5_000
ENTRIES = 250_000
PIECES = 1_024
WORK = 800_000
OBLIQUE_WORK = 8_000  # rows of linear programs, in finding the pieces of one update
FORMULA = 20_000
CONSTRAINTS = 100_000
HORIZON = 100_000
LETTERS = 4_096
DFA_STATES = 5_000
DFA_WORK = 3_000_000
CELLS = 20_000
DEGREE = 64
CERTIFICATE_BYTES = 1_000_000_000
SDP_BYTES = 4_000_000_000


class TooLarge(Exception):
    """A limit was passed. Whoever knows the place in the source turns this into a diagnostic."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


def too_many_digits() -> TooLarge:
    return TooLarge("a number here has too many digits to keep exact", "use a lower power")


class OutOfTime(Exception):
    """The deadline passed. It says nothing of the input, so nothing may take it for TooLarge."""


_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


@contextmanager
def deadline(moment: float | None) -> Iterator[None]:
    """On this thread, make `check_time` raise from this `time.monotonic()` on. None lifts it."""
    token = _deadline.set(moment)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    moment = _deadline.get()
    if moment is not None and time.monotonic() >= moment:
        raise OutOfTime("the time limit was reached")
