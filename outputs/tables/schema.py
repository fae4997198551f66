"""What a table's declaration says: its columns, its row keys, its files, and what of it may be disclosed.

The declarations themselves are in `declarations.py`. Neither module imports pandas, so that the command line can
list the tables without waiting for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

# A cell is one outcome in one domain. These columns name it.
CELL = ["outcome", "domain"]
# These columns name one estimator's estimate in a cell.
ESTIMATE = [*CELL, "estimator"]


class Column(Enum):
    """What a column holds."""

    TEXT = auto()
    NUMBER = auto()
    COUNT = auto()  # a whole number
    FLAG = auto()  # true or false
    LIST = auto()
    # Text for people. At the end of the table, a column named `<name>_codes` says the same for programs.
    REASON = auto()


class Purpose(Enum):
    """What a table is for, which decides what is done with it."""

    # Figures. They are attributes of `Results`, and are shown, exported, and made again by `verify --recompute`.
    RESULT = auto()
    # The fitted models behind the cells. A rerun keeps those of the cells that it carries over.
    FITS = auto()
    # The weighting of Sample B as a whole. A rerun keeps its parent's, unless it estimates the whole population.
    WEIGHTING = auto()
    # What the study's domains are: their outlines, and which of them make up a standardised figure or a trend.
    DEFINITION = auto()
    # What the next run is compared with. A rerun has none.
    MONITORING = auto()


class Stored(Enum):
    """Where an archived run keeps a table."""

    AS_PARQUET = auto()
    AS_PARQUET_AND_CSV = auto()  # the CSV file is for people, and is left out if the table has no rows
    IN_MANIFEST = auto()  # under the table's name


class Disclosure(Enum):
    """What of a table may leave the archive, in a report, an export or an artifact. `disclosure.py` applies these."""

    # Blank the row of a withheld cell.
    BLANK_WITHHELD_CELLS = auto()
    # Blank the row of a withheld estimate.
    BLANK_WITHHELD_ESTIMATES = auto()
    # Blank a difference if either side is withheld, since with the other side it would give that one away.
    BLANK_IF_EITHER_SIDE_IS_WITHHELD = auto()
    # Blank a standardised figure if it would give a confidential band away, or is itself flagged `suppress`.
    BLANK_IF_A_BAND_IS_CONFIDENTIAL = auto()
    # Blank a trend if it would give one of its confidential points away.
    BLANK_IF_A_POINT_IS_CONFIDENTIAL = auto()
    # Blank every row of an outcome that has very few answers even in the whole population.
    BLANK_OUTCOMES_WITH_FEW_ANSWERS = auto()
    # Keep the rows of the whole population's fits alone: a small domain's say too much about its people.
    KEEP_WHOLE_POPULATION_FITS = auto()
    # Keep everything: the table holds nothing that is one person's, and gives no withheld figure away.
    LEAVES_WHOLE = auto()
    # Keep no row.
    NEVER_LEAVES = auto()


@dataclass(frozen=True, kw_only=True, eq=False)
class TableDeclaration:
    """Everything that the archive, the export, the audit and `Results` need to know of one table."""

    name: str
    purpose: Purpose
    # In order. A run may lack some, such as the bootstrap's, or those that a later version added.
    columns: Mapping[str, Column]
    keys: list[str]  # the columns by which rows are matched between two runs
    stored: Stored
    disclosure: Disclosure  # this has no default, so that no table leaves the archive by oversight
    older_runs_lack_it: bool = False  # it then reads as empty
    counted_by_diff: bool = False  # whether `surveyblend diff` gives the number of its rows that moved

    def __post_init__(self) -> None:
        if not isinstance(self.disclosure, Disclosure):
            raise TypeError(f"The table {self.name} needs a disclosure rule.")
        if not set(self.keys) <= set(self.columns):
            raise ValueError(f"A key of the table {self.name} is not among its columns.")

    @property
    def parquet_file(self) -> str:
        """Return the name of the table's Parquet file."""
        return f"{self.name}.parquet"

    @property
    def csv_file(self) -> str:
        """Return the name of the table's CSV file, in a run or in an export."""
        return f"{self.name}.csv"

    @property
    def codes_columns(self) -> dict[str, str]:
        """Return the name of the column of codes for each column of reasons."""
        return {name: codes_column(name) for name, column in self.columns.items() if column is Column.REASON}

    @property
    def remark_columns(self) -> list[str]:
        """Return the columns of reasons, followed by their columns of codes."""
        return [*self.codes_columns.keys(), *self.codes_columns.values()]


def codes_column(reason_column: str) -> str:
    """Return the name of the column that holds the codes of a column of reasons."""
    return f"{reason_column}_codes"
