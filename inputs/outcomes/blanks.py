"""Decides what an outcome's blanks mean. A blank is a missing answer from somebody who was asked.

There are two readings. Under "at-random" a figure describes everyone, and under "leave-out" only those who answer. The
study's `missing` key may say which holds. If it does not, and the two would give different figures, there is a warning
and every cell needs review. Blanks are counted in Sample A, or in Sample B if only that has the outcome. See "Whom a
figure describes" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding
from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.blanks import readings_differ
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.estimators.reasons import Code, Reason, because, combined
from surveyblend.inputs.outcomes.restriction import restricted_to_answerers

# Shares of those who were asked.
_BLANKS_TO_DOUBT_TOTALS = 0.05
_BLANKS_TO_WARN = 0.1

_BLANK_DESPITE_WEIGHT = because(Code.MANY_BLANKS, "many who have its weight gave no answer")
_ANSWERERS_DIFFER = because(
    Code.MANY_BLANKS,
    "those with no answer differ from the others, and the study does not say whom the figure describes",
)
_TOTAL_OMITS_BLANKS = because(Code.MANY_BLANKS, "it leaves out those who gave no answer")
_TOTAL_COUNTS_BLANKS = because(Code.MANY_BLANKS, "it counts those with no answer as if they were asked")


@dataclass(frozen=True)
class BlankReader:
    """Reads the blanks of one question, and adds its warnings to `findings`."""

    question: str  # its key in the study
    policy: str | None  # its `missing` key
    asked_b: Floats | None  # 1 for each of Sample B's rows in use that meets its `among` condition, if it has one
    rows_a: Ints  # Sample A's rows in use
    design: Design
    findings: list[Finding]

    def read(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Return the question's outcomes, restricted or cautioned as its blanks require.

        `outcomes` are one outcome, or the categories of a question, which have the same blanks.
        """
        first = outcomes[0]
        rows = self._rows_asked(first)
        answers = first.b if first.a is None else first.a
        blank = np.isnan(answers[rows])
        if not blank.any() or blank.all():
            return outcomes
        share_blank = float(blank.mean())

        if self.policy == "leave-out":
            return self._of_answerers(outcomes)
        if first.weight_factors_a is not None:
            return self._with_follow_up_weights(outcomes, share_blank)

        # With a denominator, only Sample B tells who was asked, and its blanks are in neither part of that ratio.
        if first.denominator and share_blank > _BLANKS_TO_DOUBT_TOTALS:
            outcomes = [with_total_caution(outcome, _TOTAL_OMITS_BLANKS) for outcome in outcomes]
        if self.policy == "at-random":
            return [replace(outcome, at_random=outcome.a is not None) for outcome in outcomes]
        if self._readings_differ(outcomes, rows):
            return self._where_the_reading_matters(outcomes, share_blank)
        return self._where_the_readings_agree(outcomes, share_blank)

    def _rows_asked(self, outcome: Outcome) -> Ints:
        """Return the rows that should have an answer: Sample A's, or Sample B's if only that has the outcome."""
        if outcome.a is None:
            return np.arange(len(outcome.b)) if self.asked_b is None else np.flatnonzero(self.asked_b == 1)

        rows = self.rows_a
        if outcome.eligible_in_a is not None:
            rows = rows[outcome.eligible_in_a[rows] == 1]
        if outcome.weight_factors_a is not None:
            rows = rows[outcome.weight_factors_a[rows] > 0]
        return rows

    def _of_answerers(self, outcomes: list[Outcome]) -> list[Outcome]:
        return [restricted_to_answerers(outcome, self.asked_b) for outcome in outcomes]

    def _with_follow_up_weights(self, outcomes: list[Outcome], share_blank: float) -> list[Outcome]:
        """An outcome's own weights allow for those who were not reached, but not for blanks among those who were."""
        if share_blank <= _BLANKS_TO_WARN:
            return outcomes
        message = (
            f'The outcome "{self.question}" is blank in {share_blank:.0%} of the rows that have its weight. '
            f"Set outcomes.{self.question}.among if only some were asked."
        )
        self.findings.append(Finding("warning", message, code="blanks_despite_weight", subject=self.question))
        return [replace(outcome, caution=_BLANK_DESPITE_WEIGHT) for outcome in outcomes]

    def _readings_differ(self, outcomes: Sequence[Outcome], rows: Ints) -> bool:
        """Return whether the two readings give figures that differ; False if the model to tell cannot be fitted."""
        design = self.design
        if outcomes[0].a is None:  # Sample B takes A's place, unweighted
            length = len(outcomes[0].b)
            design = PoissonDesign(np.ones(length), np.zeros(length))
            model = outcomes[0].joint_model
            factors = tuple(replace(factor, a=factor.b) for factor in model.factors)
            model = replace(model, a=model.b, factors=factors)
            outcomes = [replace(outcome, a=outcome.b, joint_model=model) for outcome in outcomes]

        with np.errstate(all="ignore"), suppress(Unavailable):
            return readings_differ(design, outcomes, rows)
        return False

    def _where_the_reading_matters(self, outcomes: list[Outcome], share_blank: float) -> list[Outcome]:
        if outcomes[0].a is None:
            sample = "B"
            described = "everyone"
        else:
            sample = "A"
            described = "those who answer"
            outcomes = self._of_answerers(outcomes)

        message = (
            f'The outcome "{self.question}" is blank in {share_blank:.0%} of Sample {sample}, who differ from those '
            f"who answer. Its figures describe {described}. {self._advice}"
        )
        self.findings.append(Finding("warning", message, code="blanks_not_at_random", subject=self.question))
        return [replace(outcome, caution=_ANSWERERS_DIFFER) for outcome in outcomes]

    def _where_the_readings_agree(self, outcomes: list[Outcome], share_blank: float) -> list[Outcome]:
        """The means describe everyone. A total still depends on whether those with no answer were really asked."""
        # Many blanks in Sample A get their warning domain by domain, in answer_warnings.py.
        if outcomes[0].a is None and share_blank > _BLANKS_TO_WARN:
            message = (
                f'The outcome "{self.question}" is blank in {share_blank:.0%} of Sample B, and its figures describe '
                f"everyone. {self._advice}"
            )
            self.findings.append(Finding("warning", message, code="many_blanks_in_b", subject=self.question))
        if share_blank > _BLANKS_TO_DOUBT_TOTALS:
            return [with_total_caution(outcome, _TOTAL_COUNTS_BLANKS) for outcome in outcomes]
        return outcomes

    @property
    def _advice(self) -> str:
        key = f"outcomes.{self.question}"
        return f'Set {key}.among if only some were asked, or {key}.missing to "at-random" or "leave-out".'


def with_total_caution(outcome: Outcome, caution: Reason) -> Outcome:
    """Return the outcome with one more reason for its totals to need review."""
    return replace(outcome, total_caution=combined(outcome.total_caution, caution))
