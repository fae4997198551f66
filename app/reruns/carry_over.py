"""Joins the cells that a rerun estimated afresh to those that it carries over from its parent.

A cell is one outcome in one domain. A rerun estimates only some domains again, perhaps with other models, so its tables
mix the work of several runs. The column `computed_by` names the run behind each row, which is here called its maker.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import Finding, first_few
from surveyblend.estimators.catalogue import FROM_A
from surveyblend.estimators.models.store import Fits
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.audit.archived_inputs import archived_study
from surveyblend.outputs.tables.declarations import FIT_KEYS, tables_for
from surveyblend.outputs.tables.fits import fits_behind, whole_population_label
from surveyblend.outputs.tables.migrations import migrated_finding
from surveyblend.outputs.tables.schema import CELL, Purpose
from surveyblend.reruns.plan import Rerun


def carry_over(rerun: Rerun, fresh: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the parent's estimates, fits and diagnostics, with the `fresh` ones in place for the rerun's domains.

    The headline and the other results are not carried over: they are made again from these estimates.
    """
    parent = rerun.parent.tables()

    # The diagnostics of the weighting belong to the run that computed the whole population.
    reran_whole_population = whole_population_label(parent["headline"]) in rerun.domains
    diagnostics = fresh if reran_whole_population else parent
    tables = {table.name: diagnostics[table.name] for table in tables_for(Purpose.WEIGHTING)}

    for name in ("estimates", "cells"):
        carried = parent[name][~parent[name]["domain"].isin(rerun.domains)]
        tables[name] = in_order_of(parent[name], pd.concat([carried, fresh[name]]))
    # Runs by 0.2.0 and earlier had no cautions.
    tables["estimates"] = tables["estimates"].fillna({"caution": "", "caution_codes": ""})

    fits_in_use = fits_behind(tables["cells"])
    for name in ("fits", "coefficients"):
        old_and_new = pd.concat([parent[name], fresh[name]], ignore_index=True)
        is_in_use = old_and_new.set_index(FIT_KEYS).index.isin(fits_in_use)
        tables[name] = old_and_new[is_in_use].reset_index(drop=True)
    return tables


def in_order_of(pattern: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its cells in the order that they have in `pattern`. A cell's rows keep their order."""
    cells_in_order = pattern.drop_duplicates(CELL).set_index(CELL).index
    positions = cells_in_order.get_indexer(table.set_index(CELL).index)
    return table.iloc[positions.argsort(kind="stable")].reset_index(drop=True)


def fits_by_domain(rerun: Rerun | None, estimates: pd.DataFrame, fresh: Fits) -> Callable[[str], Fits]:
    """Return a function that gives the fits behind a domain, from the domain's label.

    A carried domain's fits are made again under its maker's study, but only when a later step, such as a difference,
    asks for them.
    """
    if rerun is None:
        return lambda _label: fresh
    maker_of_domain = dict(zip(estimates["domain"].tolist(), estimates["computed_by"].tolist(), strict=True))

    @cache
    def fits_of_ancestor(run_id: str) -> Fits:
        study = archived_study(rerun.parent.history()[run_id])
        harmonised = pipeline.harmonise(pipeline.validate(study, rerun.sources))
        return pipeline.fit(harmonised).fits

    def fits_of_domain(label: str) -> Fits:
        return fresh if label in rerun.domains else fits_of_ancestor(maker_of_domain[label])

    return fits_of_domain


def rejected_model_findings(rerun: Rerun, headline: pd.DataFrame) -> Iterator[Finding]:
    """Yield a warning for the carried cells that use Sample B under models with which the samples disagreed.

    New models for the whole population may end a disagreement there, which lets Sample B back into every domain. But
    they do not mend the cells that were made without them.
    """
    if rerun.file.study.waves:  # each wave is a whole population of its own
        return

    history = rerun.parent.history()
    maker_of_whole = headline.loc[headline["domain"] == "all", "computed_by"].iloc[0]
    tested_study = archived_study(history[maker_of_whole]) if maker_of_whole in history else rerun.file.study

    is_carried = headline["computed_by"].isin(history)
    uses_b = ~headline["estimator"].isin(["", *FROM_A])
    groups = headline[is_carried & uses_b].groupby(["outcome", "question", "computed_by"], sort=False)
    for (outcome, question, maker_id), cells in groups:
        maker = history[maker_id]
        # Runs by 0.2.0 and earlier named each category in their warnings. Later ones name the question.
        was_disputed = not _disputed_overall(maker).isdisjoint({outcome, question})
        if was_disputed and _formulas(archived_study(maker)) != _formulas(tested_study):
            message = (
                f'The samples no longer disagree on "{outcome}" overall, but in {first_few(cells["domain"])} its '
                "headline rests on the models under which they did. Rerun those domains with the new study."
            )
            yield Finding("warning", message, code="carried_cells_use_rejected_models", subject=str(outcome))


def _disputed_overall(maker: Mapping[str, Any]) -> set[str]:
    """Return the outcomes on which a run, by its manifest, found the samples to disagree in the whole population."""
    findings = map(migrated_finding, maker["findings"])
    return {finding["subject"] for finding in findings if finding["code"] == "samples_disagree_overall"}


def _formulas(study: Study) -> list[str]:
    """Return the formula of the selection model, and then that of each outcome's model."""
    return [study.models.selection, *map(study.outcome_formula, study.outcomes)]
