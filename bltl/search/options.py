"""The former home of `Options`."""

from bltl.methods.options import METHODS, Options

__all__ = ["METHODS", "Options"]
