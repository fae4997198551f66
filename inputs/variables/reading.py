"""The study's variables in both samples, each with one type and one set of levels."""

from __future__ import annotations

import glob
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from surveyblend.errors import InputError, collecting, suggestion
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.study.keys import SIDES, Origin, Variable
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories, spell
from surveyblend.inputs.variables.levels import match_levels, with_missing_level
from surveyblend.inputs.variables.recoding import Reading, Recoder
from surveyblend.inputs.variables.type_inference import distinct_if_few, looks_categorical


def read_variables(plan: Plan, recoders: Sequence[Recoder]) -> dict[str, list[Reading]]:
    """A variable that cannot be read is left out; its recoder then holds the reason."""
    variables: dict[str, list[Reading]] = {}
    for name, variable in sorted(plan.variables.items(), key=lambda item: item[1].source is not None):
        readings: list[Reading] = []
        with collecting(recoders[0].findings):
            if variable.source:
                sources = variables.get(plan.spellings[variable.source], [])
                readings = [derived(name, variable, *each) for each in zip(sources, recoders, strict=False)]
            else:
                readings = _typed(plan, name, variable, recoders)
        if readings:
            variables[name] = [_with_policy(name, variable, *each) for each in zip(readings, recoders, strict=True)]
    return variables


def _typed(plan: Plan, name: str, variable: Variable, recoders: Sequence[Recoder]) -> list[Reading]:
    a, b = (recoder.table for recoder in recoders)
    if not (variable.probability or variable.nonprobability or a.find(name) or b.find(name)):
        advice = suggestion(name, [*plan.study.variables, *a.header, *b.header]) or " If it is a level, quote it."
        files = " or ".join(dict.fromkeys([a.file, b.file]))
        raise InputError(f'The column "{name}" does not exist in {files}.{advice}')
    if name == plan.wave_variable and not plan.study.has_a and not (variable.probability or a.find(name)):
        return _of_any_wave(name, variable, recoders)
    _advise_on_absent(plan, name, variable, a, b)
    keys = ("probability" if plan.study.has_a else "population", "nonprobability")
    then = f', and variables.{name}.missing = "drop" or "impute"' * (variable.missing == "error")
    found = [
        recoder.read(name, getattr(variable, side) or Origin(), f"variables.{name}.{key}", then)
        for side, key, recoder in zip(SIDES, keys, recoders, strict=True)
    ]
    readings = [reading for reading in found if reading]
    if len(readings) < len(found):
        return []
    banded = any(each.source and each.bands and plan.spellings[each.source] == name for each in plan.variables.values())
    categorical = variable.type == "categorical" or variable.levels or variable.missing == "level"
    if not variable.type and not banded:
        categorical = categorical or name in plan.groupings or any(looks_categorical(each.column) for each in readings)
    if categorical:
        return match_levels(name, readings, recoders, variable.levels)
    readings = [recoder.numeric(reading) for reading, recoder in zip(readings, recoders, strict=True)]
    for reading, recoder in zip(readings, recoders, strict=True):
        recoder.warn_of_suspect_codes(reading, then)
    if not variable.type and not banded and name in plan.plain_covariates and _few_whole_numbers(readings):
        recoders[0].say(
            "warning",
            f'Variable "{name}" has few whole values, and is taken as numeric. If they are codes, set '
            f'variables.{name}.type = "categorical"; if not, "numeric" ends this warning.',
        )
    return readings


def _advise_on_absent(plan: Plan, name: str, variable: Variable, a: Table, b: Table) -> None:
    """Where the usual advice, to name another column, would lead nowhere."""
    if not plan.study.has_a and not (variable.probability or a.find(name)):
        for band, own in plan.variables.items():
            if own.bands and plan.spellings[own.source or ""] == name and (a.find(band) or own.population):
                raise InputError(
                    f'{a.file} has "{band}" but not "{name}", so from and bands do not apply. In their place, write '
                    f'variables.{band}.nonprobability = {{ column = "{name}", recode = {{ "18-29" = "18..29", … }} }}.'
                )
    sample = plan.study.nonprobability
    newest_only = glob.has_magic(sample.path or "") and not sample.stack
    if name == plan.wave_variable and newest_only and not (variable.nonprobability or b.find(name)):
        raise InputError(f'{b.file} has no column "{name}". To read each delivery as a wave, set stack = true.')


def _of_any_wave(name: str, variable: Variable, recoders: Sequence[Recoder]) -> list[Reading]:
    """A population table without the wave counts as one wave's, and the others borrow it."""
    if (
        reading := recoders[1].read(name, variable.nonprobability or Origin(), f"variables.{name}.nonprobability")
    ) is None:
        return []
    (reading,) = match_levels(name, [reading], recoders[1:], variable.levels)
    waves = as_categories(reading.column.values)
    first = Categories(np.full(recoders[0].table.length, int(waves.counts().astype(bool).argmax())), waves.levels)
    return [Reading(replace(reading.column, values=first), reading.place), reading]


def _few_whole_numbers(readings: list[Reading]) -> bool:
    own = [few for reading in readings if (few := distinct_if_few(reading.numbers)) is not None]
    distinct = distinct_if_few(np.concatenate(own)) if len(own) == len(readings) else None
    return distinct is not None and len(distinct) >= 3 and bool((distinct == np.round(distinct)).all())


def derived(name: str, variable: Variable, source: Reading, recoder: Recoder) -> Reading:
    if variable.bands:
        return _banded(name, variable.bands, source, recoder)
    assert variable.recode
    listed = {code for codes in variable.recode.values() for code in codes}
    if not source.column.missing_level or {"Missing", "(missing)"} & listed:
        return recoder.recoded(source, variable.recode, f"variables.{name}")
    answered = replace(source.column.without(source.column.unanswered()), missing_level=False)
    reading = recoder.recoded(replace(source, column=answered), variable.recode, f"variables.{name}")
    return reading if variable.missing else with_missing_level(reading)


def _banded(name: str, edges: list[float], source: Reading, recoder: Recoder) -> Reading:
    if isinstance(source.column.values, Categories):
        raise InputError(f"variables.{name}.from must name a numeric variable.")
    numbers = source.numbers
    problem = f'a value below the first band of "{name}", {spell(edges[0])},'
    advice = "Add a lower band, or leave these rows out with keep."
    recoder.rules.append(Rule("between", source.place, numbers, problem, advice, (edges[0], LARGEST)))
    whole = all(edge.is_integer() for edge in map(float, edges))
    labels = [*(_band_label(low, high, whole) for low, high in pairwise(edges)), f"{spell(edges[-1])}+"]
    codes = np.where(np.isnan(numbers), -1, np.searchsorted(edges, numbers, side="right") - 1).astype(np.int32)
    return source.refusing(numbers < edges[0], Column(Categories(codes, tuple(labels)), declared=True))


def _band_label(low: float, high: float, whole: bool) -> str:
    if not whole:
        return f"{spell(low)}-<{spell(high)}"
    return spell(low) if high == low + 1 else f"{spell(low)}-{spell(high - 1)}"


def _with_policy(name: str, variable: Variable, reading: Reading, recoder: Recoder) -> Reading:
    if variable.missing == "error":
        level = ' or "level"' if isinstance(reading.column.values, Categories) else ""
        advice = f'Fill them in, or set variables.{name}.missing = "drop"{level}, or "impute".'
        values = reading.column.values
        recoder.rules.append(Rule("present", reading.place, values, "a missing value", advice, excused=reading.refused))
    return with_missing_level(reading) if variable.missing == "level" else reading
