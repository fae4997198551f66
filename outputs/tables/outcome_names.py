"""Tells what each outcome in a table is, from the study that declared it.

One key under `[outcomes]` in the study can give several outcomes. A key `income` gives `income` itself, the quantile
`income@0.5`, and the ratio `income/hours`. A categorical key `vote` gives a category, such as `vote=left`, for each
level. A key may itself hold any of these signs, as `bmi>=30` and `mg/dl` do, so a name alone does not tell its kind.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Kind = Literal["plain", "category", "quantile", "ratio"]


class OutcomeOrigin(NamedTuple):
    """Where an outcome comes from: its key in the study, and how it follows from that key."""

    key: str
    kind: Kind


class DeclaredOutcomes:
    """The outcomes that a study declares, by the names that its tables give them."""

    def __init__(self, settings_by_key: Mapping[str, Mapping[str, Any]]) -> None:
        """Take the `outcomes` section of a study, as a manifest holds it."""
        self._categorical_keys: list[str] = []
        self._origins: dict[str, OutcomeOrigin] = {}

        for key, settings in settings_by_key.items():
            if settings["family"] == "categorical":
                self._categorical_keys.append(key)
            else:
                self._origins[key] = OutcomeOrigin(key, "plain")
            for share in settings.get("quantiles", []):
                self._origins.setdefault(f"{key}@{share:g}", OutcomeOrigin(key, "quantile"))
            if denominator := settings.get("per"):
                self._origins.setdefault(f"{key}/{denominator}", OutcomeOrigin(key, "ratio"))

    def origin_of(self, outcome: str) -> OutcomeOrigin:
        """Return the key and the kind of the outcome with this name."""
        if outcome in self._origins:
            return self._origins[outcome]

        # The study does not list a question's levels, so a category is known by the key that it begins with.
        questions = [key for key in self._categorical_keys if outcome.startswith(f"{key}=")]
        if questions:
            return OutcomeOrigin(max(questions, key=len), "category")
        return OutcomeOrigin(outcome, "plain")

    def question_of(self, outcome: str) -> str:
        """Return the question whose category this outcome is. Any other outcome is a question of its own."""
        origin = self.origin_of(outcome)
        return origin.key if origin.kind == "category" else outcome
