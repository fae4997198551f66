"""Fits the multilevel model to one outcome, and gives the covariance of its effects.

1. Fit the effects as if the rows were independent, to have residuals.
2. From those residuals, measure each sample's design.
3. Twice in turn, fit the effects and then the terms' standard deviations.
4. Raise each standard deviation from its mode to its root mean square, and fit the effects once more.
5. Allow for a Sample B that flattens the true differences.
6. Move any oversampled level towards its own rows in Sample A.

A sample's *departure* is the set of effects by which it differs from the truth: its bias, and the error of its
clusters. A *pattern* is one combination of the covariates' values. The covariance is a sandwich, and its *filling* is
the matrix in the middle: see `covariance.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.multilevel.arrangement import Arrangement
from surveyblend.estimators.multilevel.arrow import Inverse
from surveyblend.estimators.multilevel.attenuation import attenuation
from surveyblend.estimators.multilevel.covariance import EffectCovariance
from surveyblend.estimators.multilevel.design_variances import Residuals, SampleError, degrees_of_freedom, sample_error
from surveyblend.estimators.multilevel.effects import Likelihood, most_probable_effects
from surveyblend.estimators.multilevel.layout import Term
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.multilevel.oversampling import SampleA, towards_own_rows
from surveyblend.estimators.multilevel.priors import Priors, excess_variances, priors_of, unit_of, variances_by_chance
from surveyblend.estimators.multilevel.sparse_rows import diagonal_matrix
from surveyblend.estimators.multilevel.variance_components import LogSdPosterior
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.reasons import Code, because

_ROUNDS = 2
STEPS_OF_A_FIT = _ROUNDS + 2  # after each of which a progress bar can move
_NO_ANSWERS = because(Code.TOO_FEW_ROWS_TO_FIT, "the multilevel model has no answers to fit")
_CONSTANT = because(Code.CONSTANT_OUTCOME, "the answers that set the multilevel model's level are all alike")
_ONE_CLUSTER = because(Code.TOO_FEW_ROWS_TO_FIT, "the answers that set the multilevel model's level are of one cluster")


@dataclass(frozen=True)
class Fit:
    """The fitted model. Its sets of effects are the truth, and then the departure of each of `samples`."""

    arrangement: Arrangement
    samples: Sequence[Answers]
    family: Family
    unit: float  # what stands for one logit on this outcome's scale
    offset: float  # of the linear predictor
    effects: Floats
    covariance: EffectCovariance
    sampling_fillings: Sequence[sparse.csr_array]  # each sample's own part of the sandwich's filling
    errors: Sequence[SampleError]
    priors: Priors
    log_sds: Floats  # at their mode
    log_sd_covariance: Floats
    variances: Floats  # of the effects, as they were fitted
    excess: Floats  # the part of each of those that is a sample's error, and not its bias

    def predictions(self, sample: int | None = None) -> Floats:
        """Return each pattern's true mean; or its mean in the sample at this position."""
        sets = self.effects.reshape(1 + len(self.samples), -1)
        effects = sets[0] if sample is None else sets[0] + sets[1 + sample]
        return self.family.mean(self.offset + self.arrangement.matrix @ effects)

    def gradients(self, by_pattern: sparse.csr_array, of_set: int = 0) -> sparse.csr_array:
        """Return figures' derivatives by every effect, from their derivatives by each pattern's linear predictor.

        They depend on one set of effects: by default, the truth.
        """
        within_set = sparse.csr_array(by_pattern @ self.arrangement.matrix)
        columns = within_set.indices + of_set * self.arrangement.width
        return sparse.csr_array((within_set.data, columns, within_set.indptr), (by_pattern.shape[0], len(self.effects)))


def fit_model(
    terms: Sequence[Term],
    arrangement: Arrangement,
    samples: Sequence[Answers],
    family: Family,
    untested_spread: float = 0.0,
    after_step: Callable[[], None] = lambda: None,
    people: Floats | None = None,
) -> Fit:
    """Return the fit. Raise `Unavailable` if the first sample, which sets the level, cannot do so.

    `untested_spread` is the standard deviation of the bias between domains, for an outcome that Sample A lacks.
    `people` counts the population in each pattern, if a census does.
    """
    require_a_level(samples)
    unit = unit_of(samples[0], family)

    effects, fitted, errors = _first_fit(terms, arrangement, samples, family, untested_spread)
    likelihood = Likelihood(arrangement, samples, family, [error.dispersion for error in errors], fitted)
    by_chance: Floats | float = 0.0
    if people is not None:
        by_chance = variances_by_chance(terms, arrangement, people, Residuals(samples[0], fitted[0], family).of_person)
    priors = priors_of(terms, arrangement, samples, errors, unit, untested_spread, by_chance)
    after_step()

    effects, log_sds, log_sd_covariance = _fit_with_sds(likelihood, priors, effects, after_step)

    # If log σ is normal with variance C, the mean of σ² is that at log σ + C.
    raised = log_sds + np.diag(log_sd_covariance)
    variances = priors.variances(raised)
    effects = most_probable_effects(likelihood, variances, effects)
    linearised = likelihood.linearised(effects)
    inverse = linearised.information.inverse_with(1 / variances)

    score_variances = likelihood.score_variances(effects)
    covariance = EffectCovariance(
        inverse=inverse,
        filling=sum(score_variances, start=diagonal_matrix(1 / variances)),
        directions=np.array([inverse.times(score) for score in likelihood.scores_of_level(effects)]),
        sizes=np.array([error.level_correction for error in errors]),
    )
    covariance = covariance.plus(*_error_of_log_sds(priors, raised, log_sd_covariance, effects, inverse))
    fitted_effects = effects
    if samples[0].is_sample_a and len(samples) > 1:
        flattening = attenuation(arrangement, samples, effects, 1 / variances, linearised.information, inverse)
        effects = effects + flattening.shift
        covariance = covariance.plus(flattening.directions, flattening.sizes)

    if samples[0].is_sample_a:
        residuals = Residuals(samples[0], likelihood.fitted(effects)[0], family)
        sample_a = SampleA(residuals, likelihood.information_of_first(fitted_effects), score_variances[0])
        if moved := towards_own_rows(terms, arrangement, sample_a, covariance):
            shift, update = moved
            effects = effects + shift
            covariance = covariance.after(update, shared_directions=len(samples))

    excess = excess_variances(arrangement, errors)
    return Fit(
        arrangement=arrangement,
        samples=samples,
        family=family,
        unit=unit,
        offset=likelihood.offset,
        effects=effects,
        covariance=covariance,
        sampling_fillings=_sampling_fillings(score_variances, excess, variances),
        errors=errors,
        priors=priors,
        log_sds=log_sds,
        log_sd_covariance=log_sd_covariance,
        variances=variances,
        excess=excess.ravel(),
    )


def require_a_level(samples: Sequence[Answers]) -> None:
    """Raise `Unavailable` unless the first sample can set the level of the truth, with a standard error."""
    if not samples:
        raise Unavailable(_NO_ANSWERS)
    first = samples[0]
    if np.ptp(first.y) == 0:
        raise Unavailable(_CONSTANT)
    if degrees_of_freedom(first.design, [first.rows])[0] == 0:
        raise Unavailable(_ONE_CLUSTER)


def _first_fit(
    terms: Sequence[Term], arrangement: Arrangement, samples: Sequence[Answers], family: Family, untested_spread: float
) -> tuple[Floats, list[Floats], list[SampleError]]:
    """Return the effects for independent rows, each sample's fitted means, and what its residuals say of its design."""
    unit = unit_of(samples[0], family)
    fitted = [np.full(len(answers.y), samples[0].mean) for answers in samples]
    first_dispersion = Residuals(samples[0], fitted[0], family).pearson_dispersion
    errors = [SampleError(first_dispersion, excess={}) for _ in samples]
    likelihood = Likelihood(arrangement, samples, family, [error.dispersion for error in errors], fitted)
    priors = priors_of(terms, arrangement, samples, errors, unit, untested_spread)
    # Wide priors keep the samples' differences out of the residuals.
    wide_variances = priors.variances(priors.mean + np.sqrt(np.diag(priors.covariance)))
    effects = most_probable_effects(likelihood, wide_variances, start=np.zeros(len(wide_variances)))

    fitted = likelihood.fitted(effects)
    by_slopes = likelihood.fitted(_without_factors(effects, terms, arrangement))
    errors = [
        _error_or_first_guess(Residuals(answers, means, family), broad_means, terms, first_dispersion)
        for answers, means, broad_means in zip(samples, fitted, by_slopes, strict=True)
    ]
    return effects, fitted, errors


def _fit_with_sds(
    likelihood: Likelihood, priors: Priors, effects: Floats, after_step: Callable[[], None]
) -> tuple[Floats, Floats, Floats]:
    """Return the effects, the most probable log standard deviations, and the covariance of those."""
    log_sds = priors.mean
    for round_number in range(_ROUNDS):
        if round_number:
            effects = most_probable_effects(likelihood, priors.variances(log_sds), effects)
        posterior = LogSdPosterior(priors, likelihood.linearised(effects), effects)
        log_sds = posterior.mode(start=log_sds)
        after_step()
    log_sd_covariance = posterior.covariance(log_sds)
    after_step()
    return effects, log_sds, log_sd_covariance


def _without_factors(effects: Floats, terms: Sequence[Term], arrangement: Arrangement) -> Floats:
    """Return the effects with those of every factor set to zero, in each set."""
    by_set = effects.reshape(-1, arrangement.width).copy()
    for term, columns in zip(terms, arrangement.columns_of_term, strict=True):
        if term.is_factor:
            by_set[:, columns] = 0
    return by_set.ravel()


def _error_or_first_guess(
    residuals: Residuals, by_slopes: Floats, terms: Sequence[Term], first_dispersion: float
) -> SampleError:
    """A source whose answers are all alike shows no spread of its own, and must not count as exact."""
    if np.ptp(residuals.answers.y) == 0:
        return SampleError(first_dispersion, excess={})
    return sample_error(residuals, replace(residuals, fitted=by_slopes), terms)


def _error_of_log_sds(
    priors: Priors, log_sds: Floats, covariance: Floats, effects: Floats, inverse: Inverse
) -> tuple[Floats, Floats]:
    """Return the directions and sizes of 2 M C M', where M is the effects' derivative by the log SDs.

    One M C M' is the doubt about the standard deviations. The other makes up for their having been fitted to the same
    answers, as in Prasad and Rao's mean squared error.
    """
    by_effect = 2 * priors.estimated_variances(log_sds) / priors.variances(log_sds) ** 2 * effects
    derivatives = np.zeros((len(log_sds), len(effects)))
    for component in range(len(log_sds)):
        derivatives[component] = inverse.times(by_effect * (priors.component_of_effect == component))
    sizes, axes = np.linalg.eigh(covariance)
    return axes.T @ derivatives, 2 * sizes


def _sampling_fillings(
    score_variances: Sequence[sparse.csr_array], excess: Floats, variances: Floats
) -> list[sparse.csr_array]:
    """Return what each sample's rows, and the excess error of its design, put into the sandwich."""
    fillings = []
    for number, score_variance in enumerate(score_variances, start=1):
        own_excess = np.zeros(excess.shape)
        own_excess[number] = excess[number]
        fillings.append(score_variance + diagonal_matrix(own_excess.ravel() / variances**2))
    return fillings
