"""The study's outcomes in both samples, as numbers in their family's range."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import SIDES, Origin, Outcome, Study
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories, fold, level_key
from surveyblend.inputs.values.codes import bare_key
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.levels import match_levels
from surveyblend.inputs.variables.recoding import Reading, Recoder

YES_OR_NO = {**dict.fromkeys(("yes", "y", "true", "t"), "1"), **dict.fromkeys(("no", "n", "false", "f"), "0")}


@dataclass(frozen=True)
class Answers:
    """A categorical outcome gives one of these for each category."""

    name: str
    entry: str  # its key in the study
    family: str
    a: Floats | None
    b: Floats
    title: str = ""  # as the files have it
    weights: Floats | None = None  # Sample A's for this outcome, if it has its own


def read_outcomes(study: Study, recoders: Sequence[Recoder]) -> list[Answers]:
    answers: list[Answers] = []
    for name, outcome in study.outcomes.items():
        with collecting(recoders[0].findings):
            answers += _read(name, outcome, recoders)
    if len({each.name for each in answers}) < len(answers):
        recoders[0].say("error", "An outcome has the same name as a category of another. Rename it.")
    return answers


def _read(name: str, outcome: Outcome, recoders: Sequence[Recoder]) -> Iterator[Answers]:
    in_a = bool(outcome.probability) or (outcome.probability is None and bool(recoders[0].table.find(name)))
    if not in_a and outcome.probability is None:
        recoders[0].say(
            "warning",
            f'{recoders[0].table.file} has no column "{name}", so this outcome rests on Sample B alone. '
            f"Name its column in outcomes.{name}.probability, or set that to false.",
        )
    sides, recoders = (SIDES, recoders) if in_a else (SIDES[1:], recoders[1:])
    found = [
        recoder.read(name, getattr(outcome, side) or Origin(), f"outcomes.{name}.{side}")
        for side, recoder in zip(sides, recoders, strict=True)
    ]
    readings = [reading for reading in found if reading]
    if outcome.weight and not in_a:
        raise InputError(f"outcomes.{name}.weight is a column of Sample A, so it needs answers there.")
    title = next((each.column.title for each in readings if each.column.title), "")
    for answers in _as_answers(name, outcome, found, recoders):
        answers = replace(answers, title=title)
        yield _with_own_weights(answers, outcome.weight, recoders[0]) if outcome.weight else answers


def _with_own_weights(answers: Answers, name: str, recoder: Recoder) -> Answers:
    """A blank weight is that of somebody who was not interviewed again."""
    if not (reading := recoder.stored(name)) or answers.a is None:
        return answers
    reading = recoder.numeric(reading)
    place, weights, advice = reading.place, reading.numbers, "A weight of 0 leaves the answer out."
    recoder.rules += [
        Rule(
            "present", place, weights, f'an answer to "{answers.entry}" with no weight', advice, (), np.isnan(answers.a)
        ),
        Rule("between", place, weights, "a negative weight", "Weights must be zero or more.", (0, LARGEST)),
    ]
    weights = np.where((weights > 0) & (weights <= LARGEST), weights, 0)
    return replace(answers, a=np.where(weights > 0, answers.a, np.nan), weights=weights)


def _as_answers(
    name: str, outcome: Outcome, found: list[Reading | None], recoders: Sequence[Recoder]
) -> Iterator[Answers]:
    readings, in_a = [reading for reading in found if reading], len(found) == 2
    if outcome.family != "categorical":
        values = [_numbers(outcome, each, recoder) for each, recoder in zip(found, recoders, strict=True) if each]
        if len(readings) == len(found):
            yield Answers(name, name, outcome.family, values[0] if in_a else None, values[-1])
    elif len(readings) == len(found):
        yield from _categories(name, match_levels(name, readings, recoders), recoders[0])


def _numbers(outcome: Outcome, reading: Reading, recoder: Recoder) -> Floats:
    place = reading.place
    if outcome.family == "binomial":
        return _binary(reading, recoder)
    reading = recoder.numeric(reading)
    recoder.warn_of_suspect_codes(reading)
    numbers, advice = reading.numbers, "Correct them, or list them in missing_codes."
    if outcome.family == "poisson":
        recoder.rules.append(Rule("between", place, numbers, "a negative count", advice, (0, LARGEST)))
    if outcome.family == "gamma":
        recoder.rules.append(Rule("between", place, numbers, "a negative amount", advice, (0, LARGEST)))
    if outcome.range:
        recoder.rules.append(Rule("between", place, numbers, "a value outside its range", advice, outcome.range))
    return numbers


def _binary(reading: Reading, recoder: Recoder) -> Floats:
    column = reading.column.as_codes()
    advice = "Say which codes are cases, as in recode = { 1 = [1], 0 = [2] }, and list the rest in missing_codes."
    said = {code: YES_OR_NO.get(bare_key(label)) for code, label in column.labels.items()}
    if {"0", "1"} <= set(said.values()):
        stored = as_categories(column.values)
        blank = [level.casefold() in MISSING_WORDS for level in stored.levels]
        meant = [said.get(level_key(level)) for level in stored.levels]
        allowed_codes = [at for at, each in enumerate(meant) if each or blank[at]]
        problem, advice = "a value that is neither yes nor no", "List it in missing_codes, or use recode."
        recoder.rules.append(
            Rule("in_set", reading.place, stored, problem, advice, allowed_codes, labels=column.labels)
        )
        return Column(stored.renamed(meant)).numbers()
    if any(said.get(code) not in (None, code) for code in ("0", "1")):
        recoder.say("error", f"{reading.place}: by its labels, 1 is not yes or 0 is not no. {advice}")
    if isinstance(column.values, Categories):
        named = column.values.renamed([YES_OR_NO.get(fold(level), level) for level in column.values.levels])
        column = replace(column, values=named)
        marks = np.isnan(column.level_numbers) & ~column.words
        allowed: Sequence[float] = np.flatnonzero(np.isin(column.level_numbers, (0, 1)) | marks).tolist()
    else:
        allowed = (0, 1)
    recoder.rules.append(
        Rule(
            "in_set", reading.place, column.values, "a value that is not 0 or 1", advice, allowed, labels=column.labels
        )
    )
    return column.numbers()


def _categories(name: str, readings: list[Reading], recoder: Recoder) -> Iterator[Answers]:
    samples = [as_categories(reading.column.values) for reading in readings]
    levels = samples[0].levels
    limits.require(len(levels), 100, f"outcomes.{name}, categories", "Group them with recode.")
    if not levels:
        recoder.say("warning", f'The outcome "{name}" is missing in every row, so it has no categories.')
        blanks = [np.full(len(sample), np.nan) for sample in samples]
        yield Answers(name, name, "binomial", blanks[0] if len(blanks) == 2 else None, blanks[-1])
        return
    present = np.array([sample.counts() > 0 for sample in samples])
    if alone := [f'"{levels[level]}"' for level in np.flatnonzero(present.any(axis=0) & ~present.all(axis=0))]:
        # Two codings of one question would otherwise give each category a prevalence of zero in one sample.
        miscoded = bool((present & ~present.all(axis=0)).any(axis=1).all())
        message = f'The outcome "{name}" has categories that only one sample has. If they are coded apart, use recode.'
        recoder.findings.append(Finding("error" if miscoded else "warning", message, first_few(alone)))
    for position, level in enumerate(levels):
        values = [np.where(sample.codes < 0, np.nan, sample.codes == position) for sample in samples]
        yield Answers(f"{name}={level}", name, "binomial", values[0] if len(values) == 2 else None, values[-1])
