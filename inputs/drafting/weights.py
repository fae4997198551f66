"""Finds Sample A's survey weight, from the columns' names, titles and values.

A column's title is the description that its file gives for it, if any. A weight is sure if its name or title says that
it is one and no other column is as likely, or if the replicate weights centre on it. Any other choice is a question.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.drafting.words import spaced_words, words
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.variables.type_inference import distinct_if_few, looks_categorical

MEAN_OF_POPULATION_WEIGHTS = 1.5  # weights with a lower mean have been scaled to the sample's size

_NAMES_WEIGHT = re.compile(
    r"wei?gh?t|wgt|(^|[_.])(wt|p?w$)|^p?w\d+$|wt[a-z]?($|[_.\d])|peso|pond|poids|gewicht|waga", re.IGNORECASE
)
_TITLE_SAYS_WEIGHT = re.compile(r"\b(weights?|(weighting|expansion|grossing) factor)\b")
_START_OF_TITLE = 60  # characters; further on, a question may use the word in passing
_NAMES_FINAL_WEIGHT = re.compile(r"fi?n(a?l|w)|\bfin\b|calib|raked|post ?strat")
_NAMES_UNADJUSTED_WEIGHT = re.compile(r"\b(base|design|initial|raw)|\bdweight")
_WORDS_OF_BODY_WEIGHT = frozenset({"kg", "lb", "lbs", "pounds", "body", "kilograms", "birth", "grams"})
_BARE_NAME = re.compile(r"(weight|wt)\d?", re.IGNORECASE)
_NAMES_HEIGHT = re.compile(r"height|^ht\d?$|bmi", re.IGNORECASE)
_MEDIAN_BODY_WEIGHT = (50, 220)  # of adults, in kilograms or pounds
_SPREAD_OF_BODY_WEIGHTS = (0.1, 0.4)  # their standard deviation, as a share of the mean
_HIGHEST_ANSWER_CODE = 10
_NEARLY_ALL = 0.95
_RATIO_OF_EQUAL_WEIGHTS = 1.01  # two columns whose ratio varies by less than this factor give the same means
_ROWS_SAMPLED = 500


class WeightChoice(NamedTuple):
    """The column that is drafted as the weight."""

    name: str | None  # None if no column could be one
    question: str = ""  # what the user must settle, if the choice is not sure


class _Rank(NamedTuple):
    """The signs that a column is the survey's main weight. Ranks compare field by field, the first before the rest."""

    is_no_body_weight: bool
    covers_the_sample: bool
    varies: bool
    is_called_final: bool
    is_adjusted: bool  # it is not called a base weight or the like
    is_on_population_scale: bool


def is_named_like_weight(name: str, column: Column) -> bool:
    """Return whether the column's name or title speaks of a weight, of whatever kind."""
    return bool(_NAMES_WEIGHT.search(name) or _TITLE_SAYS_WEIGHT.search(column.title.casefold()[:_START_OF_TITLE]))


def is_body_weight(name: str, table: Table) -> bool:
    """Return whether a column that is named like a weight says what people weigh, by its words or by its values."""
    column = table.columns[name]
    if not _WORDS_OF_BODY_WEIGHT.isdisjoint(words(f"{name} {column.title}")):
        return True
    # Survey weights may have such values too, so they count only under a bare name, and beside a measure of height.
    has_height = any(_NAMES_HEIGHT.search(other) for other in table.header)
    if not has_height or not _BARE_NAME.fullmatch(name):
        return False
    numbers = _present_numbers(column)
    if not len(numbers) or not _MEDIAN_BODY_WEIGHT[0] < np.median(numbers) < _MEDIAN_BODY_WEIGHT[1]:
        return False
    has_usual_spread = _SPREAD_OF_BODY_WEIGHTS[0] < numbers.std() / numbers.mean() < _SPREAD_OF_BODY_WEIGHTS[1]
    return has_usual_spread and distinct_if_few(numbers) is None and not _has_many_decimals(numbers)


def named_weights(table: Table, replicates: Collection[str] = ()) -> list[str]:
    """Return the columns that are named like weights and could be, with the likeliest main weight first."""
    ranks = {
        name: _rank(name, table)
        for name, column in table.columns.items()
        if name not in replicates and is_named_like_weight(name, column) and could_be_weights(column)
    }
    return sorted(ranks, key=lambda name: ranks[name], reverse=True)


def could_be_weights(column: Column) -> bool:
    """Return whether the values are amounts, none of them negative. A few may have labels, as for "not applicable"."""
    numbers = _present_numbers(column)
    if not len(numbers) or numbers.min() < 0 or not 0 < numbers.sum() < np.inf:
        return False
    # A question such as `overweight` has a few small codes. So may a weight, but then hardly with zeros.
    codes = distinct_if_few(numbers)
    if codes is not None and codes[0] == 0 and not (codes % 1).any() and codes[-1] <= _HIGHEST_ANSWER_CODE:
        return False
    return not (column.labels and looks_categorical(Column(numbers, column.labels)))


def choose_weight(table: Table, table_b: Table, named: Sequence[str], replicates: Collection[str]) -> WeightChoice:
    """Return the choice of Sample A's weight. `named` are its `named_weights`."""
    if named and not is_body_weight(named[0], table):
        return WeightChoice(named[0], _question_of_rivals(table, named))

    unnamed = _weights_by_values(table, table_b, replicates)
    if named:
        others = f", perhaps {_listed(unnamed)}" if unnamed else ""
        return WeightChoice(named[0], f"{named[0]} may be a body weight. If so, name the survey weight{others}.")
    if unnamed:
        question = f"No column is named like a weight. By their values, {_listed(unnamed)} could be one. Name it."
        return WeightChoice(unnamed[0], question)
    return WeightChoice(None, "Name the column of survey weights.")


def _rank(name: str, table: Table) -> _Rank:
    column = table.columns[name]
    weights = _present_numbers(column)
    description = spaced_words(f"{name} {column.title}")
    return _Rank(
        is_no_body_weight=not is_body_weight(name, table),
        covers_the_sample=bool((weights > 0).sum() > _NEARLY_ALL * len(column.values)),
        varies=bool(np.ptp(weights) > 0),
        is_called_final=bool(_NAMES_FINAL_WEIGHT.search(description)),
        is_adjusted=not _NAMES_UNADJUSTED_WEIGHT.search(description),
        is_on_population_scale=bool(weights.mean() > MEAN_OF_POPULATION_WEIGHTS),
    )


def _question_of_rivals(table: Table, named: Sequence[str]) -> str:
    """Return a question if another weight covers the same people, differs, and is not plainly the lesser."""
    chosen = table.columns[named[0]]
    chosen_rank = _rank(named[0], table)

    rivals = []
    for name in named[1:]:
        column = table.columns[name]
        rank = _rank(name, table)
        is_as_usable = rank.is_no_body_weight and rank.covers_the_sample == chosen_rank.covers_the_sample
        is_superseded = chosen_rank.is_called_final and not rank.is_called_final
        if is_as_usable and not is_superseded and not _are_proportional(chosen.numbers(), column.numbers()):
            rivals.append(name)
    if not rivals:
        return ""
    return (
        f"{_listed(rivals)} could be the weight too. Take the one that the codebook gives for your outcomes, "
        "or list several if they are to be multiplied."
    )


def _are_proportional(first: Floats, second: Floats) -> bool:
    in_both = (first > 0) & (second > 0)
    if not in_both.any():
        return False
    ratios = first[in_both] / second[in_both]
    return bool(ratios.max() < _RATIO_OF_EQUAL_WEIGHTS * ratios.min())


def _weights_by_values(table: Table, table_b: Table, replicates: Collection[str]) -> list[str]:
    """Return the columns whose values look like weights, with the likeliest first.

    Such a column is one that only Sample A has, and is above zero in every row. It is computed rather than measured,
    which shows in a mean of 1 or in many decimals.
    """
    names_in_b = {name.casefold() for name in table_b.header}
    with_mean_of_one = []
    with_many_decimals = []
    for name, column in table.columns.items():
        if name in replicates or name.casefold() in names_in_b:
            continue
        numbers = column.numbers()
        if not len(numbers) or not (np.isfinite(numbers) & (numbers > 0)).all() or not np.ptp(numbers):
            continue
        if (numbers % 1).any() and np.isclose(numbers.mean(), 1, atol=0.01):
            with_mean_of_one.append(name)
        elif _has_many_decimals(numbers):
            with_many_decimals.append(name)
    with_many_decimals.sort(key=lambda name: table.columns[name].numbers().mean(), reverse=True)
    return with_mean_of_one + with_many_decimals


def _has_many_decimals(numbers: Floats) -> bool:
    """Return whether most numbers have two decimals or more. The tolerance allows for single precision."""
    tenths = 10 * numbers[:_ROWS_SAMPLED]
    return bool((np.abs(tenths - tenths.round()) > 0.01).mean() > 0.5)


def _present_numbers(column: Column) -> Floats:
    numbers = column.numbers()
    return numbers[~np.isnan(numbers)]


def _listed(names: Sequence[str]) -> str:
    return first_few(list(names), most=4)
