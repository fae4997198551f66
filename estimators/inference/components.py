"""What is kept of each cell once it has been estimated: every method's value, and the components of its variance.

A cell is one outcome in one domain. A method is an estimator with a formula of its own, as against a combination of
two. A is the probability sample and B the nonprobability sample.

The combinations, intervals and headline all follow from these arrays. They hold no respondent's data, and are all that
a worker sends back.
"""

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
    """The results of any number of cells. The last axis of every array runs over the cells."""

    # Which cell it is.
    outcome: Texts
    domain: Texts
    category_of: Texts  # the question, if the outcome is one of its categories; otherwise empty
    family: Texts
    prevalence: Bools
    asked_in_a: Bools  # whether Sample A has the outcome
    size_known: Bools  # whether the domain's population size is known
    low: Floats  # the least value that the figure can take
    high: Floats  # and the greatest

    # What the cell's data are like.
    rows_a: Ints  # 0 if a population table takes the place of Sample A
    respondents_a: Ints  # those of the rows of A that have an answer
    rows_b: Ints  # with an answer
    constant_a: Bools  # whether every answer in that sample is the same
    constant_b: Bools
    resolution: Floats  # a standard error below this is rounding error
    caution: Reasons  # why any estimate here needs review, if so
    caution_b: Reasons  # likewise, for the estimates that use Sample B
    skewness: Floats  # of the outcome in the whole samples; 0 if it is mild, or for a prevalence
    design_df: Floats  # the degrees of freedom of the whole of Sample A, and not of the domain
    df_of_clusters_b: Floats  # the domain's clusters in B, less one; infinite if B has no clusters
    fits: NDArray[Any]  # a tuple of `FitRecord`: the selection, calibration, outcome and Kim-Haziza fits

    # These have a row for each method, in the order of the catalogue's `METHODS`.
    failure: Reasons  # why there is no estimate, if so; the method's numbers then mean nothing
    note: Reasons  # what to know of the estimate, if anything
    objection: Reasons  # why the estimate should not be a headline, if so, as when it rests on too few rows
    value: Floats
    variance_a: Floats  # the part of the variance that is due to Sample A
    variance_b: Floats  # the rest: Sample B's part, and that of filling in covariates
    df_a: Floats  # the degrees of freedom of each part
    df_b: Floats
    covariance: Floats  # with the method from Sample A that this one is tested against, if it has one
    r_a: Floats  # the variances that the outcome model expects of each sample; see `expected_variance`
    r_b: Floats
    believed_share: Floats  # the share of those that the domain's residuals support
    ci_low: Floats  # NaN unless the method gives limits of its own, as for a quantile
    ci_high: Floats

    def __len__(self) -> int:
        """Return the number of cells."""
        return len(self.outcome)

    @property
    def variance(self) -> Floats:
        """Return the whole variance, by method and cell."""
        return self.variance_a + self.variance_b

    @classmethod
    def blank(cls, outcome: Outcome, domains: Sequence[Domain], failure: Reason | None = None) -> Components:
        """Return this outcome's cells in these domains, to be filled in place. Every method starts with `failure`."""
        count = len(domains)
        by_method = (len(METHODS), count)
        low, high = outcome.possible_range
        no_fits = np.empty(count, dtype=object)
        no_fits.fill(())

        return cls(
            outcome=texts(count, outcome.name),
            domain=np.array([domain.label for domain in domains], dtype=object),
            category_of=texts(count, outcome.category_of),
            family=texts(count, outcome.reported_family.name),
            prevalence=np.full(count, outcome.reported_family.is_prevalence),
            asked_in_a=np.full(count, outcome.a is not None),
            size_known=np.array([domain.size is not None for domain in domains]),
            low=np.full(count, low),
            high=np.full(count, high),
            rows_a=np.zeros(count, dtype=np.int64),
            respondents_a=np.zeros(count, dtype=np.int64),
            rows_b=np.zeros(count, dtype=np.int64),
            constant_a=np.zeros(count, dtype=bool),
            constant_b=np.zeros(count, dtype=bool),
            resolution=np.zeros(count),
            caution=same_reason(count),
            caution_b=same_reason(count),
            skewness=np.zeros(count),
            design_df=np.zeros(count),
            df_of_clusters_b=np.zeros(count),
            fits=no_fits,
            failure=same_reason(by_method, failure),
            note=same_reason(by_method),
            objection=same_reason(by_method),
            value=np.full(by_method, np.nan),
            variance_a=np.full(by_method, np.nan),
            variance_b=np.full(by_method, np.nan),
            df_a=np.full(by_method, np.nan),
            df_b=np.full(by_method, np.nan),
            covariance=np.full(by_method, np.nan),
            r_a=np.full(by_method, np.nan),
            r_b=np.full(by_method, np.nan),
            believed_share=np.full(by_method, np.nan),
            ci_low=np.full(by_method, np.nan),
            ci_high=np.full(by_method, np.nan),
        )

    @classmethod
    def joined(cls, parts: Sequence[Components]) -> Components:
        """Return the cells of all these parts, in order."""
        if len(parts) == 1:
            return parts[0]

        def joined_field(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(part, name) for part in parts], axis=-1)

        return cls(*map(joined_field, _FIELD_NAMES))

    def take(self, cells: Ints) -> Components:
        """Return a copy of the cells at these positions."""
        return Components(*(getattr(self, name).take(cells, axis=-1) for name in _FIELD_NAMES))


_FIELD_NAMES = [field.name for field in fields(Components)]
