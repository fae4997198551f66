"""A study with its formulas and conditions parsed, and the variables and columns that they call for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from surveyblend.errors import Finding, InputError, collecting, refuse_errors
from surveyblend.inputs.readers.table import Wanted, match_name
from surveyblend.inputs.study.keys import SIDES, Origin, Side, Study, Variable
from surveyblend.inputs.study.language.expressions import Expression, parse_expression
from surveyblend.inputs.study.language.formula import Formula, parse_formula

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Plan:
    study: Study
    formulas: dict[str, Formula]  # by their text
    expressions: dict[str, Expression]  # likewise
    variables: dict[str, Variable]  # declared or not
    spellings: dict[str, str]  # each name in a formula or condition, and the variable that it means

    def names_in(self, formula: str) -> set[str]:
        return {self.spellings[name] for name in self.formulas[formula].names}

    @property
    def covariates(self) -> set[str]:
        models = {self.study.models.selection, *map(self.study.outcome_formula, self.study.outcomes)}
        return set().union(*map(self.names_in, models))

    @property
    def plain_covariates(self) -> set[str]:
        """Those that a model takes as they are, and not only inside a function."""
        texts = {each.text for formula in self.formulas.values() for term in formula.terms for each in term}
        return self.covariates & {self.spellings[text] for text in texts if text in self.spellings}

    @property
    def groupings(self) -> set[str]:
        names = [name for domains in self.study.domains for name in domains.by]
        return {self.spellings[name] for name in names} | set(filter(None, [self.wave_variable]))

    @property
    def wave_variable(self) -> str | None:
        return self.spellings[self.study.waves.variable] if self.study.waves else None

    def wanted_in_tables(self, *more: str | None) -> Wanted:
        """From a population table or a further survey, which need not have them all."""
        names = list(filter(None, more))
        for name, variable in self.variables.items():
            origin = variable.population or Origin()
            names += self.expressions[origin.expression].names if origin.expression else [origin.column or name]
        return Wanted(tuple(names))

    def with_policy(self, *policies: str) -> frozenset[str]:
        """The variables with one of these for `missing`. Bands without their own have their source's."""
        return frozenset(
            name
            for name, each in self.variables.items()
            if (each.missing or self.variables[self.spellings[each.source] if each.source else name].missing)
            in policies
        )

    def wanted(self, side: Side) -> Wanted:
        names: list[str] = []
        entries = [*(item for item in self.variables.items() if not item[1].source), *self.study.outcomes.items()]
        for name, entry in entries:
            if (origin := getattr(entry, side)) is not False:
                origin = origin or Origin()
                names += self.expressions[origin.expression].names if origin.expression else [origin.column or name]
        if keep := getattr(self.study, side).keep:
            names += self.expressions[keep].names
        for check in self.study.checks:
            if check.sample in (None, side):
                names += checked_columns(check.arguments)
        if side == "nonprobability":
            own = self.study.nonprobability
            return Wanted((*names, *filter(None, (own.id, own.weight)), *own.clusters))
        design = self.study.probability
        names += filter(None, (design.weight, design.strata, design.base_weight))
        names += filter(None, (outcome.weight for outcome in self.study.outcomes.values()))
        names += [*design.clusters, *design.fpc, *design.inclusion_probabilities]
        names += self.formulas[design.calibrated_on].names if design.calibrated_on else ()
        return Wanted(tuple(names), tuple(design.replicates.columns) if design.replicates else ())


def checked_columns(arguments: Mapping[str, object]) -> list[str]:
    """The columns that a user's own check reads."""
    named = [arguments.get(key) for key in ("column", "column_A", "column_B", "column_list")]
    return [str(name) for each in named if each for name in (each if isinstance(each, list) else [each])]


def _with_stand_in(study: Study) -> Study:
    """Without Sample A, its side reads the population's cells; or, for margins, Sample B's own rows."""
    if study.has_a:
        return study
    side = "nonprobability" if study.margins_only else "population"
    variables = {
        name: each.model_copy(update={"probability": getattr(each, side)}) for name, each in study.variables.items()
    }
    outcomes = {name: each.model_copy(update={"probability": False}) for name, each in study.outcomes.items()}
    return study.model_copy(update={"variables": variables, "outcomes": outcomes})


def make_plan(study: Study) -> Plan:
    study = _with_stand_in(study)
    problems: list[Finding] = []

    def parsed(parse: Callable[[str, str], Parsed], texts: Iterator[tuple[str, str | None]]) -> dict[str, Parsed]:
        results = {}
        for key, text in texts:
            if text is not None and text not in results:
                with collecting(problems):
                    results[text] = parse(text, key)
        return results

    models, conditions = parsed(parse_formula, _models(study)), parsed(parse_expression, _conditions(study))
    calibration = parsed(parse_formula, iter([("probability.calibrated_on", study.probability.calibrated_on)]))
    derivations = parsed(parse_expression, _derivations(study))
    filters = parsed(parse_expression, ((f"outcomes.{name}.among", y.among) for name, y in study.outcomes.items()))
    refuse_errors(problems)
    used = [name for formula in models.values() for name in formula.names]
    used += [name for condition in conditions.values() for name in condition.names]
    used += [name for domains in study.domains for name in domains.by]
    used += [name for each in filters.values() for name in each.names if not outcome_named(study, name)]
    used += [study.waves.variable] if study.waves else []
    sources = [variable.source for variable in study.variables.values() if variable.source]
    variables, spellings = dict(study.variables), {}
    for name in dict.fromkeys(used + sources):
        spellings[name] = match_name(name, variables, "study") or name
        variables.setdefault(spellings[name], _undeclared(study, name))
    _settle_missing(variables, spellings, {spellings[name] for name in used})
    plan = Plan(study, calibration | models, derivations | conditions | filters, variables, spellings)
    if plan.wave_variable in plan.covariates:
        raise InputError(
            f'Each wave has fits of its own, so "{plan.wave_variable}" is constant. Take it out of the models.'
        )
    for name in study.outcomes:
        if match_name(
            name, plan.names_in(study.models.selection) | plan.names_in(study.outcome_formula(name)), "study"
        ):
            raise InputError(f'The outcome "{name}" is also a covariate in its own models. Take it out of them.')
    return plan


def outcome_named(study: Study, name: str) -> str | None:
    """The outcome that a name in `among` means. A declared variable comes first."""
    return None if match_name(name, study.variables, "study") else match_name(name, study.outcomes, "study")


def _undeclared(study: Study, name: str) -> Variable:
    """An outcome that is used as a variable keeps its coding."""
    outcome = study.outcomes.get(match_name(name, study.outcomes, "study") or "")
    if outcome is None:
        return Variable()
    in_a = outcome.nonprobability if study.margins_only else outcome.probability or None
    return Variable(probability=in_a, nonprobability=outcome.nonprobability)


def _settle_missing(variables: dict[str, Variable], spellings: dict[str, str], used: set[str]) -> None:
    """Leave `missing` as None only where another variable's policy already covers the same rows."""
    for name, band in list(variables.items()):
        if band.source and variables[spellings[band.source]].source:
            raise InputError(f"variables.{name}.from must name a variable of the files, not one made from another.")
    covered = {spellings[each.source] for each in variables.values() if each.source and each.missing} - used
    for name, variable in variables.items():
        if not variable.missing and not variable.source and name not in covered:
            variables[name] = variable.model_copy(update={"missing": "error"})
    for name, band in variables.items():
        if band.source and not band.missing and not variables[spellings[band.source]].missing:
            variables[name] = band.model_copy(update={"missing": "error"})


def _models(study: Study) -> Iterator[tuple[str, str | None]]:
    yield "models.selection", study.models.selection
    yield "models.outcome", study.models.outcome
    yield from ((f"outcomes.{name}.model", outcome.model) for name, outcome in study.outcomes.items())


def _conditions(study: Study) -> Iterator[tuple[str, str | None]]:
    yield "keep", study.keep
    for number, domains in enumerate(study.domains, 1):
        yield f"domains[{number}].where", domains.where
        for key in ("fit_on", "outcome_fit_on"):
            if (text := getattr(domains, key)) not in ("all", "domain"):
                yield f"domains[{number}].{key}", text


def _derivations(study: Study) -> Iterator[tuple[str, str | None]]:
    yield from ((f"{side}.keep", getattr(study, side).keep) for side in SIDES)
    for section, entries in (("variables", study.variables), ("outcomes", study.outcomes)):
        for name, entry in entries.items():
            for side in (*SIDES, "population"):
                if origin := getattr(entry, side, None):
                    yield f"{section}.{name}.{side}.expression", origin.expression
