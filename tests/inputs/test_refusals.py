"""Bad data is refused alike by `run`, `check`, `preview` and the Python API."""

import re

import numpy as np
import pytest

import surveyblend as package
from support.commands import surveyblend
from support.generated import estimate, samples, write_study


def put(column, value, rows=(2, 4)):
    return lambda frame: frame.assign(**{column: frame[column].astype(object).mask(frame.index.isin(rows), value)})


def same(frame):
    return frame


ROWS = r" in 2 rows \(rows 3, 5\)"
FAULTS = {
    "weights of mean 1": (
        lambda a: a.assign(weight=a.weight / a.weight.mean()),
        same,
        {},
        "mean 1.*population_size.*rescale_weights",
    ),
    "mean 1 before keep": (
        lambda a: a.assign(weight=a.weight / a.weight.mean()),
        lambda b: b[:150],
        {"keep": "age < 60"},
        "mean 1",
    ),
    "small weights": (lambda a: a.assign(weight=1.5), same, {}, "no more than Sample B.*rescale_weights"),
    "missing weight": (put("weight", None), same, {}, 'a.csv, column "weight": a missing value' + ROWS),
    "negative weight": (put("weight", -1), same, {}, "negative weight" + ROWS),
    "infinite weight": (put("weight", np.inf), same, {}, '"weight".*' + ROWS),
    "missing cluster": (put("psu", None), same, {}, '"psu": a missing value' + ROWS),
    "missing covariate": (same, put("sex", None), {}, 'b.csv, column "sex": a missing value' + ROWS + ".*drop"),
    "text in numbers": (same, put("age", "old"), {}, "not a number" + ROWS),
    "absent column": (
        lambda a: a.rename(columns={"region": "regoin"}),
        same,
        {},
        '"region" does not exist. Did you mean "regoin"',
    ),
    "no column in common": (lambda a: a.add_prefix("zz"), same, {}, '"weight" does not exist'),
    "swapped files": (lambda a: samples()[1], lambda b: samples()[0], {}, "swapped"),
    "unquoted level": (same, same, {"keep": "sex == Female"}, '"Female" does not exist in a.csv or b.csv.*quote'),
    "coded 1 and 2": (same, lambda b: b.assign(smokes=b.smokes + 1), {}, "not 0 or 1.*recode"),
    "negative count": (same, put("visits", -3), {"outcomes": ["visits"]}, "negative count" + ROWS),
    "out of range": (
        put("bmi", 200),
        same,
        {"outcomes": {"bmi": {"family": "gaussian", "range": [5, 90]}}},
        "outside its range" + ROWS,
    ),
    "unlisted code": (
        put("sex", "X"),
        same,
        {"variables": {"sex": {"probability": {"recode": {"F": "F", "M": "M"}}}}},
        "does not list" + ROWS,
    ),
    "undeclared level": (
        same,
        put("sex", "X"),
        {"variables": {"sex": {"levels": ["F", "M"]}}},
        "undeclared level" + ROWS,
    ),
    "below the bands": (
        put("age", 5),
        same,
        {"variables": {"group": {"from": "age", "bands": [18, 50]}}},
        "below the first band.*" + ROWS,
    ),
    "level in one sample": (same, put("region", "west"), {}, 'only one sample.*recode.*keep.*"west": 0 in A, 2 in B'),
    "cell in one sample": (
        same,
        lambda b: b.query("sex == 'M' or region != 'east'"),
        {"models": {"selection": "sex * region"}},
        "sex=F & region=east",
    ),
    "more in B than exist": (
        lambda a: a.assign(weight=a.weight.mask(a.region == "east", 1)),
        same,
        {},
        'no solution.*"east"',
    ),
    "an identifier": (*[lambda f: f.assign(region="id" + f.index.astype(str))] * 2, {}, "levels in .* too many"),
    "other units": (same, lambda b: b.assign(age=b.age * 12), {}, "do not overlap"),
    "lonely cluster": (put("stratum", 9, [2]), same, {}, "only one cluster in 1 row"),
    "nothing kept": (same, same, {"keep": "age > 200"}, "no row is left"),
    "narrow fit_on": (
        same,
        same,
        {"domains": [{"where": "age < 40", "fit_on": "age < 30"}]},
        "must contain the domain",
    ),
    "unknown domain": (
        same,
        same,
        {"domains": [{"by": "sex"}], "differences": [{"between": ["sex=F", "sex=W"]}]},
        "no domain",
    ),
    "undefined term": (same, same, {"models": {"selection": "log(age - 30)"}}, "undefined in"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_refused_everywhere_with_the_same_words(fault, tmp_path):
    in_a, in_b, settings, message = FAULTS[fault]
    a, b = samples()
    study = write_study(tmp_path, in_a(a), in_b(b), **settings)
    with pytest.raises(package.InputError, match=message) as refusal:
        package.estimate(study)
    expected = [f"error: {problem}" for problem in refusal.value.problems]
    preview = surveyblend("preview", study, status=2)
    assert (preview.out, preview.err.splitlines()) == ("", expected)
    # `check` has Great Expectations apply the rules, so this also holds the two judges to each other.
    assert re.findall("^error: .*", surveyblend("check", study, status=2).err, re.MULTILINE) == expected


def test_run_lists_every_problem_at_once_and_writes_nothing(server, tmp_path):
    a, b = samples()
    study = write_study(
        tmp_path, put("weight", -1)(a), put("region", "west", [9])(put("sex", None)(put("smokes", 7)(b)))
    )
    done = surveyblend("run", study, "--archive", tmp_path / "archive", status=2)
    assert all(part in done.err for part in ("negative weight", '"sex": a missing', "not 0 or 1", '"west": 0 in A'))
    assert done.out == "" and not (tmp_path / "archive").exists()


def test_check_shows_the_samples_side_by_side(tmp_path):
    a, b = samples()
    lines = [line.split() for line in surveyblend("check", write_study(tmp_path)).out.splitlines()]
    women_a, women_b = a.sex == "F", b.sex == "F"
    expected = [women_a.sum(), f"{np.average(women_a, weights=a.weight):.1%}", women_b.sum(), f"{women_b.mean():.1%}"]
    assert ["sex", "F", *map(str, expected)] in lines


def test_users_own_checks(tmp_path):
    old = {"expectation": "expect_column_values_to_be_between", "arguments": {"column": "age", "max_value": 79}}
    count = (samples()[1].age > 79).sum()
    study = write_study(tmp_path, checks=[old | {"sample": "nonprobability"}])
    assert f"fails in {count} rows" in surveyblend("preview", study, status=2).err
    passing = {
        "expectation": "expect_column_values_to_be_in_set",
        "arguments": {"column": "sex", "value_set": ["F", "M"]},
    }
    unused_column = {
        "expectation": "expect_column_values_to_be_unique",
        "arguments": {"column": "visits"},
        "severity": "warning",
    }
    warnings = surveyblend(
        "preview", write_study(tmp_path, checks=[old | {"severity": "warning"}, passing, unused_column])
    ).err
    assert (warnings.count("checks[1]"), warnings.count("checks[2]"), warnings.count("checks[3]")) == (2, 0, 2)


@pytest.mark.parametrize(
    ("expectation", "arguments", "fails"),
    [
        ("not_be_in_set", {"column": "level", "value_set": [1]}, True),
        ("not_be_in_set", {"column": "number", "value_set": ["1"]}, True),
        ("not_match_regex", {"column": "number", "regex": "^1$"}, True),
        ("not_match_like_pattern", {"column": "level", "like_pattern": "1%"}, True),
        ("match_like_pattern_list", {"column": "level", "like_pattern_list": ["0", "m_n%"]}, True),
        ("match_regex", {"column": "number", "regex": "^[0-9]+$"}, False),
        ("be_in_set", {"column": "level", "value_set": [0, 1, "many"]}, False),
    ],
    ids=str,
)
def test_a_check_takes_a_code_as_a_number_or_as_text(expectation, arguments, fails):
    a, b = (f.assign(number=f.visits, level=f.visits.astype(str).mask(f.visits > 1, "many")) for f in samples())
    check = {"expectation": f"expect_column_values_to_{expectation}", "arguments": arguments, "severity": "warning"}
    counts = estimate(a, b, checks=[check]).validation.failed_rows[-2:].tolist()
    assert counts == [fails * (frame.visits == 1).sum() for frame in (a, b)]


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("expect_column_values_to_be_betwen", {"column": "age"}, "Did you mean"),
        ("expect_column_values_to_not_be_null", {"column": "age", "row_condition": "age > 1"}, "not allowed"),
        ("expect_column_values_to_not_be_null", {"column": "absent"}, "does not exist"),
        ("expect_column_values_to_be_between", {"column": "age"}, "do not suit"),
        ("expect_column_mean_to_be_between", {"column": "sex", "min_value": 0}, "cannot be applied"),
    ],
)
def test_a_faulty_check_is_an_error_even_as_a_warning(name, arguments, message, tmp_path):
    study = write_study(tmp_path, checks=[{"expectation": name, "arguments": arguments, "severity": "warning"}])
    assert message in surveyblend("preview", study, status=2).err
