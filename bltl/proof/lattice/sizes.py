"""The most that a lattice certificate may ask of the checker. Together they keep it under 4 GB."""

AXIS_NODES = 200_000
BORDERS = 256  # on one axis
DIMENSIONS = 5  # interpolated states; the bound on underflow rests on this
AXES = 16  # of all sorts, in one lattice
TABLE_NODES = 60_000_000  # in all the tables of one step
SOURCE_NODES = 400_000_000  # of one step: states, times inputs, disturbances and noise
TILE_NODES = 4_000_000
TILES = 20_000
KERNEL_ENTRIES = 40_000_000
WORK = 2 * 10**11  # source nodes times tables, over all steps: about an hour
STEPS = 1_000_000
KEPT_BYTES = 1_500_000_000  # of geometry, which is computed again at each step beyond this
CONTROLLER_CELLS = 200_000_000  # in all its tables
