"""The names and bounds of options, in a module light enough for `--help`."""

PRESETS = ("paper", "fast", "balanced", "best")
DEFAULT_PRESET = "balanced"
PAPER_K = 15000
ATOMS, PATCH_SIZE, ITERATIONS = 256, 8, 10
# Coding holds a square of the number of atoms for each thread, and learning a square of the patch's area.
ATOM_BOUNDS, PATCH_SIZE_BOUNDS = (1, 4096), (2, 16)
# The estimator measures noise in cells of this side.
LEAST_NOISE_REGION = 16
SUFFIX = "_denoised"
MAX_PIXELS = 1_000_000_000
# In dB. Two kinds of processor differ by up to 0.13.
TOLERANCE = 0.2
# Lone pixels are removed where they are proved to be defects, never, or wherever they stand out. The default is first.
IMPULSES = ("auto", "keep", "remove")
