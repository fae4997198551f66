"""A run's files, and the manifest that says how they were made."""

from __future__ import annotations

import getpass
import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from surveyblend.errors import Finding
from surveyblend.inputs.coding.rules import Verdict
from surveyblend.inputs.sources import Source
from surveyblend.inputs.study import Study
from surveyblend.outputs.archive import DIAGNOSTICS, FORMAT_VERSION, MANIFEST, SEAL, TABLES, Run, sha256
from surveyblend.outputs.report import render_report
from surveyblend.outputs.text import records, to_csv, to_json

_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "formulaic"),
    *("pyreadstat", "python-calamine", "prefect", "great-expectations"),
)
# What a rerun keeps of each ancestor, so that it can explain and recompute its carried cells on its own.
_INHERITED = (
    *("run_id", "created", "created_by", "prefect_flow_run_id", "study", "study_text", "code", "seeds"),
    *("rerun_domains", "findings"),
)


@cache
def code_identity() -> dict[str, Any]:
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(each for each in package.rglob("*") if each.suffix in (".py", ".html", ".css")):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return {
        "version": metadata.version("surveyblend"),
        "sha256": digest.hexdigest(),
        "python": platform.python_version(),
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
    }


def fingerprint(study: Study, sources: Mapping[str, Source]) -> str:
    """Equal for runs of the same study, data and code."""
    inputs = {role: source.sha256 for role, source in sources.items()}
    return sha256(json.dumps([study.resolved(), inputs, code_identity()]).encode())


def who_and_when() -> tuple[str, str]:
    user = "unknown"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    return user, datetime.now(UTC).isoformat(timespec="seconds")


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
        "seeds": {"bootstrap": study.inference.seed or 0} if study.inference.bootstrap else {},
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
        "findings": [{"severity": each.severity, "message": each.message} for each in findings],
    }


def descent(parent: Run, domains: Sequence[str]) -> dict[str, Any]:
    """The keys that make a manifest a rerun's."""
    entry = {key: parent.manifest[key] for key in _INHERITED} | {"digest": parent.digest}
    return {"parent": parent.id, "rerun_domains": list(domains), "ancestors": [entry, *parent.manifest["ancestors"]]}


def run_files(description: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    manifest = {**description, "fits": records(tables["fits"])}
    files = {f"{name}.parquet": tables[name].to_parquet(index=False) for name in (*TABLES, *DIAGNOSTICS)}
    for name in ("headline", "differences", "totals"):
        if len(tables[name]):
            files[f"{name}.csv"] = to_csv(tables[name]).encode()
    files["study.toml"] = manifest["study_text"].encode()
    files["report.html"] = render_report(manifest, tables).encode()
    manifest["outputs"] = {name: sha256(content) for name, content in files.items()}
    files[MANIFEST] = to_json(manifest).encode()
    files[SEAL] = f"{sha256(files[MANIFEST])}  {MANIFEST}\n".encode()
    return files
