"""Reads the study's variables from both samples, and gives each one type and one set of levels.

A variable comes from the files, or is *derived* from one that does, by `bands` or a `recode` (the study's `from` key
is `Variable.source`). `recoders` always holds Sample A's `Recoder` and then Sample B's, and a variable's readings are
in the same order. In a study without Sample A, a population table is in its place. Findings that concern both samples
go to the first recoder.
"""

from __future__ import annotations

import glob
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, suggestion
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.study.keys import Origin, Variable
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories, spell
from surveyblend.inputs.variables.levels import match_levels, with_missing_level
from surveyblend.inputs.variables.question_pairs import QuestionPair
from surveyblend.inputs.variables.recoding import Reading, Recoder
from surveyblend.inputs.variables.type_inference import distinct_if_few, looks_categorical

_FEWEST_DOUBTFUL_CODES = 3  # with two values, a number and a category give the same model


def read_variables(plan: Plan, recoders: Sequence[Recoder]) -> list[dict[str, Column]]:
    """Return Sample A's variables and Sample B's, by name.

    A variable that cannot be read is left out of both. A recoder's rules or findings then give the reason.
    """
    readings_by_name: dict[str, list[Reading]] = {}
    in_samples = [name for name in plan.variables if name not in plan.from_areas]
    derived_last = sorted(in_samples, key=lambda name: plan.variables[name].source is not None)
    for name in derived_last:
        variable = plan.variables[name]
        readings: list[Reading] = []
        with collecting(recoders[0].findings):
            if variable.source:
                sources = readings_by_name.get(plan.spellings[variable.source], [])
                readings = [derived(name, variable, source, recoders[side]) for side, source in enumerate(sources)]
            else:
                readings = _from_files(plan, name, recoders)
        if readings:
            readings_by_name[name] = [
                _with_missing_policy(name, variable, reading, recoder)
                for reading, recoder in zip(readings, recoders, strict=True)
            ]

    return [{name: pair[side].column for name, pair in readings_by_name.items()} for side in range(len(recoders))]


def _from_files(plan: Plan, name: str, recoders: Sequence[Recoder]) -> list[Reading]:
    """Return both samples' readings of a variable that is not derived; or none, if either cannot be read."""
    variable = plan.variables[name]
    recoder_a, recoder_b = recoders
    in_a = bool(variable.probability or recoder_a.table.find(name))
    if not in_a and not _is_in_b(plan, name, recoder_b.table):
        raise _no_such_column(plan, name, recoder_a.table, recoder_b.table)
    if not in_a and not plan.study.has_a:
        if name == plan.wave_variable:
            return _waves_of_b_alone(name, variable, recoders)
        _refuse_bands_without_source(plan, name, recoder_a.table)
    if name == plan.wave_variable:
        _refuse_unstacked_deliveries(plan, name, recoder_b.table)

    # Missing codes make missing values, which this policy would then refuse.
    further_advice = f', and variables.{name}.missing = "drop" or "impute"' if variable.missing == "error" else ""
    key_a = f"variables.{name}.{'probability' if plan.study.has_a else 'population'}"
    key_b = f"variables.{name}.nonprobability"
    origin_a = variable.probability or Origin()
    origin_b = variable.nonprobability or Origin()
    reading_a = recoder_a.read(name, origin_a, key_a, further_advice)
    reading_b = recoder_b.read(name, origin_b, key_b, further_advice)
    if reading_a is None or reading_b is None:
        return []

    questions = [recoder_a.question(name, origin_a, key_a), recoder_b.question(name, origin_b, key_b)]
    pair = QuestionPair(questions, recoders, reference_side=0 if plan.study.has_a else 1)
    readings = _with_one_type(plan, name, [reading_a, reading_b], pair, further_advice)
    pair.check([reading.column.values for reading in readings])
    recoder_b.references[name] = pair.reference_for_tables([reading_a, reading_b], readings)
    return readings


def _with_one_type(
    plan: Plan, name: str, readings: list[Reading], pair: QuestionPair, further_advice: str
) -> list[Reading]:
    """Return the readings as categories in both samples, or as numbers in both."""
    recoders = pair.recoders
    variable = plan.variables[name]
    type_is_open = not variable.type and not _bands_of(plan, name)
    categorical = bool(variable.type == "categorical" or variable.levels or variable.missing == "level")
    if type_is_open and not categorical:
        categorical = name in plan.groupings or any(looks_categorical(reading.column) for reading in readings)
    if categorical:
        return match_levels(name, pair.aligned(readings, as_numbers=False), recoders, variable.levels)

    readings = pair.as_numbers(readings, further_advice)
    if type_is_open and name in plan.plain_covariates and _has_few_whole_values(readings):
        message = (
            f'Variable "{name}" has few whole values, and is taken as numeric. If they are codes, set '
            f'variables.{name}.type = "categorical"; if not, "numeric" ends this warning.'
        )
        recoders[0].findings.append(Finding("warning", message, code="codes_taken_as_numbers", subject=name))
    return readings


def _bands_of(plan: Plan, name: str) -> dict[str, Variable]:
    """Return the variables that are bands of this one, by name."""
    return {
        band_name: variable
        for band_name, variable in plan.variables.items()
        if variable.source and variable.bands and plan.spellings[variable.source] == name
    }


def _has_few_whole_values(readings: list[Reading]) -> bool:
    values_by_sample = []
    for reading in readings:
        values = distinct_if_few(reading.numbers)
        if values is None:
            return False
        values_by_sample.append(values)

    distinct = distinct_if_few(np.concatenate(values_by_sample))
    if distinct is None or len(distinct) < _FEWEST_DOUBTFUL_CODES:
        return False
    return bool((distinct == np.round(distinct)).all())


def _is_in_b(plan: Plan, name: str, table_b: Table) -> bool:
    """Return whether the study says where Sample B holds the variable, or the file has a column of its name."""
    return bool(plan.variables[name].nonprobability or table_b.find(name))


def _no_such_column(plan: Plan, name: str, table_a: Table, table_b: Table) -> InputError:
    known_names = [*plan.study.variables, *table_a.header, *table_b.header]
    advice = suggestion(name, known_names) or " If it is a level, quote it."
    files = " or ".join(dict.fromkeys([table_a.file, table_b.file]))
    return InputError(f'The column "{name}" does not exist in {files}.{advice}')


def _refuse_bands_without_source(plan: Plan, name: str, population: Table) -> None:
    """Refuse a population table that has the bands but not the number. To name another column would not help."""
    for band_name, band in _bands_of(plan, name).items():
        if population.find(band_name) or band.population:
            raise InputError(
                f'{population.file} has "{band_name}" but not "{name}", so from and bands do not apply. '
                f"In their place, write variables.{band_name}.nonprobability = "
                f'{{ column = "{name}", recode = {{ "18-29" = "18..29", … }} }}.'
            )


def _refuse_unstacked_deliveries(plan: Plan, wave_variable: str, table_b: Table) -> None:
    """Refuse a pattern that reads only the newest delivery, if that has no waves. It was meant to read them all."""
    sample_b = plan.study.nonprobability
    newest_only = glob.has_magic(sample_b.path or "") and not sample_b.stack
    if newest_only and not _is_in_b(plan, wave_variable, table_b):
        raise InputError(
            f'{table_b.file} has no column "{wave_variable}". To read each delivery as a wave, set stack = true.'
        )


def _waves_of_b_alone(name: str, variable: Variable, recoders: Sequence[Recoder]) -> list[Reading]:
    """Return the waves where the population table has none. It counts as the first wave's, and the others borrow it."""
    population, recoder_b = recoders
    reading = recoder_b.read(name, variable.nonprobability or Origin(), f"variables.{name}.nonprobability")
    if reading is None:
        return []
    (reading,) = match_levels(name, [reading], [recoder_b], variable.levels)

    waves = as_categories(reading.column.values)
    first_with_rows = int((waves.counts() > 0).argmax())
    all_in_first = Categories(np.full(population.table.row_count, first_with_rows), waves.levels)
    return [Reading(replace(reading.column, values=all_in_first), reading.place), reading]


def derived(name: str, variable: Variable, source: Reading, recoder: Recoder) -> Reading:
    """Return one sample's reading of a variable that groups another, `source`, by bands or by a recode."""
    if variable.bands:
        return _banded(name, variable.bands, source, recoder)

    assert variable.recode
    key = f"variables.{name}"
    listed_codes = {code for codes in variable.recode.values() for code in codes}
    lists_the_missing_level = bool({"Missing", "(missing)"} & listed_codes)
    if not source.column.missing_level or lists_the_missing_level:
        return recoder.recoded(source, variable.recode, key)

    # The recode passes over the source's level for missing values. They stay a level, unless it has its own policy.
    answered = replace(source.column.without(source.column.unanswered()), missing_level=False)
    reading = recoder.recoded(replace(source, column=answered), variable.recode, key)
    return reading if variable.missing else with_missing_level(reading)


def _banded(name: str, edges: list[float], source: Reading, recoder: Recoder) -> Reading:
    """Return the band of each number. `edges` are the bands' lower ends, and the last band has no upper end."""
    if isinstance(source.column.values, Categories):
        raise InputError(f"variables.{name}.from must name a numeric variable.")
    numbers = source.numbers
    problem = f'a value below the first band of "{name}", {spell(edges[0])},'
    advice = "Add a lower band, or leave these rows out with keep. If it means no answer, list it in missing_codes."
    recoder.rules.append(Rule("between", source.place, numbers, problem, advice, allowed=(edges[0], LARGEST)))

    bands = np.searchsorted(edges, numbers, side="right") - 1
    codes = np.where(np.isnan(numbers), -1, bands).astype(np.int32)
    return source.refusing(numbers < edges[0], Column(Categories(codes, _band_labels(edges)), has_declared_order=True))


def _band_labels(edges: list[float]) -> tuple[str, ...]:
    """Return labels such as `18-29`, `30` and `31+`; or such as `18.5-<25`, unless every edge is whole."""
    all_whole = all(float(edge).is_integer() for edge in edges)
    labels = []
    for low, high in pairwise(edges):
        if not all_whole:
            labels.append(f"{spell(low)}-<{spell(high)}")
        elif high == low + 1:
            labels.append(spell(low))
        else:
            labels.append(f"{spell(low)}-{spell(high - 1)}")
    return (*labels, f"{spell(edges[-1])}+")


def _with_missing_policy(name: str, variable: Variable, reading: Reading, recoder: Recoder) -> Reading:
    """Return the reading under the policies "level" and "error". `Sample.in_use` applies "drop" and "impute"."""
    if variable.missing == "level":
        return with_missing_level(reading)
    if variable.missing == "error":
        values = reading.column.values
        or_level = ' or "level"' if isinstance(values, Categories) else ""
        advice = f'Fill them in, or set variables.{name}.missing = "drop"{or_level}, or "impute".'
        recoder.rules.append(Rule("present", reading.place, values, "a missing value", advice, excused=reading.refused))
    return reading
