"""Measurements for the manual: `python -m bltl.benchmark --help`."""
