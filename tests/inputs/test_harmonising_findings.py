"""The codes and subjects of the findings about designs, domains and models, and the spacing of waves."""

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.generated import samples, study
from surveyblend import pipeline
from surveyblend.inputs.domains.wave_times import may_sort_wrongly, wave_times
from surveyblend.inputs.study.loading import parse_study


def subjects_by_code(a=None, b=None, **settings):
    usual_a, usual_b = samples()
    frames = {"probability": usual_a if a is None else a, "nonprobability": usual_b if b is None else b}
    harmonised = pipeline.harmonise(pipeline.validate(parse_study(study(**settings), "study"), {}, frames))
    subjects = {}
    for finding in harmonised.findings:
        subjects.setdefault(finding.code, []).append(finding.subject)
    return subjects


def test_each_undeclared_column_of_clusters_is_the_subject_of_its_warning():
    b = samples()[1]
    clinic = b.index % 30
    b = b.assign(clinic=clinic, site=clinic // 2, bmi=b.bmi + clinic / 5)
    assert subjects_by_code(b=b, outcomes=["bmi"]) == {"undeclared_clusters": ["clinic", "site"]}


def test_repeats_have_one_code_with_an_id_and_another_without():
    b = samples()[1]
    with_id = b.assign(id=b.index)
    assert subjects_by_code(b=pd.concat([with_id, with_id])) == {"undeclared_id": ["id"]}
    assert subjects_by_code(b=pd.concat([b, b]), outcomes=["bmi"]) == {"repeated_rows": [""]}


def test_a_domain_that_the_models_lack_names_its_variable():
    options = {"selection": "age", "outcome": "age"}
    subjects = subjects_by_code(options=options, domains=[{"by": "sex"}, {"by": "region"}])
    assert subjects == {"domain_not_in_models": ["sex", "region"]}


def test_the_terms_kept_are_never_shown_as_one_note():
    subjects = subjects_by_code(outcomes=["smokes", "bmi"], options={"select": "lasso"})
    assert subjects == {"terms_chosen": ["", ""]}


@pytest.mark.parametrize(
    ("policy", "every", "code"),
    [("drop", 20, "rows_dropped"), ("impute", 20, "covariates_filled_in"), ("impute", 3, "many_covariates_filled_in")],
)
def test_missing_covariates_have_a_code_for_what_became_of_them(policy, every, code):
    b = samples()[1]
    b.loc[::every, "age"] = np.nan
    assert set(subjects_by_code(b=b, variables={"age": {"missing": policy}})) == {code}


def test_a_sample_with_no_rows_left_is_refused_once():
    with pytest.raises(surveyblend.InputError, match="no row is left") as refusal:
        subjects_by_code(keep="age > 200")
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["2025-11", "2025-12", "2026-03"], [0, 1, 4]),
        (["2026-03-01", "2026-03-08", "2026-03-22"], [0, 1, 3]),
        (["2025Q4", "2026Q1", "2026Q4"], [0, 1, 4]),
        (["1911", "1912", "2001"], [0, 1, 90]),
        (["2511", "2512", "2601"], [0, 1, 2]),
        (["w2", "w4", "w10"], [0, 1, 4]),
        (["w3", "w2", "w9"], [0, 1, 2]),
        (["spring", "summer", "winter"], [0, 1, 3]),
    ],
)
def test_waves_keep_the_gaps_that_their_names_show(names, times):
    assert wave_times(names, positions=[0, 1, 3]) == pytest.approx(times)


def test_names_that_do_not_start_with_the_year_may_sort_wrongly():
    assert all(map(may_sort_wrongly, ["March", "11/2025", "Q3 2025"]))
    assert not any(map(may_sort_wrongly, ["2025-11", "2025Q3", "w7"]))
