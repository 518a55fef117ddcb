"""Sizes past which input is refused, before any work is done. The manual states them."""

# Released columns, counting each indicator; or columns of a Gaussian release's sums.
MAX_COLUMNS = 1_000
MAX_LEVELS = 500
MIN_EPSILON = 1e-6
MAX_ROWS = 10**10
# Where the number of rows is private, the noise allows for this many unless more are declared.
USUAL_MOST_ROWS = 10**8
MAX_SUBGROUPS = 20
# Of all the subgroups together: their strata, and the sums on and above the diagonal in those.
MAX_STRATA = 500
MAX_SUMS = 1_000_000
MAX_SAMPLED_CELLS = 500_000_000  # rows times variables
MAX_FORMULA_CHARACTERS = 50_000
MAX_TERM_FACTORS = 10
MAX_DEGREE = 64
MAX_MONOMIALS = 20_000  # in one term, multiplied out
MAX_TOTAL_MONOMIALS = 60_000  # in a formula, or in a release's terms
MAX_MANIFEST_BYTES = 64 * 2**20
MAX_MANIFEST_CONTAINERS = 50_000  # lists and objects
MAX_MANIFEST_VALUES = 1_300_000
MAX_LINE_BYTES = 16 * 2**20
MIN_LEVEL_ROWS = 20  # for a level that was read from the data, not declared
