"""Reduces each outcome's models to the terms that a penalty keeps, in a study that sets `models.select`.

This follows Yang, Kim and Song (2020). The selection model, which says who is in Sample B, and the outcome model are
each fitted with a lasso or SCAD penalty. Both then get the union of the terms that either kept, and are later fitted
again without a penalty. Terms are chosen once, on the whole population; waves all take the last one's choice.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.levels_at_fault import level_without_overlap
from surveyblend.estimators.models.penalised import Penalty, outcome_terms, selection_terms
from surveyblend.estimators.models.store import Fits
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.plan import Plan


@np.errstate(all="ignore")
def with_chosen_terms(samples: Samples, analysis: Analysis, findings: list[Finding]) -> Analysis:
    """Return the analysis with its models reduced, and note each outcome's terms in `findings`.

    The analysis must have its cross-validation folds. Without a penalty in the study, it is returned unchanged.
    """
    penalty = samples.plan.study.models.select
    if not penalty:
        return analysis

    chooser = _TermChooser(analysis, penalty, forced_terms=_terms_that_define_domains(samples.plan))
    try:
        selection_model = chooser.selection_model()
        outcomes = tuple(chooser.reduced_outcome(outcome) for outcome in analysis.outcomes)
    except (Unavailable, np.linalg.LinAlgError):
        raise InputError(
            "models.select cannot fit the model with every term. Merge rare levels, or list fewer."
        ) from None

    for outcome in outcomes:
        message = f'The {penalty} penalty kept, for "{outcome.name}": {outcome.model.formula}.'
        findings.append(Finding("note", message, code="terms_chosen"))
    return replace(analysis, outcomes=outcomes, selection_model=selection_model)


class _TermChooser:
    """Runs the penalised fits. The `forced_terms` are kept whatever those fits say."""

    def __init__(self, analysis: Analysis, penalty: Penalty, forced_terms: set[str]) -> None:
        self._analysis = analysis
        self._penalty = penalty
        self._forced_terms = forced_terms
        self._fits = Fits(analysis)
        # Outcomes that are answered in the same rows share the selection model's choice.
        self._selection_terms_by_rows: dict[str, set[str]] = {}

    def selection_model(self) -> Model:
        """Return the selection model on every row, with only the terms that it keeps by itself."""
        kept_terms = self._forced_terms | self._selection_terms(self._analysis.everyone)
        return _with_terms(self._analysis.selection_model, kept_terms)

    def reduced_outcome(self, outcome: Outcome) -> Outcome:
        """Return the outcome with one model, for both selection and answers, that has the terms which either kept.

        An outcome that is a ratio shares that model with its denominator, whose kept terms join it.
        """
        rows = self._fits.rows_for(self._analysis.everyone, outcome)
        kept_terms = set(self._forced_terms)
        if len(rows.a) and len(rows.b):
            kept_terms |= self._selection_terms(rows)
            kept_terms |= self._outcome_terms(outcome, rows)
            if outcome.denominator:
                kept_terms |= self._outcome_terms(outcome.denominator, rows)
        model = _with_terms(outcome.joint_model, kept_terms)

        # Outcomes with the same `rows_key` share selection fits. This one's model is its own, so it needs its own name.
        reduced = _with_model(outcome, model, rows_key=outcome.name)
        if outcome.denominator:
            reduced = replace(reduced, denominator=_with_model(outcome.denominator, model, rows_key=outcome.name))
        return reduced

    def _selection_terms(self, rows: Rows) -> set[str]:
        if rows.key not in self._selection_terms_by_rows:
            model = self._analysis.selection_model
            if level_without_overlap(model, rows, self._analysis.design.weights[rows.a]):
                terms = set(model.terms)  # it has no fit to choose from, and its estimators will say why
            else:
                terms = selection_terms(self._analysis, model, rows, self._forced_terms, self._penalty)
            self._selection_terms_by_rows[rows.key] = terms
        return self._selection_terms_by_rows[rows.key]

    def _outcome_terms(self, outcome: Outcome, rows: Rows) -> set[str]:
        return outcome_terms(self._analysis, outcome, rows, self._forced_terms, self._penalty)


def _with_model(outcome: Outcome, model: Model, *, rows_key: str) -> Outcome:
    return replace(outcome, model=model, joint_model=model, own_selection_model=model, rows_key=rows_key)


def _terms_that_define_domains(plan: Plan) -> set[str]:
    """Return the main effects of the variables that define domains, and of the variables that those are made from.

    These terms always stay, since a domain may borrow only from a model that knows it.
    """
    defining_names = set(plan.groupings)
    for entry in plan.study.domains:
        if entry.where:
            defining_names |= {plan.spellings[name] for name in plan.expressions[entry.where].names}
    sources = [plan.variables[name].source for name in defining_names]
    defining_names |= {plan.spellings[source] for source in sources if source}

    main_effects = [term[0] for formula in plan.formulas.values() for term in formula.terms if len(term) == 1]
    terms = set()
    for effect in main_effects:
        if all(plan.spellings.get(name) in defining_names for name in effect.expression.names):
            terms.add(effect.text)
    return terms


def _with_terms(model: Model, kept_terms: set[str]) -> Model:
    """Return the model with only the kept terms and their lower terms: `sex:age` also keeps `sex` and `age`."""
    ingredients_of_kept = [set(term.split(":")) for term in kept_terms]

    def is_within_a_kept_term(term: str) -> bool:
        return any(set(term.split(":")) <= ingredients for ingredients in ingredients_of_kept)

    return model.with_terms(set(filter(is_within_a_kept_term, model.terms)))
