"""One outcome in one grouping: from the evidence to each domain's posterior mean and variance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.direct_estimates import Evidence
from surveyblend.estimators.anchored.posterior import Observed, Posterior, Prior, posterior
from surveyblend.estimators.numerics.arrays import Bools, Floats

ODD_VARIANCES = 9
_STANDS_OUT = 0.01  # the chance that any domain of a grouping does, when none is odd
_SCALE_OF_SPREAD, _WIDEST_SPREAD = 0.5, 10.0  # on the logit scale
_SCALE_IN_SDS, _WIDEST_IN_SDS = 0.25, 10.0  # for a mean, in residual standard deviations


@dataclass(frozen=True)
class Setting:
    """What one outcome's groupings have in common."""

    prevalence: bool
    level: float  # Sample A's estimate for the whole population
    sd: float  # of the residuals
    kappa_a: float
    kappa_b: float

    def link(self, mean: Floats | float) -> Floats:
        return np.asarray(special.logit(mean) if self.prevalence else mean, dtype=float)

    def mean(self, linked: Floats | float) -> Floats:
        return np.asarray(special.expit(linked) if self.prevalence else linked, dtype=float)

    def slope(self, mean: Floats | float) -> Floats:
        """1/g'."""
        return np.asarray(mean * (1 - mean) if self.prevalence else 1 + 0 * np.nan_to_num(mean), dtype=float)


@dataclass(frozen=True)
class Pooled:
    """By domain. Outside `modelled`, the value is Sample A's own, if it has one."""

    value: Floats
    variance: Floats
    modelled: Bools
    from_b: Floats  # the share of the estimate that does not follow the domain's own H
    odd: Bools  # whether B's bias departs from that in the other domains
    common: Floats  # the standard deviation of an error that A's clusters give all domains alike
    posterior: Posterior | None = None  # of the modelled domains


def unpooled(found: Evidence) -> Pooled:
    nothing = np.zeros(len(found.h))
    return Pooled(found.h, nothing * np.nan, nothing > 0, nothing, nothing > 0, nothing)


def within_domains(clustering: Floats, kappa: float, shares: Floats) -> float:
    """The part of κ that domains do not have in common. Where they cut across the clusters, it is near 1."""
    clustered, unclustered = clustering.sum(axis=1)
    if not unclustered > 0 or (alone := float(shares @ shares)) > 1 - 1e-9:
        return kappa
    own = clustered / unclustered
    return float(np.clip(own - (kappa - own) * alone / (1 - alone), 1, kappa))


def observed(found: Evidence, setting: Setting, kappa_a: float, kappa_b: float) -> Observed:
    """NaN marks a domain of which Sample B says nothing."""
    r_a, r_b = kappa_a * found.r_a, kappa_b * found.r_b
    if setting.prevalence:
        size, size_b = setting.slope(found.m_a) / r_a, setting.slope(found.m_b) / r_b
        # Half a case at the model's rate keeps the logit finite where B has none.
        added = np.minimum(0.5 / np.minimum(found.m_b, 1 - found.m_b), 1 + size_b / 2)
        d = (size_b * found.d.clip(0, 1) + added * found.m_b) / (size_b + added)
        noise = 1 / (size_b + added) / setting.slope(d)
        in_a = 1 / size / setting.slope(setting.level)
    else:
        shown, expected = found.squares_a.sum(axis=1)
        in_a = r_a * (shown / expected if shown > 0 and expected > 0 else 1)
        size, d, noise = 1 / in_a, found.d, r_b
    answered = np.isfinite(found.h) & np.isfinite(size)
    typical = np.median(in_a[answered]) if answered.any() else 0.0
    odd = ODD_VARIANCES * (np.where(answered, in_a, typical) + noise)
    # A domain that Sample A has in full has no sampling error, and keeps its figure.
    pattern = np.where((noise > 0) & (np.isnan(found.h) | answered), setting.link(d), np.nan)
    return Observed(
        setting.prevalence, np.where(answered, found.h, 0), np.where(answered, size, 0), pattern, noise, odd
    )


def standing_out(gaps: Floats, variances: Floats) -> Bools:
    """Each domain's gap against the others' mean and spread, by DerSimonian and Laird's moments.

    Among few domains the posterior explains one that is far off by a large τ, and does not single it out.
    """
    w, count = 1 / variances, int(np.isfinite(variances).sum())
    if count < 3:
        return np.zeros(len(gaps), dtype=bool)
    gaps = gaps - np.average(gaps, weights=w)
    total, first, second, squares = (each.sum() - each for each in (w, w * gaps, w * gaps**2, w * w))
    spread = np.maximum(second - first**2 / total - (count - 2), 0) / (total - squares / total)
    z = np.abs(gaps - first / total) / np.sqrt(variances + 1 / total + spread * (1 + squares / total**2))
    return np.asarray(2 * special.ndtr(-z) * count < _STANDS_OUT)


def default_prior(setting: Setting) -> Prior:
    if setting.prevalence:
        return Prior(_SCALE_OF_SPREAD, _WIDEST_SPREAD)
    return Prior(_SCALE_IN_SDS * setting.sd, _WIDEST_IN_SDS * setting.sd)


def fitted_to(prior: Prior, seen: Observed) -> Prior:
    answered = seen.size > 0
    if not seen.prevalence:  # the data may lie further apart than the residuals suggest
        prior = replace(prior, widest=max(prior.widest, 10 * float(np.ptp((seen.pattern - seen.h)[answered]))))
    if answered.sum() <= 2:  # one difference cannot show that τ is small, and believing so costs most when it is not
        prior = replace(prior, unlikely_below=2 * float(seen.odd[answered].mean()) / ODD_VARIANCES)
    return prior


def pooled(found: Evidence, setting: Setting, prior: Prior) -> Pooled:
    shares, alone = found.size / found.size.sum(), unpooled(found)
    kappa_a = within_domains(found.clustering_a, setting.kappa_a, shares)
    kappa_b = within_domains(found.clustering_b, setting.kappa_b, shares)
    seen = observed(found, setting, kappa_a, kappa_b)
    modelled = np.isfinite(seen.pattern + seen.odd)
    paired = modelled & (seen.size > 0)
    if not paired.any() or (setting.prevalence and not 0 < seen.h[paired].mean() < 1):
        return alone
    seen = Observed(
        seen.prevalence, *(each[modelled] for each in (seen.h, seen.size, seen.pattern, seen.noise, seen.odd))
    )
    weights, answered = shares[modelled], seen.size > 0
    # To a stated prior, the error that B's clusters give all domains alike looks like more bias.
    prior = replace(prior, variance=prior.variance + (setting.kappa_b / kappa_b - 1) * float(weights**2 @ seen.noise))
    found_posterior = posterior(seen, replace(fitted_to(prior, seen), of_average=float(shares @ shares)))
    mean, slope = found_posterior.mean, setting.slope(found_posterior.mean)
    r_a = np.where(answered, slope / seen.size, np.inf)
    common = np.sqrt((setting.kappa_a / kappa_a - 1) * (weights[answered] ** 2 @ r_a[answered])) / weights.sum()
    common = common * slope * weights.sum() / (weights @ slope)
    shared = found.shared[modelled] * np.minimum(np.nan_to_num(slope / setting.slope(found.m_a[modelled])), 2) ** 2

    def spread(values: Floats, others: Floats) -> Floats:
        whole = others.copy()
        whole[modelled] = values
        return whole

    return Pooled(
        spread(mean, alone.value),
        spread(found_posterior.variance + shared + common**2, alone.variance),
        modelled,
        spread(np.clip(1 - found_posterior.variance / r_a, 1e-6, 1), alone.from_b),
        spread(np.maximum(found_posterior.odd, standing_out(*seen.gaps())), alone.common) > 0.5,
        spread(common, alone.common),
        found_posterior,
    )
