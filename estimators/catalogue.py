"""The one list of estimators. To add some, write a module in `methods/` and name it here.

There are three kinds. A `Method` has a formula of its own. A `Combination` is a weighted mean of two methods. A
`Pooling` borrows from other domains.
"""

from __future__ import annotations

from importlib import import_module

from surveyblend.estimators.linearisation.declaration import Combination, Estimator, Method, Pooling
from surveyblend.estimators.linearisation.needs import Need

_MODULES = (
    "sample_a",
    "naive",
    "mass_imputation",
    "doubly_robust",
    "kim_haziza",
    "combined",
    "cross_fitted",
    "matching",
    "anchored",
    "multilevel",
)
_DECLARED = [estimator for name in _MODULES for estimator in import_module(f"{__package__}.methods.{name}").ESTIMATORS]

METHODS: tuple[Method, ...] = tuple(entry for entry in _DECLARED if isinstance(entry, Method))
COMBINATIONS: tuple[Combination, ...] = tuple(entry for entry in _DECLARED if isinstance(entry, Combination))
POOLINGS: tuple[Pooling, ...] = tuple(entry for entry in _DECLARED if isinstance(entry, Pooling))

# Both are in the order of the tables' rows.
CELL_BY_CELL: tuple[Estimator, ...] = (*METHODS, *COMBINATIONS)
ESTIMATORS: dict[str, Estimator] = {estimator.name: estimator for estimator in (*CELL_BY_CELL, *POOLINGS)}

# Each method's row in the arrays that run by method.
POSITION = {method: position for position, method in enumerate(METHODS)}

# The names of the estimators that use only Sample A's answers, that pool domains, and that use both samples' answers.
FROM_A = tuple(method.name for method in METHODS if method.from_a)
POOLED = tuple(pooling.name for pooling in POOLINGS)
COMBINED = (*(combination.name for combination in COMBINATIONS), *POOLED)


def parts(name: str) -> tuple[Method, ...]:
    """Return the methods that an estimator is made of, Sample A's first. A cell with no headline has the name ""."""
    return ESTIMATORS[name].parts if name else ()


def needing(*needs: Need) -> tuple[str, ...]:
    """Return the names of the estimators that have any of these needs."""
    return tuple(name for name, estimator in ESTIMATORS.items() if set(needs) & set(estimator.needs))
