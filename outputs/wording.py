"""Plain words for estimators and row counts, shared by the report and `explain`."""

from __future__ import annotations

from collections.abc import Mapping

from surveyblend.estimators import names

SAMPLE_NAMES = {"probability": "Sample A", "nonprobability": "Sample B"}
_METHODS = {
    "HT": "Sample A's Horvitz-Thompson estimate",
    "Hajek": "Sample A's weighted mean",
    "Naive": "Sample B's unweighted mean",
    "MI": "the outcome model's predictions averaged over Sample A",
    "IPW": "Sample B weighted by its inverse propensities",
    "CAL": "a doubly robust estimate with calibrated propensities",
    "PL": "a doubly robust estimate with pseudo-likelihood propensities",
    "KH": "a doubly robust estimate fitted by Kim and Haziza's method",
}
_LEFT_OUT = {
    "outside_keep": "outside the target population",
    "zero_weight": "with a weight of zero",
    "dropped_for_missing_values": "dropped for missing values",
}


def estimator_in_words(name: str) -> str:
    words = " combined with ".join(_METHODS[part.rstrip("12")] for part in names.parts(name))
    if "+" not in name:
        return words
    source = "the variances that the outcome model expects" if name.endswith(":stable") else "their estimated variances"
    return f"{words}, weighted by {source}"


def rows_in_words(counts: Mapping[str, int]) -> str:
    left_out = [f"{counts[key]:,} {words}" for key, words in _LEFT_OUT.items() if counts[key]]
    return ", ".join([f"{counts['read']:,} rows read", *left_out, f"{counts['used']:,} used"])
