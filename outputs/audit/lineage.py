"""Traces one published number back to its inputs, from the archive alone. `explain.py` puts the result into words.

The number is the headline of a cell: one outcome in one domain. In a rerun, an ancestor may have computed the cell
under another study. The run that did compute it is here called its maker.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from surveyblend.errors import InputError, suggestion
from surveyblend.estimators import catalogue
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.methods.anchored import ANCHORED
from surveyblend.estimators.methods.cross_fitted import ML2
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.archived_inputs import archived_study
from surveyblend.outputs.audit.changes import flatten
from surveyblend.outputs.audit.comparisons import comparisons_of
from surveyblend.outputs.audit.erasures import erased_inputs, in_words
from surveyblend.outputs.audit.releases import release_status, releases
from surveyblend.outputs.tables.declarations import FIT_ROLES
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes
from surveyblend.outputs.text import records

Lineage = dict[str, Any]
_Row = dict[str, Any]


def trace(run: Run, outcome: str, domain: str) -> Lineage:
    """Return the lineage of one cell's headline, in a form that JSON can hold."""
    headlines = run.table("headline")
    _require_cell(run, headlines, outcome, domain)
    (headline,) = _rows_of_cell(headlines, outcome, domain)
    (fit_names,) = _rows_of_cell(run.table("cells"), outcome, domain)
    estimates = {row["estimator"]: row for row in _rows_of_cell(run.table("estimates"), outcome, domain)}

    maker = run.history()[headline["computed_by"]]
    study = maker["study"]
    outcome_key = DeclaredOutcomes(study["outcomes"]).origin_of(outcome).key
    outcome_settings = study["outcomes"][outcome_key]
    coding = flatten({"variables": study["variables"], "outcomes": {outcome_key: outcome_settings}})
    components = _components(headline["estimator"], estimates)

    return {
        "run_id": run.id,
        "digest": run.digest,
        "release": release_status(run, releases(run.archive)),
        "headline": headline,
        "level": study["inference"]["level"],
        # The estimates that the headline is made of.
        "components": [estimates[method.name] for method in components if method.name in estimates],
        "anchoring": _anchoring(run, headlines, headline, stated_bias=outcome_settings.get("bias")),
        "multilevel": _multilevel(run, headline, outcome_key),
        "comparisons": comparisons_of(run, outcome, domain),
        # The estimates that might have been the headline, best first.
        "ladder": _ladder(maker, estimates),
        "fits": _fits(run, fit_names, () if headline["estimator"] == MULTILEVEL.name else components, maker["run_id"]),
        "row_counts": run.manifest["row_counts"],
        "keep": study.get("keep"),
        # The settings that define the variables and this outcome, by their dotted keys.
        "recodes": {key: value for key, value in coding.items() if value != []},
        "validation": run.manifest["validation"],
        # The maker's warnings and notes, and then this run's.
        "findings": maker["findings"],
        "findings_now": run.manifest["findings"],
        "inputs": _inputs(run),
        "computed_by": _subset(maker, "run_id", "created", "created_by", "prefect_flow_run_id", "code"),
        "parents": [_subset(ancestor, "run_id", "digest", "created") for ancestor in run.manifest["ancestors"]],
    }


def _require_cell(run: Run, headlines: pd.DataFrame, outcome: str, domain: str) -> None:
    for column, name in (("outcome", outcome), ("domain", domain)):
        known_names = headlines[column].unique().tolist()
        if name in known_names:
            continue
        advice = suggestion(name, known_names) or " `surveyblend show` lists them."
        if column == "domain" and known_names[0] == "all":  # with waves, there is no such domain
            advice += ' The whole population is "all".'
        raise InputError(f'Run {run.id} has no {column} "{name}".{advice}')


def _rows_of_cell(table: pd.DataFrame, outcome: str, domain: str) -> list[_Row]:
    return records(table[(table["outcome"] == outcome) & (table["domain"] == domain)])


def _subset(entry: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: entry[key] for key in keys}


def _components(estimator: str, estimates: Mapping[str, _Row]) -> tuple[Method, ...]:
    """Return the methods that the estimator is made of. If it has two, the first is from Sample A."""
    methods = catalogue.parts(estimator)
    # In a study with learners, an anchored figure takes its part from Sample B from them.
    if estimator == ANCHORED.name and ML2.name in estimates:
        return methods[0], ML2
    return methods


def _ladder(maker: Mapping[str, Any], estimates: Mapping[str, _Row]) -> list[_Row]:
    ladder = archived_study(maker).ladder
    asked_in_a = any(name in estimates for name in catalogue.FROM_A)
    entries = ladder.entries if asked_in_a else ladder.without_a
    return [estimates[name] for name in entries if name in estimates]


def _anchoring(run: Run, headlines: pd.DataFrame, headline: _Row, stated_bias: Any) -> dict[str, Any] | None:
    """Return what an anchored figure leaned on, and the bias that it allows for; None for any other figure."""
    if headline["estimator"] != ANCHORED.name:
        return None

    # With waves, the bias table has a row for each wave. Otherwise it has one for each grouping.
    grouping = headline.get("wave") or headline["grouping"]
    bias = run.table("bias")
    bias_rows = records(bias[(bias["outcome"] == headline["outcome"]) & (bias["grouping"] == grouping)])
    return {
        "leaned_on": _domains_leaned_on(headlines, headline),
        "bias": bias_rows[0] if bias_rows else None,
        "stated": stated_bias,
    }


def _multilevel(run: Run, headline: _Row, outcome_key: str) -> dict[str, Any] | None:
    """Return the terms and the biases of the model behind a multilevel figure; None for any other figure.

    They are this run's own, since even a rerun fits that model again for every domain.
    """
    if headline["estimator"] != MULTILEVEL.name:
        return None
    terms = run.table("terms")
    bias = run.table("bias")
    return {
        "terms": records(terms[terms["outcome"] == headline["outcome"]]),
        "bias": records(bias[(bias["outcome"] == headline["outcome"]) & (bias["grouping"] == "all")]),
        "stated": run.manifest["study"]["outcomes"][outcome_key].get("bias"),
    }


def _domains_leaned_on(headlines: pd.DataFrame, headline: _Row) -> list[_Row]:
    """Return the other domains behind an anchored figure, each with its maker."""
    if not headline["weight"]:  # the figure is Sample A's own
        return []

    cells = headlines[headlines["outcome"] == headline["outcome"]]
    is_leaned_on = (cells["grouping"] == headline["grouping"]) & (cells["n_probability"] > 0)
    is_leaned_on |= cells["domain"] == "all"

    if headline.get("wave"):
        # Only the waves in which Sample A was surveyed tell of the bias, and they are those that have a test.
        surveyed_waves = cells.loc[cells["disagreement_p"].notna(), "wave"]
        is_leaned_on &= cells["wave"].isin(surveyed_waves)
        is_leaned_on |= cells["domain"] == headline["wave"]  # the whole population of the figure's own wave

    is_leaned_on &= cells["domain"] != headline["domain"]
    return records(cells.loc[is_leaned_on, ["domain", "computed_by"]])


def _fits(run: Run, fit_names: _Row, components: tuple[Method, ...], maker_id: str) -> list[_Row]:
    """Return each of the cell's fits, with its `coefficients` and whether the headline `used` it."""
    names_in_cell = {fit_names[role] for role in FIT_ROLES}
    names_used = {fit_names[need.fit] for method in components for need in method.needs if need.fit}
    coefficients = run.table("coefficients")
    coefficients = coefficients[coefficients["computed_by"] == maker_id]

    fits = []
    for fit in run.manifest["fits"]:
        if fit["fit"] in names_in_cell and fit["computed_by"] == maker_id:
            of_fit = coefficients.loc[coefficients["fit"] == fit["fit"], ["model", "term", "coefficient"]]
            fits.append(fit | {"coefficients": records(of_fit), "used": fit["fit"] in names_used})
    return fits


def _inputs(run: Run) -> dict[str, _Row]:
    """Return the manifest's `inputs`, each with `erased`: None, or when and why the archive's copy was erased."""
    erasures_by_hash = {digest: in_words(erasure) for digest, erasure in erased_inputs(run).items()}
    inputs = run.manifest["inputs"]
    return {role: entry | {"erased": erasures_by_hash.get(entry["sha256"])} for role, entry in inputs.items()}
