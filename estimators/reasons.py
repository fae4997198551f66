"""Why a figure is missing, was passed over, or needs review.

Each remark has a code and a text. Programs read the code, which never changes. The text is for people, and may be
reworded. docs/results.md explains every code.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Code(StrEnum):
    """The values are the names in lower case."""

    # The domain's data cannot give the estimate.
    NO_ROWS_IN_A = auto()
    NO_ROWS_IN_B = auto()
    NO_ANSWERS_IN_A = auto()
    TOO_FEW_ANSWERS_IN_A = auto()
    BLANKS_IN_A = auto()
    ONE_CLUSTER_IN_A = auto()
    ONE_CLUSTER_IN_B = auto()
    SIZE_UNKNOWN = auto()
    MARGINS_INSUFFICIENT = auto()
    BEYOND_THE_ANSWERS = auto()
    ZERO_VARIANCE = auto()
    UNUSABLE_VARIANCE = auto()
    NO_LEVEL = auto()
    NOBODY_DESCRIBED = auto()

    # The estimator does not apply.
    NOT_ASKED = auto()
    NO_SUCH_FORM = auto()
    NO_ESTIMATOR = auto()

    # A fit failed.
    TOO_FEW_ROWS_TO_FIT = auto()
    CONSTANT_OUTCOME = auto()
    NO_OVERLAP = auto()
    SEPARATION = auto()
    NOT_CONVERGED = auto()
    LEARNER_FAILED = auto()
    COMPUTATION_FAILED = auto()

    # The estimate exists, but may not be the headline.
    FEW_ROWS_IN_B = auto()
    TOO_THIN_FOR_KH = auto()
    CANNOT_TRIM = auto()
    OUT_OF_RANGE = auto()
    SAMPLES_DISAGREE = auto()

    # What to know of the estimate.
    NO_CASES = auto()
    ONLY_CASES = auto()
    FIRTH_PENALISED = auto()
    NO_OUTCOME_MODEL = auto()
    OWN_FIRST_GUESS = auto()
    SAMPLING_ERROR_ALONE = auto()
    SHARED_ESTIMATOR = auto()
    SAMPLE_A_ALONE = auto()
    STATED_BIAS = auto()
    ANCHORED_TO_OTHER_WAVES = auto()
    MULTILEVEL_FAILED = auto()

    # The estimate needs review, however precise it looks.
    SAMPLES_MAY_DISAGREE = auto()
    FEW_DF_IN_A = auto()
    FEW_DF_IN_B = auto()
    SKEWED = auto()
    LUCKY = auto()
    POOR_OVERLAP = auto()
    REPEATED_PEOPLE = auto()
    REPEATED_PEOPLE_IN_A = auto()
    SHARED_PEOPLE = auto()
    UNDECLARED_CLUSTERS = auto()
    MANY_IMPUTED = auto()
    MANY_BLANKS = auto()
    DOMAIN_UNKNOWN = auto()
    ELIGIBILITY_UNCERTAIN = auto()
    SIZE_DOUBTFUL = auto()
    RESTS_ON_MODEL = auto()
    BIAS_DEPARTS = auto()
    MODEL_CONTRADICTED = auto()
    AT_END_OF_RANGE = auto()
    DRIFT_UNSEEN = auto()
    SIGNIFICANT_ONLY_BY_MODEL = auto()

    # One side of a difference is at fault.
    SIDE_UNAVAILABLE = auto()
    SIDE_UNFIT = auto()
    SIDE_SUPPRESSED = auto()
    SIDE_NEEDS_REVIEW = auto()

    # One band of a standardised figure is at fault.
    BAND_UNAVAILABLE = auto()
    BAND_FELL_BACK = auto()
    THIN_BAND = auto()

    # The remark cannot be given.
    WITHHELD = auto()
    UNCODED = auto()


class Remark(NamedTuple):
    code: Code
    text: str


@dataclass(frozen=True, eq=False)
class Reason:
    """One or more remarks. Where there is nothing to say, None takes the place of a `Reason`."""

    remarks: tuple[Remark, ...]

    @cached_property
    def text(self) -> str:
        """Return the remarks as one text, for people."""
        return "; ".join(remark.text for remark in self.remarks)

    @cached_property
    def codes(self) -> tuple[Code, ...]:
        """Return the code of each remark."""
        return tuple(remark.code for remark in self.remarks)

    def __str__(self) -> str:
        return self.text


Reasons = NDArray[Any]  # each element is a `Reason` or None


def because(code: Code, text: str) -> Reason:
    """Return a reason with one remark."""
    return Reason((Remark(code, text),))


def combined(*reasons: Reason | None) -> Reason | None:
    """Return one reason with the remarks of all these, in order; None if there are none."""
    present = [reason for reason in reasons if reason is not None]
    if len(present) <= 1:
        return present[0] if present else None
    return Reason(tuple(remark for reason in present for remark in reason.remarks))


def has_code(reason: Reason | None, *codes: Code) -> bool:
    """Return whether the reason has a remark with any of these codes."""
    return reason is not None and any(code in reason.codes for code in codes)


def without(reason: Reason | None, *codes: Code) -> Reason | None:
    """Return the reason less its remarks with these codes."""
    if reason is None:
        return None
    kept = tuple(remark for remark in reason.remarks if remark.code not in codes)
    return Reason(kept) if kept else None


def text_of(reason: Reason | None) -> str:
    """Return the reason's text, which is empty if there is no reason."""
    return "" if reason is None else reason.text


def same_reason(shape: int | tuple[int, ...], reason: Reason | None = None) -> Reasons:
    """Return an array that holds this reason, or no reason, everywhere."""
    reasons = np.empty(shape, dtype=object)
    if reason is not None:
        reasons.fill(reason)
    return reasons


def reason_array(reasons: Iterable[Reason | None]) -> Reasons:
    """Return the reasons as an array."""
    return np.fromiter(reasons, dtype=object)


def reason_where(chosen: NDArray[np.bool_], reason: Reason | None) -> Reasons:
    """Return an array that holds the reason where `chosen` is true."""
    reasons = same_reason(chosen.shape)
    reasons[chosen] = reason
    return reasons


def is_given(reasons: Reasons) -> NDArray[np.bool_]:
    """Return whether each element holds a reason."""
    return reasons.astype(bool)


def with_code(reasons: Reasons, code: Code) -> NDArray[np.bool_]:
    """Return whether each element has a remark with this code."""
    flags = [reason is not None and code in reason.codes for reason in reasons.ravel().tolist()]
    return np.array(flags, dtype=bool).reshape(reasons.shape)


def first_given(preferred: Reasons, otherwise: Reasons) -> Reasons:
    """Return `preferred` where it holds a reason, and `otherwise` elsewhere."""
    return np.where(is_given(preferred), preferred, otherwise)


def combined_elementwise(first: Reasons, second: Reasons) -> Reasons:
    """Return each element's remarks in `first`, followed by its remarks in `second`."""
    return reason_array(map(combined, first.tolist(), second.tolist()))


def add_reason(reasons: Reasons, chosen: NDArray[np.bool_], added: Reason) -> None:
    """Add a remark, in place, to the elements where `chosen` is true."""
    reasons[chosen] = [combined(reason, added) for reason in reasons[chosen].tolist()]
