"""Makes the files of a run, and the manifest that says how they were made. docs/archive.md lists the manifest's keys.

The manifest is built in steps. `describe_run` gives the keys that every run has, `descent` adds those of a rerun, and
`run_files` adds the fits and the hash of every other file.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from surveyblend.errors import Finding
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.study.keys import Study
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.archive import FORMAT_VERSION, Run
from surveyblend.outputs.digests import MANIFEST, SEAL, seal_of, sha256
from surveyblend.outputs.identity import code_identity, fingerprint, who_and_when
from surveyblend.outputs.report import render_report
from surveyblend.outputs.tables.declarations import declaration_of, tables_of_every_run
from surveyblend.outputs.tables.schema import Stored
from surveyblend.outputs.text import records, to_csv, to_json

# What a rerun keeps of each ancestor, so that it can explain and recompute its carried cells on its own.
_KEPT_OF_AN_ANCESTOR = (
    "run_id",
    "created",
    "created_by",
    "prefect_flow_run_id",
    "study",
    "study_text",
    "code",
    "seeds",
    "rerun_domains",
    "findings",
)
# A rerun takes these as its own. Runs by 0.2.0 and earlier lack them.
_SHARED_WITH_THE_PARENT = ("study_location", "monitoring")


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
    """Return the keys of the manifest that say who made the run, from what, and what validation found."""
    user, now = who_and_when()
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
        "seeds": _seeds(study),
        "inputs": {role: _input_entry(source, study.archive.keep_inputs) for role, source in sources.items()},
        "row_counts": row_counts,
        "validation": [asdict(verdict) for verdict in verdicts],
        "findings": [_finding_entry(finding) for finding in findings],
    }


def descent(parent: Run, domains: Sequence[str]) -> dict[str, Any]:
    """Return the keys that make a manifest that of a rerun of these domains."""
    parent_entry = {key: parent.manifest[key] for key in _KEPT_OF_AN_ANCESTOR}
    parent_entry["digest"] = parent.digest

    shared = {key: parent.manifest[key] for key in _SHARED_WITH_THE_PARENT if key in parent.manifest}
    return {
        **shared,
        "parent": parent.id,
        "rerun_domains": list(domains),
        "ancestors": [parent_entry, *parent.manifest["ancestors"]],
    }


def run_files(description: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """Return the content of each of a run's files, by name. A table that is not declared is refused."""
    required = [declaration.name for declaration in tables_of_every_run()]
    further = [name for name in tables if name not in required]

    manifest = dict(description)
    files = {}
    for name in (*required, *further):
        declaration = declaration_of(name)
        table = tables[name]
        if declaration.stored is Stored.IN_MANIFEST:
            manifest[declaration.name] = records(table)
        else:
            files[declaration.parquet_file] = table.to_parquet(index=False)
        if declaration.stored is Stored.AS_PARQUET_AND_CSV and len(table):
            files[declaration.csv_file] = to_csv(table).encode()

    files["study.toml"] = manifest["study_text"].encode()
    files["report.html"] = render_report(manifest, tables).encode()

    # The manifest holds the hashes of all those files, and the seal holds the manifest's.
    manifest["outputs"] = {name: sha256(content) for name, content in files.items()}
    files[MANIFEST] = to_json(manifest).encode()
    files[SEAL] = seal_of(sha256(files[MANIFEST]))
    return files


def _seeds(study: Study) -> dict[str, int]:
    """Return the seed of each step of the study that draws random numbers."""
    seed = study.inference.seed or 0
    seeds = {}
    if study.inference.bootstrap:
        seeds["bootstrap"] = seed
    if study.models.select or study.models.learner:
        seeds["folds"] = seed
    return seeds


def _input_entry(source: Source, stored: bool) -> dict[str, Any]:
    return {
        "name": source.name,
        "location": source.location,
        "sha256": source.sha256,
        "bytes": len(source.content),
        "stored": stored,
    }


def _finding_entry(finding: Finding) -> dict[str, str]:
    """Return what is stored of a finding. Its `values` are not, since they may quote respondents' answers."""
    return {"severity": finding.severity, "message": finding.message, "code": finding.code, "subject": finding.subject}
