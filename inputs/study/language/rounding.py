"""The three ways to round, which differ only in where a half goes.

function           6.5   7.5   −6.5   as in
round               6     8     −6    R, Python
round_half_away     7     8     −7    SAS, SPSS, Excel
round_half_up       7     8     −6    Stata
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.numerics.arrays import Floats

# In binary, 1.005 · 100 is 100.49999999999999. Rounding to this many decimals first makes it the half that was meant.
_DECIMALS_THAT_ARE_MEANT = 9


def half_even(numbers: Floats, digits: Floats | float) -> Floats:
    """Return the numbers rounded to so many decimals, with a half going to the even neighbour."""
    return np.asarray(np.round(numbers * 10**digits) / 10**digits)


def half_up(numbers: Floats, digits: Floats | float) -> Floats:
    """Return the numbers rounded to so many decimals, with a half going to the higher neighbour."""
    scaled = numbers * 10**digits
    lower = np.floor(scaled)
    goes_up = np.round(scaled - lower, _DECIMALS_THAT_ARE_MEANT) >= 0.5
    return np.asarray((lower + goes_up) / 10**digits)


def half_away(numbers: Floats, digits: Floats | float) -> Floats:
    """Return the numbers rounded to so many decimals, with a half going away from zero."""
    return np.asarray(np.sign(numbers) * half_up(np.abs(numbers), digits))


FUNCTIONS = {"round": half_even, "round_half_away": half_away, "round_half_up": half_up}  # by their names in a study
