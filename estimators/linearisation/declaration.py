"""What an estimator declares. Validation, the ladder, the bootstrap, the tables and the report read only this.

`Cells` holds one outcome in some domains. Each function here takes one, and gives a result for each of its domains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from surveyblend.estimators.analysis import Settings
from surveyblend.estimators.failures import NOT_ASKED
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.needs import Need
from surveyblend.estimators.linearisation.quantile_guesses import quantile_with_best_guess
from surveyblend.estimators.linearisation.scores import Score
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.estimators.reasons import Reasons, first_given, same_reason


def _design_df(cells: Cells) -> tuple[Floats, Reasons]:
    return cells.grouping.design_df


def _no_noise(cells: Cells) -> Noise:
    return Noise()


def _no_note(cells: Cells) -> Reasons:
    return same_reason(len(cells))


@dataclass(frozen=True, eq=False)
class Method:
    """An estimator with a formula of its own."""

    name: str
    words: str  # what it is, for the report
    score: Callable[[Cells], Score]  # its value, and the linearised scores from which its variance follows
    needs: tuple[Need, ...]  # what it needs to exist; the first that is not met gives the reason
    headline_needs: tuple[Need, ...] = ()  # what else it needs to be a headline
    noise: Callable[[Cells], Noise] = _no_noise  # the variance that the outcome model expects in each sample
    df_a: Callable[[Cells], tuple[Floats, Reasons]] = _design_df  # Sample A's degrees of freedom, or why it has none
    note: Callable[[Cells], Reasons] = _no_note  # a remark for the `reason` column
    tested_against: Method | None = None  # Sample A's estimator of the same form, for the test of disagreement
    ratio_form: Method | None = None  # the form that needs no population size, if this one needs it
    caveat: str = ""  # for the report's methods paragraph
    unfit: str = ""  # why a study may not ask for it as a headline, if so
    option: str = ""  # the key of `[models]`, and of the settings, without which a study has no rows for it
    discounts_variance: bool = False  # whether its variance is less than its scores give

    @property
    def parts(self) -> tuple[Method, ...]:
        """Return the methods that it is made of, which is itself alone."""
        return (self,)

    @property
    def from_a(self) -> bool:
        """Return whether it rests on Sample A's answers."""
        return needs.ANSWERS_IN_A in self.needs

    def shares(self, weight: float) -> list[float]:
        """Return what each of its parts counts for."""
        return [1.0]

    def is_asked_for(self, settings: Settings) -> bool:
        """Return whether a study with these settings has rows for it."""
        return not self.option or getattr(settings, self.option) is not None

    def unmet(self, cells: Cells) -> Reasons:
        """Return, by domain, the reason why it has no estimate, if there is one."""
        if not self.is_asked_for(cells.analysis.settings):
            return same_reason(len(cells), NOT_ASKED)
        reasons = needs.first_unmet(cells, self.needs)
        if cells.denominator is None or reasons.all():
            return reasons
        return first_given(reasons, needs.first_unmet(cells.denominator, self.needs))

    def scored(self, cells: Cells) -> Score:
        """Return the score of the figure that is asked for: a mean, or a ratio or quantile that follows from means."""
        if cells.outcome.quantile:
            df, _ = cells.once(self.df_a)
            return quantile_with_best_guess(cells, self.score, df)
        score = self.score(cells)
        if cells.denominator is not None:
            return score.over(self.score(cells.denominator), cells.a, cells.denominator.y_a)
        return score


@dataclass(frozen=True, eq=False)
class Combination:
    """The weighted mean (1 − w) H + w D, where H is from Sample A alone and D uses Sample B's answers."""

    h: Method
    d: Method
    stable: bool = False  # whether w comes from the variances that the model expects, and not the estimated ones

    @property
    def name(self) -> str:
        """Return its name in the tables, such as `Hajek+PL2:stable`."""
        suffix = ":stable" if self.stable else ""
        return f"{self.h.name}+{self.d.name}{suffix}"

    @property
    def words(self) -> str:
        """Return what it is, for the report."""
        source = "the variances that the outcome model expects" if self.stable else "their estimated variances"
        return f"{self.h.words} combined with {self.d.words}, weighted by {source}"

    @property
    def parts(self) -> tuple[Method, ...]:
        """Return H and D."""
        return self.h, self.d

    @property
    def needs(self) -> tuple[Need, ...]:
        """Return the needs of both parts."""
        return self.h.needs + self.d.needs

    def shares(self, weight: float) -> list[float]:
        """Return what each part counts for in an estimate whose w is `weight`."""
        return [1 - weight, weight]


@dataclass(frozen=True, eq=False)
class Pooling:
    """An estimator that borrows from other domains. `inference/pooling.py` describes the function that computes it."""

    name: str
    words: str  # what it is, for the report
    function: str  # as "module:name", so that it is imported only when it runs
    parts: tuple[Method, Method]  # the estimators from Sample A and from Sample B that it builds on
    judged_by_interval: bool = False  # whether a prevalence is also suppressed when its own interval is too wide

    @property
    def needs(self) -> tuple[Need, ...]:
        """Return the needs of both parts."""
        return tuple(need for part in self.parts for need in part.needs)

    def shares(self, weight: float) -> list[float]:
        """Return what each part counts for in an estimate in which Sample B has this weight."""
        return [1 - weight, weight]


Estimator = Method | Combination | Pooling
