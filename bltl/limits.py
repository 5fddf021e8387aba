"""Sizes past which input is refused. docs/language.md lists them."""

FILE_BYTES = 4_000_000
TOKENS = 400_000
NESTING = 100
EXPONENT = 64
NUMBER_DIGITS = 300
NUMBER_BITS = 20_000
TERMS = 20_000
STATES = 5_000
ENTRIES = 250_000
PIECES = 1_024
WORK = 600_000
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
