"""Reads the study's outcomes from both samples, as numbers in their family's range.

A binomial outcome becomes 0 and 1. A categorical one becomes a binomial outcome for each category. Faulty values are
not raised, but left as rules with the file's `Recoder`. `recoders` holds Sample A's and then Sample B's, and the first
takes the findings that concern both samples.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, collecting, first_few
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs import limits
from surveyblend.inputs.design.combined_columns import multiplied
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.column_lists import Columns, column_names
from surveyblend.inputs.study.keys import Origin, Outcome, Study
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories, fold, level_key
from surveyblend.inputs.values.codes import bare_key
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.advice import ONLY_IF_NO_ANSWER
from surveyblend.inputs.variables.levels import match_levels
from surveyblend.inputs.variables.question_pairs import QuestionPair
from surveyblend.inputs.variables.recoding import Reading, Recoder

YES_OR_NO = {"yes": "1", "y": "1", "true": "1", "t": "1", "no": "0", "n": "0", "false": "0", "f": "0"}

# It names no codes, since an example that is copied could swap the cases and the others.
_ADVICE_TO_RECODE = f"Sort every answer into recode = {{ 1 = [CASES], 0 = [OTHERS] }}. {ONLY_IF_NO_ANSWER}"
_MOST_CATEGORIES = 100
_PROBLEM_IF_NEGATIVE = {"poisson": "a negative count", "gamma": "a negative amount"}  # by family


@dataclass(frozen=True)
class Answers:
    """One outcome on every row of both files, with NaN for no answer. A categorical outcome has one a category."""

    name: str  # the entry, or `entry=category`
    entry: str  # its key in the study
    family: str
    a: Floats | None  # None if only Sample B has the outcome
    b: Floats
    title: str = ""  # the question's text, as the files have it
    weights: Floats | None = None  # Sample A's weights for this outcome, if it has its own
    category: str | None = None


def read_outcomes(study: Study, recoders: Sequence[Recoder]) -> list[Answers]:
    """Return the answers to each outcome, in the study's order. One that cannot be read is left out."""
    all_answers: list[Answers] = []
    for name, outcome in study.outcomes.items():
        with collecting(recoders[0].findings):
            all_answers += _read_outcome(name, outcome, recoders)

    if len({answers.name for answers in all_answers}) < len(all_answers):
        recoders[0].report("error", "An outcome has the same name as a category of another. Rename it.")
    return all_answers


def _read_outcome(name: str, outcome: Outcome, recoders: Sequence[Recoder]) -> Iterator[Answers]:
    recoder_a, recoder_b = recoders
    in_a = _is_in_a(name, outcome, recoder_a)

    # From here on, each list has an entry for each sample that has the outcome. Sample B's is the last.
    recoders = [recoder_a, recoder_b] if in_a else [recoder_b]
    questions = [recoder_b.question(name, outcome.nonprobability or Origin(), f"outcomes.{name}.nonprobability")]
    if in_a:
        questions.insert(0, recoder_a.question(name, outcome.probability or Origin(), f"outcomes.{name}.probability"))
    attempts = [
        recoder.read(name, question.origin, question.key) for recoder, question in zip(recoders, questions, strict=True)
    ]
    if outcome.weight and not in_a:
        raise InputError(f"outcomes.{name}.weight is a column of Sample A, so it needs answers there.")

    title = next((reading.column.title for reading in attempts if reading and reading.column.title), "")
    for answers in _as_answers(name, outcome, attempts, QuestionPair(questions, recoders)):
        answers = replace(answers, title=title)
        yield _with_follow_up_weights(answers, outcome.weight, recoder_a) if outcome.weight else answers


def _is_in_a(name: str, outcome: Outcome, recoder_a: Recoder) -> bool:
    """Return whether Sample A has the outcome. Warn if it has not, unless the study says so."""
    if outcome.probability is not None:
        return outcome.probability is not False
    if recoder_a.table.find(name):
        return True

    message = (
        f'{recoder_a.table.file} has no column "{name}", so this outcome rests on Sample B alone. '
        f"Name its column in outcomes.{name}.probability, or set that to false."
    )
    recoder_a.findings.append(Finding("warning", message, code="outcome_only_in_b", subject=name))
    return False


def _as_answers(name: str, outcome: Outcome, attempts: Sequence[Reading | None], pair: QuestionPair) -> list[Answers]:
    """Return the outcome's answers; or none, if an attempt to read a sample's column gave None."""
    readings = [reading for reading in attempts if reading]
    if len(readings) < len(attempts):
        # A column gets its rules even if the other sample's is absent, so that every problem is reported at once.
        for question, recoder, reading in zip(pair.questions, pair.recoders, attempts, strict=True):
            if reading and outcome.family != "categorical":
                _as_numbers(outcome, [reading], QuestionPair([question], [recoder]))
        return []

    if outcome.family == "categorical":
        readings = match_levels(name, pair.aligned(readings, as_numbers=False), pair.recoders)
        pair.check([reading.column.values for reading in readings])
        return _by_category(name, readings, pair.recoders[0])

    values = _as_numbers(outcome, readings, pair)
    pair.check(values)
    return [_answers(name, outcome.family, values)]


def _answers(entry: str, family: str, values: Sequence[Floats], category: str | None = None) -> Answers:
    """`values` are Sample A's and Sample B's, or Sample B's alone."""
    return Answers(
        name=entry if category is None else f"{entry}={category}",
        entry=entry,
        family=family,
        a=values[0] if len(values) == 2 else None,
        b=values[-1],
        category=category,
    )


def _with_follow_up_weights(answers: Answers, columns: Columns, recoder_a: Recoder) -> Answers:
    """Return the answers with their own weights in Sample A. A blank weight is somebody's who was not reached again."""
    attempts = [recoder_a.read_column(name) for name in column_names(columns)]
    readings = [reading for reading in attempts if reading]
    if len(readings) < len(attempts) or answers.a is None:
        return answers

    unanswered = np.isnan(answers.a)
    weights = multiplied([_follow_up_factor(reading, answers.entry, unanswered, recoder_a) for reading in readings])
    usable = (weights > 0) & (weights <= LARGEST)
    return replace(answers, a=np.where(usable, answers.a, np.nan), weights=np.where(usable, weights, 0))


def _follow_up_factor(stored: Reading, entry: str, unanswered: Bools, recoder_a: Recoder) -> Floats:
    """Return one column of an outcome's own weight as numbers, and add its rules."""
    reading = recoder_a.numeric(stored)
    weights = reading.numbers

    problem = f'an answer to "{entry}" with no weight'
    advice = "A weight of 0 leaves the answer out."
    recoder_a.rules.append(Rule("present", reading.place, weights, problem, advice, excused=unanswered))
    advice = "Weights must be zero or more."
    recoder_a.rules.append(Rule("between", reading.place, weights, "a negative weight", advice, allowed=(0, LARGEST)))
    return weights


def _as_numbers(outcome: Outcome, readings: list[Reading], pair: QuestionPair) -> list[Floats]:
    """Return each sample's answers as numbers on one scale, and add the rules of the outcome's family and `range`."""
    if outcome.family == "binomial":
        # Yes and no say by themselves who is a case.
        if not any(_is_labelled_yes_and_no(reading.column) for reading in readings):
            readings = pair.aligned(readings, as_numbers=True)
        return [_as_zero_or_one(reading, recoder) for reading, recoder in zip(readings, pair.recoders, strict=True)]

    readings = pair.as_numbers(readings)
    for reading, recoder in zip(readings, pair.recoders, strict=True):
        recoder.rules += _range_rules(outcome, reading)
    return [reading.numbers for reading in readings]


def _range_rules(outcome: Outcome, reading: Reading) -> Iterator[Rule]:
    if outcome.family in _PROBLEM_IF_NEGATIVE:
        problem = _PROBLEM_IF_NEGATIVE[outcome.family]
        advice = f'Correct them, or if they are true answers set family = "gaussian". {ONLY_IF_NO_ANSWER}'
        yield Rule("between", reading.place, reading.numbers, problem, advice, allowed=(0, LARGEST))
    if outcome.range:
        problem = "a value outside its range"
        advice = f"Correct them, widen the range, or give a code its amount with where(). {ONLY_IF_NO_ANSWER}"
        yield Rule("between", reading.place, reading.numbers, problem, advice, allowed=outcome.range)


def _meanings_of_codes(column: Column) -> dict[str, str | None]:
    """Return "1" for each code that is labelled yes, "0" for no, and None for any other label."""
    return {code: YES_OR_NO.get(bare_key(label)) for code, label in column.as_codes().labels.items()}


def _is_labelled_yes_and_no(column: Column) -> bool:
    return {"0", "1"} <= set(_meanings_of_codes(column).values())


def _as_zero_or_one(reading: Reading, recoder: Recoder) -> Floats:
    """Return a binomial outcome's answers, from codes labelled yes and no, from such words, or from 0 and 1."""
    column = recoder.as_codes(reading)
    meaning_of_code = _meanings_of_codes(column)
    if _is_labelled_yes_and_no(column):
        return _from_labelled_codes(column, meaning_of_code, reading.place, recoder)

    advice = _ADVICE_TO_RECODE
    if meaning_of_code.get("0") == "1" or meaning_of_code.get("1") == "0":
        recoder.report("error", f"{reading.place}: by its labels, 1 is not yes or 0 is not no. {advice}")

    allowed: Sequence[float] = (0, 1)
    if isinstance(column.values, Categories):
        with_digits = [YES_OR_NO.get(fold(level), level) for level in column.values.levels]
        column = replace(column, values=column.values.renamed(with_digits))
        is_missing_mark = np.isnan(column.level_numbers) & ~column.level_is_word
        # For text, a rule allows levels by their positions.
        allowed = np.flatnonzero(np.isin(column.level_numbers, (0, 1)) | is_missing_mark).tolist()

    problem = "a value that is not 0 or 1"
    recoder.rules.append(Rule("in_set", reading.place, column.values, problem, advice, allowed, labels=column.labels))
    return column.numbers()


def _from_labelled_codes(
    column: Column, meaning_of_code: dict[str, str | None], place: str, recoder: Recoder
) -> Floats:
    stored = as_categories(column.values)
    meanings = [meaning_of_code.get(level_key(level)) for level in stored.levels]
    allowed_levels = [
        position
        for position, level in enumerate(stored.levels)
        if meanings[position] is not None or level.casefold() in MISSING_WORDS
    ]

    problem = "a value that is neither yes nor no"
    advice = _ADVICE_TO_RECODE
    recoder.rules.append(Rule("in_set", place, stored, problem, advice, allowed_levels, labels=column.labels))
    return Column(stored.renamed(meanings)).numbers()


def _by_category(name: str, readings: list[Reading], recoder: Recoder) -> list[Answers]:
    """Return a binomial outcome for each category. The readings must have the same levels."""
    samples = [as_categories(reading.column.values) for reading in readings]
    levels = samples[0].levels
    limits.require(len(levels), _MOST_CATEGORIES, f"outcomes.{name}, categories", "Group them with recode.")
    if not levels:
        message = f'The outcome "{name}" is missing in every row, so it has no categories.'
        recoder.findings.append(Finding("warning", message, code="outcome_without_categories", subject=name))
        return [_answers(name, "binomial", [np.full(len(sample), np.nan) for sample in samples])]

    recoder.findings += _unshared_category_findings(name, samples)
    by_category = []
    for position, level in enumerate(levels):
        indicators = [np.where(sample.codes < 0, np.nan, sample.codes == position) for sample in samples]
        by_category.append(_answers(name, "binomial", indicators, category=level))
    return by_category


def _unshared_category_findings(name: str, samples: list[Categories]) -> Iterator[Finding]:
    """Yield a warning if only one sample has some category, or an error if each has one that the other lacks."""
    occurs = np.array([sample.counts() > 0 for sample in samples])  # samples by categories
    occurs_alone = occurs & ~occurs.all(axis=0)
    unshared = [f'"{samples[0].levels[level]}"' for level in np.flatnonzero(occurs_alone.any(axis=0))]
    if not unshared:
        return

    # Two codings of one question would otherwise give each category a prevalence of zero in one sample.
    coded_apart = occurs_alone.any(axis=1).all()
    yield Finding(
        "error" if coded_apart else "warning",
        f'The outcome "{name}" has categories that only one sample has. If they are coded apart, use recode.',
        first_few(unshared),
        code="categories_in_one_sample",
        subject=name,
    )
