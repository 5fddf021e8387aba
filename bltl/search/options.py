"""The former home of `Options`."""

from bltl.methods.options import Options

__all__ = ["Options"]
