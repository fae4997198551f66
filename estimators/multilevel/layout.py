"""What the multilevel model is given, apart from the outcomes: its terms, and each row's place in them.

A pattern is one combination of the covariates' values. All the rows of both samples, and all the census cells, that
have the same pattern have the same prediction. So the model works on patterns, of which there are far fewer.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats, Ints


class TermKind(StrEnum):
    """The kinds of term, each of which has its own prior."""

    INTERCEPT = "intercept"
    MAIN_EFFECT = "main effect"
    INTERACTION = "interaction"
    SLOPE = "slope"


@dataclass(frozen=True)
class Term:
    """Effects that share one standard deviation. There is one for each level, times each line of `numbers`."""

    name: str
    kind: TermKind
    level: Ints  # of each pattern, numbered from 0 without gaps; all 0 if the term has no categorical variable
    numbers: Floats | None = None  # standardised, as lines by patterns; None if the term has no numeric variable

    @property
    def level_count(self) -> int:
        """Return the number of levels."""
        return int(self.level.max()) + 1

    @property
    def effect_count(self) -> int:
        """Return the number of effects."""
        return self.level_count * (1 if self.numbers is None else len(self.numbers))

    @property
    def is_factor(self) -> bool:
        """Return whether the term just splits the people into two or more levels."""
        return self.numbers is None and self.kind is not TermKind.INTERCEPT


def intercept(pattern_count: int) -> Term:
    """Return the term that every model begins with."""
    return Term("Intercept", TermKind.INTERCEPT, level=np.zeros(pattern_count, dtype=np.intp))


@dataclass(frozen=True)
class Census:
    """The population's cells."""

    pattern: Ints  # of each cell
    count: Floats  # of the people in each cell
    cells_of_domain: Mapping[str, Ints]  # by the domain's label
    # For each outcome whose `among` the cells can decide, by its key in the study: 1 in the cells that it describes.
    described: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The model's terms, and the pattern of every row."""

    terms: tuple[Term, ...]  # the intercept comes first
    pattern_a: Ints  # over the whole design of Sample A; 0 on a row that is not in use
    pattern_b: Ints
    source_b: Ints  # each row's position in `sources`
    sources: tuple[str, ...] = ("",)  # the panels that Sample B came from; one with no name, unless the study says
    census: Census | None = None  # if there is none, predictions are averaged over Sample A
    # For each grouping's name, the positions of the terms that tell its domains apart.
    terms_of_grouping: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def pattern_count(self) -> int:
        """Return the number of patterns."""
        return len(self.terms[0].level)

    def without_sample_b(self) -> Layout:
        """Return the layout of the same model with no source in it, which shows what smoothing alone achieves."""
        return replace(self, sources=())
