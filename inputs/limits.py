"""Limits on the size of the input, all well above real use.

Input that is past a limit is refused before the memory is spent. docs/data-files.md lists the limits for users.
"""

from surveyblend.errors import InputError

_MEBIBYTE = 2**20
_GIBIBYTE = 2**30

STUDY_BYTES = _MEBIBYTE  # the size of the study file
FILE_BYTES = 4 * _GIBIBYTE  # the size of a data file, also after decompression
EXPANSION = 200  # how many times a file may grow when it is decompressed; real data grows about tenfold
EXPANSION_FLOOR = 64 * _MEBIBYTE  # any file may grow to this size, which lets small, repetitive files through

ROWS = 50_000_000  # the rows of one sample or table
CELLS = 1_000_000_000  # rows times columns, read from a file or held in a model matrix
SHEET_CELLS = 30_000_000  # a workbook's cells, counted out to the farthest one on each sheet
JOINT_PROBABILITY_ROWS = 10_000  # the rows of a sample with joint inclusion probabilities, whose table is square

LEVELS = 5_000  # the levels of one categorical variable
MODEL_COLUMNS = 500  # the columns of one model matrix
MULTILEVEL_EFFECTS = 4_000  # the effects of the multilevel model that do not lie within one area
SOURCES = 20  # the panels that Sample B is made of
DOMAINS = 20_000  # the domains of a study
OUTCOMES = 500  # the outcomes of a study

FORMULA_LENGTH = 5_000  # the characters of a formula, condition or expression
NESTING = 100  # the depth of an expression's syntax tree


def require(count: float, limit: int, what: str, advice: str = "") -> None:
    """Raise `InputError` if `count` is over `limit`. The message starts with `what` and ends with `advice`."""
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} is over the limit of {limit:,}. {advice}".strip())


def require_table_size(rows: int, columns: int, file: str) -> None:
    """Raise `InputError` if a file has too many rows, or too many cells in the columns that are to be read."""
    require(rows, ROWS, f"{file}, rows")
    require(rows * columns, CELLS, f"{file}, cells to read")


def require_expansion(*, decompressed: int, compressed: int, file: str, advice: str = "") -> None:
    """Raise `InputError` if a file of `compressed` bytes may not grow to `decompressed` bytes."""
    allowance = max(EXPANSION_FLOOR, EXPANSION * compressed)
    require(decompressed, min(FILE_BYTES, allowance), f"{file}, decompressed bytes", advice)
