"""Labels that differ between the samples, between stacked deliveries, or in a population table."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import surveyblend
from support.commands import surveyblend as command
from support.generated import assert_same_numbers, estimate, row, said, samples, study, write_study

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")

WORDS = ["Very poor", "Poor", "Fair", "Good", "Very good"]
FULL = dict(enumerate(WORDS, start=1))
ENDS = {1: "Very poor", 5: "Very good"}
# Each gives the code that the other file stores for each of Sample A's.
REVERSED = {1: 5, 2: 4, 3: 3, 4: 2, 5: 1}
SHIFTED = {1: 0, 2: 1, 3: 2, 4: 3, 5: 4}
AROUND_ZERO = {1: 2, 2: 1, 3: 0, 4: -1, 5: -2}
ALPHABETICAL = {3: 1, 4: 2, 2: 3, 5: 4, 1: 5}
UNCHANGED = {code: code for code in FULL}
LABEL_CODES = {
    "codes_aligned_by_labels",
    "labels_disagree",
    "scale_may_differ",
    "delivery_borrows_labels",
    "labels_matched_by_code",
    "code_has_two_meanings",
    "suspected_missing_code",
}

AS_OUTCOME = {"outcomes": {"health": {"family": "gaussian"}}}
AS_COVARIATE = {"variables": {"health": {"type": "numeric"}}, "options": {"selection": "age + health"}}
USES = {
    "gaussian": AS_OUTCOME,
    "poisson": {"outcomes": {"health": {"family": "poisson"}}},
    "gamma": {"outcomes": {"health": {"family": "gamma"}}},
    "covariate": AS_COVARIATE,
    "keep": {"variables": {"health": {"type": "numeric"}}, "keep": "health >= 3"},
    "bands": {"variables": {"band": {"from": "health", "bands": [1, 4]}}, "domains": [{"by": "band"}]},
    "among": {"outcomes": {"health": {"family": "gaussian"}, "bmi": {"family": "gaussian", "among": "health > 3"}}},
    "domains": {"domains": [{"by": "health"}]},
    "categorical": {"outcomes": {"health": {"family": "categorical"}}},
}


def with_health():
    """Return the samples with a skewed scale from 1 to 5."""
    return [sample.assign(health=1.0 + np.digitize(sample.bmi, [20, 22, 24, 27])) for sample in samples()]


def save(frame, path, labels=None, codes=UNCHANGED, column="health"):
    """Write an SPSS file that stores the column, and its labels, in other codes."""
    value_labels = {column: {codes.get(code, code): label for code, label in labels.items()}} if labels else None
    stored = frame.assign(**{column: frame[column].map(lambda code: codes.get(code, code))})
    pyreadstat.write_sav(stored, path, variable_value_labels=value_labels)
    return str(path)


def from_files(path_a, path_b, stack=False, **settings):
    reading = {"path": path_b} | ({"stack": True} if stack else {}) | settings.pop("reading", {})
    design = {"path": path_a} | settings.pop("design", {})
    return surveyblend.estimate(study(design=design, reading=reading, **settings))


def with_b_coded(folder, labels, codes, **settings):
    a, b = with_health()
    return from_files(save(a, folder / "a.sav", labels), save(b, folder / "b.sav", labels, codes), **settings)


def warned(results):
    warnings = results.findings[results.findings.severity == "warning"]
    return set(warnings.code) & LABEL_CODES


def assert_same_in_any_order(results, expected):
    """Levels with labels come before those without, so the rows of a clean file without labels are in another order."""
    tables = [run.estimates.sort_values(["estimator", "estimate"])[["estimate", "se"]] for run in (results, expected)]
    np.testing.assert_allclose(*tables, rtol=1e-8)


def origins(family, in_a, in_b):
    return {"y": {"family": family, "probability": in_a, "nonprobability": in_b}}


@pytest.mark.parametrize("use", USES)
def test_a_reversed_scale_gives_the_numbers_of_a_clean_one_in_every_use(use, tmp_path):
    results = with_b_coded(tmp_path, ENDS, REVERSED, **USES[use])
    assert_same_in_any_order(results, estimate(*with_health(), **USES[use]))
    assert warned(results) == {"codes_aligned_by_labels"}
    assert 'b.sav, column "health" has 1 "Very good", 5 "Very poor", where a.sav has 5 "Very good"' in said(results)
    assert 'expression = "6 - health"' in said(results)


@pytest.mark.parametrize(
    ("labels", "codes"),
    [(FULL, REVERSED), (FULL, SHIFTED), (ENDS, SHIFTED), (ENDS, AROUND_ZERO), (FULL, ALPHABETICAL)],
)
def test_every_way_to_code_the_same_labels(labels, codes, tmp_path):
    results = with_b_coded(tmp_path, labels, codes, **AS_COVARIATE)
    assert_same_numbers(results, estimate(*with_health(), **AS_COVARIATE))
    assert warned(results) == {"codes_aligned_by_labels"}


@pytest.mark.parametrize("use", ["gaussian", "domains"])
def test_labels_inside_text_are_evidence_too(use):
    a, b = with_health()
    worded_a = a.assign(health=a.health.map({1: "1 - Very poor", 2: "2", 3: "3", 4: "4", 5: "5 - Very good"}))
    worded_b = b.assign(health=b.health.map({1: "Very poor (5)", 2: "4", 3: "3", 4: "2", 5: "Very good (1)"}))
    assert_same_in_any_order(estimate(worded_a, worded_b, **USES[use]), estimate(a, b, **USES[use]))


def test_labels_that_are_spelled_out_take_the_other_samples_codes(tmp_path):
    a, b = with_health()
    b.assign(health=b.health.map(FULL)).to_csv(tmp_path / "b.csv")
    results = from_files(save(a, tmp_path / "a.sav", FULL), str(tmp_path / "b.csv"), **AS_OUTCOME)
    assert_same_numbers(results, estimate(a, b, **AS_OUTCOME))


def test_a_binomial_outcome_with_other_words_than_yes_and_no(tmp_path):
    a, b = samples()
    labels = {0: "Non-smoker", 1: "Smoker"}
    path_a = save(a, tmp_path / "a.sav", labels, {}, "smokes")
    results = from_files(path_a, save(b, tmp_path / "b.sav", labels, {0: 1, 1: 0}, "smokes"))
    assert_same_numbers(results, estimate())
    assert warned(results) == {"codes_aligned_by_labels"}


def test_missing_codes_are_the_stored_ones_and_do_not_move(tmp_path):
    a, b = with_health()
    refused = b.index % 20 == 0
    path_a = save(a, tmp_path / "a.sav", ENDS | {8: "Refused"})
    path_b = save(b.assign(health=b.health.mask(refused, 9)), tmp_path / "b.sav", ENDS | {9: "Refused"}, REVERSED)
    assert "missing_codes = [9]" in said(from_files(path_a, path_b, **AS_OUTCOME))

    outcomes = {"health": {"family": "gaussian", "nonprobability": {"missing_codes": [9]}}}
    expected = estimate(a, b.assign(health=b.health.mask(refused)), **AS_OUTCOME)
    assert_same_numbers(from_files(path_a, path_b, outcomes=outcomes), expected)


@pytest.mark.parametrize(
    ("in_a", "in_b", "truth"),
    [
        ({"column": "health"}, {"expression": "6 - health"}, "health"),
        ({"expression": "6 - health"}, {"column": "health"}, "6 - health"),
        ({"column": "health"}, {"column": "health", "recode": {str(6 - code): code for code in FULL}}, "health"),
        ({"expression": "health >= 4"}, {"expression": "health <= 2"}, "health >= 4"),
        ({"expression": "health == 'Good'"}, {"expression": "health == 'Good'"}, "health == 4"),
        ({"expression": "health + visits"}, {"expression": "6 - health + visits"}, "health + visits"),
        ({"expression": "(health == 'Good') * age"}, {"expression": "(health == 'Good') * age"}, "(health == 4) * age"),
    ],
)
def test_what_the_study_recodes_is_not_reversed_again(in_a, in_b, truth, tmp_path):
    results = with_b_coded(tmp_path, FULL, REVERSED, outcomes=origins("gaussian", in_a, in_b))
    clean = origins("gaussian", {"expression": truth}, {"expression": truth})
    assert_same_numbers(results, estimate(*with_health(), outcomes=clean))
    assert not warned(results)


@pytest.mark.parametrize(
    ("family", "origin"),
    [
        ("binomial", {"expression": "health >= 4"}),
        ("binomial", {"column": "health", "recode": {"1": "4..5", "0": "else"}}),
        ("categorical", {"column": "health", "recode": {"high": [4, 5], "low": [1, 2, 3]}}),
        ("gaussian", {"expression": "(health + visits) / 2"}),
    ],
)
def test_the_same_words_for_other_codes_draw_a_warning(family, origin, tmp_path):
    results = with_b_coded(tmp_path, ENDS, REVERSED, outcomes=origins(family, origin, origin))
    assert warned(results) == {"labels_disagree"}
    assert '5 "Very poor"' in said(results) and "outcomes.y.nonprobability" in said(results)
    failed = results.validation[~results.validation.passed]
    assert list(failed.against) == ["a labelled answer that is counted in two ways"]


def test_each_samples_own_keep_is_checked(tmp_path):
    keep = {"keep": "health >= 3"}
    assert warned(with_b_coded(tmp_path, ENDS, REVERSED, design=keep, reading=keep)) == {"labels_disagree"}
    assert not warned(with_b_coded(tmp_path, ENDS, REVERSED, design=keep, reading={"keep": "health <= 3"}))


def test_a_reversal_that_is_no_longer_needed_draws_a_warning(tmp_path):
    outcomes = origins("gaussian", {"column": "health"}, {"expression": "6 - health"})
    assert warned(with_b_coded(tmp_path, FULL, UNCHANGED, outcomes=outcomes)) == {"labels_disagree"}


def test_the_opposite_question_may_be_turned_round(tmp_path):
    a, b = samples()
    labels = {1: "Yes", 0: "No"}
    path_a = save(a, tmp_path / "a.sav", labels, {}, "smokes")
    path_b = save(b.assign(abstains=1 - b.smokes), tmp_path / "b.sav", labels, {}, "abstains")
    outcomes = origins("binomial", {"column": "smokes"}, {"expression": "1 - abstains"})
    assert not warned(from_files(path_a, path_b, outcomes=outcomes))


@pytest.mark.parametrize(
    ("labels_in_b", "codes"),
    [(ENDS, {2: 3, 3: 4, 4: 5, 5: 7}), ({5: "Excellent", 4: "Very good", 3: "Good", 2: "Fair", 1: "Poor"}, REVERSED)],
)
def test_different_scales_are_left_as_they_are_with_a_warning(labels_in_b, codes, tmp_path):
    a, b = with_health()
    results = from_files(
        save(a, tmp_path / "a.sav", FULL), save(b, tmp_path / "b.sav", labels_in_b, codes), **AS_OUTCOME
    )
    assert warned(results) == {"labels_disagree"}
    assert_same_numbers(results, estimate(a, b.assign(health=b.health.replace(codes)), **AS_OUTCOME))


@pytest.mark.parametrize(("codes", "word"), [(REVERSED, "seem reversed"), (SHIFTED, "seem shifted"), (UNCHANGED, "")])
def test_bare_codes_beside_a_labelled_scale(codes, word, tmp_path):
    a, b = with_health()
    results = from_files(save(a, tmp_path / "a.sav", ENDS), save(b, tmp_path / "b.sav", None, codes), **AS_OUTCOME)
    assert warned(results) == ({"scale_may_differ"} if word else set()) and word in said(results)


@pytest.mark.parametrize("use", USES)
def test_files_that_agree_are_quiet(use, tmp_path):
    a, b = with_health()
    path_a = save(a, tmp_path / "a.sav", ENDS | {8: "Ikke svart"})
    path_b = save(b, tmp_path / "b.sav", {1: "VERY POOR", 5: "very good", 9: "Ikke svart"})
    results = from_files(path_a, path_b, **USES[use])
    assert not warned(results) and results.validation.passed.all()


def test_categories_that_all_have_labels_need_no_warning_until_a_code_is_named(tmp_path):
    assert not warned(with_b_coded(tmp_path, FULL, REVERSED, **USES["domains"]))
    grouped = {"variables": {"group": {"from": "health", "recode": {"good": "4..5", "other": "else"}}}}
    for settings in (grouped, {"keep": "health != 1"}):
        assert warned(with_b_coded(tmp_path, FULL, REVERSED, **settings)) == {"code_has_two_meanings"}


def test_a_range_takes_in_the_codes_behind_labels(tmp_path):
    variables = {"group": {"from": "health", "recode": {"good": "4..5", "other": "else"}}}
    results = with_b_coded(tmp_path, FULL, UNCHANGED, variables=variables, domains=[{"by": "group"}])
    good = with_health()[0].query("health >= 4")
    expected = np.average(good.smokes, weights=good.weight)
    assert row(results.estimates, "Hajek", "group=good").estimate == pytest.approx(expected)


def test_great_expectations_gives_the_same_warning(tmp_path):
    a, b = with_health()
    origin = {"expression": "health >= 4"}
    paths = {"design": {"path": "a.sav"}, "reading": {"path": "b.sav"}}
    study_file = write_study(tmp_path, outcomes=origins("binomial", origin, origin), **paths)
    save(a, tmp_path / "a.sav", ENDS)
    save(b, tmp_path / "b.sav", ENDS, REVERSED)
    assert "one answer is counted in two ways" in command("check", study_file).err


def in_two_deliveries(folder, first, second, column="health", **settings):
    """Return the results with Sample B in two files. `first` and `second` are the labels and the codes of each."""
    a, b = with_health()
    save(b[: len(b) // 2], folder / "b-1.sav", *first, column)
    save(b[len(b) // 2 :], folder / "b-2.sav", *second, column)
    return from_files(save(a, folder / "a.sav"), str(folder / "b-*.sav"), stack=True, **settings)


YES_NO = {1: "Yes", 0: "No"}
ONE_IS_YES = {1: 1, 0: 2}
TWO_IS_YES = {1: 2, 0: 1}


def test_a_delivery_without_labels_and_with_the_reverse_coding(tmp_path):
    results = in_two_deliveries(tmp_path, (YES_NO, ONE_IS_YES), (None, TWO_IS_YES), "smokes")
    assert warned(results) == {"delivery_borrows_labels"}
    assert (
        'b-2.sav: column "smokes" has bare codes, which are read by the labels of b-1.sav: 1 "Yes", 2 "No". '
        "Their shares suggest the reverse coding."
    ) in said(results)


def test_either_advice_for_that_delivery_gives_the_right_figure(tmp_path):
    assert_same_numbers(in_two_deliveries(tmp_path, (YES_NO, ONE_IS_YES), (YES_NO, TWO_IS_YES), "smokes"), estimate())

    second = pyreadstat.read_sav(tmp_path / "b-2.sav")[0]
    (tmp_path / "b-2.sav").unlink()
    second.assign(smokes=second.smokes.map({2: "Yes", 1: "No"})).to_csv(tmp_path / "b-2.csv", index=False)
    results = from_files(str(tmp_path / "a.sav"), str(tmp_path / "b-*"), stack=True)
    assert_same_numbers(results, estimate())
    assert not warned(results)


def test_a_delivery_whose_shares_bear_the_labels_out_gets_only_a_note(tmp_path):
    results = in_two_deliveries(tmp_path, (YES_NO, ONE_IS_YES), (None, ONE_IS_YES), "smokes")
    assert_same_numbers(results, estimate())
    assert not warned(results) and "delivery_borrows_labels" in set(results.findings.code)


@pytest.mark.parametrize(("labels", "codes"), [(ENDS, REVERSED), (ENDS, SHIFTED), (FULL, ALPHABETICAL)])
def test_labelled_deliveries_are_brought_to_the_first_ones_codes(labels, codes, tmp_path):
    results = in_two_deliveries(tmp_path, (labels, UNCHANGED), (labels, codes), **AS_OUTCOME)
    assert_same_numbers(results, estimate(*with_health(), **AS_OUTCOME))
    assert warned(results) == {"codes_aligned_by_labels"}


def test_deliveries_with_codes_inside_their_labels(tmp_path):
    a, b = with_health()
    for number, (part, codes) in enumerate([(b[:600], UNCHANGED), (b[600:], REVERSED)]):
        texts = {code: f"{codes[code]} - {label}" for code, label in FULL.items()}
        part.assign(health=part.health.map(texts)).to_csv(tmp_path / f"b-{number}.csv", index=False)
    results = from_files(save(a, tmp_path / "a.sav"), str(tmp_path / "b-*.csv"), stack=True, **AS_OUTCOME)
    assert_same_numbers(results, estimate(a, b, **AS_OUTCOME))


def test_deliveries_that_were_joined_by_hand():
    a, b = samples()
    first, second = {1: "1 - Yes", 0: "2 - No"}, {1: "2 - Yes", 0: "1 - No"}
    mixed = b.assign(smokes=b.smokes.map(first).where(b.index < 600, b.smokes.map(second)))
    assert "has several labels for 1, 2" in said(estimate(a, mixed))
    assert not warned(estimate(a, b.assign(smokes=b.smokes.map(first))))

    recode = {"1": ["1 - Yes", "2 - Yes"], "0": ["1 - No", "2 - No"]}
    results = estimate(a, mixed, outcomes={"smokes": {"family": "binomial", "nonprobability": {"recode": recode}}})
    assert_same_numbers(results, estimate())
    assert not warned(results)


def test_deliveries_are_not_changed_under_the_studys_own_expression(tmp_path):
    outcomes = origins("gaussian", {"column": "health"}, {"expression": "6 - health"})
    with pytest.raises(surveyblend.InputError, match=r'is "Very \w+" in b-1\.sav, and "Very \w+" in b-2\.sav'):
        in_two_deliveries(tmp_path, (ENDS, UNCHANGED), (ENDS, REVERSED), outcomes=outcomes)
    results = in_two_deliveries(tmp_path, (ENDS, UNCHANGED), (ENDS, SHIFTED), outcomes=outcomes)
    assert "The codes are stacked as they are" in said(results)


def with_population(folder, kind, labels, codes, labels_in_samples=ENDS):
    """Return the results of a study whose population's `health` is in a file with this coding."""
    a, b = with_health()
    path_a, path_b = save(a, folder / "a.sav", labels_in_samples), save(b, folder / "b.sav", labels_in_samples)
    cells = a.groupby(["sex", "health"]).weight.sum().rename("count").reset_index()
    path_of_cells = save(cells, folder / "cells.sav", labels, codes)
    settings = {
        "variables": {"health": {"type": "numeric"}},
        "options": dict.fromkeys(["selection", "outcome"], "sex + health"),
    }

    if kind == "cells beside A":
        settings |= {"variables": {}, "domains": [{"by": "health"}], "design": {"rake": True}}
        return from_files(path_a, path_b, population={"cells": path_of_cells}, **settings)
    population = {"cells": path_of_cells}
    if kind == "further survey":
        by_sex = cells.groupby("sex")["count"].sum()
        pd.DataFrame({"variable": "sex", "level": by_sex.index, "count": by_sex}).to_csv(folder / "m.csv", index=False)
        survey = {"path": save(a, folder / "s.sav", labels, codes), "variables": "health", "weight": "weight"}
        population = {"margins": str(folder / "m.csv"), "surveys": [survey]}
    without_a = study(reading={"path": path_b}, population=population, **settings)
    del without_a["probability"], without_a["inference"]
    return surveyblend.estimate(without_a)


@pytest.mark.parametrize("kind", ["cells alone", "cells beside A", "further survey"])
def test_a_population_table_in_reverse(kind, tmp_path):
    expected = with_population(tmp_path, kind, ENDS, UNCHANGED)
    results = with_population(tmp_path, kind, ENDS, REVERSED)
    assert_same_numbers(results, expected)
    assert (warned(expected), warned(results)) == (set(), {"codes_aligned_by_labels"})


def test_a_population_table_with_labels_of_its_own(tmp_path):
    other_words = dict(enumerate(["Best", "Better", "Fair", "Worse", "Worst"], start=1))
    results = with_population(tmp_path, "cells beside A", other_words, UNCHANGED, labels_in_samples=FULL)
    assert warned(results) == {"labels_matched_by_code"} and '1 "Best" as "Very poor"' in said(results)
