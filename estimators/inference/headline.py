"""Gives each cell (an outcome in a domain) its headline, which is the one figure to publish, and its flag.

`ladder.py` chooses the estimator for one cell. This module adds what cells owe each other: a question's categories
share one estimator and sum to 1, and a disagreement between the samples reaches the cells that share its rows.

All of it follows from the table of estimates, so a rerun can choose the headlines again without any fits.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.catalogue import FROM_A, POOLINGS
from surveyblend.estimators.inference.disagreement_reach import reach
from surveyblend.estimators.inference.ladder import (
    Candidate,
    Candidates,
    Choice,
    Ladder,
    choose,
    disagreement_in,
    merge_categories,
)
from surveyblend.estimators.inference.reliability import lucky, reliability, too_wide
from surveyblend.estimators.numerics.arrays import Bools, Floats, Table
from surveyblend.estimators.reasons import (
    Code,
    Reason,
    add_reason,
    because,
    combined,
    combined_elementwise,
    is_given,
    reason_array,
    without,
)

_CELL_COLUMNS = ("outcome", "domain", "family", "n_probability", "n_nonprobability", "computed_by")
_ESTIMATOR_COLUMNS = (
    *("estimate", "se", "ci_low", "ci_high", "df", "weight", "rows_used"),
    *("bootstrap_se", "bootstrap_failed"),
)
_JUDGED_BY_INTERVAL = [pooling.name for pooling in POOLINGS if pooling.judged_by_interval]

_LUCKY = because(Code.LUCKY, "it would be too imprecise to show had it come out at the whole population's prevalence")
_SHARED_ESTIMATOR = because(Code.SHARED_ESTIMATOR, "the question's categories share one estimator")

# One question in one wave. For each domain's label, the positions in the headline of the question's categories.
_QuestionCells = dict[str, list[int]]


class _Verdict(NamedTuple):
    choice: Choice
    disputed: bool  # whether a disagreement shuts Sample B out
    caution: Reason | None  # for a disagreement nearby that calls for review


def headlines(estimates: Table, ladder: Ladder, analysis: Analysis | None = None) -> Table:
    """Return a row for each cell. A cell's rows must stand together in `estimates`.

    `analysis` tells which cells share a question or rows. Without it, each outcome is a question of its own.
    """
    domains = analysis.domains if analysis else ()
    is_first = first_of_each_cell(estimates)
    headline = {name: estimates[name][is_first] for name in _CELL_COLUMNS if name in estimates}
    headline |= _groupings_and_waves(headline["domain"].tolist(), domains)

    candidates = _candidates(estimates, is_first, ladder)
    questions = _cells_by_question(headline, analysis)
    by_position: dict[int, _Verdict] = {}
    for (_, wave), cells in questions.items():
        by_position |= _verdicts(ladder, candidates, cells, wave or "all", domains)
    verdicts = [by_position[position] for position in range(len(candidates))]

    headline |= _chosen_columns(estimates, candidates, verdicts)
    for cells in questions.values():
        for categories in cells.values():
            if len(categories) > 1:
                _scale_to_sum_of_one(headline, categories)
    return with_reliability(headline)


def with_reliability(headline: Table) -> Table:
    """Return the headline with its flag, `reliability`, which is `show`, `review` or `suppress`."""
    estimate = headline["estimate"]
    is_prevalence = headline["family"] == "binomial"
    # A modelled figure rests on more than its own domain's rows, and says what it is worth in their place.
    rows_worth = headline.get("rows_worth", np.full(len(estimate), np.nan))
    rests_on_own_rows = np.isnan(rows_worth)
    rows = np.where(rests_on_own_rows, headline["rows_used"], rows_worth)
    flags = reliability(estimate, headline["se"], headline["df"], rows, is_prevalence)

    judged_by_interval = is_prevalence & np.isin(headline["estimator"], _JUDGED_BY_INTERVAL)
    flags[judged_by_interval & too_wide(estimate, headline["ci_high"] - headline["ci_low"])] = "suppress"

    cautions = headline["caution"].copy()
    would_be_shown = (flags == "show") & ~is_given(cautions)
    overall = np.where(
        is_prevalence & would_be_shown & rests_on_own_rows, _whole_population_estimates(headline), np.nan
    )
    add_reason(cautions, lucky(estimate, headline["se"], headline["df"], headline["rows_used"], overall), _LUCKY)

    flags[(flags == "show") & is_given(cautions)] = "review"
    return headline | {"reliability": flags, "caution": cautions}


def first_of_each_cell(estimates: Table) -> Bools:
    """Return whether each row of the estimates is the first of its cell."""
    new_outcome = estimates["outcome"][1:] != estimates["outcome"][:-1]
    new_domain = estimates["domain"][1:] != estimates["domain"][:-1]
    return np.append(True, new_outcome | new_domain)


def disputed_outcomes(headline: Table, fall_back_below: float) -> list[str]:
    """Return the outcomes for which a disagreement in the whole population shuts Sample B out."""
    # Runs by 0.2.0 and earlier have neither `grouping` nor `disputed`.
    is_whole = headline.get("grouping", headline["domain"]) == "all"
    disagrees = headline["disagreement_p"] < fall_back_below
    # An anchored headline allows for the disagreement, and so is not disputed.
    return list(headline["outcome"][is_whole & disagrees & headline.get("disputed", True)])


def a_stands_alone(headline: Table, fall_back_below: float) -> Bools:
    """Return whether a disagreement shuts Sample B out of each cell."""
    if "disputed" in headline:
        return np.asarray(headline["disputed"], dtype=bool)
    # In 0.2.0 and earlier, a disagreement reached no further than its own cell, unless it was the whole population's.
    disputed_overall = np.isin(headline["outcome"], disputed_outcomes(headline, fall_back_below))
    return np.asarray(disputed_overall | (headline["disagreement_p"] < fall_back_below))


def _groupings_and_waves(labels: Sequence[str], domains: Sequence[Domain]) -> Table:
    grouping_of = {"all": "all"} | {domain.label: domain.grouping_name for domain in domains}
    wave_of = {domain.label: domain.wave for domain in domains}
    return {
        "grouping": np.array([grouping_of.get(label, "") for label in labels], dtype=object),
        "wave": np.array([wave_of.get(label, "") for label in labels], dtype=object),
    }


def _candidates(estimates: Table, is_first: Bools, ladder: Ladder) -> list[Candidates]:
    """Return, for each cell, the rows of the estimates that the ladder may look at."""
    consulted = ladder.consulted
    rows = np.flatnonzero([name in consulted for name in estimates["estimator"].tolist()])
    cell_of_row = is_first.cumsum() - 1
    columns = [estimates[name][rows].tolist() for name in Candidate._fields if name != "row"]

    cells: list[dict[str, Candidate]] = [{} for _ in range(int(is_first.sum()))]
    for cell, candidate in zip(cell_of_row[rows].tolist(), map(Candidate, rows.tolist(), *columns), strict=True):
        cells[cell][candidate.estimator] = candidate
    return list(cells)


def _cells_by_question(headline: Table, analysis: Analysis | None) -> dict[tuple[str, str], _QuestionCells]:
    """Return the cells of each question and wave."""
    question_of = {outcome.name: outcome.question for outcome in analysis.outcomes} if analysis else {}
    questions: dict[tuple[str, str], _QuestionCells] = {}
    cells = zip(headline["outcome"].tolist(), headline["wave"].tolist(), headline["domain"].tolist(), strict=True)
    for position, (outcome, wave, label) in enumerate(cells):
        question_cells = questions.setdefault((question_of.get(outcome, outcome), wave), {})
        question_cells.setdefault(label, []).append(position)
    return questions


def _verdicts(
    ladder: Ladder, candidates: Sequence[Candidates], cells: _QuestionCells, whole: str, domains: Sequence[Domain]
) -> dict[int, _Verdict]:
    """Return the verdict on each cell of one question, by its position. `whole` labels the whole population."""
    merged = {label: merge_categories([candidates[position] for position in cells[label]]) for label in cells}
    p_values = {label: disagreement_in(ladder, merged[label]) for label in cells}
    reached = reach(p_values, whole, domains, ladder.fall_back_below)

    verdicts = {}
    for label, positions in cells.items():
        where, shuts_out = reached.get(label, ("", False))
        disputed = shuts_out or p_values[label] < ladder.fall_back_below
        disputed_elsewhere = where if shuts_out else ""
        shared_choice = choose(ladder, merged[label], p_values[label], disputed_elsewhere)

        for position in positions:
            choice = shared_choice
            if len(positions) > 1:
                alone = choose(ladder, candidates[position], p_values[label], disputed_elsewhere)
                choice = _for_category(shared_choice, alone)
            uses_b = choice.estimator not in ("", *FROM_A)
            caution = None
            if where and uses_b:
                caution = because(Code.SAMPLES_MAY_DISAGREE, f"the samples may disagree {where}")
            verdicts[position] = _Verdict(choice, disputed, caution)
    return verdicts


def _for_category(shared: Choice, alone: Choice) -> Choice:
    """Return a category's choice, from that of its whole question and the one that it would make alone."""
    # Its own remarks suit a category best. If no estimator serves all the categories, each takes what it can.
    if shared.estimator in ("", alone.estimator):
        return alone
    # A remark on cases may be about another category.
    remarks = without(shared.reason, Code.NO_CASES, Code.ONLY_CASES)
    return shared._replace(reason=combined(_SHARED_ESTIMATOR, remarks))


def _chosen_columns(estimates: Table, candidates: Sequence[Candidates], verdicts: Sequence[_Verdict]) -> Table:
    """Return the columns that come from each cell's chosen estimator. They are empty where there is none."""
    choices = [verdict.choice for verdict in verdicts]
    has_choice = np.array([choice.estimator != "" for choice in choices])
    rows = [
        cell[choice.estimator].row if choice.estimator else 0 for cell, choice in zip(candidates, choices, strict=True)
    ]

    columns: Table = {
        name: np.where(has_choice, estimates[name][rows], np.nan) for name in _ESTIMATOR_COLUMNS if name in estimates
    }
    cautions = estimates["caution"][rows]
    cautions[~has_choice] = None
    return columns | {
        "estimator": np.array([choice.estimator for choice in choices], dtype=object),
        "status": np.array([choice.status for choice in choices], dtype=object),
        "reason": reason_array(choice.reason for choice in choices),
        "disagreement_p": np.array([choice.disagreement_p for choice in choices]),
        "disputed": np.array([verdict.disputed for verdict in verdicts], dtype=bool),
        "caution": combined_elementwise(cautions, reason_array(verdict.caution for verdict in verdicts)),
    }


def _scale_to_sum_of_one(headline: Table, categories: list[int]) -> None:
    """Each category has an outcome model of its own, which leaves their sum a little off."""
    total = headline["estimate"][categories].sum()
    if total > 0:
        for name in ("estimate", "se", "ci_low", "ci_high"):
            headline[name][categories] /= total
        headline["ci_high"][categories] = np.minimum(headline["ci_high"][categories], 1)


def _whole_population_estimates(headline: Table) -> Floats:
    """Return, for each cell, its outcome's estimate for the whole population in the same wave."""
    keys = list(zip(headline["outcome"].tolist(), headline["wave"].tolist(), strict=True))
    whole_rows = np.flatnonzero(headline["grouping"] == "all").tolist()
    overall: Mapping[tuple[str, str], float] = {keys[row]: headline["estimate"][row] for row in whole_rows}
    return np.array([overall.get(key, np.nan) for key in keys])
