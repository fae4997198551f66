"""The lineage of one published number, from the archive alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from surveyblend.errors import InputError, suggestion
from surveyblend.estimators import catalogue
from surveyblend.estimators.methods.cross_fitted import ML2
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.archived_inputs import archived_study
from surveyblend.outputs.audit.changes import flatten
from surveyblend.outputs.audit.erasures import erased_inputs, in_words
from surveyblend.outputs.audit.releases import release_status, releases
from surveyblend.outputs.tables.fits import ROLES
from surveyblend.outputs.text import records


def trace(run: Run, outcome: str, domain: str) -> dict[str, Any]:
    def of_cell(table: pd.DataFrame) -> list[dict[str, Any]]:
        return records(table[(table["outcome"] == outcome) & (table["domain"] == domain)])

    headlines, manifest = run.table("headline"), run.manifest
    for kind, name in (("outcome", outcome), ("domain", domain)):
        if name not in (known := headlines[kind].unique().tolist()):
            advice = suggestion(name, known) or " `surveyblend show` lists them."
            if kind == "domain" and known[0] == "all":
                advice += f' The whole population is "{known[0]}".'
            raise InputError(f'Run {run.id} has no {kind} "{name}".{advice}')
    (headline,), (links,) = of_cell(headlines), of_cell(run.table("cells"))
    estimates = {row["estimator"]: row for row in of_cell(run.table("estimates"))}
    maker = run.history()[headline["computed_by"]]
    study, parts = maker["study"], catalogue.parts(headline["estimator"])
    if headline["estimator"] in catalogue.POOLED and ML2.name in estimates:
        parts = (parts[0], ML2)
    ladder = archived_study(maker).ladder
    entries = ladder.entries if any(name in estimates for name in catalogue.FROM_A) else ladder.without_a
    used = {links[need.fit] for part in parts for need in part.needs if need.fit}
    coding = {"variables": study["variables"], "outcomes": _own_outcome(study["outcomes"], outcome)}
    erased = {digest: in_words(record) for digest, record in erased_inputs(run).items()}
    return {
        "run_id": run.id,
        "digest": run.digest,
        "release": release_status(run, releases(run.archive)),
        "headline": headline,
        "level": study["inference"]["level"],
        "components": [estimates[part.name] for part in parts if part.name in estimates],
        "anchoring": _anchoring(run, headlines, headline, coding["outcomes"]),
        "ladder": [estimates[name] for name in entries if name in estimates],
        "fits": [
            fit | {"used": fit["fit"] in used} for fit in _fits(run, [links[role] for role in ROLES], maker["run_id"])
        ],
        "row_counts": manifest["row_counts"],
        "keep": study.get("keep"),
        "recodes": {key: value for key, value in flatten(coding).items() if value != []},
        "validation": manifest["validation"],
        "findings": maker["findings"],
        "findings_now": manifest["findings"],
        "inputs": {role: each | {"erased": erased.get(each["sha256"])} for role, each in manifest["inputs"].items()},
        "computed_by": {key: maker[key] for key in ("run_id", "created", "created_by", "prefect_flow_run_id", "code")},
        "parents": [{key: each[key] for key in ("run_id", "digest", "created")} for each in manifest["ancestors"]],
    }


def _anchoring(
    run: Run, headlines: pd.DataFrame, cell: dict[str, Any], entries: dict[str, Any]
) -> dict[str, Any] | None:
    """What an anchored figure leaned on. In a rerun, other runs may have computed those domains."""
    if cell["estimator"] not in catalogue.POOLED:
        return None
    own, bias = headlines[headlines["outcome"] == cell["outcome"]], run.table("bias")
    others = (own["grouping"] == cell["grouping"]) & (own["n_probability"] > 0) | (own["domain"] == "all")
    if wave := cell.get("wave"):  # the surveyed waves, and its own wave's whole
        surveyed = own.loc[own["disagreement_p"].notna(), "wave"]
        others = others & own["wave"].isin(surveyed) | (own["domain"] == wave)
    others &= (own["domain"] != cell["domain"]) & bool(cell["weight"])
    found = records(bias[(bias["outcome"] == cell["outcome"]) & (bias["grouping"] == (wave or cell["grouping"]))])
    return {
        "leaned_on": records(own.loc[others, ["domain", "computed_by"]]),
        "bias": found[0] if found else None,
        "stated": next((entry["bias"] for entry in entries.values() if "bias" in entry), None),
    }


def _own_outcome(outcomes: dict[str, Any], name: str) -> dict[str, Any]:
    return {
        key: entry
        for key, entry in outcomes.items()
        if name == key or name.startswith((f"{key}=", f"{key}@", f"{key}/"))
    }


def _fits(run: Run, ids: list[str], maker: str) -> Iterator[dict[str, Any]]:
    coefficients = run.table("coefficients")
    for fit in run.manifest["fits"]:
        if fit["fit"] in ids and fit["computed_by"] == maker:
            own = coefficients[(coefficients["fit"] == fit["fit"]) & (coefficients["computed_by"] == maker)]
            yield fit | {"coefficients": records(own[["model", "term", "coefficient"]])}
