"""Parses every formula, condition and expression in a study, and sorts them by what their names refer to.

A name in a model or in a domain's condition means a variable, which is coded alike in both samples. A name in a text
that belongs to one file means a column of that file. A name in an outcome's `among` means a variable or an outcome.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from surveyblend.errors import Finding, collecting, refuse_errors
from surveyblend.inputs.study.keys import SIDES, Study
from surveyblend.inputs.study.language.expressions import Expression, parse_expression
from surveyblend.inputs.study.language.formula import Formula, parse_formula

Parsed = TypeVar("Parsed")
TextsByKey = dict[str, str | None]  # by the key's full name, such as "domains[2].where"; None if it is not set


@dataclass(frozen=True)
class ParsedTexts:
    """A study's texts in parsed form, each by the text as it was written."""

    models: dict[str, Formula]  # on variables: the selection, outcome and multilevel models
    conditions: dict[str, Expression]  # on variables: the study's `keep`, and each domain's conditions
    calibration: dict[str, Formula]  # on the probability sample's columns: `calibrated_on`
    file_expressions: dict[str, Expression]  # on one file's columns: that file's `keep`, and each `expression`
    filters: dict[str, Expression]  # on variables and outcomes: each outcome's `among`


def parse_texts(study: Study) -> ParsedTexts:
    """Return the study's texts, parsed. Raise one `InputError` that lists every text that cannot be."""
    calibration_texts = {"probability.calibrated_on": study.probability.calibrated_on}
    filter_texts = {f"outcomes.{name}.among": outcome.among for name, outcome in study.outcomes.items()}

    problems: list[Finding] = []
    parsed = ParsedTexts(
        models=_parse_all(parse_formula, _model_texts(study), problems),
        conditions=_parse_all(parse_expression, _condition_texts(study), problems),
        calibration=_parse_all(parse_formula, calibration_texts, problems),
        file_expressions=_parse_all(parse_expression, _file_expression_texts(study), problems),
        filters=_parse_all(parse_expression, filter_texts, problems),
    )
    refuse_errors(problems)
    return parsed


def _parse_all(parse: Callable[[str, str], Parsed], texts: TextsByKey, problems: list[Finding]) -> dict[str, Parsed]:
    """Return each distinct text's parsed form, which keeps the first key that has it. Add refusals to `problems`."""
    parsed = {}
    for key, text in texts.items():
        if text is not None and text not in parsed:
            with collecting(problems):
                parsed[text] = parse(text, key)
    return parsed


def _model_texts(study: Study) -> TextsByKey:
    texts = {"models.selection": study.models.selection, "models.outcome": study.models.outcome}
    for name, outcome in study.outcomes.items():
        texts[f"outcomes.{name}.model"] = outcome.model
    texts["multilevel.terms"] = study.multilevel.terms if study.multilevel else None
    return texts


def _condition_texts(study: Study) -> TextsByKey:
    texts = {"keep": study.keep}
    for number, domains in enumerate(study.domains, start=1):
        texts[f"domains[{number}].where"] = domains.where
        for key in ("fit_on", "outcome_fit_on"):
            rows_to_fit_on = getattr(domains, key)
            if rows_to_fit_on not in ("all", "domain"):  # those two are plain words, and anything else is a condition
                texts[f"domains[{number}].{key}"] = rows_to_fit_on
    return texts


def _file_expression_texts(study: Study) -> TextsByKey:
    texts = {"probability.keep": study.probability.keep, "nonprobability.keep": study.nonprobability.keep}
    texts["population.keep"] = study.population.keep if study.population else None
    for section, entries in (("variables", study.variables), ("outcomes", study.outcomes)):
        for name, entry in entries.items():
            for file in (*SIDES, "population"):
                origin = getattr(entry, file, None)  # an outcome has no key for the population table
                if origin:
                    texts[f"{section}.{name}.{file}.expression"] = origin.expression
    return texts
