"""Following a message's advice, as it is written, gives the right figure and ends the message."""

import json
import re

import numpy as np
import pyreadstat
import pytest

import surveyblend
from support.generated import estimate, row, said, samples, study

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")


def advised_origin(message):
    """Return the keys that a message gives ready to copy."""
    origin = {}
    if expression := re.search(r'expression = "([^"A-Z]+|[^"]*`[^"]*)"', message):
        origin["expression"] = expression[1]
    if codes := re.search(r"missing_codes = (\[.*?\])", message):
        origin["missing_codes"] = json.loads(codes[1])
    return origin


def mean_in_a(results):
    return row(results.estimates, "Hajek").estimate


def with_labelled_days(folder, stored, labels, origin=None):
    a, b = samples()
    pyreadstat.write_sav(a.assign(days=stored), folder / "a.sav", variable_value_labels={"days": labels})
    outcomes = {"days": {"family": "gaussian", "probability": origin or {}, "nonprobability": {"column": "visits"}}}
    return surveyblend.estimate(study(outcomes, design={"path": str(folder / "a.sav")}), nonprobability=b)


@pytest.mark.parametrize("code", [88, 31])
def test_a_code_labelled_none_is_zero(code, tmp_path):
    a = samples()[0]
    answered = a.index % 25 > 0
    stored = a.visits.replace(0, code).where(answered, 99)
    labels = {code: "None", 99: "Refused"}
    message = said(with_labelled_days(tmp_path, stored, labels))
    origin = advised_origin(message)
    assert origin == {"expression": f"where(days == {code}, 0, days)", "missing_codes": [99]}

    results = with_labelled_days(tmp_path, stored, labels, origin)
    assert mean_in_a(results) == pytest.approx(np.average(a.visits[answered], weights=a.weight[answered]))
    assert "warning" not in set(results.findings.severity)


def test_a_code_with_a_label_of_its_own_is_not_offered_as_missing(tmp_path):
    stored = samples()[0].visits.replace({0: 96, 1: 99}).replace(96, 98)
    message = said(with_labelled_days(tmp_path, stored, {98: "Every day", 99: "Refused"}))
    assert "missing_codes = [99]" in message and "where(days == 98, AMOUNT, days)" in message


def test_a_code_without_a_label_may_be_either():
    a = samples()[0]
    message = said(estimate(a.assign(visits=a.visits.replace(0, 88)), outcomes=["visits"]))
    assert "If so, add missing_codes = [88]. If a code stands for an amount" in message


@pytest.mark.parametrize(
    ("lowest", "labels"),
    [
        (-2, {-2: "Strongly disagree", -1: "Disagree", 0: "Neither", 1: "Agree", 2: "Strongly agree"}),
        (-2, {-2: "Against", 2: "For"}),
        (-2, {}),
        (1, {1: "None", 5: "A lot"}),
        (1, {1: "A lot", 5: "None"}),
    ],
)
def test_the_points_of_a_scale_are_answers(lowest, labels, tmp_path):
    results = with_labelled_days(tmp_path, samples()[0].visits.clip(0, 4) + lowest, labels)
    assert not {"suspected_missing_code", "code_stands_for_zero"} & set(results.findings.code)


def test_negative_codes_that_are_labelled_as_no_answer_still_draw_the_warning(tmp_path):
    results = with_labelled_days(tmp_path, samples()[0].visits.clip(0, 4) - 2, {-2: "Refused", -1: "Don't know"})
    assert "missing_codes = [-2, -1]" in said(results)


def with_lead(texts, origin=None, name="lead"):
    a, b = samples()
    outcomes = {name: {"family": "gaussian", "probability": origin or {}, "nonprobability": {"column": "visits"}}}
    return estimate(a.assign(**{name: texts}), b, outcomes=outcomes)


def refusal(*arguments, **keywords):
    with pytest.raises(surveyblend.InputError) as refused:
        with_lead(*arguments, **keywords)
    return refused.value.problems[0].message


@pytest.mark.parametrize(("mark", "name"), [(".", "lead"), (",", "Blood lead")])
def test_values_beyond_a_limit_are_kept(mark, name):
    a = samples()[0]
    lead = np.exp((a.bmi - 26) / 4).round(2)
    texts = lead.astype(str).mask(lead < 0.5, "<0.5").mask(lead > 4, "> 4").mask(a.index < 9, "None")
    texts = texts.str.replace(".", mark)
    truth = lead.mask(lead < 0.5, 0.25).clip(upper=4).mask(a.index < 9, 0)

    message = refusal(texts, name=name)
    assert "missing_codes" not in message and "0.5" not in message
    results = with_lead(texts, advised_origin(message), name)
    assert mean_in_a(results) == pytest.approx(np.average(truth, weights=a.weight))


@pytest.mark.parametrize("expression", ["log(where(lead == '<0,5', 0.125, lead))", "log(from_limits(lead, 0.25))"])
def test_a_limit_may_be_given_another_amount_inside_a_function(expression):
    a = samples()[0]
    lead = np.exp((a.bmi - 26) / 4).round(3)
    texts = lead.astype(str).mask(lead < 0.5, "<0.5").str.replace(".", ",")
    assert "from_limits(lead)" in refusal(texts, {"expression": "log(lead)"})
    expected = np.average(np.log(lead.mask(lead < 0.5, 0.125)), weights=a.weight)
    assert mean_in_a(with_lead(texts, {"expression": expression})) == pytest.approx(expected)


def test_the_word_none_among_numbers_is_zero():
    a = samples()[0]
    texts = a.visits.astype(str).replace("0", "None")
    results = with_lead(texts, advised_origin(refusal(texts)))
    assert mean_in_a(results) == pytest.approx(np.average(a.visits, weights=a.weight))


def test_other_text_is_not_assumed_to_be_missing():
    texts = samples()[0].visits.astype(str)
    assert "Text that stands for an amount needs its number" in refusal(texts.replace("3", "3 or 4"))
    assert "List in missing_codes only the text that means no answer" in refusal(texts.replace("3", "Refused"))


def test_advice_on_a_binomial_outcome_neither_guesses_the_cases_nor_drops_answers():
    a = samples()[0]
    with pytest.raises(surveyblend.InputError, match=r"1 = \[CASES\].*only for those that mean no answer"):
        estimate(a.assign(smokes=a.visits.clip(1, 3)))
