"""What the estimators are given: two harmonised samples, as arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.families import GAUSSIAN, Family
from surveyblend.estimators.numerics.links import LOGIT, Link
from surveyblend.estimators.reasons import Code, Reason, because, combined

Strategy = Literal["newton", "alternation", "continuation"]
_ELIGIBILITY_FROM_ANOTHER_WAVE = because(
    Code.ELIGIBILITY_UNCERTAIN, "who is among those that it describes is taken from another wave's survey"
)


@dataclass(frozen=True)
class Rows:
    """Positions in each sample. Equal keys mean equal rows, which is how fits come to be shared."""

    key: str
    a: Ints
    b: Ints


@dataclass(frozen=True)
class Factor:
    """A categorical term of a model, kept so that a failed fit can name the level at fault."""

    term: str  # `sex:region`, for levels such as `sex=F & region=east`
    levels: tuple[str, ...]
    a: Ints
    b: Ints


@dataclass(frozen=True)
class Model:
    """One encoding for both samples: an intercept, then each column as (original − centre) / scale."""

    formula: str
    names: tuple[str, ...]
    a: Matrix
    b: Matrix
    centre: Floats
    scale: Floats
    factors: tuple[Factor, ...] = ()
    terms: tuple[str, ...] = ()  # the term of each column after the intercept

    def with_terms(self, kept: Collection[str]) -> Model:
        own = np.array([0, *(at for at, term in enumerate(self.terms, 1) if term in kept)])
        terms, factors = tuple(each for each in self.terms if each in kept), (y for y in self.factors if y.term in kept)
        matrices, names = (self.a.columns(own), self.b.columns(own)), tuple(self.names[at] for at in own)
        return Model(
            " + ".join(dict.fromkeys(terms)) or "1",
            names,
            *matrices,
            self.centre[own],
            self.scale[own],
            tuple(factors),
            terms,
        )


@dataclass(frozen=True)
class Quantile:
    """The outcome itself is then whether the amount is at most a first guess at the quantile."""

    share: float
    a: Floats | None
    b: Floats


@dataclass(frozen=True)
class Folds:
    """For cross-validation, by whole clusters. Neither they nor the ranks depend on the order of the rows."""

    a: Ints
    b: Ints
    rank_a: Ints
    rank_b: Ints


@dataclass(frozen=True)
class Outcome:
    name: str
    family: Family
    a: Floats | None  # None when A did not ask; NaN marks a missing answer in either sample
    b: Floats
    model: Model
    joint_model: Model  # the union of the selection and outcome terms, for Kim-Haziza
    gaps: str = ""  # names the rows that it leaves out; outcomes that agree on it share selection fits
    bounds: tuple[float, float] = (-math.inf, math.inf)  # as declared
    category_of: str = ""  # the question, if this outcome is one of its categories
    among_a: Floats | None = None  # if it describes only some people: 1 for those in A, 0 for others, NaN if unknown
    per: Outcome | None = None  # if only B can tell who they are: that as an outcome, and `b` is 0 for the others
    at_random: bool = False  # whether A's missing answers are predicted from its other ones
    caution: Reason | None = None  # why its cells need review, if so
    total_caution: Reason | None = None
    linear: bool = False  # whether its model is linear whatever its family, as margins demand
    selection: Model | None = None  # if it has chosen terms of its own
    derived_from: str = ""  # for a quantile, or a ratio to another outcome as `per`: its key in the study
    quantile: Quantile | None = None
    reweighting: Floats | None = None  # if its answers in A have weights of their own: those over the design's

    @property
    def of_some(self) -> bool:
        return self.among_a is not None or self.per is not None

    @property
    def limits(self) -> tuple[float, float]:
        """Of the figure: its family's, or as declared."""
        return max(self.reported.low, self.bounds[0]), min(self.reported.high, self.bounds[1])

    def without_a(self) -> Outcome:
        """In a wave that takes its covariates from another's survey."""
        stale = None if self.among_a is None else _ELIGIBILITY_FROM_ANOTHER_WAVE
        per = self.per and self.per.without_a()
        return replace(self, a=None, at_random=False, per=per, reweighting=None, caution=combined(self.caution, stale))

    @property
    def entry(self) -> str:
        """Its key in the study."""
        return self.derived_from or self.question

    @property
    def question(self) -> str:
        """Return the question whose category this is. Any other outcome is a question of its own."""
        return self.category_of or self.name

    @property
    def reported(self) -> Family:
        """The family of the figure, where `family` is that of the model."""
        return GAUSSIAN if self.derived_from else self.family


@dataclass(frozen=True)
class Domain:
    label: str
    rows: Rows
    fit_rows: Rows
    outcome_fit_rows: Rows
    size: float | None = None
    grouping: int = 0  # domains with the same number do not overlap
    caution: Reason | None = None  # why its cells need review, if so
    whole: bool = True  # false if some rows of A may belong to it, but lack the variable that would tell
    grouping_name: str = "all"
    wave: str = ""
    uncrossed: Mapping[str, str] = field(default_factory=dict)  # by formula, why margins lack its totals here


@dataclass(frozen=True)
class Wave:
    """A population of its own. If Sample A has no rows in it, those of `everyone` are its `reference` wave's."""

    label: str
    everyone: Rows
    reference: str
    time: float  # in steps from the first wave


@dataclass(frozen=True)
class Settings:
    both_correct: bool = False
    strategies: tuple[Strategy, ...] = ("newton", "alternation", "continuation")
    max_iterations: int = 50
    tolerance: float = 1e-6
    link: Link = LOGIT
    trim: float | None = None  # the largest weight in B, as a multiple of the median
    neighbours: int | None = None
    learner: Any = None  # "boosting", a scikit-learn estimator, or a classifier and a regressor
    seed: int = 0
    level: float = 0.95


@dataclass(frozen=True)
class Analysis:
    """Arrays over A span the whole design; rows that were left out are in no `Rows`, and so score zero."""

    design: Design
    everyone: Rows
    selection_model: Model
    outcomes: tuple[Outcome, ...]
    domains: tuple[Domain, ...]
    settings: Settings = Settings()
    sizes_void: Reason | None = None  # why known domain sizes no longer describe the rows, if so
    clusters_b: Clusters | None = None
    caution_b: Reason | None = None  # why the estimates that use B need review, if so
    # For each covariate that was filled in, a column: its row, its donor, and a row that would have served as well.
    donors_a: Ints | None = None
    donors_b: Ints | None = None
    margins_only: bool = False  # A's rows are then B's, raked to the margins: only their totals are known
    waves: tuple[Wave, ...] = ()  # with these, `everyone` is that of the last one with rows of B
    clusters_link_waves: bool = False  # whether B's clusters are people who answer at most once in a wave
    folds: Folds | None = None
    clusters_a: Ints | None = None  # A's, whatever the wave, since the design takes each wave on its own

    def in_wave(self, label: str) -> Analysis:
        """One wave as a study of its own. The empty label is that of a study without waves."""
        return self._views[label] if label and self.waves else self

    @cached_property
    def _views(self) -> dict[str, Analysis]:
        unanswered = tuple(each.without_a() for each in self.outcomes)
        return {
            wave.label: replace(
                self,
                everyone=wave.everyone,
                outcomes=self.outcomes if wave.reference == wave.label else unanswered,
                domains=tuple(each for each in self.domains if each.wave == wave.label),
                waves=(),
                clusters_b=None if self.clusters_link_waves else self.clusters_b,
            )
            for wave in self.waves
        }

    def with_rows(self, design: Design, change: Callable[[Rows], Rows]) -> Analysis:
        """Under another design, with every set of rows changed alike."""
        made: dict[str, Rows] = {}

        def changed(rows: Rows) -> Rows:
            if rows.key not in made:
                made[rows.key] = change(rows)
            return made[rows.key]

        domains = tuple(
            replace(
                each,
                rows=changed(each.rows),
                fit_rows=changed(each.fit_rows),
                outcome_fit_rows=changed(each.outcome_fit_rows),
            )
            for each in self.domains
        )
        waves = tuple(replace(each, everyone=changed(each.everyone)) for each in self.waves)
        return replace(self, design=design, everyone=changed(self.everyone), domains=domains, waves=waves)
