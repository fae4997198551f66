"""Says how one file holds a variable, an outcome or a condition, so that its labels can be compared with another's.

The files are the two samples, or a sample and a population table or further survey. One is the *reference*, whose
codes are kept: Sample A, or Sample B in a study without it. A question is *plain* if the study takes its column as it
is, with no expression and no recode.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from surveyblend.inputs.readers.codebooks import Codebook
from surveyblend.inputs.readers.table import Column, Table
from surveyblend.inputs.study.keys import Origin, Outcome, Side, Variable
from surveyblend.inputs.study.language.expressions import Expression
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import fold


@dataclass(frozen=True)
class Question:
    """One variable, outcome or condition, as one file holds it."""

    name: str  # the study's
    key: str  # the study's key that says where this file holds it, such as "variables.health.nonprobability"
    origin: Origin
    table: Table
    expression: Expression | None  # the origin's, parsed

    @property
    def is_plain(self) -> bool:
        """Return whether the study takes the column's codes as they are."""
        return not self.origin.expression and not self.origin.recode

    @cached_property
    def sources(self) -> dict[str, Codebook]:
        """Return the codebook of each of the file's columns that go into the question, by its name in the study."""
        names = self.expression.names if self.expression else (self.origin.column or self.name,)
        columns = {name: self.table.find(name) for name in names}
        return {name: Codebook(column) for name, column in columns.items() if column is not None}

    @property
    def has_labels(self) -> bool:
        """Return whether any column that goes into the question has a labelled answer."""
        return any(book.answers for book in self.sources.values())


@dataclass(frozen=True)
class Reference:
    """A question in the file whose codes are kept."""

    question: Question
    column: Column  # after its missing codes, expression and recode
    result: Column | None = None  # the variable as the estimates use it, once that is known


def plain_columns(plan: Plan, side: Side) -> set[str]:
    """Return the folded names of a sample's columns that the study reads only as plain questions."""
    study = plan.study
    entries: list[tuple[str, Variable | Outcome]] = [*plan.variables.items(), *study.outcomes.items()]
    plain_names = []
    other_names: list[str] = []
    for name, entry in entries:
        origin = getattr(entry, side) or Origin()
        if origin.expression:
            other_names += plan.expressions[origin.expression].names
        elif origin.recode:
            other_names.append(origin.column or name)
        else:
            plain_names.append(origin.column or name)

    keep = getattr(study, side).keep
    if keep:
        other_names += plan.expressions[keep].names
    return set(map(fold, plain_names)) - set(map(fold, other_names))
