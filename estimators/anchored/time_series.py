"""Anchors every wave to those that Sample A has: the whole population first, then each grouping."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from scipy import special

from surveyblend.estimators.analysis import Analysis, Outcome
from surveyblend.estimators.anchored import random_walk as walk
from surveyblend.estimators.anchored.area_model import Pooled, Setting, observed, within_domains
from surveyblend.estimators.anchored.cross_section import Anchored, Key, Request, moved_to, with_sums_of_one
from surveyblend.estimators.anchored.direct_estimates import Evidence
from surveyblend.estimators.anchored.groupings import FitsOf, Gathered, gather, settings_of
from surveyblend.estimators.anchored.posterior import Observed
from surveyblend.estimators.anchored.stated_bias import Belief, from_figures
from surveyblend.estimators.anchored.wave_correlation import correlation_in_a, correlation_in_b
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.models.store import Fits
from surveyblend.estimators.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class _Whole:
    """What an outcome's whole population gives its groupings."""

    drifts: Floats
    weights: Floats
    bias: walk.Smoothed
    levels: Floats
    found: list[Evidence]


def _seen_from(wave: str, fits_of: FitsOf) -> FitsOf:
    viewed = cache(lambda fits: fits.in_wave(wave))
    return lambda label: viewed(fits_of(label))


def _within_domains(found: Evidence, setting: Setting) -> tuple[float, float]:
    """κ in A, and in B."""
    shares = found.size / found.size.sum()
    kappa_a = within_domains(found.clustering_a, setting.kappa_a, shares)
    return kappa_a, within_domains(found.clustering_b, setting.kappa_b, shares)


class OverTime:
    def __init__(
        self, analysis: Analysis, fits_of: FitsOf, request: Request, from_b: Mapping[Key, tuple[float, float, float]]
    ) -> None:
        """For the outcomes that A lacks, `from_b` has the ladder's estimate, SE and df, by outcome and domain."""
        self._from_b = from_b
        self.analysis, self._request, self._views = (
            analysis,
            request,
            [analysis.in_wave(w.label) for w in analysis.waves],
        )
        self._fits_of = [_seen_from(wave.label, fits_of) for wave in analysis.waves]
        self.fits: list[Fits] = [of(wave.label) for of, wave in zip(self._fits_of, analysis.waves, strict=True)]
        self._settings, self._centres = zip(
            *(settings_of(each, list(request.outcomes)) for each in self.fits), strict=True
        )
        labels = [wave.label for wave in analysis.waves]
        self._references = np.array([labels.index(wave.reference) for wave in analysis.waves])
        self._times = np.array([wave.time for wave in analysis.waves])
        self._correlations = cache(self._correlations_of)
        self._wholes: dict[str, _Whole] = {}
        self._covariances: dict[Key, tuple[str, int, Floats]] = {}
        self.contradicted: list[str] = []

    def groupings(self) -> Iterator[tuple[int, Anchored]]:
        """Each with the position of its wave."""
        by_wave = ([list(own) for _, own in groupby(view.domains, lambda each: each.grouping)] for view in self._views)
        for domains in zip(*by_wave, strict=True):
            gathered = list(map(gather, self._views, domains, self._fits_of, self._centres))
            wanted = (each for each in self.analysis.outcomes if each.name in self._request.outcomes)
            for _, categories in groupby(wanted, lambda each: each.question):
                series = [self._anchored(each, gathered, not domains[0][0].grouping) for each in categories]
                for wave, own in enumerate(zip(*series, strict=True)):
                    for found in with_sums_of_one(list(own)):
                        if not domains[0][0].grouping:
                            self._wholes[found.outcome.name].levels[wave] = found.value[0]
                        yield wave, found

    def covariance(self, outcome: str, labels: Sequence[str], errors: Sequence[float]) -> float:
        """Of one domain in two waves. Two domains count as independent, which errs on the wide side."""
        (first, _, line), (second, wave, _) = (self._covariances[outcome, label] for label in labels)
        return float(np.nan_to_num(line[wave])) if first == second else 0.0

    def bias_rows(self, level: float) -> Iterator[dict[str, Any]]:
        """For each wave's whole population. The spread is the drift."""
        chances = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
        for outcome in (each for each in self.analysis.outcomes if each.name in self._wholes and each.a is not None):
            whole, setting = self._wholes[outcome.name], self._settings[0][outcome.name]
            drifts = np.interp(chances, whole.weights.cumsum() - whole.weights / 2, whole.drifts)
            for at, wave in enumerate(self.analysis.waves):
                truth, sd = whole.levels[at], np.sqrt(whole.bias.covariance[0, at, at])
                biases = (
                    setting.mean(setting.link(truth) + whole.bias.mean[0, at] + sd * special.ndtri(chances)) - truth
                )
                slope = setting.slope(truth + biases[0])
                names = ("estimate", "ci_low", "ci_high", "spread", "spread_low", "spread_high", "se")
                row = dict(zip(names, (*biases, *(drifts * slope), sd * slope), strict=True))
                if np.isfinite(truth):
                    yield row | {
                        "outcome": outcome.name,
                        "grouping": wave.label,
                        "family": outcome.family.name,
                        "domains": 1,
                    }

    def _correlations_of(self, name: str) -> tuple[Floats, Floats]:
        """In A, and in B."""
        cells = [Cells.named(fits, name, wave.label) for fits, wave in zip(self.fits, self.analysis.waves, strict=True)]
        return correlation_in_a(self.analysis, cells), correlation_in_b(self.analysis, cells)

    def _anchored(self, outcome: Outcome, gathered: list[Gathered], is_whole: bool) -> list[Anchored]:
        name, count = outcome.name, max(len(each.evidence[outcome.name].h) for each in gathered)
        found, settings = (
            [each.evidence[name].padded(count) for each in gathered],
            [own[name] for own in self._settings],
        )
        setting = replace(settings[-1], sd=float(np.median([each.sd for each in settings if each.sd > 0] or [1.0])))
        if outcome.a is None:
            parts = [self._from_the_ladder(name, *each, setting) for each in zip(gathered, found, strict=True)]
            seen, found = [each for each, _ in parts], [each for _, each in parts]
        else:
            seen = [observed(*each, *_within_domains(*each)) for each in zip(found, settings, strict=True)]
        series, pattern, modelled = self._series(name, seen, setting, is_whole)
        if is_whole:
            drifts, weights = np.array([self._request.drifts.get(name, np.nan)]), np.ones(1)
            if np.isnan(drifts[0]) and series.surveyed.sum() >= 3:
                drifts, weights = walk.estimated_drift(series, setting)
            bias, odd = walk.smoothed(series, drifts, weights), np.zeros(1, dtype=bool)
            self._wholes[name] = _Whole(drifts, weights, bias, np.full(len(found), np.nan), found)
        else:
            common = 0.0 if outcome.a is None else self._of_clusters(name, found, settings, setting)
            bias, odd = self._in_domains(series, self._wholes[name], setting, found, common)
        value = setting.mean(pattern - bias.mean)
        # Waves that take their covariates from one sample share its error in m̄.
        of_m = np.nan_to_num([np.sqrt(each.shared) / setting.slope(each.m_b) for each in found]).T
        linked = (
            bias.covariance
            + of_m[:, :, None] * of_m[:, None] * self._correlations(name)[0][np.ix_(self._references, self._references)]
        )
        slope = setting.slope(value)
        covariance, variance = linked * slope[:, :, None] * slope[:, None], np.einsum("dtt->dt", linked) * slope**2
        modelled &= np.isfinite(value + variance)
        from_b = np.clip(1 - np.einsum("dtt->dt", bias.covariance) * series.precision, 1e-6, 1) * modelled
        # A domain's anchor is in all the surveyed waves together.
        anchor: dict[str, Any] = {key: sum(getattr(each, key) for each in found) for key in ("answers_a", "df_a")}
        results = []
        for at, (own, said) in enumerate(zip(gathered, found, strict=True)):
            values, variances = (
                np.where(modelled[:, at], value[:, at], said.h),
                np.where(modelled, variance, np.nan)[:, at],
            )
            pooled = Pooled(values, variances, modelled[:, at], from_b[:, at], odd, np.zeros(count))
            own = replace(own, evidence={name: replace(said, **anchor)})
            results.append(moved_to(outcome, own, pooled, np.nan if is_whole else self._wholes[name].levels[at]))
            for domain, label in enumerate(own.labels):
                self._covariances[name, label] = (
                    gathered[0].labels[domain],
                    at,
                    covariance[domain, at] * modelled[domain] * modelled[domain, at],
                )
        return results

    def _from_the_ladder(
        self, name: str, own: Gathered, found: Evidence, setting: Setting
    ) -> tuple[Observed, Evidence]:
        """The error in m̄ is kept apart, since it follows Sample A's waves and not B's people."""
        count = len(found.h)
        rows = [self._from_b[name, label][:2] for label in own.labels] + [(np.nan, np.nan)] * (count - len(own.labels))
        (d, se), nothing = np.array(rows).T, np.zeros(count)
        shared = np.nan_to_num(np.minimum(found.shared, 0.99 * se**2))
        noise = (se**2 - shared) / setting.slope(d) ** 2
        seen = Observed(setting.prevalence, nothing, nothing, setting.link(d), noise, nothing)
        return seen, replace(found, shared=shared, m_b=d)

    def _of_clusters(
        self, name: str, found: list[Evidence], settings: list[Setting], setting: Setting
    ) -> Floats | float:
        """By wave and wave, the error that clusters give all domains alike: what the whole has beyond their own κ."""
        whole, kappas = self._wholes[name], list(map(_within_domains, found, settings))
        if all(own == (each.kappa_a, each.kappa_b) for own, each in zip(kappas, settings, strict=True)):
            return 0.0
        seen = [observed(each, own, *kappa) for each, own, kappa in zip(whole.found, settings, kappas, strict=True)]
        without = walk.smoothed(self._series(name, seen, setting, True, again=True)[0], whole.drifts, whole.weights)
        sizes, directions = np.linalg.eigh(np.nan_to_num(whole.bias.covariance[0] - without.covariance[0]))
        return np.asarray(directions * sizes.clip(0) @ directions.T)

    def _series(
        self, name: str, seen: list[Observed], setting: Setting, is_whole: bool, again: bool = False
    ) -> tuple[walk.Series, Floats, Bools]:
        """Also g(D), and where the model can give an estimate."""
        pattern, noise, h, size = (
            np.array([getattr(each, key) for each in seen]).T for key in ("pattern", "noise", "h", "size")
        )
        usable = np.isfinite(pattern + noise)
        pattern, sd, size = np.where(usable, pattern, 0), np.sqrt(np.where(usable, noise, 0)), size * usable
        unit = 1.0 if setting.prevalence else setting.sd
        near = 0.0 if is_whole else float(self._wholes[name].bias.mean.mean())
        doubt = (25.0 if is_whole else 1.0) if setting.prevalence else 1e12 * unit**2
        gaps, precision, centre = walk.linearised(setting, pattern, h, size, near, doubt)
        noise = sd[:, :, None] * sd[:, None] * self._correlations(name)[1]
        series = walk.Series(
            self._times, gaps, precision, noise, centre, walk.FLAT * unit**2, self._correlations(name)[0]
        )
        stated = self._request.outcomes[name]
        if stated and is_whole and usable.any():
            belief = from_figures(stated, setting, float(setting.mean(pattern[usable][0])))
            if not again and self._contradicts(name, series, belief):
                self.contradicted.append(name)
            if name not in self.contradicted:
                return replace(series, centre=np.array([belief.centre]), variance=belief.variance), pattern, usable
        if stated and not is_whole and not series.surveyed.any():
            whole = self._wholes[name].bias
            return (
                replace(series, centre=0 * centre + whole.mean[0, 0], variance=whole.covariance[0, 0, 0]),
                pattern,
                usable,
            )
        # With no case in any survey, or only cases, the gaps tell nothing.
        told = series.surveyed.any() and not (setting.prevalence and h[size > 0].mean() in (0, 1))
        return series, pattern, usable & told

    def _contradicts(self, name: str, series: walk.Series, belief: Belief) -> bool:
        """A stated bias is the first wave's, and is not used if the first survey contradicts it."""
        if not series.surveyed.any():
            return False
        at = int(series.surveyed.argmax())
        drifted = self._request.drifts.get(name, 0.0) ** 2 * self._times[at]
        variance = belief.variance + drifted + series.noise[0, at, at] + 1 / series.precision[0, at]
        chance = 2 * special.ndtr(-abs(series.gaps[0, at] - belief.centre) / variance**0.5)
        return bool(chance < self._request.fall_back_below)

    @staticmethod
    def _in_domains(
        series: walk.Series, whole: _Whole, setting: Setting, found: list[Evidence], common: Floats | float
    ) -> tuple[walk.Smoothed, Bools]:
        bias = walk.smoothed(series, whole.drifts, whole.weights)
        if not series.surveyed.any() or not np.isfinite(bias.covariance).all():
            return replace(bias, covariance=bias.covariance + common), np.zeros(len(bias.mean), dtype=bool)
        # Whatever else the whole population's error has beyond its domains' own is common to them all too.
        average, shares = series.surveyed / series.surveyed.sum(), found[int(series.surveyed.argmax())].size
        own = (bias.covariance @ average @ average) * (series.precision > 0).any(axis=1)
        rest = max((whole.bias.covariance[0] - common) @ average @ average - (shares / shares.sum()) ** 2 @ own, 0)
        bias, odd = walk.across_domains(series, bias, setting)
        return replace(bias, covariance=bias.covariance + common + rest), odd
