"""Draws samples that each have one of the faults of ordinary surveys, such as a filtered question or repeated people.

Each function returns the probability sample (A) and the nonprobability sample (B). It starts from the sound samples of
`people.py`, whose `population` describes the columns. `cases.py` gives each draw a study and a truth.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import expit

from surveyblend.simulation.coverage import SamplePair
from surveyblend.simulation.people import CLINICS, COVARIATES, DISTRICTS, MEAN_AGE, SIZE, population, sample_a, sample_b


def sound(rng: Generator, columns: Sequence[str], rows_a: int = 1000, rows_b: int = 2000) -> SamplePair:
    """Return samples with no fault, which hold the covariates and these columns."""
    return SamplePair(sample_a(rng, *columns, rows=rows_a), sample_b(rng, *columns, rows=rows_b))


def _with_blanks(rng: Generator, sample: pd.DataFrame, column: str, chance: ArrayLike) -> pd.DataFrame:
    """Return the sample with each value of the column made blank with this chance."""
    is_blank = rng.random(len(sample)) < np.asarray(chance)
    return sample.assign(**{column: sample[column].mask(is_blank)})


def filtered(rng: Generator, by: str = "smokes", a_lacks: Sequence[str] = ()) -> SamplePair:
    """Return samples in which only the people with `by` equal to 1 answer `y`. Sample A lacks the columns named."""
    a, b = sound(rng, ["y", by])
    a = a.assign(y=a["y"].where(a[by] == 1))
    b = b.assign(y=b["y"].where(b[by] == 1))
    return SamplePair(a.drop(columns=list(a_lacks)), b)


def blanks_that_rise_with_age(rng: Generator, log_odds_at_mean_age: float) -> SamplePair:
    """Return samples in which the older people of Sample A more often leave `y` blank."""
    a, b = sound(rng, ["y"])
    chance = expit(log_odds_at_mean_age + (a["age"] - MEAN_AGE) / 9)
    return SamplePair(_with_blanks(rng, a, "y", chance), b)


def blanks_in_a_covariate(rng: Generator, also_in_b: bool) -> SamplePair:
    """Return samples in which `score` drives volunteering, but is often blank: for the old in A, and the young in B."""
    a = sample_a(rng, "y_score", "score")
    b = sample_b(rng, "y_score", "score", appeal=np.exp(0.4 * population()["score"].to_numpy()))
    a = _with_blanks(rng, a, "score", expit(-2.2 + (a["age"] - MEAN_AGE) / 12))
    if also_in_b:
        b = _with_blanks(rng, b, "score", expit(-2.7 - (b["age"] - MEAN_AGE) / 12))
    return SamplePair(a, b)


def b_from_40_clinics(rng: Generator) -> SamplePair:
    """Return samples in which B comes from a few clinics, each of which has an effect of its own on the outcome."""
    is_reached = np.isin(population()["clinic"], rng.choice(CLINICS, 40, replace=False))
    return SamplePair(sample_a(rng, "y_clinic"), sample_b(rng, "y_clinic", "clinic", appeal=is_reached))


def repeated_people(rng: Generator, times: int, with_id: bool = True) -> SamplePair:
    """Return samples in which everyone in B has several identical rows."""
    a = sample_a(rng, "y")
    columns = ["y", "respondent"] if with_id else ["y"]
    b = sample_b(rng, *columns, rows=1000)
    return SamplePair(a, pd.concat([b] * times, ignore_index=True))


def b_as_counts(rng: Generator) -> SamplePair:
    """Return samples in which B has one row for each combination of values, with its `count`."""
    a, b = sound(rng, ["y"])
    return SamplePair(a, b.value_counts().reset_index().query("count > 0"))


def one_file_as_both(rng: Generator) -> SamplePair:
    """Return one sample twice, as when a user gives the same path for both."""
    a = sample_a(rng, "y")
    return SamplePair(a, a.drop(columns="weight"))


def one_party_keen(rng: Generator) -> SamplePair:
    """Return samples in which one party's voters volunteer 2.5 times as much, which no covariate explains."""
    appeal = np.where(population()["vote"] == "green", 2.5, 1)
    return SamplePair(sample_a(rng, "vote"), sample_b(rng, "vote", appeal=appeal))


def one_region_biased(rng: Generator) -> SamplePair:
    """Return samples in which volunteering depends on `y` itself, but only in one region."""
    people = population()
    appeal_by_outcome = np.where(people["y"] == 1, 1.7, 0.5)
    appeal = np.where(people["region"] == "C", appeal_by_outcome, 1)
    return SamplePair(sample_a(rng, "y"), sample_b(rng, "y", appeal=appeal))


def few_old_in_b(rng: Generator) -> SamplePair:
    """Return samples in which B, which alone has the outcome, has about three people over 67, where it jumps."""
    appeal = np.where(population()["age"] > 67, 0.011, 1)
    return SamplePair(sample_a(rng), sample_b(rng, "y_old", appeal=appeal))


def a_from_3_districts(rng: Generator) -> SamplePair:
    """Return samples in which A has only three clusters, each of which has an effect of its own on the outcome."""
    rows = 600
    districts = rng.choice(DISTRICTS, 3, replace=False)
    residents = population()[population()["district"].isin(districts)]
    a = residents.sample(rows, random_state=rng)[[*COVARIATES, "district", "y_district"]]
    return SamplePair(a.assign(weight=SIZE / rows), sample_b(rng, "y_district"))


def harmless_quirks(rng: Generator) -> SamplePair:
    """Return samples with a few blanks at random, and columns that look like an id and a cluster but do no harm."""
    outcomes = ("y", "bmi", "visits", "vote")
    a = sample_a(rng, *outcomes)
    b = sample_b(rng, *outcomes, "respondent", "clinic")
    a = _with_blanks(rng, a, "y", 0.03)
    b = _with_blanks(rng, b, "y", 0.03)
    return SamplePair(a, b.assign(clinic=b["clinic"] % 40))
