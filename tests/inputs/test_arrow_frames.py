"""`estimate` gives the same numbers from any DataFrame that speaks Arrow as from pandas."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from support.generated import assert_same_numbers, estimate, row, samples
from surveyblend import InputError

REGIONS = ["south", "east", "unused", "north"]
SETTINGS = {
    "outcomes": {
        "smokes": {"family": "binomial"},
        "bmi": {"family": "gaussian"},
        "visits": {"family": "poisson"},
        "late": {
            "family": "binomial",
            "probability": {"expression": "asked >= '2026-02-01'"},
            "nonprobability": {"expression": "month(started) > 1"},
        },
    },
    "variables": {"sex": {"missing": "level"}},
    "domains": [{"by": "region"}, {"by": "sex"}],
    "reading": {"id": "person"},
}


def as_lists(sample):
    """Return the sample as plain Python values with blanks among them, from which each library builds its own frame."""
    rows = range(len(sample))
    columns = sample.sort_values("sex", ascending=False).to_dict("list")  # so that "M" is met first
    columns["smokes"] = [bool(answer) for answer in columns["smokes"]]
    columns["asked"] = [date(2026, 1, 1) + timedelta(days=number % 50) for number in rows]
    columns["started"] = [pd.Timestamp(day).to_pydatetime() + timedelta(hours=9) for day in columns["asked"]]
    columns["person"] = [2**62 + number for number in rows]
    for step, name in enumerate(["sex", "smokes", "bmi", "visits", "asked", "started"], start=17):
        columns[name] = [None if number % step == 3 else value for number, value in enumerate(columns[name])]
    return columns


def in_pandas(sample):
    frame = pd.DataFrame(as_lists(sample))
    return frame.astype({"sex": "category", "region": pd.CategoricalDtype(REGIONS)})


def in_polars(sample):
    types = {"sex": pl.Categorical, "region": pl.Enum(REGIONS), "bmi": pl.Float32, "visits": pl.UInt8}
    frame = pl.DataFrame(as_lists(sample)).cast(types)
    return frame.with_columns(unused_list=pl.concat_list("age", "age"), unused_blank=None)


class OnlyAStream:
    """A table of an unknown library, which can be read once."""

    def __init__(self, frame):
        self._reader = pa.table(frame).to_reader(max_chunksize=100)

    def __arrow_c_stream__(self, requested_schema=None):
        return self._reader.__arrow_c_stream__(requested_schema)


FRAMES = {
    "polars": in_polars,
    "polars in chunks": lambda sample: pl.concat(list(in_polars(sample).iter_slices(200)), rechunk=False),
    "polars with decimals": lambda sample: in_polars(sample).cast({"age": pl.Decimal(6, 1)}),
    "pyarrow from pandas": lambda sample: pa.Table.from_pandas(in_pandas(sample)),
    "stream": lambda sample: OnlyAStream(in_polars(sample)),
    "pandas with Arrow's types": lambda sample: pa.table(in_pandas(sample)).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.fixture(scope="module")
def from_pandas():
    return estimate(*map(in_pandas, samples()), **SETTINGS)


@pytest.mark.parametrize("kind", FRAMES)
def test_the_numbers_and_findings_are_those_from_pandas(kind, from_pandas):
    results = estimate(*map(FRAMES[kind], samples()), **SETTINGS)
    assert_same_numbers(results, from_pandas, tolerance=1e-12)
    assert list(results.headline.domain) == list(from_pandas.headline.domain)
    pd.testing.assert_frame_equal(results.findings, from_pandas.findings)
    pd.testing.assert_series_equal(results.weights(), from_pandas.weights())


def test_string_views_with_blanks_are_text():
    a, b = samples()
    frames = [pl.DataFrame(as_lists(sample)) for sample in (a, b)]
    results = estimate(*frames, outcomes=["bmi"], variables={"sex": {"missing": "level"}}, domains=[{"by": "sex"}])
    blank = frames[0].filter(pl.col("sex").is_null()).drop_nulls("bmi")
    expected = np.average(blank["bmi"], weights=blank["weight"])
    assert row(results.estimates, "Hajek", "sex=Missing").estimate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.DataFrame.lazy, r"nonprobability sample is a lazy LazyFrame.*\.collect\(\)"),
        (lambda frame: frame["age"], "must be a table, and not one column"),
        (lambda frame: frame.with_columns(big=pl.lit(1, pl.Int128)), "such as Int128"),
        (lambda frame: frame.with_columns(age=pl.concat_list("age")), 'column "age" holds lists'),
        (pl.DataFrame.clear, "has no rows"),
        (lambda frame: "panel.csv", "not a str. To read a file, give its path in the study"),
    ],
)
def test_what_is_no_table_of_values_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        estimate(b=change(in_polars(samples()[1])))
