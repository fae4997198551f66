"""Takes one question through the comparison of its labels in both samples: first alignment, and then the check.

Every list has an entry for Sample A and then one for Sample B. A question that only Sample B has, and so has lists of
one entry, passes through unchanged. questions.py defines the terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from surveyblend.inputs.values.categories import Values
from surveyblend.inputs.variables.alignment import align, doubt_bare_scale, words_as_codes
from surveyblend.inputs.variables.label_checks import compare_results
from surveyblend.inputs.variables.questions import Question, Reference
from surveyblend.inputs.variables.recoding import Reading, Recoder


@dataclass(frozen=True)
class QuestionPair:
    """One question as each sample holds it. The recoders take the findings and the checks."""

    questions: Sequence[Question]
    recoders: Sequence[Recoder]
    reference_side: int = 0  # the position of the sample whose codes are kept

    def as_numbers(self, readings: Sequence[Reading], further_advice: str = "") -> list[Reading]:
        """Return the readings as numbers on one scale. For `further_advice`, see `advice.code_warnings`."""
        numeric = []
        for side, recoder in enumerate(self.recoders):
            # Either sample may be the one that has labels for the other's words.
            lender = self._reference(readings, side - 1)
            column = words_as_codes(lender, self.questions[side], readings[side].column)
            reading = recoder.numeric(replace(readings[side], column=column))
            recoder.warn_of_suspect_codes(reading, further_advice)  # its advice names the codes as they are stored
            numeric.append(reading)

        if len(numeric) > 1:
            side = 1 - self.reference_side
            reference = self._reference(numeric, self.reference_side)
            self.recoders[side].findings += doubt_bare_scale(reference, self.questions[side], numeric[side].column)
        return self.aligned(numeric, as_numbers=True)

    def aligned(self, readings: Sequence[Reading], *, as_numbers: bool) -> list[Reading]:
        """Return the readings in the reference's codes, where `alignment.align` finds that needed and safe."""
        aligned = list(readings)
        if len(readings) > 1:
            side = 1 - self.reference_side
            reference = self._reference(readings, self.reference_side)
            findings = self.recoders[side].findings
            column = align(reference, self.questions[side], readings[side].column, findings, as_numbers=as_numbers)
            aligned[side] = replace(readings[side], column=column)
        return aligned

    def check(self, results: Sequence[Values]) -> None:
        """Add the checks that each labelled answer ends as the same result in both samples."""
        if len(results) > 1:
            side = 1 - self.reference_side
            reference = self.questions[self.reference_side]
            self.recoders[side].cross_checks += compare_results(
                reference, results[self.reference_side], self.questions[side], results[side], sample="both"
            )

    def reference_for_tables(self, readings: Sequence[Reading], results: Sequence[Reading]) -> Reference:
        """Return what a population table is compared with: the reference, unless only the other sample has labels."""
        side = self.reference_side
        if not self.questions[side].has_labels:
            side = 1 - side
        return replace(self._reference(readings, side), result=results[side].column)

    def _reference(self, readings: Sequence[Reading], side: int) -> Reference:
        return Reference(self.questions[side], readings[side].column)
