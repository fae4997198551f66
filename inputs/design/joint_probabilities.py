"""The file of joint inclusion probabilities: a square table in the order of Sample A's rows."""

from __future__ import annotations

import io

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode
from surveyblend.inputs.readers.sources import Source


def read_joint_probabilities(source: Source, rows: int) -> Floats:
    limits.require(rows, limits.JOINT_PROBABILITY_ROWS, "Rows with joint probabilities", 'Use sampling = "brewer".')
    lines = [line for line in decode(source.content, source.name)[0].decode().splitlines() if line.strip()]
    text = "\n".join(lines[1:] if len(lines) == rows + 1 else lines)
    if ";" in text or "\t" in text:
        text = text.replace(",", ".").replace(";", ",").replace("\t", ",")
    shape = f"{source.name} must hold {rows} rows of {rows} numbers, with or without a header, and no row names."
    try:
        joint = np.loadtxt(io.StringIO(text or "?"), delimiter=",", quotechar='"', ndmin=2)
    except ValueError:
        raise InputError(shape) from None
    if joint.shape != (rows, rows):
        raise InputError(shape)
    own = joint.diagonal()
    if not (((joint > 0) & (joint <= 1)).all() and np.allclose(joint, joint.T) and (joint <= own * (1 + 1e-9)).all()):
        raise InputError(
            f"{source.name} must be symmetric, with each row's own probability on the diagonal, and every other "
            "value above 0 and no larger than that."
        )
    return joint
