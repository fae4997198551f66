"""Builds each `Outcome` as the estimators take it, from the `Answers` that were read.

An outcome gets its models, is restricted to those who were asked (restriction.py), and has its blanks read
(blanks.py). Its quantiles and its ratio follow from the result. An *entry* is an outcome's key in the study; a
categorical entry has one outcome for each category. An outcome's values cover Sample A's whole file, but only the rows
of Sample B that are in use.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from surveyblend.errors import Finding, collecting
from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.estimators.numerics.families import FAMILIES
from surveyblend.estimators.reasons import Code, because
from surveyblend.inputs.design.weight_warnings import inflated_share
from surveyblend.inputs.model_matrix.models import Models
from surveyblend.inputs.outcomes.blanks import BlankReader, with_total_caution
from surveyblend.inputs.outcomes.quantiles_and_ratios import quantile_outcome, ratio_outcome
from surveyblend.inputs.outcomes.reading import Answers
from surveyblend.inputs.outcomes.restriction import restricted_to_asked
from surveyblend.inputs.samples import Samples

_SIZE_DOUBTFUL = because(Code.SIZE_DOUBTFUL, "population_size seems to count the people that keep leaves out")


@dataclass
class OutcomeBuilder:
    """Builds a study's outcomes, and adds any errors and warnings to `findings`."""

    samples: Samples
    models: Models
    design: Design
    findings: list[Finding]
    _first_outcome_by_pattern: dict[bytes, str] = field(default_factory=dict)  # by the pattern of rows left out

    def build(self) -> Iterator[Outcome]:
        """Yield the outcomes in the study's order, each followed by its quantiles and its ratio."""
        self._check_stated_biases()
        outcomes_by_entry = {
            entry: self._outcomes_of(entry, list(answers))
            for entry, answers in groupby(self.samples.answers, key=lambda answers: answers.entry)
        }

        rows_a = self.samples.a.in_use.rows
        for entry, outcomes in outcomes_by_entry.items():
            for outcome in outcomes:
                yield self._finished(outcome)

            declared = self.samples.plan.study.outcomes[entry]
            with collecting(self.findings):
                for share in declared.quantiles:
                    yield self._finished(quantile_outcome(outcomes[0], share, rows_a, self.design))
                if declared.per:
                    yield self._finished(ratio_outcome(outcomes[0], outcomes_by_entry[declared.per][0]))

    def _check_stated_biases(self) -> None:
        """An outcome may take its bias from others, but only from those that both samples have."""
        only_in_b = {answers.entry for answers in self.samples.answers if answers.a is None}
        for name, declared in self.samples.plan.study.outcomes.items():
            if declared.bias is None:
                continue
            for other in sorted(only_in_b.intersection(declared.bias.like)):
                message = f'outcomes.{name}.bias.like names "{other}", whose bias is unknown: Sample A lacks it.'
                self.findings.append(Finding("error", message))

    def _outcomes_of(self, entry: str, answers_of_entry: list[Answers]) -> list[Outcome]:
        """Return the entry's outcome, or one for each of its categories."""
        outcomes = [self._for_everyone(answers) for answers in answers_of_entry]
        rows_a = self.samples.a.in_use.rows

        among = self.samples.among.get(entry)
        asked_b = None
        if among is not None:
            asked_b = take(among.b, self.samples.b.in_use.rows)
            outcomes = [restricted_to_asked(outcome, among.a, asked_b, rows_a) for outcome in outcomes]

        blanks = BlankReader(
            question=entry,
            policy=self.samples.plan.study.outcomes[entry].missing,
            asked_b=asked_b,
            rows_a=rows_a,
            design=self.design,
            findings=self.findings,
        )
        return blanks.read(outcomes)

    def _for_everyone(self, answers: Answers) -> Outcome:
        """Return the answers as an outcome with its models, not yet restricted to anybody."""
        plan = self.samples.plan
        study = plan.study
        formula = plan.formulas[study.outcome_formula(answers.entry)]
        joint_model = self.models.encoded(plan.formulas[study.models.selection].union(formula))
        lowest, highest = study.outcomes[answers.entry].range or (-np.inf, np.inf)
        return Outcome(
            name=answers.name,
            family=FAMILIES[answers.family],
            a=answers.a,
            b=take(answers.b, self.samples.b.in_use.rows),
            model=self.models.encoded(formula),
            joint_model=joint_model,
            declared_range=(lowest, highest),
            category_of="" if answers.category is None else answers.entry,
            has_linear_model=study.margins_only,
            weight_factors_a=None if answers.weights is None else self._reweighting(answers.weights),
        )

    def _reweighting(self, follow_up_weights: Floats) -> Floats:
        """Return an outcome's own weights as multiples of the design's.

        They are scaled to the design's total in each wave, so that they may have any unit.
        """
        design_weights = self.samples.design.weights
        factors = np.zeros(len(design_weights))
        np.divide(follow_up_weights, design_weights, out=factors, where=design_weights > 0)
        for rows in self.samples.kept_rows_by_wave:
            factors[rows] *= design_weights[rows].sum() / (follow_up_weights[rows].sum() or 1)
        return factors

    def _finished(self, outcome: Outcome) -> Outcome:
        if self._size_counts_everyone:
            outcome = with_total_caution(outcome, _SIZE_DOUBTFUL)
        return self._with_gaps_named(outcome)

    @cached_property
    def _size_counts_everyone(self) -> bool:
        """Return whether rescaling just makes up for what `keep` left out, so that the totals are likely too large."""
        share_kept = inflated_share(self.samples)
        if share_kept is None:
            return False
        return 0.9 < float(self.samples.rescaling.mean()) * (share_kept or 1) < 1.1

    def _with_gaps_named(self, outcome: Outcome) -> Outcome:
        """Return the outcome with `rows_key` set to the name of the first outcome that leaves out the same rows.

        Outcomes with the same `rows_key` share their selection fits.
        """
        missing_in_b = np.isnan(outcome.b)
        outside_in_a = np.zeros(0, dtype=bool) if outcome.eligible_in_a is None else outcome.eligible_in_a != 1
        if not missing_in_b.any() and not outside_in_a.any():
            return outcome

        pattern = np.packbits(missing_in_b).tobytes() + np.packbits(outside_in_a).tobytes()
        rows_key = self._first_outcome_by_pattern.setdefault(pattern, outcome.name)
        denominator = None if outcome.denominator is None else replace(outcome.denominator, rows_key=rows_key)
        return replace(outcome, rows_key=rows_key, denominator=denominator)
