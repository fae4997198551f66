"""Sample B's bias from wave to wave: a random walk, seen in the waves that Sample A has too.

    g(D_t) = g(θ_t) + q_t        q_t = δ_t + e_t        δ_t − δ_s ~ N(0, drift² |t − s|)

θ has a flat prior, so only the gaps g(D) − g(H) tell of q. All is normal on g's scale. Arrays run by domain, then wave.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from surveyblend.estimators.anchored.area_model import ODD_VARIANCES, Setting, default_prior, fitted_to, standing_out
from surveyblend.estimators.anchored.posterior import Observed, posterior
from surveyblend.estimators.numerics.arrays import Bools, Floats

FLAT = 1e4  # a prior variance that says nothing, in squared units
_DRIFTS = 20


@dataclass(frozen=True)
class Series:
    times: Floats
    gaps: Floats
    precision: Floats  # of g(H); 0 where there is none
    noise: Floats  # e's covariance: people may answer in several waves
    centre: Floats  # of δ's prior, by domain
    variance: float
    in_a: Floats | None = None  # the correlation of H's errors, if surveys share clusters or people

    @property
    def surveyed(self) -> Bools:
        return np.asarray((self.precision > 0).any(axis=0))


@dataclass(frozen=True)
class Smoothed:
    """The posterior of q."""

    mean: Floats
    covariance: Floats


def linearised(
    setting: Setting, pattern: Floats, h: Floats, size: Floats, near: float, doubt: float
) -> tuple[Floats, Floats, Floats]:
    """The gaps, their precision, and the bias at which they are taken: a logit is not finite with no cases.

    That bias is the mode under a normal prior around `near`, with variance `doubt`.
    """
    bias = np.full(len(pattern), near)
    for _ in range(50):
        mean = setting.mean(pattern - bias[:, None])
        precision = size * setting.slope(mean)
        step = ((size * (mean - h)).sum(axis=1) - (bias - near) / doubt) / (precision.sum(axis=1) + 1 / doubt)
        if not np.abs(step).max() > 1e-10 * np.sqrt(doubt):
            break
        bias += step.clip(-1, 1) if setting.prevalence else step
    return bias[:, None] + (mean - h) / setting.slope(mean) * (size > 0), precision, bias


def _given(series: Series, drift: float) -> tuple[Smoothed, Floats]:
    """Also each domain's log evidence."""
    seen = series.surveyed
    prior = series.variance + drift**2 * np.minimum.outer(series.times, series.times) + series.noise
    root, across = np.sqrt(series.precision[:, seen]), prior[:, seen]
    inner = np.eye(int(seen.sum())) + root[:, :, None] * across[:, :, seen] * root[:, None]
    if series.in_a is not None:
        inner += (series.in_a[seen][:, seen] - np.eye(int(seen.sum()))) * (root[:, :, None] * root[:, None] > 0)
    scaled, gaps = root[:, :, None] * across, root * (series.gaps[:, seen] - series.centre[:, None])
    solved = np.linalg.solve(inner, np.concatenate([gaps[:, :, None], scaled], axis=2))
    update = scaled.transpose(0, 2, 1) @ solved
    evidence = -(np.linalg.slogdet(inner)[1] + (gaps * solved[:, :, 0]).sum(axis=1)) / 2
    return Smoothed(series.centre[:, None] + update[:, :, 0], prior - update[:, :, 1:]), evidence


def estimated_drift(whole: Series, setting: Setting) -> tuple[Floats, Floats]:
    """Nodes and their posterior weights. From one survey to the next, the prior is τ's."""
    scale = default_prior(setting).scale / np.sqrt(np.diff(whole.times[whole.surveyed]).mean())
    steps = (np.arange(_DRIFTS) + 0.5) * np.arcsinh(500) / _DRIFTS
    drifts = scale / 25 * np.sinh(steps)
    evidence = np.array([_given(whole, drift)[1][0] for drift in drifts])
    return drifts, special.softmax(evidence + np.log(np.cosh(steps) / (1 + (drifts / scale) ** 2)))


def smoothed(series: Series, drifts: Floats, weights: Floats) -> Smoothed:
    mean, second = np.zeros(series.gaps.shape), np.zeros(series.noise.shape)
    for drift, weight in zip(drifts, weights, strict=True):
        found = _given(series, drift)[0]
        shift = found.mean - series.centre[:, None]
        mean += weight * shift
        second += weight * (found.covariance + shift[:, :, None] * shift[:, None])
    return Smoothed(series.centre[:, None] + mean, second - mean[:, :, None] * mean[:, None])


def across_domains(series: Series, found: Smoothed, setting: Setting) -> tuple[Smoothed, Bools]:
    """Pools each domain's mean q over the surveyed waves, as one wave's domains are; and finds those that depart."""
    average, answered = series.surveyed / series.surveyed.sum(), (series.precision > 0).any(axis=1)
    mean, with_mean, noise = found.mean @ average, found.covariance @ average, series.noise @ average @ average
    variance = with_mean @ average
    odd = ODD_VARIANCES * np.where(answered, variance, np.median(variance[answered]))
    # With the pattern at 0, the posterior's θ is minus that mean.
    seen = Observed(False, -mean, answered / variance, 0 * mean, noise + 1e-9 * odd, odd)
    pooled, slope = posterior(seen, fitted_to(default_prior(setting), seen)), with_mean / variance[:, None]
    gain = (variance - pooled.variance)[:, None, None] * slope[:, :, None] * slope[:, None]
    moved = replace(found, mean=found.mean - slope * (pooled.mean + mean)[:, None], covariance=found.covariance - gain)
    return moved, (pooled.odd > 0.5) | standing_out(*seen.gaps())
