"""Proved probability bounds for temporal properties of stochastic systems.

The names in `__all__` are the public API; every module of the package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bltl.api import audit, load, simulate, verify
    from bltl.program import Program
    from bltl.results.types import Estimate, SpecResult, Verification
    from bltl.syntax.diagnostics import BltlError

__all__ = [
    "BltlError",
    "Estimate",
    "Program",
    "SpecResult",
    "Verification",
    "audit",
    "load",
    "simulate",
    "verify",
]

_HOMES = {"BltlError": "syntax.diagnostics", "Program": "program"}


def __getattr__(name: str) -> object:
    """Imported on first use, so that a worker or the checker loads only what it needs."""
    if name not in __all__:
        raise AttributeError(f"module 'bltl' has no attribute {name!r}")
    home = _HOMES.get(name, "api" if name.islower() else "results.types")
    return getattr(import_module(f"bltl.{home}"), name)


def __dir__() -> list[str]:
    return __all__
