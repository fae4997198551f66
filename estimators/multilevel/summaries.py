"""The rows that describe a fitted model: each source's bias, and the size of each term."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.anchored.scale import scale_of_family
from surveyblend.estimators.inference.intervals import t_quantile
from surveyblend.estimators.inference.pooling import BiasRow, TermRow
from surveyblend.estimators.multilevel.design_variances import degrees_of_freedom
from surveyblend.estimators.multilevel.fitting import Fit
from surveyblend.estimators.multilevel.frames import groupings
from surveyblend.estimators.multilevel.layout import Layout
from surveyblend.estimators.multilevel.stated_bias import gap_of, positions_of_sources
from surveyblend.estimators.numerics.arrays import Floats

# The bias of a source with fewer answers would tell their mean, which comes too close to being somebody's own.
_FEWEST_ANSWERS = 10


def term_rows(outcome: str, fit: Fit, layout: Layout, level: float) -> Iterator[TermRow]:
    """Yield each standard deviation that the model estimated, with its interval, on the scale of the link."""
    sds_with_limits = _sds_with_limits(fit, level)
    for number, component in enumerate(fit.priors.components):
        term = layout.terms[component.term]
        sd, low, high = sds_with_limits[number]
        row = TermRow(
            outcome=outcome,
            term=term.name,
            part="truth" if component.source is None else "bias",
            source=component.source or "",
            effects=term.effect_count,
            estimate=sd,
            ci_low=low,
            ci_high=high,
        )
        if term.effect_count == 1:  # one effect says little of a standard deviation, so it is given itself
            gradient = (fit.priors.component_of_effect == number).astype(float)
            variance = gradient @ fit.covariance.times(gradient)
            row = row._replace(slope=float(gradient @ fit.effects), slope_se=float(np.sqrt(variance)))
        yield row


def bias_rows(outcome: str, fit: Fit, analysis: Analysis, layout: Layout, shares: Floats) -> Iterator[BiasRow]:
    """Yield each source's bias in the whole population, and its spread in each grouping, in the outcome's units.

    `shares` are the population's, by pattern. There are no rows unless Sample A has answers.
    """
    sample_a = fit.samples[0]
    if not sample_a.is_sample_a:
        return
    scale = scale_of_family(fit.family)
    level = analysis.settings.level
    multiple = float(t_quantile(degrees_of_freedom(sample_a.design, [sample_a.rows]), level)[0])
    sds_with_limits = _sds_with_limits(fit, level)

    for position in positions_of_sources(fit):
        if len(fit.samples[position].y) < _FEWEST_ANSWERS:
            continue
        source = fit.samples[position].source or ""
        gap = gap_of(fit, [position], shares)
        bias = gap.in_source - gap.truth
        se = float(np.sqrt(gap.variance_of_bias))
        limits = {"ci_low": bias - multiple * se, "ci_high": bias + multiple * se}
        overall = BiasRow(outcome, "all", fit.family.name, domains=1, estimate=bias, se=se, source=source, **limits)
        yield overall

        sizes = {analysis.domains[members[0]].grouping_name: len(members) for members in groupings(analysis.domains)}
        for name, terms in layout.terms_of_grouping.items():
            if name not in sizes:  # a trial run estimates only the whole population
                continue
            is_of_grouping = [part.source == source and part.term in terms for part in fit.priors.components]
            spread, low, high = np.linalg.norm(sds_with_limits[is_of_grouping], axis=0) * scale.slope(gap.in_source)
            yield overall._replace(grouping=name, domains=sizes[name], spread=spread, spread_low=low, spread_high=high)


def _sds_with_limits(fit: Fit, level: float) -> Floats:
    """Return a line for each component, with its standard deviation and the limits of that."""
    margins = special.ndtri((1 + level) / 2) * np.sqrt(np.diag(fit.log_sd_covariance))
    return np.exp(fit.log_sds[:, None] + np.outer(margins, [0, -1, 1]))
