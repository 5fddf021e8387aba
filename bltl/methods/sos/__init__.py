"""Conditions to floating-point sum-of-squares programs, and solutions back to certificates."""
