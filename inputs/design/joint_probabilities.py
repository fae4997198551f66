"""Reads the file of joint inclusion probabilities: a square table in the order of Sample A's rows.

Entry (i, j) is π_ij, the chance that rows i and j were both drawn. The diagonal holds each row's own chance, π_i.
"""

from __future__ import annotations

import io

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import Source

_ROUNDING = 1e-9


def read_joint_probabilities(source: Source, row_count: int) -> Floats:
    """Return the table for a sample of `row_count` rows. Refuse one that cannot be joint probabilities."""
    limits.require(
        row_count, limits.JOINT_PROBABILITY_ROWS, "Rows with joint probabilities", 'Use sampling = "brewer".'
    )
    joint = _read_square_table(source, row_count)

    are_probabilities = ((joint > 0) & (joint <= 1)).all()
    # Two rows cannot be drawn together more often than either one is drawn.
    within_diagonal = (joint <= joint.diagonal() * (1 + _ROUNDING)).all()
    if not (are_probabilities and np.allclose(joint, joint.T) and within_diagonal):
        raise InputError(
            f"{source.name} must be symmetric, with each row's own probability on the diagonal, and every other "
            "value above 0 and no larger than that."
        )
    return joint


def _read_square_table(source: Source, row_count: int) -> Floats:
    utf8_content = decode(source.content, source.name)[0]
    lines = [line for line in utf8_content.decode().splitlines() if line.strip()]
    has_header = len(lines) == row_count + 1
    text = "\n".join(lines[1:] if has_header else lines)

    # Where semicolons or tabs separate the numbers, a comma is a decimal mark.
    if ";" in text or "\t" in text:
        text = text.replace(",", ".").replace(";", ",").replace("\t", ",")

    wrong_shape = (
        f"{source.name} must hold {row_count} rows of {row_count} numbers, with or without a header, and no row names."
    )
    if not text:
        raise InputError(wrong_shape)
    try:
        table = np.loadtxt(io.StringIO(text), delimiter=",", quotechar='"', ndmin=2)
    except ValueError:
        raise InputError(wrong_shape) from None
    if table.shape != (row_count, row_count):
        raise InputError(wrong_shape)
    return table
