"""Typed results, their rounding and their wording."""
