"""Cross-fitted learners from scikit-learn: each row's m and 1/π come from learners that did not see its fold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from surveyblend.estimators.analysis import Analysis, Model, Outcome, Rows, Settings
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Matrix
from surveyblend.estimators.reasons import Code, because

_FOLDS, _FEWEST_ROWS = 5, 100
_BOOSTING = {"max_leaf_nodes": 8, "min_samples_leaf": 40, "max_iter": 60, "early_stopping": False}
_SUREST = 0.995  # a learner that is surer than this would give one row nearly all the weight


def learn_outcome(analysis: Analysis, outcome: Outcome, rows: Rows) -> tuple[Floats, Floats]:
    """m on every row of A and of B; NaN outside `rows`."""
    model, binary = outcome.joint_model, outcome.family.is_prevalence
    m_a, m_b = np.full(len(analysis.design.weights), np.nan), np.full(len(outcome.b), np.nan)
    for a, out_a, b, out_b in _folds(analysis, rows):
        x_b, y = _features(model, model.b, b), outcome.b[b[~out_b]]
        if y.min() == y.max():
            raise Unavailable(
                because(
                    Code.CONSTANT_OUTCOME, "the outcome does not vary among the rows of Sample B that a learner has"
                )
            )
        wanted = np.concatenate([_features(model, model.a, a[out_a]), x_b[out_b]])
        m = _predicted(_learner(analysis.settings, binary), x_b[~out_b], y, None, wanted)
        m = m.clip(*((1e-4, 1 - 1e-4) if binary else (y.min() + 1e-4 * y.std(), y.max())))
        m_a[a[out_a]], m_b[b[out_b]] = np.split(m, [int(out_a.sum())])
    return m_a, m_b


def learn_weights(analysis: Analysis, model: Model, rows: Rows) -> Floats:
    """1/π is the population's density over B's, from a learner that tells B from A when both weigh the same."""
    weights, d = np.full(len(model.b), np.nan), analysis.design.weights
    for a, out_a, b, out_b in _folds(analysis, rows):
        # A table's cells are the whole population, and no fold of a sample.
        known = a if analysis.design.is_table else a[~out_a]
        x_b, in_b, own = _features(model, model.b, b), int((~out_b).sum()), d[known].clip(0)
        x, y = (
            np.concatenate([_features(model, model.a, known), x_b[~out_b]]),
            np.repeat([0.0, 1.0], [len(known), in_b]),
        )
        balanced = np.concatenate([own * in_b / own.sum(), np.ones(in_b)])
        chance = _predicted(_learner(analysis.settings, True), x, y, balanced, x_b[out_b]).clip(1 - _SUREST, _SUREST)
        weights[b[out_b]] = (1 - chance) / chance
    return np.asarray(np.maximum(weights * d[rows.a].sum() / weights[rows.b].sum(), 1))


def _folds(analysis: Analysis, rows: Rows) -> Iterator[tuple[Ints, Bools, Ints, Bools]]:
    """Each sample's rows in an order of their own, and which are held out."""
    folds = analysis.folds
    assert folds is not None
    if len(rows.b) < _FEWEST_ROWS or not len(rows.a):
        raise Unavailable(
            because(
                Code.TOO_FEW_ROWS_TO_FIT, f"a learner needs {_FEWEST_ROWS} rows of Sample B, and some of A, to fit on"
            )
        )
    a, b = rows.a[folds.rank_a[rows.a].argsort()], rows.b[folds.rank_b[rows.b].argsort()]
    for fold in range(_FOLDS):
        out_a, out_b = folds.a[a] % _FOLDS == fold, folds.b[b] % _FOLDS == fold
        if out_b.all() or (out_a.all() and not analysis.design.is_table):
            raise Unavailable(
                because(Code.TOO_FEW_ROWS_TO_FIT, "a sample has too few clusters here to split into folds")
            )
        yield a, out_a, b, out_b


def _features(model: Model, x: Matrix, rows: Ints) -> Floats:
    """In their own units, and in single precision, which sheds the rounding that standardising left."""
    original = x.rows(rows).dense().T * model.scale + model.centre
    original[np.abs(original) < 1e-12 * model.scale] = 0
    return np.asarray(original[:, min(1, x.width - 1) :].astype(np.float32), dtype=float)


def _learner(settings: Settings, binary: bool) -> Any:
    from sklearn import base, ensemble

    given = settings.learner
    if isinstance(given, str):
        given = (
            ensemble.HistGradientBoostingClassifier(**_BOOSTING),
            ensemble.HistGradientBoostingRegressor(**_BOOSTING),
        )
    learner = base.clone(given[not binary] if isinstance(given, tuple) else given)
    if not binary and base.is_classifier(learner):  # it would take whole numbers for classes
        raise Unavailable(because(Code.LEARNER_FAILED, "the learner is a classifier, and a mean needs a regressor"))
    unseeded = (name for name, value in learner.get_params().items() if name.endswith("random_state") and value is None)
    return learner.set_params(**dict.fromkeys(unseeded, settings.seed % 2**32))


def _predicted(learner: Any, x: Floats, y: Floats, weights: Floats | None, wanted: Floats) -> Floats:
    from sklearn.base import is_classifier
    from sklearn.utils.validation import has_fit_parameter

    if not len(wanted):
        return np.zeros(0)
    options = {}
    if weights is not None and has_fit_parameter(learner, "sample_weight"):
        options["sample_weight"] = weights
    elif weights is not None:  # each row as often as its weight says, by systematic sampling
        rows = np.searchsorted(weights.cumsum(), np.arange(0.5, weights.sum()))
        x, y = x[rows], y[rows]
    with threadpool_limits(1):
        try:
            learner.fit(x, y, **options)
            return np.asarray(
                learner.predict_proba(wanted)[:, 1] if is_classifier(learner) else learner.predict(wanted)
            )
        except Exception as error:  # its message may quote the data
            raise Unavailable(because(Code.LEARNER_FAILED, f"the learner failed ({type(error).__name__})")) from None
