"""Cross-fitted learners from scikit-learn, in place of the outcome and selection models.

A is the probability sample, with weights d, and B is the nonprobability sample. One learner predicts a row's mean
outcome m. Another gives its weight 1/π, where π is its chance of being in B. Both samples are split into folds, and
each row's predictions come from learners that were trained without its fold.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows, Settings
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.levels_at_fault import level_absent_from_b
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix
from surveyblend.estimators.reasons import Code, because

_FOLDS = 5
_FEWEST_ROWS_OF_B = 100
_BOOSTING = {"max_leaf_nodes": 8, "min_samples_leaf": 40, "max_iter": 60, "early_stopping": False}
_SUREST = 0.995  # a learner that is surer than this of a row's sample would give one row nearly all the weight
_MARGIN = 1e-4  # keeps m off the ends of its range, where a variance function may be zero
_ROUNDING = 1e-12  # a covariate that is under this share of its scale was zero before it was standardised

_TOO_FEW_ROWS = because(
    Code.TOO_FEW_ROWS_TO_FIT, f"a learner needs {_FEWEST_ROWS_OF_B} rows of Sample B, and some of A, to fit on"
)
_TOO_FEW_CLUSTERS = because(Code.TOO_FEW_ROWS_TO_FIT, "a sample has too few clusters here to split into folds")
_CONSTANT_OUTCOME = because(
    Code.CONSTANT_OUTCOME, "the outcome does not vary among the rows of Sample B that a learner has"
)
_NEEDS_REGRESSOR = because(Code.LEARNER_FAILED, "the learner is a classifier, and a mean needs a regressor")


class LearnedMeans(NamedTuple):
    """m on every row of each sample. It is NaN on the rows that were no part of the fit."""

    a: Floats
    b: Floats


class _Split(NamedTuple):
    """Both samples' rows, with those of one fold held out."""

    rows_a: Ints
    held_out_a: Bools
    rows_b: Ints
    held_out_b: Bools


def learn_outcome(analysis: Analysis, outcome: Outcome, rows: Rows) -> LearnedMeans:
    """Return m for these rows of both samples, from learners trained on the answers of B."""
    model = outcome.joint_model
    _require_levels_in_b(model, rows)
    is_binary = outcome.family.is_prevalence
    means = LearnedMeans(a=np.full(len(analysis.design.weights), np.nan), b=np.full(len(outcome.b), np.nan))
    for rows_a, held_out_a, rows_b, held_out_b in _splits(analysis, rows):
        y = outcome.b[rows_b[~held_out_b]]
        if y.min() == y.max():
            raise Unavailable(_CONSTANT_OUTCOME)

        features_b = _features(model, model.b, rows_b)
        held_out_features_a = _features(model, model.a, rows_a[held_out_a])
        m = _train_and_predict(
            _new_learner(analysis.settings, is_binary),
            x=features_b[~held_out_b],
            y=y,
            wanted=np.concatenate([held_out_features_a, features_b[held_out_b]]),
        )
        m = m.clip(_MARGIN, 1 - _MARGIN) if is_binary else m.clip(y.min() + _MARGIN * y.std(), y.max())

        means.a[rows_a[held_out_a]] = m[: len(held_out_features_a)]
        means.b[rows_b[held_out_b]] = m[len(held_out_features_a) :]
    return means


def learn_weights(analysis: Analysis, model: Model, rows: Rows) -> Floats:
    """Return 1/π on every row of B; NaN outside `rows`.

    1/π is proportional to the covariates' density in the population over their density in B. That ratio is the odds of
    A against B, from a classifier that is trained to tell them apart when both samples have the same total weight.
    """
    _require_levels_in_b(model, rows)
    d = analysis.design.weights
    density_ratio = np.full(len(model.b), np.nan)
    for rows_a, held_out_a, rows_b, held_out_b in _splits(analysis, rows):
        # A table's cells are the whole population, and no fold of a sample.
        training_a = rows_a if analysis.design.is_table else rows_a[~held_out_a]
        features_b = _features(model, model.b, rows_b)
        training_features_b = features_b[~held_out_b]
        count_b = len(training_features_b)

        weights_a = d[training_a].clip(0)
        balanced_weights_a = weights_a * count_b / weights_a.sum()
        chance_of_b = _train_and_predict(
            _new_learner(analysis.settings, is_binary=True),
            x=np.concatenate([_features(model, model.a, training_a), training_features_b]),
            y=np.concatenate([np.zeros(len(training_a)), np.ones(count_b)]),
            wanted=features_b[held_out_b],
            weights=np.concatenate([balanced_weights_a, np.ones(count_b)]),
        )
        chance_of_b = chance_of_b.clip(1 - _SUREST, _SUREST)
        density_ratio[rows_b[held_out_b]] = (1 - chance_of_b) / chance_of_b

    population_size = d[rows.a].sum()
    weights = density_ratio * population_size / density_ratio[rows.b].sum()
    return np.asarray(np.maximum(weights, 1))  # π is at most 1


def _require_levels_in_b(model: Model, rows: Rows) -> None:
    """A learner would predict for a level that it never saw as if it were another, and give no sign of it."""
    level = level_absent_from_b(model, rows.a)
    if level:
        raise Unavailable(because(Code.NO_OVERLAP, f"among the rows fitted, {level} is in Sample A only"))


def _splits(analysis: Analysis, rows: Rows) -> Iterator[_Split]:
    """Yield the split for each fold. The rows come in an order that does not depend on their order in the files."""
    folds = analysis.folds
    assert folds is not None
    if len(rows.b) < _FEWEST_ROWS_OF_B or not len(rows.a):
        raise Unavailable(_TOO_FEW_ROWS)

    rows_a = rows.a[folds.rank_a[rows.a].argsort()]
    rows_b = rows.b[folds.rank_b[rows.b].argsort()]
    for fold in range(_FOLDS):
        # The analysis has more folds than the learners use, so several make up each one here.
        held_out_a = folds.a[rows_a] % _FOLDS == fold
        held_out_b = folds.b[rows_b] % _FOLDS == fold
        if held_out_b.all() or (held_out_a.all() and not analysis.design.is_table):
            raise Unavailable(_TOO_FEW_CLUSTERS)
        yield _Split(rows_a, held_out_a, rows_b, held_out_b)


def _features(model: Model, x: Matrix, rows: Ints) -> Floats:
    """Return the covariates in their own units, as an array of rows by features."""
    original = x.rows(rows).dense().T * model.scale + model.centre
    original[np.abs(original) < _ROUNDING * model.scale] = 0
    if x.width > 1:  # the intercept stays only if there is no other feature
        original = original[:, 1:]
    # Single precision sheds the rounding that standardising left.
    return np.asarray(original.astype(np.float32), dtype=float)


def _new_learner(settings: Settings, is_binary: bool) -> Any:
    """Return an untrained copy of the study's learner for this kind of target, with any unset random state seeded."""
    from sklearn import base, ensemble  # slow to import, and seldom needed

    template = settings.learner
    if isinstance(template, str):  # "boosting" is the only name
        boosting = ensemble.HistGradientBoostingClassifier if is_binary else ensemble.HistGradientBoostingRegressor
        template = boosting(**_BOOSTING)
    elif isinstance(template, tuple):  # a classifier and a regressor
        template = template[0] if is_binary else template[1]

    learner = base.clone(template)
    if not is_binary and base.is_classifier(learner):  # it would take whole numbers for classes
        raise Unavailable(_NEEDS_REGRESSOR)

    parameters = learner.get_params()
    unseeded = [name for name, value in parameters.items() if name.endswith("random_state") and value is None]
    seed = settings.seed % 2**32  # scikit-learn takes no larger one
    return learner.set_params(**dict.fromkeys(unseeded, seed))


def _train_and_predict(learner: Any, x: Floats, y: Floats, wanted: Floats, weights: Floats | None = None) -> Floats:
    """Train the learner on x and y, and return its mean of y for the `wanted` features."""
    from sklearn.base import is_classifier
    from sklearn.utils.validation import has_fit_parameter

    if not len(wanted):
        return np.zeros(0)

    options = {}
    if weights is not None and has_fit_parameter(learner, "sample_weight"):
        options["sample_weight"] = weights
    elif weights is not None:
        # This learner takes no weights, so systematic sampling repeats each row as often as its weight says.
        drawn = np.searchsorted(weights.cumsum(), np.arange(0.5, weights.sum()))
        x = x[drawn]
        y = y[drawn]

    with threadpool_limits(1):
        try:
            learner.fit(x, y, **options)
            if is_classifier(learner):
                return np.asarray(learner.predict_proba(wanted)[:, 1])
            return np.asarray(learner.predict(wanted))
        except Exception as error:
            # Only the error's type is given, because its message may quote the data.
            raise Unavailable(because(Code.LEARNER_FAILED, f"the learner failed ({type(error).__name__})")) from None
