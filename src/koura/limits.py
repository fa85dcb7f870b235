"""Limits on a job's size, set well above real use, so that a slip of the keyboard fails at once."""

MAX_MODEL_FILE_BYTES = 10_000_000
MAX_INCLUDE_DEPTH = 20
MAX_NESTING = 40
MAX_YEARS = 5_000
MAX_BINS = 2_000
MAX_CELLS_IN_AN_AREA = 10_000  # categories x bins: the equilibrium solves a system of this size
MAX_CELLS_IN_TIME = 100_000_000  # years x seasons x areas x categories x bins
MAX_PARAMETERS = 20_000
MAX_FORMULA_LENGTH = 2_000
MAX_DRAWS = 1_000_000
MAX_RUNS = 100_000_000
MAX_CHAIN = 100  # components, each of which uses the next
MAX_PARTS = 500  # in one curve or measure, counting each use
MAX_REPEATED_SCENARIOS = 1_000
MAX_COPIED_KEYS = 200_000  # by `extends`, and by scenarios that are applied again
MAX_CACHE_BYTES = 1_000_000_000
