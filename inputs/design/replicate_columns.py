"""Finds the columns of replicate weights, which a study may name by a pattern such as `wt_rep*`.

A pattern can also match a column that is no replicate weight, such as a flag. That is called a stray here.
"""

from __future__ import annotations

import numpy as np

from surveyblend.errors import Finding, first_few, suggestion
from surveyblend.inputs.readers.table import Table, match_name, match_pattern
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.keys import ProbabilitySample
from surveyblend.inputs.variables.recoding import Recoder

_FEWEST_TO_COMPARE = 3  # of two columns that differ, either could be the stray
_STRAY_TOTAL_RATIO = 10


def replicate_names(design: ProbabilitySample, recoder: Recoder) -> tuple[str, ...]:
    """Return the replicate weights' columns: in the order listed, and within a pattern in the file's order.

    The full-sample weight is no replicate, even if a pattern matches it. Strays are left out, with a warning.
    """
    table = recoder.table
    full_sample_weights = {match_name(name, table.header, table.file) for name in column_names(design.weight)}
    patterns = design.replicates.columns if design.replicates else []

    names = []
    for pattern in patterns:
        matches = [name for name in match_pattern(pattern, table.header) if name not in full_sample_weights]
        if not matches:
            advice = suggestion(pattern, table.header)
            message = f'{table.file} has no column like "{pattern}" for the replicate weights.{advice}'
            recoder.findings.append(Finding("error", message))

        strays = _strays(matches, table)
        if strays:
            message = (
                f'{table.file}: "{pattern}" also matches {first_few(strays)}, which is unlike the replicate weights '
                'and is left out. Narrow probability.replicates.columns, as in "W[0-9]*".'
            )
            recoder.findings.append(Finding("warning", message, code="stray_replicate_column", subject=pattern))

        names += [name for name in matches if name not in strays]
    return tuple(dict.fromkeys(names))


def _strays(names: list[str], table: Table) -> list[str]:
    """Return those of a pattern's matches that are unlike the rest, in either of two ways.

    Every replicate estimates the same population size, so a column whose total is far from the median total is not
    one. Replicates are also numbered and vary by row, so a constant column is not one if its name alone has no digit.
    A column with blanks is not judged by its total: validation reports the blanks.
    """
    if len(names) < _FEWEST_TO_COMPARE or not table.row_count:
        return []

    columns = [table.columns[name].numbers() for name in names]
    totals = [np.abs(values[np.isfinite(values)]).sum() for values in columns]
    usual_total = np.median(totals)
    unnumbered_names = [name for name in names if not any(map(str.isdigit, name))]

    strays = []
    for name, values, total in zip(names, columns, totals, strict=True):
        is_flag = unnumbered_names == [name] and (values == values[0]).all()
        is_comparable = usual_total != 0 and np.isfinite(values).all()
        has_usual_total = usual_total / _STRAY_TOTAL_RATIO < total < usual_total * _STRAY_TOTAL_RATIO
        if is_flag or (is_comparable and not has_usual_total):
            strays.append(name)
    return strays
