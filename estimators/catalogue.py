"""The one table of estimators. To add some, write a module in `methods` and name it here."""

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
)
_DECLARED = [each for name in _MODULES for each in import_module(f"{__package__}.methods.{name}").ESTIMATORS]
METHODS: tuple[Method, ...] = tuple(each for each in _DECLARED if isinstance(each, Method))
COMBINATIONS: tuple[Combination, ...] = tuple(each for each in _DECLARED if isinstance(each, Combination))
# In the order of the tables' rows.
CELL_BY_CELL: tuple[Estimator, ...] = (*METHODS, *COMBINATIONS)
POOLED = tuple(each.name for each in _DECLARED if isinstance(each, Pooling))
ESTIMATORS: dict[str, Estimator] = {each.name: each for each in (*CELL_BY_CELL, *_DECLARED)}
POSITION = {method: position for position, method in enumerate(METHODS)}
FROM_A = tuple(each.name for each in METHODS if each.from_a)
COMBINED = (*(each.name for each in COMBINATIONS), *POOLED)


def parts(name: str) -> tuple[Method, ...]:
    """Sample A's part comes first. The empty name, of a cell with no headline, has none."""
    return ESTIMATORS[name].parts if name else ()


def needing(*needs: Need) -> tuple[str, ...]:
    """The estimators that have any of these needs."""
    return tuple(name for name, each in ESTIMATORS.items() if set(needs) & set(each.needs))
