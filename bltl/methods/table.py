"""Every method, in the order in which `auto` tries them. Each is imported when it is first used."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING

from bltl.syntax.diagnostics import error, suggest

if TYPE_CHECKING:
    from bltl.methods.interface import Method

# The name that `--method` takes, then the module and the class.
_TABLE = {
    "gaussian": ("bltl.methods.gaussian.method", "Gaussian"),
    "lattice": ("bltl.methods.lattice.method", "Lattices"),
    "separable": ("bltl.methods.separable.method", "Separable"),
    "product": ("bltl.methods.sos.method", "Product"),
    "decomposition": ("bltl.methods.sos.method", "Barriers"),
}
_INCLUDES = {"product": ("separable",)}  # special cases that a choice also allows
NAMES = tuple(_TABLE)
CHOICES = ("auto", *NAMES)


def method(name: str) -> Method:
    module, attribute = _TABLE[name]
    found: Method = getattr(import_module(module), attribute)()
    return found


def names(choice: str) -> list[str]:
    """Those that `--method choice` allows."""
    if choice != "auto" and choice not in NAMES:
        hint = suggest(choice, CHOICES, f"use one of {', '.join(CHOICES)}")
        raise error(f"there is no method `{choice}`", hint=hint)
    return [name for name in NAMES if choice in ("auto", name) or name in _INCLUDES.get(choice, ())]


def methods(choice: str = "auto") -> Iterator[Method]:
    return map(method, names(choice))


def maker_of(proof: object) -> Method:
    return next(each for each in methods() if each.made(proof))
