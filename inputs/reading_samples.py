"""Reads a study's files into its `Samples`: the variables, the answers, the design and any population table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.design.columns import DesignColumns, read_design_columns
from surveyblend.inputs.design.ids_in_a import repeated_id_checks
from surveyblend.inputs.design.repeated_people import People, read_people
from surveyblend.inputs.outcomes.filters import Filters
from surveyblend.inputs.outcomes.reading import Answers, read_outcomes
from surveyblend.inputs.population.counting_once import count_cells_once
from surveyblend.inputs.population.overcounts import Overcount
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table, match_name
from surveyblend.inputs.sample_files import read_tables
from surveyblend.inputs.samples import Sample, Samples, wave_codes
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.keys import Side, Study
from surveyblend.inputs.study.plan import Plan, make_plan
from surveyblend.inputs.variables.areas import area_table, read_area_file
from surveyblend.inputs.variables.keep import evaluate_keep
from surveyblend.inputs.variables.reading import read_variables
from surveyblend.inputs.variables.recoding import Recoder


def read_samples(study: Study, sources: Mapping[str, Source], frames: Mapping[Side, pd.DataFrame]) -> Samples:
    """Return the study's samples. Most faults in the data are not raised, but left as rules and findings."""
    area_file = read_area_file(study, sources)
    plan = make_plan(study, area_file.header if area_file else ())
    areas = area_table(plan, area_file) if area_file else None
    study = plan.study
    tables = read_tables(plan, sources, frames)
    recoder_a = Recoder(tables.a, plan.expressions, findings=list(tables.a.findings))
    recoder_b = Recoder(tables.b, plan.expressions, findings=list(tables.b.findings))
    recoders = (recoder_a, recoder_b)
    _check_not_swapped(study, recoder_a, tables.b)

    overcounts: tuple[Overcount, ...] = ()
    if not study.has_a and not study.margins_only:
        overcounts = count_cells_once(plan, recoder_a, known_totals=[study.population_size])

    variables = read_variables(plan, recoders)
    if areas is not None:
        variables = [areas.joined_to(of_sample) for of_sample in variables]
        for of_sample, recoder in zip(variables, recoders, strict=True):
            recoder.rules += areas.rules_for(of_sample, recoder.table.file)
    variables_a, variables_b = variables
    answers = read_outcomes(study, recoders)
    keep_a, keep_b = evaluate_keep(plan, variables, recoders)
    among = Filters(plan, variables, (tables.a.row_count, tables.b.row_count), answers, recoder_a.findings).read()

    people = read_people(study.nonprobability, recoder_b, keep_b != 0, wave_codes(plan, variables_b))
    b = _sample_b(plan, recoder_b, variables_b, keep_b, answers, people)
    if study.margins_only:  # Sample B's rows carry the margins
        counts = np.ones(tables.b.row_count) if people.counts is None else people.counts.astype(float)
        design = DesignColumns(study.probability, numbers={"count": counts}, codes={})
        a = replace(b, side="probability", rules=(), people=None)
    else:
        design = read_design_columns(study.probability, recoder_a, keep_a == 0)
        a = _sample_a(plan, recoder_a, variables_a, keep_a, answers, design)
        recoder_a.cross_checks += repeated_id_checks(design, tables.a, a.kept, wave_codes(plan, variables_a))

    findings = recoder_a.findings + recoder_b.findings + (areas.recoder.findings if areas else [])
    cross_checks = recoder_a.cross_checks + recoder_b.cross_checks
    population = None
    if study.population and (study.has_a or study.margins_only):
        weights = design.weights_if_read if study.has_a else None
        total_of_weights = None if weights is None else float(weights.sum())
        population = Population(plan, sources, variables_b, total_of_weights, recoder_b.references, areas).read()
        overcounts = population.overcounts
        findings += population.findings
        cross_checks += [check for recoder in population.recoders for check in recoder.cross_checks]

    distinct_findings = tuple(dict.fromkeys(findings))
    return Samples(
        plan,
        sources,
        a,
        b,
        tuple(answers),
        among,
        design,
        distinct_findings,
        population,
        tuple(cross_checks),
        unused_in_a=tables.unused_in_a,
        overcounts=overcounts,
        areas=areas,
    )


def _check_not_swapped(study: Study, recoder_a: Recoder, table_b: Table) -> None:
    names = column_names(study.probability.weight)
    a_has_none = not any(recoder_a.table.find(name) for name in names)
    b_has_all = all(match_name(name, table_b.header, table_b.file) for name in names)
    if study.has_a and a_has_none and b_has_all:
        recoder_a.report("error", f'Only {table_b.file} has the weight "{names[0]}". Are the two files swapped?')


def _sample_a(
    plan: Plan,
    recoder: Recoder,
    variables: dict[str, Column],
    keep: Floats,
    answers: list[Answers],
    design: DesignColumns,
) -> Sample:
    """`keep` is 1 for a row that meets the study's conditions, 0 for one that does not, and NaN if that is unknown."""
    kept = keep != 0
    predictors = [outcome.a for outcome in answers if outcome.a is not None]
    weights = design.weights_if_read
    if weights is not None:
        kept &= weights != 0
        predictors.append(weights)

    return Sample(
        side="probability",
        table=recoder.table,
        variables=variables,
        in_population=keep != 0,
        kept=kept,
        undecided=np.isnan(keep),
        rules=recoder.named_rules(),
        only_sources=_only_sources(plan),
        # Sample A keeps every row that it can: without them its own estimate would describe other people.
        to_fill=plan.with_policy("drop", "impute"),
        answers_and_weights=tuple(predictors),
        design_columns=(*design.codes.values(), *design.numbers.values()),
    )


def _sample_b(
    plan: Plan, recoder: Recoder, variables: dict[str, Column], keep: Floats, answers: list[Answers], people: People
) -> Sample:
    kept = (keep != 0) & ~people.repeats
    if people.counts is not None:
        kept &= people.counts != 0

    return Sample(
        side="nonprobability",
        table=recoder.table,
        variables=variables,
        in_population=keep != 0,
        kept=kept,
        undecided=np.isnan(keep),
        rules=recoder.named_rules(),
        only_sources=_only_sources(plan),
        to_fill=plan.with_policy("impute"),
        answers_and_weights=tuple(outcome.b for outcome in answers),
        design_columns=() if people.clusters is None else (people.clusters.astype(float),),
        people=people,
    )


def _only_sources(plan: Plan) -> frozenset[str]:
    """The plan leaves a file's variable with no `missing` policy only if those derived from it cover its gaps."""
    return frozenset(name for name, variable in plan.variables.items() if not variable.missing and not variable.source)
