"""What the estimators are given: two harmonised samples, as arrays.

Sample A is the probability sample, or a population table in its place. Sample B is the nonprobability sample. The
`inputs` package builds one `Analysis` from a study, and the estimators read nothing else.

Wherever a class here has fields `a` and `b`, they hold the same thing for Sample A and for Sample B:

- An array over A spans the whole design. A row that the study leaves out is in no `Rows`, so it scores zero, but its
  stratum and cluster still count in the variance.
- An array over B spans only the rows in use.

The selection model gives each row's chance of being in B, and the outcome model its expected answer. A cell is one
outcome in one domain. A caution is a reason to mark a figure for review, however precise it looks.
"""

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

Strategy = Literal["newton", "alternation", "continuation"]  # the ways to solve the Kim-Haziza equations

_ELIGIBILITY_FROM_ANOTHER_WAVE = because(
    Code.ELIGIBILITY_UNCERTAIN, "who is among those that it describes is taken from another wave's survey"
)


@dataclass(frozen=True)
class Rows:
    """A set of rows of both samples, such as a domain's."""

    key: str  # names the set; equal keys must mean equal rows, because fits are stored and shared by key
    a: Ints  # positions in the arrays over A
    b: Ints  # positions in the arrays over B


@dataclass(frozen=True)
class Factor:
    """A categorical term of a model, kept so that a failed fit can name the level at fault."""

    term: str  # such as `sex:region`
    levels: tuple[str, ...]  # such as `sex=F & region=east`
    a: Ints  # each row's level, as a position in `levels`
    b: Ints


@dataclass(frozen=True)
class Model:
    """A formula's model matrix, encoded in the same way in both samples.

    The first column is the intercept. Every other column is standardised, as (original − centre) / scale.
    """

    formula: str  # as text; it also identifies the model in the store of fits
    names: tuple[str, ...]  # of the columns
    a: Matrix
    b: Matrix
    centre: Floats  # by column
    scale: Floats  # by column
    factors: tuple[Factor, ...] = ()  # the terms that are wholly categorical
    terms: tuple[str, ...] = ()  # for each column after the intercept, the term that it belongs to

    def with_terms(self, kept: Collection[str]) -> Model:
        """Return the model with only the intercept and the `kept` terms."""
        term_columns = [column for column, term in enumerate(self.terms, start=1) if term in kept]
        columns = np.array([0, *term_columns])
        terms = tuple(term for term in self.terms if term in kept)
        return Model(
            formula=" + ".join(dict.fromkeys(terms)) or "1",
            names=tuple(self.names[column] for column in columns),
            a=self.a.columns(columns),
            b=self.b.columns(columns),
            centre=self.centre[columns],
            scale=self.scale[columns],
            factors=tuple(factor for factor in self.factors if factor.term in kept),
            terms=terms,
        )


@dataclass(frozen=True)
class Quantile:
    """The amounts behind an outcome that is a quantile.

    That outcome's own `a` and `b` say only whether each amount is at most a first guess at the quantile.
    """

    share: float  # of the population that lies at or below the quantile: 0.5 for the median
    a: Floats | None  # the amounts; None if Sample A did not ask
    b: Floats


@dataclass(frozen=True)
class Folds:
    """A split of each sample for cross-validation, by whole clusters. No field depends on the order of the rows."""

    a: Ints  # each row's fold
    b: Ints
    rank_a: Ints  # each row's place in an order that follows from the rows' contents, in which learners see them
    rank_b: Ints


@dataclass(frozen=True)
class Outcome:
    """One figure to estimate in every domain: a mean, a prevalence, a category's share, a quantile or a ratio."""

    name: str  # unique in the analysis
    family: Family  # of the outcome model
    a: Floats | None  # the answers, with NaN for a missing one; None if Sample A did not ask
    b: Floats  # the answers, with NaN for a missing one
    model: Model  # the outcome model
    joint_model: Model  # the union of the selection and outcome terms, for fits that need one set, as Kim-Haziza does

    # A name for the rows that the outcome leaves out: those of B with no answer, and those of A that it does not
    # describe. It is empty if there are none. Outcomes that have the same name here share their selection fits.
    rows_key: str = ""

    declared_range: tuple[float, float] = (-math.inf, math.inf)  # the range that the study declares
    category_of: str = ""  # the question, if this outcome is one of its categories

    # For an outcome that describes only some people: 1 on their rows of A, 0 on the others, and NaN where unknown.
    eligible_in_a: Floats | None = None

    # The denominator, if the figure is a ratio of two means. Either the study asks for a ratio to another outcome, or
    # the outcome describes only some people and only Sample B can tell who. In the second case the denominator is
    # whether a row is one of those people, and `b` is 0 for the others.
    denominator: Outcome | None = None

    at_random: bool = False  # whether Sample A's missing answers are predicted from the answers that it has
    caution: Reason | None = None  # why all of the outcome's cells need review, if they do
    total_caution: Reason | None = None  # why its population totals need review, if they do
    has_linear_model: bool = (
        False  # whether the outcome model is linear whatever the family, as population margins demand
    )
    own_selection_model: Model | None = (
        None  # its own selection model, if terms were chosen for it; else the analysis's serves
    )
    derived_from: str = ""  # for a quantile or a requested ratio: the study's key of the outcome that it comes from
    quantile: Quantile | None = None  # the amounts, if the figure is a quantile
    weight_factors_a: Floats | None = None  # if the answers in A have their own weights: those, divided by the design's

    @property
    def describes_only_some(self) -> bool:
        """Return whether the figure is a mean over only some of a domain's people, or is a ratio."""
        return self.eligible_in_a is not None or self.denominator is not None

    @property
    def study_key(self) -> str:
        """Return the key under which the study declares this outcome."""
        return self.derived_from or self.question

    @property
    def question(self) -> str:
        """Return the question whose category this is. Any other outcome is a question of its own."""
        return self.category_of or self.name

    @property
    def reported_family(self) -> Family:
        """Return the family of the figure. A quantile or a ratio is an unbounded amount, whatever its model's is."""
        return GAUSSIAN if self.derived_from else self.family

    @property
    def possible_range(self) -> tuple[float, float]:
        """Return the least and the greatest value that both the figure's family and the declared range allow."""
        declared_low, declared_high = self.declared_range
        return max(self.reported_family.low, declared_low), min(self.reported_family.high, declared_high)

    def without_a(self) -> Outcome:
        """Return the outcome with no answers in A, for a wave that borrows its rows of A from another wave."""
        caution = self.caution
        if self.eligible_in_a is not None:
            caution = combined(caution, _ELIGIBILITY_FROM_ANOTHER_WAVE)
        denominator = None if self.denominator is None else self.denominator.without_a()
        return replace(self, a=None, at_random=False, denominator=denominator, weight_factors_a=None, caution=caution)


@dataclass(frozen=True)
class Domain:
    """A part of the population for which figures are wanted. The whole population is a domain too."""

    label: str  # unique in the analysis, such as `sex=F`
    rows: Rows  # the domain's own
    fit_rows: Rows  # the rows that its selection model is fitted on, which contain its own
    outcome_fit_rows: Rows  # the rows that its outcome model is fitted on
    size: float | None = None  # the number of people in it, if that is known
    grouping_number: int = 0  # numbers a set of domains that do not overlap; the whole population is number 0
    caution: Reason | None = None  # why all of the domain's cells need review, if they do
    membership_known: bool = True  # false if further rows of A may belong to it, but lack the variable that would tell
    grouping_name: str = "all"  # such as `sex & region`
    wave: str = ""  # the label of its wave; empty in a study without waves
    levels: tuple[str, ...] = ()  # of the variables by which its grouping divides people

    # With population margins only. For each model's formula: why the margins do not give this domain's totals of the
    # model's terms, because they do not cross those terms with the domain. The text is empty if they do give them.
    missing_margins: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Wave:
    """One period of a repeated study. It is a population of its own, with its own fits."""

    label: str
    everyone: Rows  # the wave's own rows of B, and the `reference` wave's rows of A
    reference: str  # the wave's own label if Sample A has rows in it; else that of the wave whose rows it borrows
    time: float  # since the first wave, in steps; a step is the shortest gap between two waves


@dataclass(frozen=True)
class Settings:
    """The study's choices of how to fit and estimate."""

    both_correct: bool = False  # whether variances assume both models right, and so omit the selection fit's error
    strategies: tuple[Strategy, ...] = ("newton", "alternation", "continuation")  # for Kim-Haziza, tried in order
    max_iterations: int = 50  # of a Kim-Haziza solver
    tolerance: float = 1e-6  # for both the Kim-Haziza equations and the solver's last step
    link: Link = LOGIT  # of the selection model
    trim: float | None = None  # the largest weight in B, as a multiple of the median; None for no trimming
    neighbours: int | None = None  # how many rows of B are matched to a row of A; None for no matching
    learner: Any = None  # "boosting", a scikit-learn estimator, or a classifier and a regressor; None for no learner
    seed: int = 0  # for the folds and the learners
    level: float = 0.95  # the confidence level of intervals


@dataclass(frozen=True)
class Analysis:
    """Both samples, with everything that is to be estimated from them."""

    design: Design  # Sample A's weights, and how it was drawn
    everyone: Rows  # all of the rows in use; with waves, those of the last wave that has rows of B
    selection_model: Model  # serves every outcome that has none of its own
    outcomes: tuple[Outcome, ...]
    domains: tuple[Domain, ...]  # with waves, each wave has its own
    settings: Settings = Settings()
    why_sizes_unusable: Reason | None = (
        None  # why the domains' known sizes do not describe the rows in use, if they do not
    )
    clusters_b: Clusters | None = None  # Sample B's clusters; None if its rows are independent
    caution_b: Reason | None = None  # why every estimate that uses Sample B needs review, if it does

    # The covariate values that were filled in; None if there are none. Each has a column of three positions: the row
    # that lacked the value, the row that donated it, and the runner-up, which would have served as well.
    donors_a: Ints | None = None
    donors_b: Ints | None = None

    # Whether the population is known only by its margins. The rows of A are then those of B, raked to the margins,
    # and only their totals of the margins' variables mean anything.
    margins_only: bool = False

    waves: tuple[Wave, ...] = ()  # in order of time; empty in a study without waves

    # Whether Sample B's clusters are people who answer at most once in a wave. Such clusters link one wave to another,
    # but leave the rows within a wave independent.
    clusters_link_waves: bool = False

    folds: Folds | None = None  # only if the study chooses terms or has a learner

    # With waves: each row's cluster in Sample A, numbered alike in all waves. It shows which clusters two waves have
    # in common, which the design cannot, since it takes each wave on its own.
    clusters_a: Ints | None = None

    def in_wave(self, label: str) -> Analysis:
        """Return one wave as an analysis without waves. An empty label, or a lack of waves, gives this analysis."""
        if not label or not self.waves:
            return self
        return self._by_wave[label]

    @cached_property
    def _by_wave(self) -> dict[str, Analysis]:
        outcomes_without_a = tuple(outcome.without_a() for outcome in self.outcomes)
        clusters_within_wave = None if self.clusters_link_waves else self.clusters_b

        analyses = {}
        for wave in self.waves:
            has_own_survey = wave.reference == wave.label
            analyses[wave.label] = replace(
                self,
                everyone=wave.everyone,
                outcomes=self.outcomes if has_own_survey else outcomes_without_a,
                domains=tuple(domain for domain in self.domains if domain.wave == wave.label),
                waves=(),
                clusters_b=clusters_within_wave,
            )
        return analyses

    def with_rows(self, design: Design, change: Callable[[Rows], Rows]) -> Analysis:
        """Return the analysis under another design, with `change` applied once to each distinct set of rows."""
        changed_by_key: dict[str, Rows] = {}

        def changed(rows: Rows) -> Rows:
            if rows.key not in changed_by_key:
                changed_by_key[rows.key] = change(rows)
            return changed_by_key[rows.key]

        domains = tuple(
            replace(
                domain,
                rows=changed(domain.rows),
                fit_rows=changed(domain.fit_rows),
                outcome_fit_rows=changed(domain.outcome_fit_rows),
            )
            for domain in self.domains
        )
        waves = tuple(replace(wave, everyone=changed(wave.everyone)) for wave in self.waves)
        return replace(self, design=design, everyone=changed(self.everyone), domains=domains, waves=waves)
