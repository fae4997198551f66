"""The plan of a study: its formulas and conditions parsed, and the variables and columns that they call for.

The plan is made before any data is read, so that only the columns in use need to be. A column belongs to one file. A
variable is coded alike in both samples, and its origin says which column or expression gives it in each file. A derived
variable is instead made `from` another, its source, by bands or a recode. A variable need not be declared: a name in a
formula is enough. Sample A is the probability sample, and Sample B the nonprobability sample.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from surveyblend.errors import InputError
from surveyblend.inputs.readers.table import Wanted, match_name
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.implied_domains import with_implied_domains
from surveyblend.inputs.study.keys import Origin, Side, Study, Variable
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.study.language.formula import Formula
from surveyblend.inputs.study.parsed_texts import ParsedTexts, parse_texts
from surveyblend.inputs.values.categories import fold

_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list")  # by which Great Expectations names columns


@dataclass(frozen=True)
class Plan:
    """A study, with its texts parsed and all its variables listed."""

    study: Study  # without Sample A, the origins on its side are those of what stands in for it
    formulas: dict[str, Formula]  # by their text
    expressions: dict[str, Expression]  # by their text; conditions are among them
    variables: dict[str, Variable]  # declared or not
    spellings: dict[str, str]  # each name as a formula or condition spells it, and the variable that it means
    declared_groupings: int  # the first so many of `study.domains` are the user's own; the rest are implied
    from_areas: frozenset[str] = frozenset()  # the variables that the file of areas gives, or that are made from those

    def names_in(self, formula: str) -> set[str]:
        """Return the variables that the formula with this text uses."""
        return {self.spellings[name] for name in self.formulas[formula].names}

    @property
    def covariates(self) -> set[str]:
        """Return the variables that the selection model or any outcome's model uses."""
        covariates = self.names_in(self.study.models.selection)
        for outcome in self.study.outcomes:
            covariates |= self.names_in(self.study.outcome_formula(outcome))
        return covariates

    @property
    def plain_covariates(self) -> set[str]:
        """Return the covariates that a model takes as they are, and not only inside a function such as `log`."""
        factor_texts: set[str] = set()
        for formula in self.formulas.values():
            for term in formula.terms:
                factor_texts.update(factor.text for factor in term)

        used_as_they_are = {self.spellings[text] for text in factor_texts if text in self.spellings}
        return self.covariates & used_as_they_are

    @property
    def groupings(self) -> set[str]:
        """Return the variables whose levels make domains, waves or areas."""
        groupings = {self.spellings[name] for domains in self.study.domains for name in domains.by}
        return groupings | {name for name in (self.wave_variable, self.area_variable) if name}

    @property
    def area_variable(self) -> str | None:
        """Return the variable that tells the areas apart; None if the study has no `[areas]`."""
        return self.spellings[self.study.areas.by] if self.study.areas else None

    @property
    def area_covariates(self) -> list[str]:
        """Return the variables that the file of areas holds itself, in the order of their names."""
        return sorted(name for name in self.from_areas if not self.variables[name].source)

    @property
    def wave_variable(self) -> str | None:
        """Return the variable that tells the waves apart; None if the study has no waves."""
        return self.spellings[self.study.waves.variable] if self.study.waves else None

    def with_policy(self, *policies: str) -> frozenset[str]:
        """Return the variables whose `missing` is one of these. A derived variable without one has its source's."""
        names = set()
        for name, variable in self.variables.items():
            policy = variable.missing
            if policy is None and variable.source:
                policy = self.variables[self.spellings[variable.source]].missing
            if policy in policies:
                names.add(name)
        return frozenset(names)

    def wanted(self, side: Side) -> Wanted:
        """Return the columns to read from one sample's file."""
        names = []
        for name, variable in self.variables.items():
            if not variable.source and name not in self.from_areas:
                names += self._columns_for(name, getattr(variable, side))
        for name, outcome in self.study.outcomes.items():
            origin = getattr(outcome, side)
            if origin is not False:  # which says that this sample lacks the outcome
                names += self._columns_for(name, origin)

        keep = getattr(self.study, side).keep
        if keep:
            names += self.expressions[keep].names
        for check in self.study.checks:
            if check.sample in (None, side):
                names += checked_columns(check.arguments)

        design = self._design_columns_of_a() if side == "probability" else self._design_columns_of_b()
        return Wanted(names=(*names, *design.names), patterns=design.patterns)

    def wanted_in_tables(self, *more: str | None) -> Wanted:
        """Return the columns to read from a population table or a further survey, which need not have them all.

        They are every variable's columns, and those in `more` that are not None.
        """
        names = [name for name in more if name]
        for name, variable in self.variables.items():
            if name not in self.from_areas:
                names += self._columns_for(name, variable.population)
        return Wanted(tuple(names))

    def _columns_for(self, name: str, origin: Origin | None) -> list[str]:
        """Return the columns from which one file gives a variable or outcome. By default that is its own name."""
        if origin is None:
            return [name]
        if origin.expression:
            return list(self.expressions[origin.expression].names)
        return [origin.column or name]

    def _design_columns_of_a(self) -> Wanted:
        sample = self.study.probability
        keys = [sample.weight, sample.strata, sample.base_weight, sample.id]
        keys += [outcome.weight for outcome in self.study.outcomes.values()]
        names = [name for columns in keys for name in column_names(columns)]
        names += [*sample.clusters, *sample.fpc, *sample.inclusion_probabilities]
        if sample.calibrated_on:
            names += self.formulas[sample.calibrated_on].names

        patterns = sample.replicates.columns if sample.replicates else []
        return Wanted(names=tuple(names), patterns=tuple(patterns))

    def _design_columns_of_b(self) -> Wanted:
        sample = self.study.nonprobability
        names = [sample.id, sample.weight, sample.source, *sample.clusters]
        return Wanted(names=tuple(name for name in names if name is not None))


def make_plan(study: Study, area_columns: Sequence[str] = ()) -> Plan:
    """Return the plan of a study. Raise `InputError` if a text cannot be parsed, or misuses a variable.

    `area_columns` are the names of the columns in its file of areas, if it has one.
    """
    declared = study.variables
    declared_groupings = len(study.domains)
    study = with_implied_domains(_with_stand_in_for_a(study))
    texts = parse_texts(study)

    used_names = _names_used_as_variables(study, texts)
    if study.multilevel and not study.multilevel.terms:  # every column of the file of areas is then a term
        used_names += _area_variable_names(study, area_columns)
    source_names = [variable.source for variable in study.variables.values() if variable.source]

    # A name means the variable that differs from it only in letter case or padding, or else an undeclared one.
    variables = dict(study.variables)
    spellings = {}
    for name in dict.fromkeys(used_names + source_names):
        variable_name = match_name(name, variables, "study") or name
        spellings[name] = variable_name
        variables.setdefault(variable_name, _undeclared_variable(study, name))

    _refuse_chains_of_sources(variables, spellings)
    used_variables = {spellings[name] for name in used_names}
    variables = _with_default_policies(variables, spellings, used_variables)
    from_areas = _given_by_areas(study, declared, variables, spellings, area_columns)
    for name in from_areas:  # a row that lacks its area lacks these too, and is treated alike
        assert study.areas is not None
        variables[name] = variables[name].model_copy(update={"missing": variables[spellings[study.areas.by]].missing})
    plan = Plan(
        study=study,
        formulas=texts.calibration | texts.models,
        expressions=texts.file_expressions | texts.conditions | texts.filters,
        variables=variables,
        spellings=spellings,
        declared_groupings=declared_groupings,
        from_areas=from_areas,
    )
    _refuse_impossible_covariates(plan)
    return plan


def outcome_named(study: Study, name: str) -> str | None:
    """Return the outcome that a name in `among` means; None if there is none. A declared variable comes first."""
    if match_name(name, study.variables, "study"):
        return None
    return match_name(name, study.outcomes, "study")


def checked_columns(arguments: Mapping[str, object]) -> list[str]:
    """Return the columns that one of the user's own checks reads, given its arguments."""
    columns = []
    for argument in _COLUMN_ARGUMENTS:
        value = arguments.get(argument)
        if isinstance(value, list):
            columns += [str(name) for name in value]
        elif value:
            columns.append(str(value))
    return columns


def _with_stand_in_for_a(study: Study) -> Study:
    """Return the study with origins on Sample A's side even if it has no Sample A, so that both sides can be read.

    That side then reads the population's cells; or, where there are only margins, Sample B's own rows. It has no
    outcomes.
    """
    if study.has_a:
        return study

    variables = {}
    for name, variable in study.variables.items():
        stand_in = variable.nonprobability if study.margins_only else variable.population
        variables[name] = variable.model_copy(update={"probability": stand_in})

    outcomes = {name: outcome.model_copy(update={"probability": False}) for name, outcome in study.outcomes.items()}
    return study.model_copy(update={"variables": variables, "outcomes": outcomes})


def _names_used_as_variables(study: Study, texts: ParsedTexts) -> list[str]:
    """Return the names in the models, conditions, domains, filters and waves, as they are spelled there."""
    names: list[str] = []
    for formula in texts.models.values():
        names += formula.names
    for condition in texts.conditions.values():
        names += condition.names
    for domains in study.domains:
        names += domains.by
    for outcome_filter in texts.filters.values():
        names += [name for name in outcome_filter.names if not outcome_named(study, name)]
    if study.waves:
        names.append(study.waves.variable)
    if study.areas:
        names.append(study.areas.by)
    return names


def _area_variable_names(study: Study, area_columns: Sequence[str]) -> list[str]:
    """Return the variable that each column of the file of areas gives: a declared one that reads it, or its own."""
    readers = {
        fold(variable.population.column): name
        for name, variable in study.variables.items()
        if variable.population and variable.population.column
    }
    names = [readers.get(fold(column), column) for column in area_columns if column]
    for name in names:
        if match_name(name, study.outcomes, "study"):
            advice = "Rename it, or name the model's terms in multilevel.terms."
            raise InputError(f'areas.path has a column "{name}", which is also an outcome. {advice}')
    return names


def _given_by_areas(
    study: Study,
    declared: Mapping[str, Variable],
    variables: Mapping[str, Variable],
    spellings: Mapping[str, str],
    area_columns: Sequence[str],
) -> frozenset[str]:
    """Return the variables that the file of areas has, unless the study says where a sample holds them."""
    if study.areas is None:
        return frozenset()

    in_file = set()
    for name, variable in variables.items():
        as_declared = declared.get(name, Variable())
        is_in_samples = as_declared.probability or as_declared.nonprobability or name == spellings[study.areas.by]
        column = variable.population.column if variable.population else None
        if not is_in_samples and not variable.source and match_name(column or name, area_columns, "areas.path"):
            in_file.add(name)
    made_from_them = {name for name, variable in variables.items() if spellings.get(variable.source or "") in in_file}
    return frozenset(in_file | made_from_them)


def _undeclared_variable(study: Study, name: str) -> Variable:
    """Return the settings of a variable that has no entry. An outcome that is used as a variable keeps its coding."""
    outcome_name = match_name(name, study.outcomes, "study")
    if outcome_name is None:
        return Variable()

    outcome = study.outcomes[outcome_name]
    if study.margins_only:  # Sample B's own rows stand in for Sample A
        return Variable(probability=outcome.nonprobability, nonprobability=outcome.nonprobability)
    return Variable(probability=outcome.probability or None, nonprobability=outcome.nonprobability)


def _refuse_chains_of_sources(variables: dict[str, Variable], spellings: dict[str, str]) -> None:
    for name, variable in variables.items():
        if variable.source and variables[spellings[variable.source]].source:
            raise InputError(f"variables.{name}.from must name a variable of the files, not one made from another.")


def _with_default_policies(
    variables: dict[str, Variable], spellings: dict[str, str], used_variables: set[str]
) -> dict[str, Variable]:
    """Return the variables with `missing` set to its default, "error", wherever the study gives no policy.

    It stays None only where another variable's policy already covers the same rows: in a source that is used only
    through a derived variable with a policy, and in a derived variable whose source has one.
    """
    source_of = {name: spellings[variable.source] for name, variable in variables.items() if variable.source}
    covered_sources = {source for name, source in source_of.items() if variables[name].missing} - used_variables

    settled = dict(variables)
    for name, variable in variables.items():
        if variable.missing is None and name not in source_of and name not in covered_sources:
            settled[name] = variable.model_copy(update={"missing": "error"})

    for name, source in source_of.items():
        if settled[name].missing is None and settled[source].missing is None:
            settled[name] = settled[name].model_copy(update={"missing": "error"})
    return settled


def _refuse_impossible_covariates(plan: Plan) -> None:
    """Refuse the wave as a covariate, and an outcome as a covariate of its own models."""
    if plan.wave_variable in plan.covariates:
        raise InputError(
            f'Each wave has fits of its own, so "{plan.wave_variable}" is constant. Take it out of the models.'
        )

    study = plan.study
    for name in study.outcomes:
        its_covariates = plan.names_in(study.models.selection) | plan.names_in(study.outcome_formula(name))
        if study.multilevel and study.multilevel.terms:
            its_covariates |= plan.names_in(study.multilevel.terms)
        if match_name(name, its_covariates, "study"):
            raise InputError(f'The outcome "{name}" is also a covariate in its own models. Take it out of them.')
