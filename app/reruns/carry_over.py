"""Joins a rerun's cells to those that it carries over from its parent."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import Finding, first_few
from surveyblend.estimators.catalogue import FROM_A
from surveyblend.estimators.models.store import Fits
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.archive import DIAGNOSTICS
from surveyblend.outputs.audit.archived_inputs import archived_study
from surveyblend.outputs.result_warnings import dispute
from surveyblend.outputs.tables.estimates import CELL
from surveyblend.outputs.tables.fits import ROLES
from surveyblend.reruns.plan import Rerun


def carry_over(rerun: Rerun, fresh: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The parent's tables, with the rerun domains' rows and fits in place of its own."""
    old = rerun.parent.tables()
    whole = old["headline"]["wave"].iloc[-1] if "wave" in old["headline"] else ""
    tables = {name: (fresh if (whole or "all") in rerun.domains else old)[name] for name in DIAGNOSTICS}
    for name in ("estimates", "cells"):
        carried = old[name][~old[name]["domain"].isin(rerun.domains)]
        tables[name] = in_order_of(old[name], pd.concat([carried, fresh[name]]))
    tables["estimates"] = tables["estimates"].fillna({"caution": "", "caution_codes": ""})  # 0.2.0 had no cautions
    in_use = {(fit, run) for role in ROLES for fit, run in tables["cells"][[role, "computed_by"]].to_numpy()}
    for name in ("fits", "coefficients"):
        both = pd.concat([old[name], fresh[name]], ignore_index=True)
        tables[name] = both[both.set_index(["fit", "computed_by"]).index.isin(in_use)].reset_index(drop=True)
    return tables


def in_order_of(pattern: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    order = pattern.drop_duplicates(CELL).set_index(CELL).index.get_indexer(table.set_index(CELL).index)
    return table.iloc[order.argsort(kind="stable")].reset_index(drop=True)


def fits_by_domain(rerun: Rerun | None, estimates: pd.DataFrame, fresh: Fits) -> Callable[[str], Fits]:
    """A carried domain's fits are made again when a difference needs them, under the study that computed it."""
    if rerun is None:
        return lambda _: fresh
    makers = dict(zip(estimates["domain"].tolist(), estimates["computed_by"].tolist(), strict=True))

    @cache
    def of_ancestor(run_id: str) -> Fits:
        study = archived_study(rerun.parent.history()[run_id])
        return pipeline.fit(pipeline.harmonise(pipeline.validate(study, rerun.sources))).fits

    return lambda label: fresh if label in rerun.domains else of_ancestor(makers[label])


def rejected_model_findings(rerun: Rerun, headline: pd.DataFrame) -> Iterator[Finding]:
    """New models for the whole population may end a disagreement, but they do not mend the cells made without them."""
    if rerun.file.study.waves:
        return
    history = rerun.parent.history()
    overall = headline.loc[headline["domain"] == "all", "computed_by"].iloc[0]
    tested = archived_study(history[overall]) if overall in history else rerun.file.study
    using_b = headline[headline["computed_by"].isin(history) & ~headline["estimator"].isin(["", *FROM_A])]
    for (outcome, maker), cells in using_b.groupby(["outcome", "computed_by"], sort=False):
        said = tuple(dispute(name).message.partition(". ")[0] for name in (outcome, str(outcome).partition("=")[0]))
        was_disputed = any(each["message"].startswith(said) for each in history[maker]["findings"])
        if was_disputed and _formulas(archived_study(history[maker])) != _formulas(tested):
            yield Finding(
                "warning",
                f'The samples no longer disagree on "{outcome}" overall, but in {first_few(cells["domain"])} its '
                "headline rests on the models under which they did. Rerun those domains with the new study.",
            )


def _formulas(study: Study) -> list[str]:
    return [study.models.selection, *map(study.outcome_formula, study.outcomes)]
