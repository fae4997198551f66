"""Matches the answers' labels of a question in Sample A with those of a question in Sample B, one to one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.inputs.drafting.likeness import likeness_of_labels, says_other
from surveyblend.inputs.outcomes.reading import YES_OR_NO

# Two labels, whose likeness runs from 0 to 1, are matched from the first of these, and weakly so below the second.
_ALIKE = 0.4
CLEARLY_ALIKE = 0.6
_MOST_POINTS = 7  # a longer list of answers is seldom an ordered scale


class Partners(NamedTuple):
    """A label in A, and the label in B that is taken to mean the same."""

    label_a: str
    label_b: str
    likeness: float


def match_labels(labels_a: Sequence[str], labels_b: Sequence[str], both_binary: bool) -> list[Partners]:
    """Return the matched labels, in A's order. The most alike are matched first, and each label at most once."""

    def compared_as(label: str) -> str:
        return YES_OR_NO.get(label, label) if both_binary else label

    likeness = np.array([[likeness_of_labels(compared_as(a), compared_as(b)) for b in labels_b] for a in labels_a])

    partners_by_row = {}
    while likeness.max() >= _ALIKE:
        row, column = divmod(int(likeness.argmax()), len(labels_b))
        best = likeness[row, column]
        tied_in_row = likeness[row] == best
        tied_in_column = likeness[:, column] == best
        has_rival = tied_in_row.sum() > 1 or tied_in_column.sum() > 1
        if has_rival and best < 1:
            # Nothing tells which of the equally good partners is right, so this label of A takes none of them.
            likeness[row, tied_in_row] = 0
            continue

        partners_by_row[row] = Partners(labels_a[row], labels_b[column], float(best))
        likeness[row] = 0
        likeness[:, column] = 0
    return [partners_by_row[row] for row in sorted(partners_by_row)]


def match_by_position(labels_a: Sequence[str], labels_b: Sequence[str], partners: Sequence[Partners]) -> list[Partners]:
    """Return every label matched by its place, if the words leave some over in two lists that are equally long.

    The `partners` that the words gave must show whether the lists run the same way or in reverse. Return nothing if
    they do not, or if the lists have a catch-all, and so are no scales.
    """
    is_incomplete = len(partners) < len(labels_a) == len(labels_b) <= _MOST_POINTS
    if not is_incomplete or len(partners) < 2 or any(says_other(label) for label in (*labels_a, *labels_b)):
        return []
    matched = {(partner.label_a, partner.label_b) for partner in partners}
    for ordered_b in (labels_b, labels_b[::-1]):
        by_place = list(zip(labels_a, ordered_b, strict=True))
        if matched.issubset(by_place):
            return [Partners(label_a, label_b, likeness=0.0) for label_a, label_b in by_place]
    return []
