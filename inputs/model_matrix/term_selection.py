"""For models that choose themselves: the folds, and the terms that each outcome keeps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.analysis import Analysis, Folds, Model, Outcome, Rows
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.penalised import FOLDS, Penalty, outcome_terms, selection_terms
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.design.row_fingerprints import fingerprints, mix
from surveyblend.inputs.samples import Sample, Samples


def make_folds(samples: Samples, analysis: Analysis) -> Folds:
    """A row's fold follows from the seed and from the contents of its cluster."""
    clusters, rows = samples.clusters_of_a, samples.a.in_use.rows
    units = None if clusters is None else clusters[rows]
    a, rank_a = np.zeros((2, samples.a.table.length), dtype=int)
    a[rows], rank_a[rows] = _dealt(samples.a, units, analysis.settings.seed)
    b, rank_b = _dealt(samples.b, analysis.clusters_b.of_row if analysis.clusters_b else None, analysis.settings.seed)
    return Folds(a, b, rank_a, rank_b)


def _dealt(sample: Sample, units: Ints | None, seed: int) -> tuple[Ints, Ints]:
    keys = fingerprints(sample, sample.others, seed)
    of_row = np.arange(len(keys)) if units is None else np.unique(units, return_inverse=True)[1]
    of_units = np.zeros(of_row.max() + 1, dtype=np.uint64)
    np.add.at(of_units, of_row, keys)
    mix(of_units)
    turn = np.argsort(np.argsort(of_units))
    # Equal rows would be dealt out evenly, which makes the folds far more alike than samples are.
    folds = np.random.default_rng(seed).permutation(len(turn))[turn][of_row] % FOLDS
    return folds, np.argsort(np.lexsort((folds, keys)))


@np.errstate(all="ignore")
def with_chosen_terms(samples: Samples, analysis: Analysis, penalty: Penalty, findings: list[Finding]) -> Analysis:
    """Both of an outcome's models get the union of what either kept. Waves all take the last one's choice."""
    fits, forced = Fits(analysis), _defining_domains(samples)
    for_selection: dict[str, set[str]] = {}

    def selecting(rows: Rows) -> set[str]:
        if rows.key not in for_selection:
            for_selection[rows.key] = selection_terms(analysis, analysis.selection_model, rows, forced, penalty)
        return for_selection[rows.key]

    def reduced(outcome: Outcome) -> Outcome:
        rows = fits.answered(analysis.everyone, outcome)
        parts = [each for each in (outcome, outcome.per) if each and len(rows.a) and len(rows.b)]
        kept = forced.union(*(selecting(rows) | outcome_terms(analysis, each, rows, forced, penalty) for each in parts))
        model = _with_terms(outcome.joint_model, kept)
        findings.append(Finding("note", f'The {penalty} penalty kept, for "{outcome.name}": {model.formula}.'))
        # Its rows get a name of their own, as its selection model is not the other outcomes'.
        own = replace(outcome, model=model, joint_model=model, selection=model, gaps=outcome.name)
        return replace(
            own, per=own.per and replace(own.per, model=model, joint_model=model, selection=model, gaps=own.gaps)
        )

    try:
        whole = _with_terms(analysis.selection_model, forced | selecting(analysis.everyone))
        return replace(analysis, outcomes=tuple(map(reduced, analysis.outcomes)), selection_model=whole)
    except (Unavailable, np.linalg.LinAlgError):
        raise InputError(
            "models.select cannot fit the model with every term. Merge rare levels, or list fewer."
        ) from None


def _defining_domains(samples: Samples) -> set[str]:
    """These terms always stay, since a domain may borrow only from a model that knows it."""
    plan, study = samples.plan, samples.plan.study
    conditions = (plan.expressions[each.where].names for each in study.domains if each.where)
    names = plan.groupings | {plan.spellings[name] for own in conditions for name in own}
    names |= {plan.spellings[source] for name in names if (source := plan.variables[name].source)}
    alone = (term[0] for formula in plan.formulas.values() for term in formula.terms if len(term) == 1)
    return {each.text for each in alone if {plan.spellings.get(name) for name in each.expression.names} <= names}


def _with_terms(model: Model, kept: set[str]) -> Model:
    """An interaction brings its lower terms."""
    parts = [set(term.split(":")) for term in kept]
    return model.with_terms({term for term in model.terms if any(set(term.split(":")) <= each for each in parts)})
