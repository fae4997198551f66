"""Choices between spaces, halves, far dates, rows of tags, codes inside labels, and files without a delimiter."""

import struct
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from support.generated import assert_same_numbers, estimate, row, samples
from surveyblend import InputError
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Wanted
from surveyblend.inputs.study.keys import Sample
from surveyblend.inputs.study.language.evaluation import Evaluator
from surveyblend.inputs.study.language.expressions import parse_expression
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.values.codes import code_and_label
from surveyblend.inputs.values.dates import as_days


def read(content, names=("x", "y"), **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Source("a", content), Sample(**options), Wanted(names, everything=not names))


def evaluated(text, x):
    """Return an expression's values on one column, and the codes of its findings."""
    if not isinstance(x, Column):
        x = Column(Categories(np.arange(len(x)), tuple(x)) if isinstance(x[0], str) else np.array(x, dtype=float))
    evaluator = Evaluator(parse_expression(text, "key"), {"x": x}, len(x.values))
    return evaluator.column().numbers().tolist(), [finding.code for finding in evaluator.warnings]


def test_has_counts_every_choice_between_spaces():
    rng = np.random.default_rng(1)
    modes = np.array(["bus", "minibus", "train", "car"])
    a, b = samples()
    chosen_in_a = rng.random((len(a), 4)) < 0.4
    a["q"] = [" ".join(modes[chosen]) or "none" for chosen in chosen_in_a]
    b["q"] = rng.choice(a.q, len(b))
    origin = {"expression": "has(q, 'bus')"}
    results = estimate(a, b, outcomes={"bus": {"family": "binomial", "probability": origin, "nonprobability": origin}})
    assert row(results.estimates, "Hajek").estimate == pytest.approx(np.average(chosen_in_a[:, 0], weights=a.weight))
    assert results.findings.empty


DOUBT = ["choices_may_be_between_spaces"]


@pytest.mark.parametrize(
    ("text", "cells", "expected", "codes"),
    [
        ("has(x, 'bus')", ["bus", "Train  BUS", "train", "minibus train"], [1, 1, 0, 0], []),
        ("has(x, 2)", ["2", "other", "2 other", "12 other"], [1, 0, 1, 0], []),
        ("has(x, 'bus')", ["bus", "school bus", "school", "bus, school"], [1, 0, 0, 1], []),
        ("has(x, 'bus')", ["bus", "school bus", "train"], [1, 0, 0], DOUBT),
        ("has(x, 'bus', ',')", ["bus", "school bus", "train"], [1, 0, 0], []),
        ("has(x, 'bus')", ["bus", "bus ferry", "bus train", "train"], [1, 1, 1, 0], DOUBT),
        ("has(x, 'bus')", ["bus car", "bus train", "car train"], [0, 0, 0], DOUBT),
        ("has(x, 'bus', ' ')", ["bus car", "bus train", "car train"], [1, 1, 0], []),
        ("has(x, 'bus', '/')", ["bus / car", "school bus/car"], [1, 0], []),
        ("x == 'bus'", ["bus", "car", "tram", "bus car tram"], [1, 0, 0, 0], ["select_all_compared_with_equals"]),
        ("x == 'North'", ["North", "East", "North East"], [1, 0, 0], []),
    ],
)
def test_a_space_parts_choices_only_where_the_column_shows_it(text, cells, expected, codes):
    assert evaluated(text, cells) == (expected, codes)


def test_the_separator_must_be_text():
    with pytest.raises(InputError, match="third argument"):
        parse_expression("has(x, 1, 2)", "key")


def test_each_way_to_round():
    halves = [6.5, 7.5, -6.5, 6.4]
    assert evaluated("round(x)", halves) == ([6, 8, -6, 6], ["halves_rounded_to_even"])
    assert evaluated("round_half_away(x)", halves) == ([7, 8, -7, 6], [])
    assert evaluated("round_half_up(x)", halves) == ([7, 8, -6, 6], [])
    assert evaluated("round(x)", [6.4, 7.5]) == ([6, 8], [])


def test_a_half_that_binary_cannot_hold_is_still_a_half():
    decimals = [Decimal(thousandths) / 1000 for thousandths in range(-3000, 3000)]
    expected = [float(number.quantize(Decimal("0.01"), ROUND_HALF_UP)) for number in decimals]
    assert evaluated("round_half_away(x, 2)", [float(number) for number in decimals])[0] == expected


def test_a_stata_date_stored_as_a_float(tmp_path):
    days = (date(2026, 3, 1) - date(1960, 1, 1)).days
    pd.DataFrame({"x": np.float32([days, np.nan]), "y": np.float32([99.9, 1])}).to_stata(tmp_path / "a.dta")
    table = read((tmp_path / "a.dta").read_bytes().replace(b"%9.0g", b"%td\0\0", 1))
    assert table.columns["x"].values.levels == ("2026-03-01",)
    assert table.columns["x"].values.codes.tolist() == [0, -1]
    assert table.columns["y"].values.tolist() == [99.9, 1]


@pytest.mark.parametrize(
    ("write", "start", "units_in_a_day", "first"),
    [
        (pyreadstat.write_sav, date(1582, 10, 14), 86_400, date(2026, 3, 1)),
        (pyreadstat.write_sav, date(1582, 10, 14), 86_400, datetime(2026, 3, 1, 9, 30)),
        (pyreadstat.write_dta, date(1960, 1, 1), 1, date(2026, 3, 1)),
        (pyreadstat.write_dta, date(1960, 1, 1), 86_400_000, datetime(2026, 3, 1, 9, 30)),
    ],
)
def test_a_date_past_the_year_9999(write, start, units_in_a_day, first, tmp_path):
    second = type(first)(2027, 1, 1)
    write(pd.DataFrame({"x": [first, second, None], "y": [first] * 3}, dtype=object), tmp_path / "a")
    stored, far = ((day - start).days for day in (date(2027, 1, 1), date(9999, 12, 31)))
    stored, far = (struct.pack("<d", days * units_in_a_day) for days in (stored, far + 32))
    table = read((tmp_path / "a").read_bytes().replace(stored, far))

    dates = table.columns["x"]
    assert dates.values.levels[0] == table.columns["y"].values.levels[0] == str(first)
    np.testing.assert_array_equal(evaluated("year(x) + month(x) / 100", dates)[0], [2026.03, 10_000.02, np.nan])
    np.testing.assert_array_equal(evaluated("x > '2026-03-01'", dates)[0], [0, 1, np.nan])


def test_only_days_of_the_calendar_are_dates():
    days = as_days(["2024-02-29", "9999-12-31", "2026-02-29", "2026-13-01", "2026-01-00", "0000-01-01", "soon"])
    assert days[:2].tolist() == [(day - date(1970, 1, 1)).days for day in (date(2024, 2, 29), date.max)]
    assert np.isnan(days[2:]).all()


@pytest.mark.parametrize(("cells", "held"), [(["1 March 2026"], "other text"), ([46082], "numbers")])
def test_what_is_compared_with_a_date_must_be_one(cells, held):
    with pytest.raises(InputError, match=f'needs dates.*"x" holds {held}'):
        evaluated("x >= '2026-02-10'", cells)


TAG = '"{""ImportId"":""QID1""}"'


@pytest.mark.parametrize(
    "rows",
    [
        f"Age?,Height?,,\n{TAG},{TAG},1,1\n",
        f"Age?,Height?,z,w\n{TAG},NA,NA,NA\n",
        f"{TAG},,,\nAge?,Height?,Why?,When?\n",
        "#age,,#adm1 +code,\n",
    ],
)
def test_a_partly_filled_row_of_tags_is_left_out(rows):
    table = read("x,y,z,w\n" + rows + "1,2,3,4\n" * 5)
    assert table.columns["x"].numbers().tolist() == [1] * 5
    assert [finding.code for finding in table.findings] == ["question_text_left_out"]


def test_answers_that_are_hashtags_are_data():
    assert read("x,y\n#vote,\n#climate,2\n#tax,3\n").row_count == 3


def test_a_scale_with_its_codes_behind_its_labels():
    a, b = (sample.assign(visits=sample.visits.clip(1, 5)) for sample in samples())
    words = {1: "Not at all (1)", 2: "2 (2)", 3: "3", 4: "Mostly [4]", 5: "Completely (5)"}
    results = estimate(a, b.assign(visits=b.visits.map(words)), outcomes=["visits"])
    assert_same_numbers(results, estimate(a, b, outcomes=["visits"]))
    assert results.findings.empty


@pytest.mark.parametrize(
    ("text", "code"),
    [("5 (Completely)", "5"), ("18-29 (1)", "1"), ("Bad (-2)", "-2"), ("12 (3)", None), ("Census (2021)", None)],
)
def test_which_brackets_hold_a_code(text, code):
    assert code_and_label(text).code == code


@pytest.mark.parametrize("names", [("x", "y"), ()])
@pytest.mark.parametrize(
    "content",
    [
        "  x     y\n 31  1.70\n  5 11.20\n 52  1.66\n",
        "x    y\n31   Male\n5    Not stated\n52   Female\n44   Male\n",
        "0013411702\n0020521121\n0035221662\n",
    ],
)
def test_a_fixed_width_file_is_called_one(content, names):
    with pytest.raises(InputError, match="seems to be a fixed-width file"):
        read(content, names)


def test_decimal_commas_do_not_hide_a_fixed_width_file():
    with pytest.raises(InputError, match="seems to be a fixed-width file"):
        read("  x     y\n 31  1,70\n  5 11,20\n 52  1,66\n")


def test_spaces_between_cells_are_named_and_can_be_read():
    content = "x y\n31 1.7\n5 11.2\n52 1.66\n"
    with pytest.raises(InputError, match='set delimiter = " "'):
        read(content)
    assert read(content, delimiter=" ").columns["y"].numbers().tolist() == [1.7, 11.2, 1.66]


def test_a_file_of_one_column_is_read():
    assert read("x\n100001\n100002\n100003\n").row_count == 3
    assert read("home town\nNew York\nOslo\nRome\nBern\n", names=()).row_count == 4
