"""The likelihood of the effects, and Newton's method for them when their variances are given.

The effects are one vector that holds several sets end to end: the truth, and then each sample's departure from it. A
sample's linear predictor η is the model matrix X times the sum of the truth and its own departure. With w a row's
weight in the fit and m its fitted mean, the sample's score is X' w (y − m), and its information is X' diag(w m') X.

Every link is taken as canonical, the gamma's too. A level with many answers then has fitted means that average to its
answers' weighted mean, even if the model is wrong within it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from surveyblend.estimators.failures import NotConverged
from surveyblend.estimators.multilevel.arrangement import Arrangement
from surveyblend.estimators.multilevel.arrow import Arrow, Shape
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.multilevel.sparse_rows import scaled_rows
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.numerics.families import Family
from surveyblend.estimators.reasons import Code, because

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 40
# Newton's method converges quadratically, so a step that promises this little leaves an error far smaller still.
_NEGLIGIBLE_GAIN = 1e-6
_NOT_CONVERGED = because(Code.NOT_CONVERGED, "the multilevel model's fit did not converge")


@dataclass(frozen=True)
class _SampleByPattern:
    """One sample's answers, added up over the rows of each pattern that it has."""

    matrix: sparse.csr_array  # X
    transposed: sparse.csr_array  # X', kept because every step of the fit needs it
    pattern_of_row: Ints  # a position among the rows of that matrix
    weight: Floats  # Σ w
    weighted_y: Floats  # Σ w y
    squared_weight: Floats  # Σ w², times the dispersion

    def cross_products(self, by_pattern: Floats) -> sparse.csr_array:
        """Return X' diag(by_pattern) X."""
        return self.transposed @ scaled_rows(self.matrix, by_pattern)


@dataclass(frozen=True)
class Linearised:
    """The log likelihood's second-order expansion around some effects."""

    score: Floats
    information: Arrow


class Likelihood:
    """The weighted likelihood of all the samples' answers."""

    def __init__(
        self,
        arrangement: Arrangement,
        samples: Sequence[Answers],
        family: Family,
        dispersions: Sequence[float],
        fitted: Sequence[Floats],
    ) -> None:
        """`dispersions` and `fitted` come from an earlier fit, and set how much each sample counts."""
        self.family = family
        self.offset = family.link(samples[0].mean)  # so that the effects start at zero
        self.set_count = 1 + len(samples)
        self._blocks = (arrangement.block_count, arrangement.block_width)
        self.shape = _shape(arrangement, self.set_count)
        self._samples = [
            _by_pattern(arrangement, answers, family, dispersion, means)
            for answers, dispersion, means in zip(samples, dispersions, fitted, strict=True)
        ]

    def fitted(self, effects: Floats) -> list[Floats]:
        """Return the fitted mean of every answer, sample by sample."""
        means = self._means(effects)
        return [by_pattern[sample.pattern_of_row] for sample, by_pattern in zip(self._samples, means, strict=True)]

    def value(self, effects: Floats) -> float:
        """Return the log likelihood, apart from a constant."""
        return sum(
            float(sample.weighted_y @ eta - sample.weight @ self.family.cumulant(eta))
            for sample, eta in zip(self._samples, self._predictors(effects), strict=True)
        )

    def linearised(self, effects: Floats) -> Linearised:
        """Return the score and the information at these effects."""
        score = np.zeros(len(effects))
        information = Arrow.zeros(self.shape)
        for number, (sample, m) in enumerate(zip(self._samples, self._means(effects), strict=True)):
            score += self._on_effects(number, sample.weighted_y - sample.weight * m)
            within_set = Arrow.of(sample.cross_products(sample.weight * self.family.slope(m)), *self._blocks)
            for row_set, column_set in product((0, 1 + number), repeat=2):
                information.add_between(row_set, column_set, within_set)
        return Linearised(score, information)

    def score_variances(self, effects: Floats) -> list[sparse.csr_array]:
        """Return the variance of each sample's score, were its rows independent."""
        return [
            self._between_effects(number, sample.squared_weight * self.family.variance(m))
            for number, (sample, m) in enumerate(zip(self._samples, self._means(effects), strict=True))
        ]

    def information_of_first(self, effects: Floats) -> sparse.csr_array:
        """Return the first sample's part of the information."""
        return self._between_effects(0, self._samples[0].weight * self.family.slope(self._means(effects)[0]))

    def scores_of_level(self, effects: Floats) -> list[Floats]:
        """Return how far the score would move if all of one sample's answers rose by one unit of the link."""
        return [
            self._on_effects(number, sample.weight * self.family.slope(m))
            for number, (sample, m) in enumerate(zip(self._samples, self._means(effects), strict=True))
        ]

    def _predictors(self, effects: Floats) -> list[Floats]:
        truth, *departures = effects.reshape(self.set_count, -1)
        return [
            self.offset + sample.matrix @ (truth + departure)
            for sample, departure in zip(self._samples, departures, strict=True)
        ]

    def _means(self, effects: Floats) -> list[Floats]:
        return [self.family.mean(eta) for eta in self._predictors(effects)]

    def _sets_seen_by(self, number: int) -> Floats:
        """Return 1 for the truth and for this sample's departure, and 0 for the other sets."""
        is_seen = np.zeros(self.set_count)
        is_seen[[0, 1 + number]] = 1
        return is_seen

    def _between_effects(self, number: int, by_pattern: Floats) -> sparse.csr_array:
        is_seen = self._sets_seen_by(number)
        within_set = self._samples[number].cross_products(by_pattern)
        return sparse.csr_array(sparse.kron(np.outer(is_seen, is_seen), within_set, format="csr"))

    def _on_effects(self, number: int, by_pattern: Floats) -> Floats:
        return np.outer(self._sets_seen_by(number), self._samples[number].transposed @ by_pattern).ravel()


def most_probable_effects(likelihood: Likelihood, variances: Floats, start: Floats) -> Floats:
    """Return the effects that maximise the likelihood times their normal prior. Raise `NotConverged` on failure."""
    precision = 1 / variances

    def log_posterior(effects: Floats) -> float:
        return likelihood.value(effects) - float(precision @ effects**2) / 2

    effects = start
    for _ in range(_MOST_ITERATIONS):
        linearised = likelihood.linearised(effects)
        gradient = linearised.score - precision * effects
        step = linearised.information.inverse_with(precision).times(gradient)
        if likelihood.family.is_linear or gradient @ step < _NEGLIGIBLE_GAIN:
            return effects + step

        current = log_posterior(effects)
        for _ in range(_MOST_HALVINGS):
            if log_posterior(effects + step) >= current:
                break
            step /= 2
        effects = effects + step
    raise NotConverged(_NOT_CONVERGED)


def _by_pattern(
    arrangement: Arrangement, answers: Answers, family: Family, dispersion: float, fitted: Floats
) -> _SampleByPattern:
    """The weights are scaled so that the sample's information is what its mean deserves.

    For a prevalence with a dispersion of 1, they then total Kish's effective size.
    """
    d = answers.weights
    w = d * (d @ family.slope(fitted)) / (dispersion * d**2 @ family.variance(fitted))
    patterns, pattern_of_row = np.unique(answers.pattern, return_inverse=True)
    matrix = arrangement.matrix[patterns]
    return _SampleByPattern(
        matrix=matrix,
        transposed=sparse.csr_array(matrix.T),
        pattern_of_row=pattern_of_row,
        weight=np.bincount(pattern_of_row, w).astype(float),
        weighted_y=np.bincount(pattern_of_row, w * answers.y).astype(float),
        squared_weight=dispersion * np.bincount(pattern_of_row, w**2).astype(float),
    )


def _shape(arrangement: Arrangement, set_count: int) -> Shape:
    """Return the shape of the information, in which a block holds its own columns of every set."""
    local_count = arrangement.block_count * arrangement.block_width
    local = np.arange(local_count).reshape(arrangement.block_count, arrangement.block_width)
    shared = np.arange(local_count, arrangement.width)
    starts = np.arange(set_count) * arrangement.width
    return Shape(np.hstack([local + start for start in starts]), np.concatenate([shared + start for start in starts]))
