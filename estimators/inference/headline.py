"""Each cell's headline and its flag. It follows from the table of estimates alone, so a rerun can make it again."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.estimators.analysis import Analysis, Domain
from surveyblend.estimators.catalogue import FROM_A, POOLED
from surveyblend.estimators.inference.disagreement_reach import reach
from surveyblend.estimators.inference.ladder import Candidate, Choice, Ladder, choose, disagreement_in, merge_categories
from surveyblend.estimators.inference.reliability import lucky, reliability, too_wide
from surveyblend.estimators.numerics.arrays import Bools, Table
from surveyblend.estimators.reasons import (
    Code,
    Reasons,
    add_reason,
    because,
    combined,
    combined_elementwise,
    is_given,
    same_reason,
    without,
)

_OF_THE_CELL = ("outcome", "domain", "family", "n_probability", "n_nonprobability", "computed_by")
_OF_THE_ESTIMATOR = ("estimate", "se", "ci_low", "ci_high", "df", "weight", "rows_used")
LUCKY = because(Code.LUCKY, "it would be too imprecise to show had it come out at the whole population's prevalence")
_BOOTSTRAP = ("bootstrap_se", "bootstrap_failed")
Questions = dict[tuple[str, str], dict[str, list[int]]]  # by question and wave, then domain: the positions of its cells


def headlines(estimates: Table, ladder: Ladder, analysis: Analysis | None = None) -> Table:
    """A cell's rows of `estimates` must stand together. `analysis` tells which cells share a question, or rows."""
    starts = first_of_each_cell(estimates)
    table = {name: estimates[name][starts] for name in _OF_THE_CELL if name in estimates}
    known = {each.label: (each.grouping_name, each.wave) for each in analysis.domains} if analysis else {}
    places = np.array([known.get(label, ("all" * (label == "all"), "")) for label in table["domain"].tolist()], object)
    table["grouping"], table["wave"] = places.T
    cells, questions = _candidates(estimates, starts, ladder), _by_question(table, analysis)
    choices, doubts, table["disputed"] = _choices(ladder, cells, questions, analysis.domains if analysis else ())
    chosen = np.array(
        [cell[each.estimator].row if each.estimator else -1 for cell, each in zip(cells, choices, strict=True)]
    )
    for name in (*_OF_THE_ESTIMATOR, *_BOOTSTRAP):
        if name in estimates:
            table[name] = np.where(chosen < 0, np.nan, estimates[name][chosen])
    for name in ("estimator", "status", "reason"):
        table[name] = np.array([getattr(choice, name) for choice in choices], dtype=object)
    table["disagreement_p"] = np.array([choice.disagreement_p for choice in choices])
    cautions = estimates["caution"][chosen]
    cautions[chosen < 0] = None
    table["caution"] = combined_elementwise(cautions, doubts)
    for own in (own for by_domain in questions.values() for own in by_domain.values() if len(own) > 1):
        _sum_to_one(table, own)
    return flagged(table)


def first_of_each_cell(estimates: Table) -> Bools:
    outcome, domain = estimates["outcome"], estimates["domain"]
    return np.append(True, (outcome[1:] != outcome[:-1]) | (domain[1:] != domain[:-1]))


def _by_question(table: Table, analysis: Analysis | None) -> Questions:
    """An outcome that is no category is a question of its own."""
    question_of = {each.name: each.question for each in analysis.outcomes} if analysis else {}
    questions: Questions = {}
    cells = zip(*(table[name].tolist() for name in ("outcome", "wave", "domain")), strict=True)
    for at, (outcome, wave, label) in enumerate(cells):
        questions.setdefault((question_of.get(outcome) or outcome, wave), {}).setdefault(label, []).append(at)
    return questions


def _choices(
    ladder: Ladder, cells: list[dict[str, Candidate]], questions: Questions, domains: Sequence[Domain]
) -> tuple[list[Choice], Reasons, Bools]:
    """Also, for each cell, a disagreement nearby that calls for review, and whether one shuts Sample B out."""
    choices, doubts, disputed = dict[int, Choice](), same_reason(len(cells)), np.zeros(len(cells), dtype=bool)
    for (_, wave), by_domain in questions.items():
        merged = {
            label: merge_categories([cells[at] for at in own]) if len(own) > 1 else cells[own[0]]
            for label, own in by_domain.items()
        }
        p = {label: disagreement_in(ladder, cell) for label, cell in merged.items()}
        reached = reach(p, wave or "all", domains, ladder.fall_back_below)
        for label, own in by_domain.items():
            where, shuts_out = reached.get(label, ("", False))
            elsewhere = where if shuts_out else ""
            common = choose(ladder, merged[label], p[label], elsewhere)
            for at in own:
                # Its own remarks suit a category best, and where no entry serves them all, each takes what it can.
                alone = common if len(own) == 1 else choose(ladder, cells[at], p[label], elsewhere)
                choices[at] = alone if common.estimator in ("", alone.estimator) else _in_step(common)
                disputed[at] = shuts_out or p[label] < ladder.fall_back_below
                if where and choices[at].estimator not in ("", *FROM_A):
                    doubts[at] = because(Code.SAMPLES_MAY_DISAGREE, f"the samples may disagree {where}")
    return [choices[at] for at in range(len(cells))], doubts, disputed


def _in_step(common: Choice) -> Choice:
    """Without the last remark, which may tell of another category's cases."""
    passed = without(common.reason, Code.NO_CASES, Code.ONLY_CASES)
    return common._replace(
        reason=combined(because(Code.SHARED_ESTIMATOR, "the question's categories share one estimator"), passed)
    )


def _sum_to_one(table: Table, categories: list[int]) -> None:
    """Each category has an outcome model of its own, which leaves the sum a little off."""
    if (total := table["estimate"][categories].sum()) > 0:
        for name in ("estimate", "se", "ci_low", "ci_high"):
            table[name][categories] /= total
        table["ci_high"][categories] = np.minimum(table["ci_high"][categories], 1)


def flagged(headline: Table) -> Table:
    """With `reliability`. A caution turns `show` into `review`."""
    estimate, se, df, rows = (headline[name] for name in ("estimate", "se", "df", "rows_used"))
    prevalence, whole = headline["family"] == "binomial", headline["grouping"] == "all"
    flags, caution = reliability(estimate, se, df, rows, prevalence), headline["caution"].copy()
    # A posterior near 0 has a long tail, which its standard error does not show.
    wide = prevalence & too_wide(estimate, headline["ci_high"] - headline["ci_low"])
    flags[wide & np.isin(headline["estimator"], POOLED)] = "suppress"
    keys = list(zip(headline["outcome"].tolist(), headline["wave"].tolist(), strict=True))
    overall = {keys[at]: estimate[at] for at in np.flatnonzero(whole).tolist()}
    reference = np.array([overall.get(key, np.nan) for key in keys])
    reference[~prevalence | (flags != "show") | is_given(caution)] = np.nan
    add_reason(caution, lucky(estimate, se, df, rows, reference), LUCKY)
    flags[(flags == "show") & is_given(caution)] = "review"
    return headline | {"reliability": flags, "caution": caution}


def _candidates(estimates: Table, starts: Bools, ladder: Ladder) -> list[dict[str, Candidate]]:
    consulted, cell_of_row = ladder.consulted, starts.cumsum() - 1
    rows = np.array([row for row, name in enumerate(estimates["estimator"].tolist()) if name in consulted], dtype=int)
    cells: list[dict[str, Candidate]] = [{} for _ in range(int(starts.sum()))]
    columns = (estimates[name][rows].tolist() for name in Candidate._fields[1:])
    for cell, candidate in zip(cell_of_row[rows].tolist(), map(Candidate, rows.tolist(), *columns), strict=True):
        cells[cell][candidate.estimator] = candidate
    return cells


def disputed_outcomes(headline: Table, fall_back_below: float) -> list[str]:
    """Those on which the samples disagree in the whole population."""
    clashes = (headline["disagreement_p"] < fall_back_below) & (headline.get("grouping", headline["domain"]) == "all")
    clashes &= headline.get("disputed", True)  # an anchored headline allows for the disagreement
    return list(headline["outcome"][clashes])


def a_stands_alone(headline: Table, fall_back_below: float) -> Bools:
    """The cells in which a disagreement shuts Sample B out. Runs by 0.2.0 and earlier have no column for it."""
    if "disputed" in headline:
        return np.asarray(headline["disputed"], dtype=bool)
    disputed = set(disputed_outcomes(headline, fall_back_below))
    overall = np.array([outcome in disputed for outcome in headline["outcome"]], dtype=bool)
    return np.asarray(overall | (headline["disagreement_p"] < fall_back_below))
