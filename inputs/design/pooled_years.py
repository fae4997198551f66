"""Warns of survey years that are stacked in Sample A with cluster codes that start again in each.

The design then takes cluster 1 of one year and cluster 1 of the next for one cluster, and loses degrees of freedom.
A *part* is one such year, or any other round of a survey. Parts show in a column named like a year, in any unused
column by which the file is sorted, or in the order of the rows alone. The files cannot show whether equal codes mean
the same place, so this is never a refusal.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveyblend.errors import Finding
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.design.combined_columns import crossed_codes
from surveyblend.inputs.design.overlooked_columns import LIKELY_CYCLES, LIKELY_YEARS
from surveyblend.inputs.readers.table import Column, match_patterns
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.column_lists import as_toml, column_names
from surveyblend.inputs.values.categories import Categories, as_categories, fold, on_rows

_MOST_PARTS = 30
_FEWEST_ROWS_IN_A_CLUSTER = 2  # on average, in each part; with one, a part is a visit or a household's member
# Each part stands for the population, so their weights' totals are within this ratio. The two calendar years of one
# winter's fieldwork seldom are.
_WIDEST_RATIO_OF_TOTALS = 1.5
_EARLIEST_YEAR = 1900  # a smaller number is more likely a year of school


class _Parts(NamedTuple):
    """A way to split the kept rows that may be by survey year."""

    column: str | None  # None if only the order of the rows shows it
    codes: Ints


def pooled_year_findings(samples: Samples) -> list[Finding]:
    """Return a warning if most of Sample A's clusters seem to join rows of separate surveys; or else nothing."""
    clusters_in_file = samples.design.first_stage_clusters
    if clusters_in_file is None or samples.plan.wave_variable:  # waves have strata of their own already
        return []

    rows = np.flatnonzero(samples.a.kept)
    clusters = crossed_codes([clusters_in_file[rows]])
    for parts in _possible_parts(samples, rows, clusters):
        if _clusters_span_surveys(samples, rows, clusters, parts.codes):
            return [_warning(samples, parts)]
    return []


def _possible_parts(samples: Samples, rows: Ints, clusters: Ints) -> Iterator[_Parts]:
    settings = samples.design.settings
    design_names = {fold(name) for name in (*column_names(settings.strata), *settings.clusters)}
    columns = {**samples.a.table.columns, **samples.unused_in_a}
    names = [name for name in columns if fold(name) not in design_names]

    years = [name for name in match_patterns(LIKELY_YEARS, names) if not _holds_small_numbers(columns[name])]
    for name in (*years, *match_patterns(LIKELY_CYCLES, names)):
        yield _Parts(name, _codes(columns[name], rows))

    # A file may be sorted by anything that the study knows of, such as sex, or by a later stage of its design.
    known_columns = [*samples.a.table.columns.values(), *samples.a.variables.values()]
    for parts in _parts_in_file_order(samples, rows, clusters):
        if not any(_same_groups(parts.codes, _codes(column, rows)) for column in known_columns):
            yield parts


def _parts_in_file_order(samples: Samples, rows: Ints, clusters: Ints) -> Iterator[_Parts]:
    """Yield the splits whose parts lie end to end in the file."""
    for name, column in samples.unused_in_a.items():
        values = column.values.codes if isinstance(column.values, Categories) else column.values
        run_count = np.count_nonzero(values[rows][1:] != values[rows][:-1]) + 1
        if 1 < run_count <= _MOST_PARTS:
            codes = _codes(column, rows)
            if codes.max() + 1 == run_count:
                yield _Parts(name, codes)

    # A file that lists each survey cluster by cluster passes through the codes once for each survey.
    starts_a_run = np.append(True, clusters[1:] != clusters[:-1])
    cluster_of_run = pd.Series(clusters[starts_a_run])
    pass_of_run = cluster_of_run.groupby(cluster_of_run).cumcount().cummax().to_numpy()
    runs_are_distinct_in_a_pass = crossed_codes([pass_of_run, cluster_of_run.to_numpy()]).max() + 1 == len(pass_of_run)
    if runs_are_distinct_in_a_pass:
        yield _Parts(None, pass_of_run[starts_a_run.cumsum() - 1])


def _clusters_span_surveys(samples: Samples, rows: Ints, clusters: Ints, parts: Ints) -> bool:
    """Return whether each part could be a whole survey, and most clusters have rows in several."""
    totals = np.bincount(parts, samples.design.weights[rows])
    if not 1 < len(totals) <= _MOST_PARTS or totals.max() > _WIDEST_RATIO_OF_TOTALS * totals.min():
        return False

    one_row_a_cluster_and_part = np.unique(crossed_codes([clusters, parts]), return_index=True)[1]
    if len(rows) < _FEWEST_ROWS_IN_A_CLUSTER * len(one_row_a_cluster_and_part):
        return False
    parts_in_cluster = np.bincount(clusters[one_row_a_cluster_and_part])
    return bool((parts_in_cluster > 1).mean() > 0.5)


def _codes(column: Column, rows: Ints) -> Ints:
    return crossed_codes([as_categories(on_rows(column.values, rows)).codes])


def _same_groups(codes: Ints, other_codes: Ints) -> bool:
    return bool(codes.max() == other_codes.max() == crossed_codes([codes, other_codes]).max())


def _holds_small_numbers(column: Column) -> bool:
    return bool((column.numbers() < _EARLIEST_YEAR).any())


def _warning(samples: Samples, parts: _Parts) -> Finding:
    settings = samples.design.settings
    part_count = parts.codes.max() + 1
    if parts.column is None:
        sign = f"the file passes through its cluster codes {part_count} times"
        first_step = 'add a column such as "year" that tells them apart, and '
    else:
        sign = f'the same cluster codes come again in the {part_count} values of "{parts.column}"'
        first_step = ""

    strata = as_toml([parts.column or "year", *column_names(settings.strata)])
    message = (
        f"{samples.a.table.place(settings.clusters[0])}: {sign}, as when survey years are stacked. If each drew its "
        f"own clusters, {first_step}set probability.strata = {strata}: the design now merges them, and has too few "
        "degrees of freedom. If they returned to the same places, it is right. Either way, the pooled weights must "
        "total one population, and not one for each year."
    )
    return Finding("warning", message, code="cluster_codes_start_again", subject=settings.clusters[0])
