"""Builds the multilevel model's layout for each outcome of the study.

Its terms are those of `multilevel.terms`, or by default those of the outcome's model and the area variables. The terms
of every grouping are always added: without them a domain could not differ from its prediction, and its interval would
not say so. Outcomes with the same formula share one layout.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.multilevel.arrangement import arrange
from surveyblend.estimators.multilevel.layout import Census, Layout
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs import limits
from surveyblend.inputs.multilevel.census import CensusCells, census_cells
from surveyblend.inputs.multilevel.patterns import crossed, find_patterns
from surveyblend.inputs.multilevel.terms import TermBuilder
from surveyblend.inputs.population.known_sizes import defining_names
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.language.formula import Formula, Term


def build_layouts(samples: Samples, analysis: Analysis, findings: list[Finding]) -> dict[str, Layout]:
    """Return each outcome's layout, by its key in the study; nothing if the study has no `[multilevel]`."""
    study = samples.plan.study
    if study.multilevel is None:
        return {}

    cells = census_cells(samples, analysis.domains, findings)
    formula_of = {key: study.multilevel.terms or study.outcome_formula(key) for key in study.outcomes}
    by_formula = {
        text: _layout(samples, analysis, samples.plan.formulas[text], cells, findings)
        for text in dict.fromkeys(formula_of.values())
    }
    return {key: by_formula[text] for key, text in formula_of.items()}


def _layout(
    samples: Samples, analysis: Analysis, formula: Formula, cells: CensusCells | None, findings: list[Finding]
) -> Layout:
    plan = samples.plan
    assert plan.study.multilevel is not None
    formula_terms = _terms_that_cells_allow(samples, formula, cells, findings)
    area_variables = [] if plan.study.multilevel.terms else plan.area_covariates
    area_variables = [name for name in area_variables if cells is None or name in cells.variables]

    names = {*area_variables, *(name for term in formula_terms for name in _variables_of(samples, term))}
    names |= {name for entry in plan.study.domains for name in defining_names(plan, entry)}
    if cells is None or plan.area_variable in cells.variables:
        names |= {plan.area_variable} if plan.area_variable else set()

    in_a = samples.a.in_use
    in_b = samples.b.in_use
    files = [in_b.variables, in_a.variables, *([cells.variables] if cells else [])]
    lengths = [len(in_b.rows), len(in_a.rows), *([len(cells.count)] if cells else [])]
    patterns = find_patterns(names, files, lengths)
    pattern_b, pattern_in_use_a, *pattern_of_cells = patterns.of_rows

    sampled = np.append(pattern_b, pattern_in_use_a) if plan.study.has_a else pattern_b
    builder = TermBuilder(plan, patterns, np.bincount(sampled, minlength=patterns.count).astype(float))
    for term in formula_terms:
        builder.add_formula_term(term)
    grouping_names = {domain.grouping_number: domain.grouping_name for domain in analysis.domains}
    terms_of_grouping = {
        grouping_names[number]: builder.add_grouping(entry)
        for number, entry in enumerate(plan.study.domains, start=1)
        if number in grouping_names
    }
    # What is known of an area does not tell all about it, so the area has an effect of its own too.
    for name in [plan.area_variable, *area_variables] if area_variables else []:
        builder.add_variable(name or "")
    builder.add_ranks()

    pattern_a = np.zeros(samples.a.table.row_count, dtype=np.intp)
    pattern_a[in_a.rows] = pattern_in_use_a
    sources, source_b = _sources(samples)
    census = None if cells is None else Census(pattern_of_cells[0], cells.count, cells.cells_of_domain, cells.described)
    layout = Layout(tuple(builder.terms), pattern_a, pattern_b, source_b, sources, census, terms_of_grouping)
    _require_manageable(layout)
    return layout


def _variables_of(samples: Samples, term: Term) -> list[str]:
    return [samples.plan.spellings[name] for ingredient in term for name in ingredient.expression.names]


def _terms_that_cells_allow(
    samples: Samples, formula: Formula, cells: CensusCells | None, findings: list[Finding]
) -> Sequence[Term]:
    """Return the formula's terms, less any default one with a variable that the cells lack. Refuse a stated one."""
    if cells is None:
        return formula.terms
    absent = sorted({name for term in formula.terms for name in _variables_of(samples, term)} - {*cells.variables})
    if not absent:
        return formula.terms

    listed = first_few(f'"{name}"' for name in absent)
    multilevel = samples.plan.study.multilevel
    if multilevel and multilevel.terms:
        raise InputError(
            f"multilevel.terms names {listed}, which {cells.file} lacks, so the cells have no predictions. "
            "Take it out of the terms, or add it to the cells."
        )
    message = (
        f"{cells.file} lacks {listed}, so the multilevel model leaves that out. "
        "To end this warning, name its terms in multilevel.terms."
    )
    findings.append(Finding("warning", message, code="multilevel_leaves_out_terms", subject=absent[0]))
    return [term for term in formula.terms if not set(_variables_of(samples, term)).intersection(absent)]


def _sources(samples: Samples) -> tuple[tuple[str, ...], Ints]:
    """Return the names of Sample B's sources, and the position among them of each row in use."""
    rows = samples.b.in_use.rows
    if samples.b.people is None or samples.b.people.sources is None:
        return ("",), np.zeros(len(rows), dtype=np.intp)

    sources = samples.b.people.sources
    codes = sources.codes[rows]
    names = tuple(sources.levels[code] for code in np.unique(codes))
    limits.require(len(names), limits.SOURCES, "nonprobability.source, levels", "It names the panel of each row.")
    return names, crossed([codes], len(rows))


def _require_manageable(layout: Layout) -> None:
    """Effects that lie within areas are cheap, however many. The others make one dense matrix."""
    arrangement = arrange(layout.terms)
    dense_width = arrangement.width - (arrangement.block_count - 1) * arrangement.block_width
    advice = "The model has two large terms that cut across each other. Group the levels of one, or drop it."
    set_count = 2 + len(layout.sources)
    limits.require(set_count * dense_width, limits.MULTILEVEL_EFFECTS, "multilevel, effects that cut across", advice)
