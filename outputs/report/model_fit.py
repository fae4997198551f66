"""What the report shows of how the multilevel model fits: direct against modelled estimates, and each term's size.

A direct estimate is Sample A's own, `Hajek`. A term's size is the standard deviation of its effects.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.outputs.report.bias import Figure, Scatter, scatter_of
from surveyblend.outputs.tables.appraisal import model_fit_table

_UNIT_BY_FAMILY = {"binomial": "logits", "gaussian": "the outcome's own units"}


class TermRow(NamedTuple):
    """One term's size in the truth, and in the bias of each source."""

    term: str
    effects: int
    sizes: list[Figure]


class FitSection(NamedTuple):
    """All that is shown of one outcome's model."""

    name: str
    unit: str
    agreement: list[Any]  # the outcome's rows of `model_fit_table`
    headings: list[str]  # of the columns of sizes
    terms: list[TermRow]
    scatter: Scatter | None


def fit_sections(tables: Mapping[str, pd.DataFrame]) -> list[FitSection]:
    """Return a section for each outcome that the multilevel model has figures for."""
    estimates = tables["estimates"].dropna(subset="estimate")
    agreement = model_fit_table(tables["headline"], estimates)
    all_terms = tables["terms"].dropna(subset="estimate")

    sections = []
    for outcome, modelled in estimates[estimates["estimator"] == MULTILEVEL.name].groupby("outcome", sort=False):
        family = modelled["family"].iloc[0]
        direct = estimates[(estimates["outcome"] == outcome) & (estimates["estimator"] == HAJEK.name)]
        terms = all_terms[all_terms["outcome"] == outcome]
        section = FitSection(
            name=str(outcome),
            unit=_UNIT_BY_FAMILY.get(family, "natural logarithms"),
            agreement=list(agreement[agreement["outcome"] == outcome].itertuples()),
            headings=list(dict.fromkeys(map(_heading, terms.itertuples()))),
            terms=[_term_row(str(name), parts) for name, parts in terms.groupby("term", sort=False)],
            scatter=scatter_of(direct, modelled, family),
        )
        sections.append(section)
    return sections


def _heading(term: Any) -> str:
    if term.part == "truth":
        return "In the truth"
    return f"In the bias of {term.source or 'Sample B'}"


def _term_row(name: str, parts: pd.DataFrame) -> TermRow:
    return TermRow(name, int(parts["effects"].iloc[0]), [_size(part) for part in parts.itertuples()])


def _size(part: Any) -> Figure:
    if pd.notna(part.slope):
        return Figure(f"slope {_short(part.slope)}", f"SE {_short(part.slope_se)}")
    return Figure(_short(part.estimate), f"{_short(part.ci_low)} to {_short(part.ci_high)}")


def _short(size: float) -> str:
    """Return two significant digits, without an exponent."""
    return f"{float(f'{size:.2g}'):,.10g}"
