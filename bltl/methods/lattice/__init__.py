"""The search for lattices: boxes from simulation, and spacings from coarse passes."""
