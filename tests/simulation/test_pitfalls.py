"""Each pitfall against its truth. `surveyblend simulate pitfalls` gives the coverages; this catches a gross miss."""

import pandas as pd
import pytest

from surveyblend.simulation.coverage import run_case, summarise
from surveyblend.simulation.pitfalls.cases import CASES


@pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))
@pytest.mark.long
def test_a_declared_pitfall_is_covered_and_an_undeclared_one_is_named(case):
    summary = summarise(pd.DataFrame([row for number in range(10) for row in run_case(case, 1, number)]))
    if case.key_to_warn_of:
        assert (summary.warned >= 0.9).all() and (summary.shown <= 0.1).all()
    else:
        # At 95%, four misses in ten have a chance of 0.001.
        assert (summary.coverage >= 0.7).all()
