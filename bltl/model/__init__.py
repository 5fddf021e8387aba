"""Syntax trees to the typed, exact model."""
