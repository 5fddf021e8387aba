"""The Python API. Heavy modules are imported by the functions that need them."""

from bltl.api.auditing import audit
from bltl.api.loading import Program, chosen, load, loads
from bltl.api.simulating import simulate
from bltl.api.verifying import search_all, verify

__all__ = ["Program", "audit", "chosen", "load", "loads", "search_all", "simulate", "verify"]
