"""The choice of methods, regions, degrees and splits."""
