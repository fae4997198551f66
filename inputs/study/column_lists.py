"""The keys that take one column or several. Several weights are multiplied, and several strata or ids are crossed.

One column is always held as its name, even if it was written as a list of one. So a study that needs no list is
archived and hashed in one way only.
"""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator
from pydantic_core import PydanticCustomError

from surveyblend.inputs.values.categories import fold

_LONGEST_NAME = 500


def _checked_columns(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    are_names = all(isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME for name in names)
    if not names or not are_names:
        raise PydanticCustomError("columns", "should be a column's name, or a list of such names")
    if len({fold(name) for name in names}) < len(names):
        raise PydanticCustomError("columns", "should name each column once")
    return names if len(names) > 1 else names[0]


Columns = Annotated[str | list[str], BeforeValidator(_checked_columns)]


def column_names(columns: Columns | None) -> list[str]:
    """Return the names that a key gives; an empty list if the key is not set."""
    if columns is None:
        return []
    return [columns] if isinstance(columns, str) else list(columns)


def combined_name(columns: Columns) -> str:
    """Return one name for the product or the crossing, such as `region × urban`. One column keeps its own."""
    return " × ".join(column_names(columns))


def as_toml(columns: Columns) -> str:
    """Return the key's value as a study file has it, such as `"region"` or `["region", "urban"]`."""
    quoted_names = [f'"{name}"' for name in column_names(columns)]
    return quoted_names[0] if len(quoted_names) == 1 else f"[{', '.join(quoted_names)}]"
