"""Columns in which some cells are numbers and others are text."""

import numpy as np
import pytest

from support.generated import estimate, row, samples


@pytest.mark.parametrize("declared", [{"decimal": ","}, {}])
def test_true_numbers_among_text_with_a_decimal_comma_keep_their_value(declared):
    a, b = samples()
    a["bmi"] = a.bmi.round(1) + 0.001
    expected = np.average(a.bmi.mask(a.index == 0, 24.5), weights=a.weight)
    a["bmi"] = a.bmi.round(3).astype(object).mask(a.index == 0, "24,5")
    results = estimate(a, b, outcomes=["bmi"], design=declared)
    assert row(results.estimates, "Hajek").estimate == pytest.approx(expected)
