"""Labels: the words that a study gives its outcomes and domains, for people to read in place of their names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

# Under "outcome" and "domain", the label of each name that has one.
Labels = Mapping[str, Mapping[str, str]]

# The columns that can have labels. `minus` is the second domain of a difference.
_KIND_OF_COLUMN = {"outcome": "outcome", "domain": "domain", "minus": "domain"}


def labels_in(manifest: Mapping[str, Any]) -> Labels:
    """Return a run's labels. Runs by 0.2.0 and earlier have none."""
    return dict(manifest.get("labels", {"outcome": {}, "domain": {}}))


def label_of(labels: Labels, kind: str, name: str) -> str:
    """Return the label of an "outcome" or a "domain", or its name if it has none."""
    return labels[kind].get(name, name)


def with_labels(table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Return the table with columns of labels at its end, if the study has any labels."""
    if not any(labels.values()):
        return table

    added = {}
    for column, kind in _KIND_OF_COLUMN.items():
        if column in table:
            words = [label_of(labels, kind, name) for name in table[column]]
            added[f"{column}_label"] = pd.array(words, dtype="string")
    return table.assign(**added)
