"""How much a MATPOWER file may ask for. The largest of MATPOWER's cases, of 82,000 buses, is well within each."""

FILE_BYTES = 128 * 2**20
UNPACKED_BYTES = 256 * 2**20  # of a compressed .mat file
NUMBERS = 50_000_000  # read and computed, in all
ROWS = 4_000_000  # lines, and likewise semicolons
DIGITS = 999  # of one number
TOKENS = 1_000_000  # outside rows of plain numbers, which are read in bulk
NESTING = 32  # brackets, signs and blocks
VARIABLES = 10_000  # variables and struct fields
