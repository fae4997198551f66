"""Mistakes in the study file, and text that tries to be code."""

import contextlib
import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surveyblend as package
from support.commands import surveyblend
from support.generated import assert_same_numbers, estimate, said, samples, study, write_study
from surveyblend import InputError

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_on_windows(encoding, tmp_path):
    path = write_study(tmp_path, name="santé")
    expected = surveyblend("preview", path).out
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert surveyblend("preview", path).out == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('path = "C:\\data\\a.csv"', "Windows path"),
        ("name = “x”", "straight quotes"),
        ("keep = True", "lower case"),
        ("name = x", "line 1"),
    ],
)
def test_broken_toml(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text + "\n", encoding="utf-8")
    assert message in surveyblend("preview", tmp_path / "s.toml", status=2).err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": {"stratta": "x"}}, 'probability.stratta is not a known key. Did you mean "strata"'),
        ({"outcomes": {"y": {"family": "binomail"}}}, 'outcomes.y.family should be .* Did you mean "binomial"'),
        ({"outcomes": {"y": {"family": "binomial", "probability": {"colum": "x"}}}}, 'probability.colum .* "column"'),
        ({"variables": {"age": {"probability": "AGE"}}}, "should be a table, such as"),
        ({"domains": [{"by": "sex"}, {"by": "sex", "fiton": "all"}]}, r'domains\[2\].fiton .* "fit_on"'),
        ({"domains": {"by": "sex"}}, r"\[\[domains\]\]"),
        ({"models": {}}, "models.selection is required"),
        ({"inference": {"level": 95}}, "inference.level should be less than 1"),
        ({"inference": {"headline": ["Hajek+KH"]}}, "no estimator. Did you mean"),
        ({"inference": {"headline": ["HT"]}}, "needs population_size"),
        ({"inference": {"seed": 1}}, "only together with bootstrap"),
        ({"inference": {"interval": "korn-graubard"}, "outcomes": ["bmi"]}, "is for prevalences"),
        ({"design": {"rescale_weights": True}}, "needs population_size"),
        ({"design": {"replicates": {"columns": "r*", "method": "brr"}}}, "strata does not apply"),
        ({"design": {"joint_form": "yates-grundy"}}, "only together with joint_probabilities"),
        ({"reading": {"sheet": "Data"}}, "sheet does not apply"),
        ({"domains": [{"by": "sex", "size": 5}]}, "several domains"),
        ({"domains": [{"name": "all", "where": "age > 1"}]}, "Two domains"),
        ({"variables": {"age": {"type": "numeric", "missing": "level"}}}, "do not apply"),
        ({"variables": {"sex": {"probability": {"recode": {"a": [1], "b": [1]}}}}}, "also under"),
        ({"models": {"selection": "age - 1"}}, "intercept"),
        ({"models": {"selection": "smokes ~ age"}}, "covariates alone"),
        ({"models": {"selection": "age + smokes"}}, "its own models"),
        ({"models": {"selection": "age + " * 2000 + "sex"}}, "length"),
        ({"models": {"selection": "(a + b + c + d + e + f + g + h) ** 9"}}, "terms"),
        ({"models": {"selection": "bs(age, 30):poly(age, 30)"}}, "columns"),
        ({"keep": "-" * 300 + "age > 1"}, "nesting"),
        ({"keep": "age"}, "needs a condition"),
        ({"keep": "sex > 1"}, "holds text"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_errors_name_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        estimate(**changes)


@pytest.mark.parametrize(
    "code",
    [
        "open({!r}, 'w')",
        "__import__('os').mkdir({!r})",
        "np.save({!r}, age)",
        "age.to_csv({!r})",
        "[open({!r}, 'w') for x in age]",
        "(lambda: open({!r}, 'w'))()",
    ],
)
def test_code_is_refused_and_never_run(code, tmp_path):
    code = code.format(str(tmp_path / "made"))
    for changes in (
        {"keep": code},
        {"models": {"selection": f"age + I({code})"}},
        {"models": {"selection": f"bs(age, df={code})"}},
        {"models": {"selection": "{" + code + "}"}},
        {"domains": [{"where": "age > 1", "fit_on": code}]},
        {"variables": {"age": {"probability": {"expression": code}}}},
    ):
        with pytest.raises(InputError):
            estimate(**changes)
    assert not list(tmp_path.iterdir())


SMALL = dict(zip(("probability", "nonprobability"), (frame[:200] for frame in samples()), strict=True))
ATOMS = st.sampled_from(
    ["age", "sex", "region", "`age`", "absent", "0", "1", "2.5", "1e308", "'F'", "''", "True", "None", "age.real"]
)
FORMS = [
    "{} + {}",
    "{} / {}",
    "{} ** {}",
    "{}:{}",
    "{} * {}",
    "{} == {}",
    "{} < {}",
    "{} & {}",
    "{} in [{}]",
    "{}[{}]",
    "not {}",
    "({})",
]
FORMS += [
    "log({})",
    "I({})",
    "C({})",
    "bs({}, {})",
    "poly({}, {})",
    "round({}, {})",
    "where({0}, {1}, {0})",
    "print({})",
    "{} %in% {}",
]
EXPRESSIONS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=5
)


def outcome_of(settings):
    """Results, or a refusal; any other exception fails the test."""
    with contextlib.suppress(InputError):
        return package.estimate(settings, **SMALL).headline


@settings(max_examples=400)
@given(text=EXPRESSIONS | st.text(max_size=12), place=st.sampled_from(["keep", "where", "formula", "expression"]))
def test_no_expression_causes_a_traceback(text, place):
    changes = {
        "keep": {"keep": text},
        "where": {"domains": [{"where": text}]},
        "formula": {"models": {"selection": text}},
        "expression": {
            "variables": {"age": {"probability": {"expression": text}, "nonprobability": {"expression": text}}}
        },
    }
    headline = outcome_of(study(**changes[place]))
    assert headline is None or not (headline.ci_high <= headline.ci_low).any()


FULL = study(
    {
        "smokes": {
            "family": "binomial",
            "model": "age",
            "probability": {"column": "smokes", "recode": {"1": [1], "0": [0]}},
        }
    },
    design={"fpc": [], "calibrated_on": "sex", "lonely_clusters": "adjust", "rescale_weights": True},
    population_size=20_000,
    keep="age > 18",
    variables={
        "group": {"from": "age", "bands": [18, 50]},
        "sex": {"type": "categorical", "levels": ["F", "M"], "missing": "level"},
    },
    domains=[{"by": ["group"], "fit_on": "all"}, {"name": "d", "where": "age > 30", "size": 9000}],
    differences=[{"between": ["all", "d"], "estimator": "PL2"}],
    inference={"level": 0.9, "headline": ["PL2"], "bootstrap": 2},
    solver={"max_iterations": 5},
)


def keys(node, path=()):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from keys(value, (*path, key))


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers(-2, 9)
    | st.floats()
    | st.sampled_from(["", "age", "sex", "group", "all", "smokes", "\0"])
)


@settings(max_examples=500)
@given(
    path=st.sampled_from(list(keys(FULL))),
    value=LEAVES | st.lists(LEAVES, max_size=2) | st.dictionaries(st.text(max_size=2), LEAVES, max_size=1),
)
def test_no_study_causes_a_traceback(path, value):
    changed = holder = copy.deepcopy(FULL)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    headline = outcome_of(changed)
    assert headline is None or not (headline.ci_high <= headline.ci_low).any()


def test_the_study_that_is_mutated_is_itself_sound():
    assert outcome_of(FULL).estimate.notna().all()


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I((age - 45)^2)", lambda f: (f.age - 45) ** 2),
        ("{(age / 10)^2}", lambda f: (f.age / 10) ** 2),
        ("I(age^(1/2))", lambda f: f.age**0.5),
        ("I((age > 60 | age < 30) == 0)", lambda f: 1.0 * f.age.between(30, 60)),
        ("I(!(age > 40) && sex == 'F')", lambda f: 1.0 * ((f.age <= 40) & (f.sex == "F"))),
        ("log(`age`) : I(`age`/`age 2`)", lambda f: np.log(f.age) * f.age / f["age 2"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_call_in_a_formula_means_what_was_written(term, by_hand):
    a, b = (frame.assign(**{"age 2": frame.age + 2}).assign(made=by_hand) for frame in samples())
    found, expected = (estimate(a, b, models={"selection": f"{each} + sex"}) for each in (term, "made"))
    assert_same_numbers(found, expected)


def test_a_term_has_one_name_however_it_is_spaced():
    results = estimate(models={"selection": "sex + I(age**2) + I( age ** 2 ) + log(age) - log( age )"})
    assert set(results.coefficients.term) == {"Intercept", "sex=M", "I(age ** 2)"}


def test_a_power_outside_i_draws_a_warning():
    assert "Write I(age ** 2)" in said(estimate(models={"selection": "sex + age + age^2"}))
    assert "power" not in said(estimate(models={"selection": "(sex + age)^2"}))


def test_check_counts_the_todo_lines_left_in_a_draft(tmp_path):
    path = write_study(tmp_path)
    assert "TODO" not in surveyblend("check", path).err
    path.write_text("# TODO: decide this\n" + path.read_text())
    assert "still has 1 TODO line" in surveyblend("check", path).err


def test_an_empty_table_says_what_would_fill_it(tmp_path):
    done = surveyblend("preview", write_study(tmp_path), "--table", "differences")
    assert done.out == "" and "[[differences]]" in done.err
