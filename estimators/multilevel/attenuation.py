"""Allows for a Sample B that flattens a term's true differences, or exaggerates them.

Volunteers often resemble each other more than the people whom they stand for do. Sample B's bias is then not
independent of the truth: it is largest in the highest and the lowest domains, and points towards the middle. So each
term has one more unknown, λ. It adds λ times the term's fitted true effects to the truth, and takes the same from every
source's departure. Sample B's own fit stays as it is, so only Sample A says anything of λ.

With v those directions, I the information and Λ the prior's precision, λ has the score v' Λ β and the information
v' I H⁻¹ Λ v. It moves the effects β by H⁻¹ Λ v λ. One Newton step is enough, since λ is small.

The fitted effects hold some of Sample A's own noise, so that score is positive on average even where λ is zero, and
more so the more levels there are. Its mean is therefore taken off.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.multilevel.arrangement import Arrangement
from surveyblend.estimators.multilevel.arrow import Arrow, Inverse
from surveyblend.estimators.multilevel.observations import Answers
from surveyblend.estimators.numerics.arrays import Floats, Ints

# The prior's standard deviation of λ. So a panel that shows half of a true gradient is unusual, but not ruled out.
_PRIOR_SD = 0.25


class Attenuation(NamedTuple):
    """What the unknown λ do to the effects, and to their covariance as terms c · u u'."""

    shift: Floats
    directions: Floats
    sizes: Floats


def attenuation(
    arrangement: Arrangement,
    samples: Sequence[Answers],
    effects: Floats,
    precision: Floats,
    information: Arrow,
    inverse: Inverse,
) -> Attenuation:
    """Return the allowance for a fit in which Sample A is the first of `samples`. `inverse` is H⁻¹ at `effects`."""
    set_signs = np.array([1.0, *(0.0 if answers.is_sample_a else -1.0 for answers in samples)])
    directions = np.zeros((len(arrangement.columns_of_term) - 1, len(effects)))
    for direction, columns in zip(directions, arrangement.columns_of_term[1:], strict=True):
        true_effects = np.zeros(arrangement.width)
        true_effects[columns] = effects[columns]
        direction[:] = np.kron(set_signs, true_effects)

    moves = np.array([inverse.times(precision * direction) for direction in directions]).reshape(directions.shape)
    informed = np.array([information.times(direction) for direction in directions]).reshape(directions.shape)
    of_lambda = moves @ informed.T + np.eye(len(directions)) / _PRIOR_SD**2
    curvatures, axes = np.linalg.eigh((of_lambda + of_lambda.T) / 2)
    expected = [
        _expected_score(columns.ravel(), arrangement.width, set_signs, precision, inverse)
        for columns in arrangement.columns_of_term[1:]
    ]
    scores = directions @ (precision * effects) - np.array(expected)
    estimate = axes @ (axes.T @ scores / curvatures)
    return Attenuation(shift=estimate @ moves, directions=axes.T @ moves, sizes=1 / curvatures)


def _expected_score(columns: Ints, width: int, set_signs: Floats, precision: Floats, inverse: Inverse) -> float:
    """Return the mean of one term's score where nothing is flattened. The fitted effects vary as Λ⁻¹ − H⁻¹."""
    expected = float(len(columns))
    for number in np.flatnonzero(set_signs):
        in_set = columns + number * width
        expected -= set_signs[number] * precision[in_set] @ inverse.entries(columns, in_set)
    return expected
