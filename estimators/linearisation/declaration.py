"""What an estimator declares. Validation, the ladder, the bootstrap, the tables and the report read only this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from surveyblend.estimators.analysis import Settings
from surveyblend.estimators.failures import NOT_ASKED
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.linearisation.cells import Cells
from surveyblend.estimators.linearisation.expected_variance import Noise
from surveyblend.estimators.linearisation.needs import Need
from surveyblend.estimators.linearisation.quantiles import quantile_score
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
    score: Callable[[Cells], Score]
    needs: tuple[Need, ...]  # to exist; the first that is not met gives the reason
    headline_needs: tuple[Need, ...] = ()
    noise: Callable[[Cells], Noise] = _no_noise
    df_a: Callable[[Cells], tuple[Floats, Reasons]] = _design_df  # or the reason why there are none
    note: Callable[[Cells], Reasons] = _no_note
    tested_against: Method | None = None  # Sample A's estimator of the same form
    ratio_form: Method | None = None  # the form that needs no N, if this one does
    caveat: str = ""  # for the report's methods paragraph
    unfit: str = ""  # why a study may not ask for it, if so
    option: str = ""  # the key of `[models]`, and of the settings, without which a study has no rows for it

    @property
    def parts(self) -> tuple[Method, ...]:
        return (self,)

    @property
    def from_a(self) -> bool:
        """Whether it rests on Sample A's answers."""
        return needs.ANSWERS_IN_A in self.needs

    def shares(self, weight: float) -> list[float]:
        return [1.0]

    def is_asked_for(self, settings: Settings) -> bool:
        return not self.option or getattr(settings, self.option) is not None

    def unmet(self, cells: Cells) -> Reasons:
        """By domain, why it has no estimate."""
        if not self.is_asked_for(cells.analysis.settings):
            return same_reason(len(cells), NOT_ASKED)
        reasons = needs.first_unmet(cells, self.needs)
        if cells.denominator is None or reasons.all():
            return reasons
        return first_given(reasons, needs.first_unmet(cells.denominator, self.needs))

    def scored(self, cells: Cells) -> Score:
        """`score`, or for a ratio or a quantile, what follows from it."""
        score = self.score(cells)
        if cells.outcome.quantile:
            return quantile_score(cells, score, cells.once(self.df_a)[0])
        below = cells.denominator
        return score if below is None else score.over(self.score(below), cells.a, below.y_a)


@dataclass(frozen=True, eq=False)
class Combination:
    """(1−w) H + w D."""

    h: Method
    d: Method
    stable: bool = False  # whether w comes from the expected variances, and not the estimated ones

    @property
    def name(self) -> str:
        return f"{self.h.name}+{self.d.name}{':stable' if self.stable else ''}"

    @property
    def words(self) -> str:
        source = "the variances that the outcome model expects" if self.stable else "their estimated variances"
        return f"{self.h.words} combined with {self.d.words}, weighted by {source}"

    @property
    def parts(self) -> tuple[Method, ...]:
        return self.h, self.d

    @property
    def needs(self) -> tuple[Need, ...]:
        return self.h.needs + self.d.needs

    def shares(self, weight: float) -> list[float]:
        """What each part counts for in an estimate whose w is `weight`."""
        return [1 - weight, weight]


@dataclass(frozen=True, eq=False)
class Pooling:
    """An estimator that leans on the other domains of its grouping, and so is made after every cell is done."""

    name: str
    words: str
    parts: tuple[Method, ...]

    @property
    def needs(self) -> tuple[Need, ...]:
        return tuple(need for part in self.parts for need in part.needs)

    def shares(self, weight: float) -> list[float]:
        return [1 - weight, weight]


Estimator = Method | Combination | Pooling
