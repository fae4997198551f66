"""Describes where an export came from, as a W3C PROV-JSON document.

In PROV's terms, a run is an activity. It uses the input files, follows its study as a plan, and generates its results,
all of which are entities. The software is its agent, and acts on behalf of the user.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from prov.model import ProvDocument, ProvEntity

from surveyblend.outputs.archive import Run
from surveyblend.outputs.digests import sha256


def provenance(run: Run, exported: Mapping[str, bytes]) -> str:
    """Return the document for the `exported` files, which go by name. It covers the run and all of its ancestors."""
    document = ProvDocument()
    document.add_namespace("sb", "urn:surveyblend:")

    inputs = []
    for number, (role, entry) in enumerate(run.manifest["inputs"].items(), 1):
        attributes = {"prov:label": entry["name"], "sb:role": role, "sb:sha256": entry["sha256"]}
        inputs.append(document.entity(f"sb:input-{number}", attributes))

    # From the oldest ancestor on. A rerun uses its parent's results as well as the inputs.
    used = inputs
    for entry in reversed(run.history().values()):
        digest = entry.get("digest", run.digest)  # a manifest holds its ancestors' digests, but not its own
        results = _add_run(document, entry, digest, used)
        used = [*inputs, results]

    for name, content in exported.items():
        file = document.entity(f"sb:{name}", {"sb:sha256": sha256(content)})
        document.wasDerivedFrom(file, results)
    return str(document.serialize(format="json", indent=1))


def _add_run(document: ProvDocument, entry: Mapping[str, Any], digest: str, used: Sequence[ProvEntity]) -> ProvEntity:
    """Add the run that a manifest's entry describes, and return the entity for its results."""
    run_id = entry["run_id"]
    study = {"prov:label": entry["study"]["name"], "sb:sha256": sha256(json.dumps(entry["study"]).encode())}
    code = {"prov:label": f"surveyblend {entry['code']['version']}", "sb:sha256": entry["code"]["sha256"]}

    activity = document.activity(f"sb:run-{run_id}", endTime=entry["created"])
    results = document.entity(f"sb:results-{run_id}", {"sb:digest": digest})
    plan = document.entity(f"sb:study-{run_id}", study)
    software = document.agent(f"sb:software-{run_id}", code)
    user = document.agent(f"sb:user-{run_id}", {"prov:label": entry["created_by"]})

    document.wasAssociatedWith(activity, software, plan)
    document.actedOnBehalfOf(software, user, activity)
    document.wasGeneratedBy(results, activity)
    for source in used:
        document.used(activity, source)
        document.wasDerivedFrom(results, source)
    return results
