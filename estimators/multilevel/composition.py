"""The error in a domain's mix of people, where that mix comes from a sample and not from a census.

A domain's figure is a weighted mean of predictions over its rows. Its design variance comes from scores that are
centred within the domain, and centring hides a part of the variance: all of it, if the domain lies in one cluster. The
hidden part is put back at the rate that the other domains of the grouping show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.multilevel.frames import Frame, groupings
from surveyblend.estimators.multilevel.sparse_rows import on_entries, scaled_columns, scaled_rows, with_entries
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.partition import Partition


@dataclass(frozen=True)
class Composition:
    """The sampling error of each domain's weighted mean of some values."""

    shares: sparse.csr_array  # domains by units: each unit's share of the domain
    values: Floats  # by unit
    design_variance: Floats  # by domain
    hidden_variance: Floats

    @property
    def variances(self) -> Floats:
        """Return each domain's variance."""
        return self.design_variance + self.hidden_variance

    def matrix(self, analysis: Analysis, domains: Ints) -> Floats:
        """Return the covariance matrix of the domains at these positions."""
        weights = analysis.design.weights
        shares = self.shares[domains]
        rows = np.unique(shares.indices[shares.indices < len(weights)])
        scores = _centred(shares, self.values)[:, rows].toarray() / weights[rows]
        covariance = np.zeros((len(domains), len(domains)))
        if len(rows):
            covariance = analysis.design.covariance(rows, scores, [None] * len(domains))

        # The hidden parts are correlated as far as the domains have the same rows.
        overlap = (shares @ shares.T).toarray()
        scale = np.nan_to_num(np.sqrt(self.hidden_variance[domains] / np.diag(overlap)))
        return np.asarray(covariance + overlap * np.outer(scale, scale))


def composition_error(analysis: Analysis, frame: Frame, values: Floats, described: Floats) -> Composition | None:
    """Return the error of each domain's mean of `values`; None for a census, which has none.

    Both arrays are by unit. `described` is the part of a unit's people over whom the mean is taken.
    """
    if frame.is_census:
        return None
    people = scaled_columns(frame.weights, described)
    people.eliminate_zeros()
    shares = scaled_rows(people, 1 / people.sum(axis=1))

    design_variance, hidden_share = _variances_in_a(analysis, shares, values)
    hidden_share[frame.from_sample_b] = 1
    # One over the effective number of rows.
    concentration = np.ravel(shares.power(2).sum(axis=1))
    row_counts = np.diff(shares.indptr) * ~frame.from_sample_b

    whole_population = shares[[0]]
    overall_spread = float((whole_population @ (values - (whole_population @ values)[0]) ** 2)[0])
    hidden_variance = np.zeros(len(concentration))
    for grouping in groupings(analysis.domains):
        visible_rows = row_counts[grouping] @ (1 - hidden_share[grouping])
        spreads = np.nan_to_num(design_variance[grouping] / concentration[grouping])
        # The whole population's spread counts as one more row, so that a grouping with none visible has a rate.
        spread = (row_counts[grouping] @ spreads + overall_spread) / (visible_rows + 1)
        hidden_variance[grouping] = hidden_share[grouping] * concentration[grouping] * spread
    return Composition(shares, values, design_variance, hidden_variance)


def _centred(shares: sparse.csr_array, values: Floats) -> sparse.csr_array:
    """Return each unit's share times its value's distance from the domain's mean."""
    means = on_entries(shares, shares @ values)
    return with_entries(shares, shares.data * (values[shares.indices] - means))


def _variances_in_a(analysis: Analysis, shares: sparse.csr_array, values: Floats) -> tuple[Floats, Floats]:
    """Return each domain's design variance, and the share of its true variance that centring hides."""
    weights = analysis.design.weights
    in_a = shares[:, : len(weights)]
    scores = np.array([_centred(in_a, values[: len(weights)]).data, in_a.data]) / weights[in_a.indices]
    rows = in_a.indices.astype(np.intp)
    covariances = analysis.design.covariances(rows, Partition(np.diff(in_a.indptr)), scores, [None, None])
    return np.nan_to_num(covariances[:, 0, 0]), np.nan_to_num(covariances[:, 1, 1]).clip(0, 1)
