"""A draft's ages and other covariates: who is covered, what is taken for age, and how levels are named."""

import numpy as np
import pandas as pd
import pytest

from support.drafts import Labelled, draft, people, with_smoking


def aged(youngest_a, oldest_a, youngest_b, oldest_b):
    """Return samples in which only adults smoke."""
    rng, a, b = people()
    a["age"] = rng.integers(youngest_a, oldest_a + 1, len(a))
    b["age"] = rng.integers(youngest_b, oldest_b + 1, len(b))
    return [frame.assign(smokes=frame.smokes * (frame.age >= 18)) for frame in with_smoking(rng, a, b)]


def banded(frame, starts, labels):
    return frame.assign(age=pd.cut(frame.age, [*starts, 200], right=False, labels=labels))


def share_of_smokers(a, youngest, oldest=200):
    covered = a[a.age.between(youngest, oldest)]
    return np.average(covered.smokes, weights=covered.weight)


@pytest.mark.parametrize(
    "ranges", [(0, 85, 18, 85), (15, 85, 18, 85), (18, 85, 0, 85), (0, 85, 18, 64), (18, 85, 50, 85)]
)
def test_only_the_ages_that_both_samples_cover_are_kept(tmp_path, ranges):
    a, b = aged(*ranges)
    youngest, oldest = max(ranges[0], ranges[2]), min(ranges[1], ranges[3])
    drafted = draft(tmp_path, a, b)

    assert f"the figures are for ages {youngest} " in drafted.text
    assert drafted.figure("smokes") == pytest.approx(share_of_smokers(a, youngest, oldest))
    assert not drafted.run().headline.domain.str.contains("under").any()


def test_a_few_children_in_a_panel_of_adults_do_not_cover_children(tmp_path):
    a, b = aged(0, 85, 18, 85)
    b.loc[:14, "age"] = np.arange(1, 16)
    assert draft(tmp_path, a, b).figure("smokes") == pytest.approx(share_of_smokers(a, 18))


def test_coverage_is_compared_across_bands_and_years_of_birth(tmp_path):
    a, b = aged(0, 85, 18, 85)
    a_in_bands = banded(a, [0, 18, 30, 60], ["0-17", "18-29", "30-59", "60+"])
    b_in_bands = banded(b, [18, 30, 60], ["18-29", "30-59", "60+"])
    b_by_birth = b.assign(birth_year=2024 - b.age, start="2024-05-03").drop(columns="age")

    for sample_a, sample_b in ((a, b_in_bands), (a_in_bands, b), (a_in_bands, b_in_bands), (a, b_by_birth)):
        assert draft(tmp_path, sample_a, sample_b).figure("smokes") == pytest.approx(share_of_smokers(a, 18))


def test_coverage_that_the_files_cannot_settle_is_a_question(tmp_path):
    a, b = aged(0, 85, 18, 85)
    open_bands = ([0, 30, 45, 60], ["Under 30", "30-44", "45-59", "60+"])
    split_bands = ([0, 15, 30, 60], ["0-14", "15-29", "30-59", "60+"])
    b_by_birth = b.assign(birth_year=2024 - b.age).drop(columns="age")

    for samples in (
        (banded(a, *open_bands), b),
        (a, banded(b, *open_bands)),
        (banded(a, *split_bands), b),
        (a, b_by_birth),
    ):
        draft(tmp_path, *samples).assert_cannot_run("variables.age_group")


def test_a_top_code_or_a_panel_that_thins_out_keeps_everyone(tmp_path):
    a, b = aged(18, 95, 18, 95)
    thinning = b[np.random.default_rng(2).random(len(b)) < np.exp(-np.maximum(b.age - 55, 0) / 8)]
    for samples in ((a, b.assign(age=b.age.clip(upper=80))), (a.assign(age=a.age.clip(upper=80)), b), (a, thinning)):
        drafted = draft(tmp_path, *samples)
        assert "keep" not in drafted.study
        assert drafted.figure("smokes") == pytest.approx(share_of_smokers(a, 18))


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("d8", "Age when education ended"),
        ("age", "Age when education ended"),
        ("d8", "Age education"),
        ("age_educ", ""),
        ("age_left_school", ""),
        ("d8", "Age of your car"),
    ],
)
def test_another_age_is_not_the_respondents(tmp_path, name, title):
    rng, a, b = people()
    a, b = with_smoking(rng, a, b)
    b = b.drop(columns="age").assign(**{name: rng.integers(14, 60, len(b))})
    study = draft(tmp_path, Labelled(a, {"age": "Age"}), Labelled(b, {name: title})).study

    assert study["models"]["selection"] == "sex"
    assert list(study["outcomes"]) == ["smokes"]


@pytest.mark.parametrize("title", ["Age at last birthday", "How old are you?", "Respondent's age in years (derived)"])
def test_the_respondents_age_is_found_beside_another(tmp_path, title):
    rng, a, b = people()
    a, b = with_smoking(rng, a, b)
    b = b.assign(d8=rng.integers(14, 31, len(b)), d11=b.age.where(b.index > 50)).drop(columns="age")
    study = draft(tmp_path, a, Labelled(b, {"d8": "Age when education ended", "d11": title})).study
    assert study["variables"]["age_group"]["nonprobability"]["column"] == "d11"


def test_design_columns_and_covariates_are_no_outcomes(tmp_path):
    rng, a, b = people()
    for frame in (a, b):
        frame["agecat"] = frame.pop("age") // 20
        frame["eth"] = rng.choice(["White", "Black", "Hispanic"], len(frame))
        frame["college"] = rng.integers(2, size=len(frame))
        frame["region"] = rng.choice(["North", "South"], len(frame))
    b = b.assign(wts_b=rng.uniform(1, 9, len(b)), psu_b=rng.integers(40, size=len(b)), strata_b=b.index % 3)
    study = draft(tmp_path, *with_smoking(rng, a, b)).study

    assert list(study["outcomes"]) == ["smokes"]
    assert study["models"]["selection"] == "sex + age_group + education + ethnicity + region"
    assert study["nonprobability"]["clusters"] == ["psu_b"]


def test_merged_levels_of_education_have_short_names(tmp_path):
    rng, a, b = people()
    levels = {
        1: "No schooling",
        2: "Completed secondary or high school, including any equivalent diploma",
        3: "Some technical, community college, CEGEP, College Classique",
        4: "Completed technical, community college, CEGEP, College Classique",
        5: "Bachelor's degree",
    }
    for frame in (a, b):
        frame["education"] = rng.choice(list(levels), len(frame), p=[0.03, 0.37, 0.05, 0.25, 0.3])
    drafted = draft(tmp_path, *(Labelled(frame, labels={"education": levels}) for frame in with_smoking(rng, a, b)))

    names = list(drafted.study["variables"]["education"]["probability"]["recode"])
    assert names == [
        "No schooling to Completed secondary",
        "Some technical to Completed technical",
        "Bachelor's degree",
    ]
    assert drafted.figure("smokes") > 0
