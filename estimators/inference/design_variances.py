"""The part of each method's variance, and of its covariance with its partner, that is due to Sample A's design.

A is the probability sample, with design weights d. A method's error from A is that of a weighted total of scores:

    Σ_A d z  +  b' Σ_A d s

z is the method's score on the domain's rows. The second term is there only if the error in a fit's coefficients counts.
In it, s holds the fit's scores, on all the rows of the fit, and b holds the domain's coefficients for them. The fit's
scores are the same for every domain, so the design prepares them once, as `fit.term_in_a`.

A method's partner is the method from Sample A alone that it is tested against, and combined with.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.declaration import Method
from surveyblend.estimators.linearisation.scores import FitTerm, Score
from surveyblend.estimators.numerics.arrays import Floats, inner, transform


class DesignVariances(NamedTuple):
    """Arrays with a row for each method, in the order of the scores given, and a column for each domain."""

    variance: Floats
    covariance: Floats  # with the method's partner; it means nothing if the partner has no score


def design_variances(cells: Cells, scores: Mapping[Method, Score]) -> DesignVariances:
    """Return the design variance of each of these methods, and its covariance with its partner.

    With V and C for the design's variance and covariance of weighted totals, and 1 and 2 for a method and its partner:

        variance   = V(z₁) + 2 C(z₁, s₁) b₁ + b₁' V(s₁) b₁
        covariance = C(z₁, z₂) + C(z₂, s₁) b₁ + C(z₁, s₂) b₂ + b₂' C(s₂, s₁) b₁
    """
    design = cells.analysis.design
    rows = cells.grouping.rows_a
    z = np.array([score.z for score in scores.values()])
    counted = [score.counted for score in scores.values()]
    terms = [score.term for score in scores.values()]

    # A method with no partner among the scores is paired with itself.
    position_of = {method: position for position, method in enumerate(scores)}
    positions = list(position_of.values())
    partners = [position_of.get(method.tested_against or method, position_of[method]) for method in scores]

    # One pass over the rows serves all the methods. The result is by domain, method and method.
    among_z = design.covariances(rows, cells.a, z, counted)
    variance = among_z[:, positions, positions].T
    covariance = among_z[:, positions, partners].T

    z_with_s_by_fit: dict[int, Floats] = {}  # several methods share each fit
    for position, term in enumerate(terms):
        if term is None:
            continue
        fit, b = term
        if id(fit) not in z_with_s_by_fit:
            z_with_s_by_fit[id(fit)] = design.cross_covariances(rows, cells.a, z, counted, fit.term_in_a)
        z_with_s = z_with_s_by_fit[id(fit)]  # by domain, method and column of the fit

        variance[position] += inner(b, 2 * z_with_s[:, position] + transform(fit.term_in_a.covariance, b))
        covariance[position] += inner(b, z_with_s[:, partners[position]])

        # This method may itself be the partner of others, as `Hajek` is when a fit predicts its missing answers.
        for other, partner in enumerate(partners):
            if partner == position and other != position:
                covariance[other] += inner(b, z_with_s[:, other])
                covariance[other] += _covariance_of_terms(design, term, terms[other])
    return DesignVariances(variance, covariance)


def _covariance_of_terms(design: Design, first: FitTerm, second: FitTerm | None) -> Floats | float:
    """Return b₁' C(s₁, s₂) b₂, by domain; 0 if there is no second term."""
    if second is None:
        return 0.0
    rows, fit_scores = first.fit.scores_in_a
    between_fits = design.cross_covariance(rows, fit_scores, [None] * len(fit_scores), second.fit.term_in_a)
    return inner(first.coefficients, transform(between_fits, second.coefficients))
