"""Separable barriers, for many weakly coupled states: their format and their conditions."""
