"""A run's files, and the manifest that says how they were made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from surveyblend.errors import Finding
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.archive import DIAGNOSTICS, FORMAT_VERSION, TABLES, Run
from surveyblend.outputs.digests import MANIFEST, SEAL, seal_of, sha256
from surveyblend.outputs.identity import code_identity, fingerprint, who_and_when
from surveyblend.outputs.report import render_report
from surveyblend.outputs.text import records, to_csv, to_json

# What a rerun keeps of each ancestor, so that it can explain and recompute its carried cells on its own.
_INHERITED = (
    *("run_id", "created", "created_by", "prefect_flow_run_id", "study", "study_text", "code", "seeds"),
    *("rerun_domains", "findings"),
)


def describe_run(
    run_id: str,
    flow_run_id: str,
    study: Study,
    study_text: str,
    sources: Mapping[str, Source],
    row_counts: Mapping[str, Mapping[str, int]],
    verdicts: Sequence[Verdict],
    findings: Sequence[Finding],
) -> dict[str, Any]:
    user, now = who_and_when()
    random = {"bootstrap": study.inference.bootstrap, "folds": study.models.select or study.models.learner}
    stored = study.archive.keep_inputs
    return {
        "format_version": FORMAT_VERSION,
        "run_id": run_id,
        "created": now,
        "created_by": user,
        "prefect_flow_run_id": flow_run_id,
        "fingerprint": fingerprint(study, sources),
        "parent": None,
        "rerun_domains": None,
        "ancestors": [],
        "study": study.resolved(),
        "study_text": study_text,
        "code": code_identity(),
        "seeds": {name: study.inference.seed or 0 for name, used in random.items() if used},
        "inputs": {
            role: {
                "name": source.name,
                "location": source.location,
                "sha256": source.sha256,
                "bytes": len(source.content),
                "stored": stored,
            }
            for role, source in sources.items()
        },
        "row_counts": row_counts,
        "validation": [asdict(verdict) for verdict in verdicts],
        "findings": [
            {"severity": each.severity, "message": each.message, "code": each.code, "subject": each.subject}
            for each in findings
        ],
    }


def descent(parent: Run, domains: Sequence[str]) -> dict[str, Any]:
    """The keys that make a manifest a rerun's."""
    entry = {key: parent.manifest[key] for key in _INHERITED} | {"digest": parent.digest}
    kept = {key: parent.manifest[key] for key in ("study_location", "monitoring") if key in parent.manifest}
    return kept | {
        "parent": parent.id,
        "rerun_domains": list(domains),
        "ancestors": [entry, *parent.manifest["ancestors"]],
    }


def run_files(description: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    manifest = {**description, "fits": records(tables["fits"])}
    names = (*TABLES, *DIAGNOSTICS, *["profile"] * ("profile" in tables))
    files = {f"{name}.parquet": tables[name].to_parquet(index=False) for name in names}
    for name in ("headline", "differences", "totals", "bias", "changes"):
        if len(tables[name]):
            files[f"{name}.csv"] = to_csv(tables[name]).encode()
    files["study.toml"] = manifest["study_text"].encode()
    files["report.html"] = render_report(manifest, tables).encode()
    manifest["outputs"] = {name: sha256(content) for name, content in files.items()}
    files[MANIFEST] = to_json(manifest).encode()
    files[SEAL] = seal_of(sha256(files[MANIFEST]))
    return files
