"""`init` pairs questions that two surveys word differently, and does not pair like questions on other subjects."""

import numpy as np
import pytest

from support.commands import surveyblend
from support.drafts import Labelled, draft, people

SATISFIED = ["Very satisfied", "Fairly satisfied", "Not very satisfied", "Not at all satisfied"]
SATISFIED_IN_B = ["Not satisfied at all", "Not very satisfied", "Somewhat satisfied", "Very satisfied"]
PARTIES = [
    "Liberal (Grits)",
    "Conservatives (Tory, PCs)",
    "NDP (New Democratic Party)",
    "Green Party (Greens)",
    "Other",
]
PARTIES_IN_B = ["Conservative Party", "Liberal Party", "ndp", "Green Party", "Another party (please specify)"]
YES_NO = ["Yes", "No"]
CUT_OFF = "On the whole, are you very satisfied, fairly satisfied, not very satisfied, or not at all satisfied with it"


def survey(rng, frame, questions):
    """Return a Stata file of questions, each a title and its answers. The answers after the fifth are rare."""
    titles = {}
    labels = {}
    for name, (title, answers) in questions.items():
        chances = np.array([1.0 if position < 5 else 0.25 for position in range(len(answers))])
        frame[name] = rng.choice(len(answers), len(frame), p=chances / chances.sum()) + 1
        titles[name] = title[:80]
        labels[name] = dict(enumerate(answers, start=1)) | {-9: "Don't know"}
    return Labelled(frame, titles, labels, suffix="dta")


def surveys(questions_a, questions_b):
    rng, a, b = people(sizes=(800, 1200))
    return survey(rng, a, questions_a), survey(rng, b, questions_b)


def pairs_in(drafted):
    """Return whether each drafted pair is sure, by its column in A and its column in B."""
    pairs = {}
    for name, outcome in drafted.study.get("outcomes", {}).items():
        if outcome.get("probability") is not False:
            columns = [outcome.get(side, {}).get("column", name) for side in ("probability", "nonprobability")]
            pairs[tuple(columns)] = "TODO" not in outcome
    return pairs


def test_two_election_surveys_are_paired_and_give_the_right_figures(tmp_path):
    a, b = surveys(
        {
            "q1": ("q1 -- Satisfaction with democracy", SATISFIED),
            "q2": ("q2 -- Satisfaction with the federal government", SATISFIED),
            "q3": ("q3 -- Satisfaction with the provincial government", SATISFIED),
            "q4": ("q4 -- Vote intention", [*PARTIES, "People's Party", "Will not vote"]),
            "q5": ("q5 -- Which party did you vote for last time?", PARTIES),
            "q6": ("q6 -- Satisfaction with your job", SATISFIED),
        },
        {
            "demsat": ("On the whole, how satisfied are you with the way democracy works in Canada?", SATISFIED_IN_B),
            "govsat": (
                "How satisfied are you with the performance of the federal government under Justin Trudeau?",
                SATISFIED_IN_B,
            ),
            "lifesat": ("On the whole, how satisfied are you with your life?", SATISFIED_IN_B),
            "choice": ("Which party do you think you will vote for? - Selected Choice", PARTIES_IN_B),
            "pid": ("In federal politics, do you usually think of yourself as a:", PARTIES_IN_B),
        },
    )
    drafted = draft(tmp_path, a, b)
    assert pairs_in(drafted) == {("q1", "demsat"): True, ("q2", "govsat"): True, ("q4", "choice"): True}

    estimates = drafted.run().estimates.query("domain == 'all'").set_index(["outcome", "estimator"]).estimate
    voters = a.frame[a.frame.q4 != 7]
    assert estimates["choice=Other", "Hajek"] == pytest.approx(np.average(voters.q4 >= 5, weights=voters.weight))
    assert estimates["demsat=Very satisfied", "IPW2"] == pytest.approx((b.frame.demsat == 4).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("title_a", "title_b"),
    [
        (
            "How satisfied with the national government",
            "Are you satisfied with the way the government is doing its job?",
        ),
        ("B27. Life satisfaction", "All things considered, how satisfied are you with your life as a whole nowadays?"),
        (
            "Are you satisfied with the opportunities for training that your employer has offered since you joined?",
            "How satisfied are you with the opportunities for training that your employer has offered since then?",
        ),
    ],
)
def test_one_question_in_other_words_is_sure(tmp_path, title_a, title_b):
    drafted = draft(tmp_path, *surveys({"v1": (title_a, SATISFIED)}, {"w2": (title_b, SATISFIED_IN_B)}))
    assert pairs_in(drafted) == {("v1", "w2"): True}


@pytest.mark.parametrize(
    ("title_a", "title_b", "answers"),
    [
        (
            "Satisfaction with the federal government",
            "How satisfied are you with your provincial government?",
            SATISFIED,
        ),
        ("Satisfaction with health services", "How satisfied are you with mental health services?", SATISFIED),
        ("Satisfaction with democracy in Quebec", "How satisfied are you with democracy in Canada?", SATISFIED),
        ("Satisfaction with your economic situation", "Satisfied with the country's economic situation?", SATISFIED),
        ("Trust in Parliament", "Trust in Police", YES_NO),
        ("Do you trust politicians?", "Do you trust political parties?", YES_NO),
        ("Do you belong to a union?", "Does your spouse belong to a union?", YES_NO),
        ("Do you smoke?", "Have you ever smoked?", YES_NO),
        ("Which party did you vote for?", "Which party will you vote for?", PARTIES),
        ("Which party will you vote for?", "Which party would you never vote for?", PARTIES),
        ("Which party will you vote for?", "Which party do you feel closest to?", PARTIES),
        (CUT_OFF, CUT_OFF, SATISFIED),
    ],
)
def test_a_like_question_on_another_subject_is_never_sure(tmp_path, title_a, title_b, answers):
    drafted = draft(tmp_path, *surveys({"v1": (title_a, answers)}, {"w2": (title_b, answers)}))
    assert not any(pairs_in(drafted).values())


def test_a_title_that_is_cut_off_before_its_subject_is_a_question(tmp_path):
    a, b = surveys(
        {"q6": (CUT_OFF, SATISFIED), "p4": (CUT_OFF, SATISFIED)},
        {"demsat": ("How satisfied are you with the way democracy works?", SATISFIED_IN_B)},
    )
    a.frame.loc[:250, "p4"] = -9
    drafted = draft(tmp_path, a, b)

    assert pairs_in(drafted) == {("q6", "demsat"): False}
    assert "p4, which fewer answered, fits as well" in drafted.text
    drafted.assert_cannot_run("outcomes.demsat")


def test_an_answer_that_only_sample_a_offers_is_a_question(tmp_path):
    agree = ["Strongly agree", "Agree", "Disagree", "Strongly disagree"]
    a, b = surveys({"v1": ("Taxes are too high", [*agree, "Neither"])}, {"tax": ("Taxes are too high", agree)})
    draft(tmp_path, a, b).assert_cannot_run("outcomes.tax")


def test_answers_in_other_words_are_matched_by_their_place_for_the_user_to_confirm(tmp_path):
    title = "Attention paid to the news"
    a, b = surveys(
        {"v1": (title, ["A lot", "A little", "No attention"])}, {"news": (title, ["Zilch", "A little", "A lot"])}
    )
    drafted = draft(tmp_path, a, b)

    drafted.assert_cannot_run("outcomes.news")
    assert drafted.study["outcomes"]["news"]["nonprobability"]["recode"]["No attention"] == ["Zilch"]


def test_the_user_may_state_a_pair(tmp_path):
    a, b = surveys({"v1": ("Q1", SATISFIED)}, {"w2": ("Item", SATISFIED_IN_B)})
    assert pairs_in(draft(tmp_path, a, b, "--outcome", "v1=w2")) == {("v1", "w2"): True}

    refusal = surveyblend("init", tmp_path / "a.dta", tmp_path / "b.dta", "--outcome", "v1=w3", status=2).err
    assert 'b.dta has no column "w3"' in refusal
