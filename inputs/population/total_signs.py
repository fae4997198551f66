"""The signs by which a level of a table is known for a total: its name, and how nearly it equals a sum of others."""

from __future__ import annotations

import re

import numpy as np
from scipy import special

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.population.count_table import BLANK
from surveyblend.inputs.values.categories import fold

_WORD_FOR_TOTAL = re.compile(
    r"\b(_t|(sub)?total[et]?|totaal|(ins)?gesamt|zusammen|summe|ensemble|ogółem|razem|celkem|spolu|összesen|yhteensä"
    r"|kokku|ukupno|skupaj|toplam|i alt|всего|итого|σύνολο|合計|合计|総数|总计|합계)\b"
)
# These also name real levels, as in "both parents" or "all day".
_WORD_THAT_MAY_MEAN_TOTAL = re.compile(r"\b(all|alle|any|both|overall|sum|tot|tous|todos|ambos|persons|t)\b")

# How far a sum may miss its parts, as a share of the sum.
_MISS = 0.002  # beyond what rounding explains
_MISS_OF_NAMED_TOTAL = 0.02  # publishers blank or perturb small cells, but not their totals
_LARGEST_MISS_BY_ROUNDING = 0.05
LARGEST_MISS = _MISS_OF_NAMED_TOTAL + _LARGEST_MISS_BY_ROUNDING


def is_named_total(name: str) -> bool:
    """Return whether a level's name has a word that hardly means anything but a total."""
    return bool(_WORD_FOR_TOTAL.search(fold(name)))


def may_name_total(name: str) -> bool:
    """Return whether a level's name is one that totals have, though a real level might have it too."""
    return name == BLANK or is_named_total(name) or bool(_WORD_THAT_MAY_MEAN_TOTAL.search(fold(name)))


def rounding_error(part_counts: Floats | int) -> Floats:
    """Return about twice the mean gap between a rounded sum and the sum of its rounded parts, in units of rounding."""
    return np.asarray(np.sqrt(np.add(part_counts, 1)) / 2)


def allowed_miss(total: float, rounding: float, is_named: bool) -> float:
    """Return by how many people a total may miss its parts in all. `rounding` is what their rounding explains."""
    share = _MISS_OF_NAMED_TOTAL if is_named else _MISS
    return share * total + min(rounding, _LARGEST_MISS_BY_ROUNDING * total)


def chances_of_match(sums: Floats, parts: Floats, rounding_unit: float) -> Floats:
    """Return for each group about how likely a real level is to be as near as `sums` is to the sum of these parts.

    `parts` is an array of levels by groups. A real level would miss their sum by about as much as they stray from
    constant shares, and by at least the noise of a count. If they do not stray, the table was made by multiplying
    shares, and a match shows nothing.
    """
    shares = parts.sum(axis=1, keepdims=True) / sums.sum()
    straying = np.sqrt(np.square(parts - shares * sums).sum(axis=0))
    if len(parts) < 2 or straying.mean() < 2 * rounding_unit * rounding_error(len(parts)):
        return np.ones(len(sums))

    typical_miss = np.maximum(straying, np.sqrt(2 * sums))
    miss = np.maximum(np.abs(sums - parts.sum(axis=0)), rounding_unit / 2)
    return np.asarray(np.minimum(miss / typical_miss, 1))


def joint_chance(chances: Floats) -> float:
    """Return one p-value for several independent ones, by Fisher's method."""
    return float(special.gammaincc(len(chances), -np.log(chances).sum()))
