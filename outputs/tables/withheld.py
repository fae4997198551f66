"""Decides which figures of a run must not leave the archive. `disclosure.py` then blanks them in every table.

A cell is one outcome in one domain. It has an estimate by each estimator, and one of those is its headline.
A figure is withheld if it rests on very few answers, or if it would give such a figure away.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.outputs.tables.schema import CELL, ESTIMATE

# A mean of fewer answers than this comes too close to being somebody's own.
FEWEST_ROWS = 10
_QUESTION_IN_DOMAIN = ["question", "domain"]


@dataclass(frozen=True)
class Withheld:
    """The cells, estimates and outcomes to withhold from one run's tables."""

    tables: Mapping[str, pd.DataFrame]  # with nothing blanked
    suppressed_too: bool  # whether to withhold the cells whose reliability is `suppress` as well

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Return the rows of `headline` for the cells in which every figure is withheld."""
        headline = self.tables["headline"]
        primary = is_among(headline, self._estimates_from_few_answers, ESTIMATE)
        if self.suppressed_too:
            primary = primary | (headline["reliability"] == "suppress").to_numpy()

        # Any rule of secondary suppression adds its cells here, and every table then follows.
        return pd.concat([headline[primary], second_categories(headline.assign(withheld=primary))])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Return the rows of `estimates` that are withheld."""
        estimates = self.tables["estimates"]
        in_withheld_cell = is_among(estimates, self.cells, CELL)
        from_few_answers = _rests_on_few_answers(estimates)

        # A combination of the samples, with its weight and its other part, would give a thin part away.
        # So where a sample is thin, only the headline is shown.
        has_thin_sample = (estimates[["n_probability", "n_nonprobability"]] < FEWEST_ROWS).any(axis=1)
        is_combination = estimates["weight"].notna()
        in_thin_cell = is_among(estimates, estimates[has_thin_sample & is_combination], CELL)
        is_headline = is_among(estimates, self.tables["headline"], ESTIMATE)

        return estimates[in_withheld_cell | from_few_answers | (in_thin_cell & ~is_headline)]

    @cached_property
    def outcomes(self) -> pd.Series:
        """Return the outcomes that have an estimate from very few answers even in the whole population."""
        few = self._estimates_from_few_answers
        return few.loc[(few["domain"] == "all") & few["estimate"].notna(), "outcome"]

    @cached_property
    def _estimates_from_few_answers(self) -> pd.DataFrame:
        estimates = self.tables["estimates"]
        return estimates[_rests_on_few_answers(estimates)]


def _rests_on_few_answers(estimates: pd.DataFrame) -> Bools:
    """The multilevel model has a figure even for a domain in which nobody answered, and that gives nobody away."""
    is_from_model_alone = (estimates["estimator"] == MULTILEVEL.name) & (estimates["rows_used"] == 0)
    return np.asarray((estimates["rows_used"] < FEWEST_ROWS) & ~is_from_model_alone)


def is_among(table: pd.DataFrame, others: pd.DataFrame, keys: list[str], own_keys: list[str] | None = None) -> Bools:
    """Return whether each row of `table` matches a row of `others` on `keys`.

    `own_keys` are the columns of `table` to match, if they have other names.
    """
    return np.asarray(table.set_index(own_keys or keys).index.isin(others.set_index(keys).index))


def second_categories(headline: pd.DataFrame) -> pd.DataFrame:
    """Return the cells to withhold beside those that the column `withheld` marks.

    A question's categories sum to 1, so one is never blank alone: the smallest of the others goes with it.
    """
    is_category = headline["question"] != headline["outcome"]
    categories = headline[is_category & headline["estimate"].notna()]

    withheld_in_question = categories.groupby(_QUESTION_IN_DOMAIN)["withheld"].transform("sum")
    candidates = categories[(withheld_in_question == 1) & ~categories["withheld"]]
    smallest = candidates.sort_values("estimate", kind="stable").groupby(_QUESTION_IN_DOMAIN).head(1)
    return smallest.drop(columns="withheld")
