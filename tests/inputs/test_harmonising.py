"""Differently coded samples give the numbers of alike ones."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from support.generated import SIZE, assert_same_numbers, estimate, row, said, samples
from surveyblend import InputError


@pytest.fixture(scope="module")
def plain():
    return estimate()


def test_column_maps_recodes_and_expressions(plain):
    a, b = samples()
    a = a.rename(columns={"age": "AGE"}).assign(
        smk=np.where(a.smokes, 1 + a.index % 2, 3), sex=a.sex.map({"F": 2, "M": 1})
    )
    b = b.assign(**{"born in": 2026 - b.age}).drop(columns="age")
    variables = {
        "age": {"nonprobability": {"expression": "2026 - `born in`"}},
        "sex": {"probability": {"recode": {"F": [2], "M": [1]}}},
    }
    outcomes = {"smokes": {"family": "binomial", "probability": {"column": "smk", "recode": {1: [1, 2], 0: [3]}}}}
    assert_same_numbers(estimate(a.drop(columns="smokes"), b, variables=variables, outcomes=outcomes), plain)


def test_missing_codes_apply_before_an_expression():
    a, b = samples()
    origin = {"expression": "2026 - born", "missing_codes": [-9]}
    results = estimate(
        a,
        b.assign(born=(2026 - b.age).mask(b.index < 4, -9)),
        variables={"age": {"missing": "drop", "nonprobability": origin}},
    )
    assert_same_numbers(results, estimate(a, b[4:]))
    assert results.row_counts.dropped_for_missing_values.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("in_a", "in_b"),
    [
        (["01", "02", "10"], [1, 2, 10]),
        (["01", "02", "10"], ["1.0", "2.0", "10.0"]),
        (["East", "North", "É"], ["east ", " NORTH", "E\u0301"]),
    ],
)
def test_spellings_of_one_level_are_matched_and_recorded(plain, in_a, in_b):
    a, b = (
        frame.assign(region=frame.region.map(dict(zip(["east", "north", "south"], levels, strict=True))))
        for frame, levels in zip(samples(), (in_a, in_b), strict=True)
    )
    results = estimate(a, b)
    assert_same_numbers(results, plain)
    assert f'as "{in_a[0]}"' in said(results)


def test_a_slip_of_case_in_one_file_is_merged_with_a_warning(plain):
    b = samples()[1]
    results = estimate(b=b.assign(region=b.region.mask(b.index % 2 == 0, b.region.str.title())))
    assert_same_numbers(results, plain)
    assert "merged into one level" in said(results)


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("01", "1"), ("a", "A")])
def test_two_codes_are_never_merged_unasked(plain, codes):
    a, b = (frame.replace({"region": {"east": codes[0], "north": codes[1]}}) for frame in samples())
    with pytest.raises(InputError, match="two different levels would merge"):
        estimate(a, b)
    origin = {"recode": {"east": [codes[0]], "north": [codes[1]], "south": ["south"]}}
    assert_same_numbers(estimate(a, b, variables={"region": {"probability": origin, "nonprobability": origin}}), plain)


def test_categories_named_na_and_none_stay(plain):
    results = estimate(*(frame.replace({"region": {"east": "NA", "north": "None"}}) for frame in samples()))
    assert_same_numbers(results, plain)
    assert '"NA"' in said(results)


@pytest.mark.parametrize(("no", "yes"), [("FALSE", "TRUE"), ("no", "Yes"), (False, True), ("0.0", "1")])
def test_binary_outcomes(plain, no, yes):
    assert_same_numbers(
        estimate(*(frame.assign(smokes=frame.smokes.map({0: no, 1: yes})) for frame in samples())), plain
    )


def test_awkward_names_and_labels(plain):
    labels = {"east": 'a "b" & c=d', "north": "<b>'n'", "south": "=SUM(A1)"}
    a, b = (frame.replace({"region": labels}).rename(columns={"age": "Âge en années"}) for frame in samples())
    settings = {"models": {"selection": "`âge en années` + SEX + region"}}
    assert_same_numbers(estimate(a, b.rename(columns=str.upper), **settings), plain)
    assert 'region=a "b" & c=d' in set(estimate(a, b, **settings, domains=[{"by": "region"}]).headline.domain)


def test_a_name_in_another_case_still_means_the_declared_variable():
    a = samples()[0]
    a.loc[:4, "age"] = -9
    variables = {"age": {"missing": "drop", "probability": {"missing_codes": [-9]}}}
    assert_same_numbers(
        estimate(a, variables=variables, models={"selection": "AGE + sex + region"}), estimate(a, variables=variables)
    )


def test_bands_and_their_labels():
    settings = {"models": {"selection": "group + sex"}, "domains": [{"by": ["sex", "group"]}]}
    results = estimate(variables={"group": {"from": "age", "bands": [18, 30, 65]}}, **settings)
    assert results.headline.domain.tolist()[1:4] == [f"sex=F & group={band}" for band in ("18-29", "30-64", "65+")]
    by_hand = (frame.assign(group=pd.cut(frame.age, [18, 30, 65, 200], right=False)) for frame in samples())
    assert_same_numbers(results, estimate(*by_hand, **settings))


def test_missing_as_a_level(plain):
    a, b = (frame.assign(region=frame.region.mask(frame.region == "east")) for frame in samples())
    assert_same_numbers(estimate(a, b, variables={"region": {"missing": "level"}}), plain)


def test_missing_values_outside_keep_are_no_fault():
    a, b = samples()
    a.loc[a.age >= 70, "region"] = None
    assert_same_numbers(estimate(a, b, keep="age < 70"), estimate(keep="age < 70"))


@pytest.mark.parametrize(
    "formula",
    [
        "sex * region + age",
        "sex:region",
        "region:age",
        "I(age ** 2) + log(age) + C(age // 30)",
        "bs(age, df=4) + sex",
        "poly(age, 3)",
        "cr(age, df=3)",
        "(age + sex + region) ** 2",
        "scale(age):sex",
    ],
)
def test_a_formula_spans_what_formulaic_makes_of_it(formula):
    a, b = samples()
    x = np.array(model_matrix(formula, pd.concat([a, b], ignore_index=True)), dtype=float)
    expected = np.average(x[: len(a)] @ np.linalg.lstsq(x[len(a) :], b.bmi, rcond=1e-10)[0], weights=a.weight)
    found = estimate(outcomes=["bmi"], models={"selection": "1", "outcome": formula})
    assert row(found.estimates, "MI").estimate == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("25 <= age <= 49", "25 <= age <= 49"),
        ("age > 30 & sex == 'F' | !(region != \"east\")", "(age > 30 and sex == 'F') or region == 'east'"),
        ("region not in ['east', 'NORTH'] and -age^2 < -900", "region == 'south' and age > 30"),
        ("where(sex == 'F', min(age, 50), round(age / 3, 1)) > 20", "(sex == 'F' and age > 20) or age > 60.15"),
    ],
)
def test_conditions(where, query):
    found = row(estimate(domains=[{"where": where}]).headline, domain=where)
    assert [found.n_probability, found.n_nonprobability] == [len(frame.query(query)) for frame in samples()]


def test_domain_sizes_from_a_file(tmp_path):
    (tmp_path / "sizes.csv").write_text("Sex;N\nm;29000\nf;31000\n")
    domains = [{"by": "sex", "sizes": tmp_path / "sizes.csv"}]
    a = samples()[0]
    assert row(estimate(domains=domains).estimates, "HT", "sex=F").estimate == pytest.approx(
        (a.weight * a.smokes)[a.sex == "F"].sum() / 31000
    )
    (tmp_path / "sizes.csv").write_text("sex,size\nM,29000\n")
    with pytest.raises(InputError, match=r'no size .* "sex=F"'):
        estimate(domains=domains)


@pytest.mark.parametrize(
    ("change", "settings", "warning"),
    [
        (lambda f: f.assign(age=f.age.mask(f.index < 3, 999)), {}, "missing_codes = [999]"),
        (lambda f: f.assign(age=f.age.mask(f.index < 3, -9)), {}, "missing_codes = [-9]"),
        (
            lambda f: f.assign(bmi=f.bmi.mask(f.index < 9, 999)),
            {"outcomes": {"smokes": {"family": "binomial", "probability": {"expression": "bmi >= 30"}}}},
            "missing_codes = [999]",
        ),
        (lambda f: f if "weight" in f else f.assign(smokes=f.smokes.mask(f.age > 50)), {}, "estimates extrapolate"),
        (
            lambda f: f.assign(smokes=f.smokes.mask(f.age.between(48, 51))),
            {"domains": [{"where": "45 < age < 55"}]},
            "in: 45 < age < 55",
        ),
        (lambda f: f, {"keep": "region != 18-29"}, '"18 - 29", which no row has'),
        (lambda f: f.assign(age=f.age // 10), {}, 'type = "categorical"'),
        (lambda f: f.assign(smokes=f.smokes.mask(f.index % 5 == 0)), {}, "Hajek may be biased"),
        (lambda f: f if "weight" in f else f[f.age < 60], {}, "outside Sample B's range"),
        (lambda f: f if "weight" in f else f[(f.age < 40) | (f.index % 40 == 0)], {}, "weights are extreme"),
        (lambda f: f, {"population_size": 2 * SIZE}, "but population_size is"),
        (lambda f: f, {"domains": [{"where": "visits > 1"}]}, "visits is in neither model"),
        (lambda f: f, {"domains": [{"where": "region == 'wset'"}]}, '"wset", which no row has'),
    ],
)
def test_warnings(plain, change, settings, warning):
    assert warning in said(estimate(*map(change, samples()), **settings))
    assert "warning" not in set(plain.findings.severity)


def test_bands_can_keep_missing_values_as_a_level():
    a, b = (frame.assign(age=frame.age.mask(frame.index % 5 == 0)) for frame in samples())
    variables = {"group": {"from": "age", "bands": [18, 50], "missing": "level"}}
    headline = estimate(a, b, variables=variables, models={"selection": "group"}, domains=[{"by": "group"}]).headline
    assert row(headline, domain="group=Missing").n_probability == a.age.isna().sum()


def test_is_missing_sees_values_that_were_made_a_level():
    a, b = (frame.assign(sex=frame.sex.mask(frame.index < 40)) for frame in samples())
    results = estimate(a, b, variables={"sex": {"missing": "level"}}, keep="not is_missing(sex)")
    assert results.row_counts.outside_keep.tolist() == [40, 40]
