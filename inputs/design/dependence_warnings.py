"""Warns of rows that are not independent, where the study does not say so: shared people, repeats and clusters.

The variances take the two samples as independent of each other, and Sample B's rows as independent unless the study
declares an id or clusters. Where that is false, intervals are too narrow. This file chooses what to test and words
the warnings. The tests themselves are in `dependence_statistics`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.estimators.reasons import Code, Reason, because
from surveyblend.inputs.design.dependence_statistics import (
    Patterns,
    count_patterns,
    groups_answer_alike,
    rows_repeat_too_evenly,
    samples_share_people,
)
from surveyblend.inputs.design.placeholder_ids import has_placeholder
from surveyblend.inputs.design.repeated_people import LIKELY_GROUPS, LIKELY_IDS
from surveyblend.inputs.domains.waves import ids_within_waves
from surveyblend.inputs.readers.table import match_patterns
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import as_categories

_SHARED_PEOPLE = because(Code.SHARED_PEOPLE, "the samples seem to share people")
_CLUSTERED = because(Code.UNDECLARED_CLUSTERS, "Sample B seems to be clustered")
_REPEATS = because(Code.REPEATED_PEOPLE, "people seem to appear more than once in Sample B")
_ADVICE_ON_REPEATS = (
    'Intervals are then too narrow. Set nonprobability.id, and nonprobability.repeats = "first", "last" or "cluster".'
)

# A column named like an id shows repeats if its distinct values number between these shares of its rows. With fewer it
# is no id of people, and with more the repeats are too few to matter.
_FEWEST_DISTINCT_IDS = 0.05
_MOST_DISTINCT_IDS = 0.97

_FEWEST_GROUPS = 5  # for a column to be tested as clusters
_FALSE_CLUSTER_WARNINGS = 0.005  # the chance for one column, over all the outcomes together


class Doubt(NamedTuple):
    """A finding for the user, and the reason that it gives to review the estimates, if it gives any."""

    finding: Finding
    caution: Reason | None = None


def dependence_doubts(samples: Samples, analysis: Analysis) -> Iterator[Doubt]:
    """Yield a doubt for each sign that the samples share people, or that Sample B has repeats or clusters."""
    study = samples.plan.study
    # A pattern is a distinct row. To be compared across the samples, it can hold only the answers that both have.
    shared_answers = [answers.b for answers in samples.answers if answers.a is not None]
    patterns_b = count_patterns(samples.b, shared_answers)
    if study.has_a:
        yield from _shared_people_doubts(samples, analysis, patterns_b)

    if study.nonprobability.id or study.nonprobability.clusters:
        return

    # A column that shows the dependence gives better advice than equal rows can.
    column_doubts = list(_undeclared_column_doubts(samples, analysis))
    yield from column_doubts

    rows_are_counts = bool(study.nonprobability.weight)  # such rows are repeated on purpose
    if not column_doubts and not rows_are_counts:
        if len(shared_answers) < len(samples.answers):
            patterns_b = count_patterns(samples.b, [answers.b for answers in samples.answers])
        yield from _equal_row_doubts(samples, patterns_b)


def _shared_people_doubts(samples: Samples, analysis: Analysis, patterns_b: Patterns) -> Iterator[Doubt]:
    patterns_a = count_patterns(samples.a, [answers.a for answers in samples.answers if answers.a is not None])
    population_size = float(analysis.design.weights[analysis.everyone.a].sum())
    if samples_share_people(patterns_a, patterns_b, population_size):
        message = (
            f"{samples.files} hold the same people far more often than chance allows, so intervals are too narrow. "
            "The samples must be independent: check probability.path and nonprobability.path."
        )
        yield Doubt(Finding("warning", message, code="samples_share_people"), _SHARED_PEOPLE)


def _equal_row_doubts(samples: Samples, patterns_b: Patterns) -> Iterator[Doubt]:
    if rows_repeat_too_evenly(patterns_b):
        message = (
            f"{samples.b.table.file}: rows repeat far more evenly than chance allows, as if people appear more than "
            f"once. {_ADVICE_ON_REPEATS}"
        )
        yield Doubt(Finding("warning", message, code="repeated_rows"), _REPEATS)


def _undeclared_column_doubts(samples: Samples, analysis: Analysis) -> Iterator[Doubt]:
    """Yield the doubts from Sample B's columns that the study does not use, but that are named like ids or clusters.

    An id whose values come again shows repeated people. Any other such column is tested as a set of clusters.
    """
    table = samples.b.table
    rows_are_counts = bool(samples.plan.study.nonprobability.weight)
    unused_names = _unused_columns(samples)
    id_names = match_patterns(LIKELY_IDS, unused_names)

    for name in match_patterns(LIKELY_GROUPS, unused_names):
        groups = as_categories(table.columns[name].values)
        codes = groups.codes[samples.b.in_use.rows]
        if name in id_names:
            lacks_id = has_placeholder(groups)[samples.b.in_use.rows]
            codes = ids_within_waves(samples, np.where(lacks_id, -1, codes))
        group_count = np.count_nonzero(np.bincount(codes + 1)[1:])  # the code −1 is a missing value
        row_count = np.count_nonzero(codes >= 0)

        has_repeats = _FEWEST_DISTINCT_IDS * row_count < group_count < _MOST_DISTINCT_IDS * row_count
        if name in id_names and has_repeats and not rows_are_counts:
            message = (
                f"{table.place(name)} looks like an id, and {1 - group_count / row_count:.0%} of its rows are "
                f"repeats. {_ADVICE_ON_REPEATS}"
            )
            yield Doubt(Finding("warning", message, code="undeclared_id", subject=name), _REPEATS)
        elif _FEWEST_GROUPS <= group_count < row_count:
            yield from _cluster_doubts(samples, analysis, name, codes)


def _cluster_doubts(samples: Samples, analysis: Analysis, column_name: str, codes: Ints) -> Iterator[Doubt]:
    """Yield a doubt that names the first outcome which the column's groups answer alike, if there is one."""
    significance_level = _FALSE_CLUSTER_WARNINGS / len(analysis.outcomes)  # Bonferroni's correction
    for outcome in analysis.outcomes:
        if groups_answer_alike(outcome, codes, significance_level):
            message = (
                f'{samples.b.table.place(column_name)}: its groups answer "{outcome.name}" alike, so intervals are '
                f'too narrow. If Sample B was gathered through them, set nonprobability.clusters = ["{column_name}"].'
            )
            yield Doubt(Finding("warning", message, code="undeclared_clusters", subject=column_name), _CLUSTERED)
            return


def _unused_columns(samples: Samples) -> list[str]:
    """Return the names of the columns that were read from Sample B although the study does not ask for them."""
    table = samples.b.table
    # The study may spell a name otherwise than the file does, so the columns themselves are compared.
    used_columns = {id(table.find(name)) for name in samples.plan.wanted("nonprobability").names}
    return [name for name, column in table.columns.items() if id(column) not in used_columns]
