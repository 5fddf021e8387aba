"""Proved probability bounds for temporal properties of stochastic systems.

The names in `__all__` are the public API; every module of the package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bltl.api import Program, audit, load, loads, simulate, verify
    from bltl.api.outcomes import Estimate, SpecResult, Verification
    from bltl.syntax.diagnostics import BltlError

__all__ = [
    "BltlError",
    "Estimate",
    "Program",
    "SpecResult",
    "Verification",
    "audit",
    "load",
    "loads",
    "simulate",
    "verify",
]

_HOMES = {"BltlError": "syntax.diagnostics", "Program": "api"}


def __getattr__(name: str) -> object:
    """Imported on first use, so that a worker or the checker loads only what it needs."""
    if name not in __all__:
        raise AttributeError(f"module 'bltl' has no attribute {name!r}")
    home = _HOMES.get(name, "api" if name.islower() else "api.outcomes")
    return getattr(import_module(f"bltl.{home}"), name)


def __dir__() -> list[str]:
    return __all__
