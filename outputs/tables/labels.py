"""The words for outcomes and domains, beside their names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

NO_LABELS: dict[str, dict[str, str]] = {"outcome": {}, "domain": {}}


def labels_in(manifest: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Runs by 0.2.0 and earlier have none."""
    return dict(manifest.get("labels", NO_LABELS))


def with_labels(table: pd.DataFrame, labels: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
    """As last columns, and only if the study has any."""
    if not any(labels.values()):
        return table
    kinds = {"outcome": "outcome", "domain": "domain", "minus": "domain"}
    added = {
        f"{name}_label": pd.array([labels[kind].get(each, each) for each in table[name]], dtype="string")
        for name, kind in kinds.items()
        if name in table
    }
    return table.assign(**added)
