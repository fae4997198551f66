"""Sizes well above real use. Past one, the input is refused before the memory is spent."""

from surveyblend.errors import InputError

STUDY_BYTES = 2**20
FILE_BYTES = 4 * 2**30
# Real data compresses about tenfold. The floor lets small, repetitive files through.
EXPANSION, EXPANSION_FLOOR = 200, 64 * 2**20
ROWS = 50_000_000
CELLS = 1_000_000_000
SHEET_CELLS = 30_000_000
LEVELS = 5_000
MODEL_COLUMNS = 500
DOMAINS = 20_000
OUTCOMES = 500
JOINT_PROBABILITY_ROWS = 10_000
FORMULA_LENGTH = 5_000
NESTING = 100


def require(count: float, limit: int, what: str, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} is over the limit of {limit:,}. {advice}".strip())


def decompressed_bytes(compressed: int) -> int:
    return min(FILE_BYTES, max(EXPANSION_FLOOR, EXPANSION * compressed))
