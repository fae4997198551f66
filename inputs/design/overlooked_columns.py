"""Reads some columns of Sample A although the study does not name them, in case it should.

Such a column may be an id that repeats, the number of an imputed copy, or the year of a stacked survey. They are read
apart from the study's own columns, so that nothing in them can change a number or refuse a file.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from surveyblend.inputs.design.repeated_people import LIKELY_IDS
from surveyblend.inputs.readers.table import Column, Table, Wanted, match_patterns

# These are patterns, in which ? stands for any one character and * for any text.
# The names that the Survey of Consumer Finances, SAS, SPSS, Stata and R's mice give to the number of a copy.
LIKELY_COPIES = ("*implicate*", "*imputation*", "imp", ".imp", "imp?no", "impnum", "imp?num", "_mi_m", "_mj")
LIKELY_YEARS = ("year", "yr", "survey*year", "svy*year", "sample*year")
LIKELY_CYCLES = ("cycle", "wave", "round", "sweep", "survey?cycle", "survey?wave", "survey?round", "sddsrvyr")

_MOST_CELLS_TO_READ_ALL = 500_000  # in a larger file, that would slow the study


def read_unused_columns(table: Table, read_again: Callable[[Wanted], Table]) -> dict[str, Column]:
    """Return the file's columns that `table` lacks: all of them in a small file, and else those with a telling name."""
    unused_names = [name for name, count in Counter(table.header).items() if name and count == 1]
    unused_names = [name for name in unused_names if name not in table.columns]
    telling_names = match_patterns((*LIKELY_IDS, *LIKELY_COPIES, *LIKELY_YEARS, *LIKELY_CYCLES), unused_names)

    is_small = table.row_count * len(table.header) <= _MOST_CELLS_TO_READ_ALL
    attempts = [unused_names, telling_names] if is_small else [telling_names]
    for names in filter(None, attempts):
        with suppress(Exception):  # these columns may hold anything, and the study does not need them
            second_reading = read_again(Wanted(tuple(names)))
            if second_reading.row_count == table.row_count:
                return {name: column for name, column in second_reading.columns.items() if name in names}
    return {}
