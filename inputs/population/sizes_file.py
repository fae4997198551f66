"""A file of known domain sizes: the columns of `by`, and `size`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surveyblend.errors import InputError
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Wanted
from surveyblend.inputs.study.keys import Sample
from surveyblend.inputs.validation_rules import in_rows
from surveyblend.inputs.values.categories import as_categories, is_missing, level_key

Levels = tuple[str, ...]
_SIZE_NAMES = ("size", "N", "population", "population_size")


def read_sizes(source: Source, by: list[str], aliases: list[Mapping[str, str]]) -> dict[Levels, tuple[Levels, float]]:
    """By the levels' keys: the levels as written, and the size."""
    table = read_table(source, Sample(), Wanted((*by, *_SIZE_NAMES)))
    columns = [column for column in map(table.find, by) if column]
    size = next(filter(None, (table.find(name) for name in _SIZE_NAMES if name not in by)), None)
    if len(columns) < len(by) or size is None:
        raise InputError(f"{source.name} needs the columns {', '.join(by)}, and size (or N).")
    sizes = size.numbers()
    unusable = ~(np.isfinite(sizes) & (sizes >= 0)) | np.any([is_missing(column.values) for column in columns], axis=0)
    if unusable.any():
        raise InputError(f"{source.name}: an empty level or unusable size {in_rows(np.flatnonzero(unusable))}.")
    if size.decimal == "?":
        raise InputError(f"{source.name}: sizes such as 1,234 are ambiguous. Write them without separators.")
    factors = [as_categories(column.values) for column in columns]
    result: dict[Levels, tuple[Levels, float]] = {}
    for row, number in enumerate(sizes.tolist()):
        levels = tuple(factor.levels[factor.codes[row]] for factor in factors)
        keys = zip(map(level_key, levels), aliases, strict=True)
        if (key := tuple(each if each in own.values() else own.get(each, each) for each, own in keys)) in result:
            raise InputError(f"{source.name}: row {row + 1} repeats a domain. Keep one row for each.")
        result[key] = levels, number
    return result
