"""Each outcome as the estimators take it: whom it describes, and what its blanks mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from surveyblend.errors import Finding, collecting
from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.independent import PoissonDesign
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.blanks import readings_differ
from surveyblend.estimators.numerics.arrays import Floats, take
from surveyblend.estimators.numerics.families import BINOMIAL, FAMILIES
from surveyblend.estimators.reasons import Code, Reason, because, combined
from surveyblend.inputs.design.weight_warnings import inflated_share
from surveyblend.inputs.model_matrix.models import Models
from surveyblend.inputs.outcomes.quantiles_and_ratios import quantile, ratio
from surveyblend.inputs.outcomes.reading import Answers
from surveyblend.inputs.samples import Samples

_MANY_BLANKS = 0.05  # of a total's people
_MANY_BLANKS_IN_B = 0.1


@dataclass
class OutcomeBuilder:
    samples: Samples
    models: Models
    design: Design
    findings: list[Finding]
    _gaps: dict[bytes, str] = field(default_factory=dict)

    def build(self) -> Iterator[Outcome]:
        only_b = {each.entry for each in self.samples.answers if each.a is None}
        for name, declared in self.samples.plan.study.outcomes.items():
            for other in only_b.intersection(declared.bias.like if declared.bias else ()):
                message = f'outcomes.{name}.bias.like names "{other}", whose bias is unknown: Sample A lacks it.'
                self.findings.append(Finding("error", message))
        read = {
            entry: self._with_blanks_read(entry, [self._as_asked(each) for each in answers])
            for entry, answers in groupby(self.samples.answers, lambda each: each.entry)
        }
        for entry, outcomes in read.items():
            yield from map(self._finished, outcomes)
            declared = self.samples.plan.study.outcomes[entry]
            with collecting(self.findings):
                rows_a = self.samples.a.in_use.rows
                yield from (
                    self._finished(quantile(outcomes[0], share, rows_a, self.design)) for share in declared.quantiles
                )
                if declared.per:
                    yield self._finished(ratio(outcomes[0], read[declared.per][0]))

    def _as_asked(self, answers: Answers) -> Outcome:
        plan, study, rows_b = self.samples.plan, self.samples.plan.study, self.samples.b.in_use.rows
        formula = plan.formulas[study.outcome_formula(answers.entry)]
        joint = self.models.encoded(plan.formulas[study.models.selection].union(formula))
        low, high = study.outcomes[answers.entry].range or (-np.inf, np.inf)
        family, model = FAMILIES[answers.family], self.models.encoded(formula)
        outcome = Outcome(answers.name, family, answers.a, take(answers.b, rows_b), model, joint, bounds=(low, high))
        question = answers.entry if answers.name != answers.entry else ""
        outcome = replace(
            outcome, category_of=question, linear=study.margins_only, reweighting=self._reweighting(answers)
        )
        if (among := self.samples.among.get(answers.entry)) is None:
            return outcome
        in_a, in_b = among[0], take(among[1], rows_b)
        if in_a is None:
            return _per(outcome, in_b)
        y_a = None if outcome.a is None else np.where(in_a == 1, outcome.a, np.nan)
        unknown = np.isnan(in_a[self.samples.a.in_use.rows]).mean() > _MANY_BLANKS
        caution = (
            because(Code.ELIGIBILITY_UNCERTAIN, "many rows of Sample A do not tell whether the outcome describes them")
            if unknown
            else None
        )
        return replace(outcome, a=y_a, b=np.where(in_b == 1, outcome.b, np.nan), among_a=in_a, total_caution=caution)

    def _reweighting(self, answers: Answers) -> Floats | None:
        """Scaled to the design's total in each wave, so that follow-up weights may have any unit."""
        if answers.weights is None:
            return None
        declared = self.samples.design.numbers[self.samples.plan.study.probability.weight]
        factors = np.divide(answers.weights, declared, out=np.zeros(len(declared)), where=declared > 0)
        for rows in self.samples.parts_of_a:
            factors[rows] *= declared[rows].sum() / (answers.weights[rows].sum() or 1)
        return factors

    def _with_blanks_read(self, entry: str, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """`outcomes` are one, or the categories of a question, which have the same blanks."""
        first, policy = outcomes[0], self.samples.plan.study.outcomes[entry].missing
        rows = self.samples.a.in_use.rows
        rows = rows if first.among_a is None else rows[first.among_a[rows] == 1]
        rows = rows if first.reweighting is None else rows[first.reweighting[rows] > 0]
        if first.a is None:
            among = self.samples.among.get(entry)
            rows = np.arange(len(first.b))
            rows = rows if among is None else rows[take(among[1], self.samples.b.in_use.rows) == 1]
        blank = np.isnan((first.b if first.a is None else first.a)[rows])
        if not blank.any() or blank.all():
            return list(outcomes)
        if policy == "leave-out":
            return [self._of_answerers(entry, each) for each in outcomes]
        keys = f'Set outcomes.{entry}.among if only some were asked, or outcomes.{entry}.missing to "at-random" or '
        keys += '"leave-out".'
        where = f"{blank.mean():.0%} of Sample {'B' if first.a is None else 'A'}"
        if first.reweighting is not None:
            if blank.mean() > _MANY_BLANKS_IN_B:
                message = f'The outcome "{entry}" is blank in {blank.mean():.0%} of the rows that have its weight.'
                self.findings.append(
                    Finding("warning", f"{message} Set outcomes.{entry}.among if only some were asked.")
                )
                return [
                    replace(each, caution=because(Code.MANY_BLANKS, "many who have its weight gave no answer"))
                    for each in outcomes
                ]
            return list(outcomes)
        if first.per and blank.mean() > _MANY_BLANKS:
            outcomes = [
                _doubting_totals(each, because(Code.MANY_BLANKS, "it leaves out those who gave no answer"))
                for each in outcomes
            ]
        if policy == "at-random":
            return [replace(each, at_random=each.a is not None) for each in outcomes]
        if self._readings_differ(outcomes, rows):
            taken = "Its figures describe everyone" if first.a is None else "Its figures describe those who answer"
            message = f'The outcome "{entry}" is blank in {where}, who differ from those who answer. {taken}.'
            self.findings.append(Finding("warning", f"{message} {keys}"))
            caution = because(
                Code.MANY_BLANKS,
                "those with no answer differ from the others, and the study does not say whom the figure describes",
            )
            left = outcomes if first.a is None else [self._of_answerers(entry, each) for each in outcomes]
            return [replace(each, caution=caution) for each in left]
        if first.a is None and blank.mean() > _MANY_BLANKS_IN_B:
            message = f'The outcome "{entry}" is blank in {where}, and its figures describe everyone.'
            self.findings.append(Finding("warning", f"{message} {keys}"))
        if blank.mean() > _MANY_BLANKS:
            return [
                _doubting_totals(
                    each, because(Code.MANY_BLANKS, "it counts those with no answer as if they were asked")
                )
                for each in outcomes
            ]
        return list(outcomes)

    def _readings_differ(self, outcomes: Sequence[Outcome], rows: np.ndarray) -> bool:
        design = self.design
        if outcomes[0].a is None:  # Sample B takes A's place, unweighted
            design = PoissonDesign(np.ones(len(outcomes[0].b)), np.zeros(len(outcomes[0].b)))
            model = outcomes[0].joint_model
            model = replace(model, a=model.b, factors=tuple(replace(each, a=each.b) for each in model.factors))
            outcomes = [replace(each, a=each.b, joint_model=model) for each in outcomes]
        with np.errstate(all="ignore"), suppress(Unavailable):
            return readings_differ(design, outcomes, rows)
        return False

    def _of_answerers(self, entry: str, outcome: Outcome) -> Outcome:
        if outcome.a is not None:
            asked = np.ones(len(outcome.a)) if outcome.among_a is None else outcome.among_a
            return replace(outcome, among_a=asked * ~np.isnan(outcome.a))
        # Sample A cannot tell who would answer.
        among, answered = self.samples.among.get(entry), 1.0 * ~np.isnan(outcome.b)
        asked = answered if among is None else take(among[1], self.samples.b.in_use.rows) * answered
        return _per(replace(outcome, among_a=None, per=None), asked)

    def _finished(self, outcome: Outcome) -> Outcome:
        """With the name of its rows, by which outcomes share fits."""
        if inflated_share(self.samples) is not None and self._scaled_like_everyone():
            outcome = _doubting_totals(
                outcome, because(Code.SIZE_DOUBTFUL, "population_size seems to count the people that keep leaves out")
            )
        missing, outside = np.isnan(outcome.b), np.zeros(0, bool) if outcome.among_a is None else outcome.among_a != 1
        if not missing.any() and not outside.any():
            return outcome
        gaps = self._gaps.setdefault(np.packbits(missing).tobytes() + np.packbits(outside).tobytes(), outcome.name)
        return replace(outcome, gaps=gaps, per=outcome.per and replace(outcome.per, gaps=gaps))

    def _scaled_like_everyone(self) -> bool:
        return 0.9 < float(self.samples.rescaling.mean()) * (inflated_share(self.samples) or 1) < 1.1


def _per(outcome: Outcome, asked: Floats) -> Outcome:
    """The ratio of y · asked to asked. Both leave out the same rows, and so share a weighting."""
    product = np.where(asked == 1, outcome.b, asked)
    if not (asked == 0).any():
        return replace(outcome, b=product)
    who = Outcome(
        f"{outcome.name} (who)", BINOMIAL, None, asked + 0 * product, outcome.joint_model, outcome.joint_model
    )
    return replace(
        outcome,
        b=product,
        per=replace(who, linear=outcome.linear, model=outcome.model if outcome.linear else who.model),
    )


def _doubting_totals(outcome: Outcome, caution: Reason) -> Outcome:
    return replace(outcome, total_caution=combined(outcome.total_caution, caution))
