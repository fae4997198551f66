"""What estimating leaves of each cell. It holds no respondent's data, and is all that a worker sends back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveyblend.estimators.analysis import Domain, Outcome
from surveyblend.estimators.catalogue import METHODS
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Texts, texts
from surveyblend.estimators.reasons import Reason, Reasons, same_reason


@dataclass(frozen=True)
class Components:
    """The last axis of every array runs over cells."""

    outcome: Texts
    domain: Texts
    category_of: Texts
    family: Texts
    prevalence: Bools
    asked_in_a: Bools
    size_known: Bools
    low: Floats  # the outcome's range
    high: Floats
    rows_a: Ints
    respondents_a: Ints
    rows_b: Ints
    constant_a: Bools  # whether every answer in that sample is the same
    constant_b: Bools
    resolution: Floats  # a standard error below this is rounding error
    caution: Reasons  # why any estimate here needs review, if so
    caution_b: Reasons  # likewise, for those that use Sample B
    skewness: Floats
    design_df: Floats  # of the whole of Sample A
    df_of_clusters_b: Floats
    fits: NDArray[Any]  # each a tuple of `FitRecord`
    # These have a line for each of the catalogue's methods.
    failure: Reasons  # why there is no estimate, if so
    note: Reasons
    thin: Reasons  # why it should not be a headline, if so
    value: Floats
    variance_a: Floats
    variance_b: Floats
    df_a: Floats
    df_b: Floats
    covariance: Floats  # with the method that it is tested against
    r_a: Floats
    r_b: Floats
    borne_out: Floats
    ci_low: Floats  # only where the interval is not the usual one
    ci_high: Floats

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def variance(self) -> Floats:
        return self.variance_a + self.variance_b

    @classmethod
    def blank(cls, outcome: Outcome, domains: Sequence[Domain], failure: Reason | None = None) -> Components:
        count, family = len(domains), outcome.reported
        by_method = len(METHODS), count
        known: dict[str, Any] = {
            "outcome": texts(count, outcome.name),
            "domain": np.array([domain.label for domain in domains], dtype=object),
            "family": texts(count, family.name),
            "prevalence": np.full(count, family.is_prevalence),
            "asked_in_a": np.full(count, outcome.a is not None),
            "size_known": np.array([domain.size is not None for domain in domains]),
            "low": np.full(count, outcome.limits[0]),
            "high": np.full(count, outcome.limits[1]),
            "category_of": texts(count, outcome.category_of),
            "fits": np.empty(count, dtype=object),
            "failure": same_reason(by_method, failure),
        }
        known["fits"].fill(())
        known |= {name: np.zeros(count, dtype=np.int64) for name in ("rows_a", "respondents_a", "rows_b")}
        known |= {name: np.zeros(count, dtype=bool) for name in ("constant_a", "constant_b")}
        known |= {name: np.zeros(count) for name in ("resolution", "skewness", "design_df", "df_of_clusters_b")}
        known |= {name: same_reason(count) for name in ("caution", "caution_b")}
        known |= {name: same_reason(by_method) for name in ("note", "thin")}
        return cls(**known, **{name: np.full(by_method, np.nan) for name in _FIELDS if name not in known})

    @classmethod
    def joined(cls, parts: Sequence[Components]) -> Components:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in _FIELDS))

    def take(self, cells: Ints) -> Components:
        return Components(*(getattr(self, name).take(cells, axis=-1) for name in _FIELDS))


_FIELDS = [field.name for field in fields(Components)]
