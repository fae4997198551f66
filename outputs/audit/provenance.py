"""A run's lineage as W3C PROV-JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping

from prov.model import ProvDocument

from surveyblend.outputs.archive import Run
from surveyblend.outputs.digests import sha256


def provenance(run: Run, exported: Mapping[str, bytes]) -> str:
    document = ProvDocument()
    document.add_namespace("sb", "urn:surveyblend:")
    inputs = [
        document.entity(
            f"sb:input-{number}", {"prov:label": each["name"], "sb:role": role, "sb:sha256": each["sha256"]}
        )
        for number, (role, each) in enumerate(run.manifest["inputs"].items(), 1)
    ]
    earlier = None
    for run_id, entry in reversed(run.history().items()):
        activity = document.activity(f"sb:run-{run_id}", endTime=entry["created"])
        results = document.entity(f"sb:results-{run_id}", {"sb:digest": entry.get("digest", run.digest)})
        study = {"prov:label": entry["study"]["name"], "sb:sha256": sha256(json.dumps(entry["study"]).encode())}
        plan = document.entity(f"sb:study-{run_id}", study)
        code = {"prov:label": f"surveyblend {entry['code']['version']}", "sb:sha256": entry["code"]["sha256"]}
        software = document.agent(f"sb:software-{run_id}", code)
        user = document.agent(f"sb:user-{run_id}", {"prov:label": entry["created_by"]})
        document.wasAssociatedWith(activity, software, plan)
        document.actedOnBehalfOf(software, user, activity)
        document.wasGeneratedBy(results, activity)
        for source in (*inputs, *([earlier] if earlier else [])):
            document.used(activity, source)
            document.wasDerivedFrom(results, source)
        earlier = results
    for name, content in exported.items():
        document.wasDerivedFrom(document.entity(f"sb:{name}", {"sb:sha256": sha256(content)}), results)
    return str(document.serialize(format="json", indent=1))
