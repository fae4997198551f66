"""A draft gives the right figure for special values, scales and blanks, or cannot be run until it is settled."""

import numpy as np
import pytest

from support.drafts import YES_NO, Labelled, draft, people, with_smoking

DAYS = {88: "None", 77: "Don't know", 99: "Refused"}


def days_of_illness(code=88):
    """Return both samples with `days` as stored, and Sample A's true mean."""
    rng, a, b = people()
    for frame in (a, b):
        frame["days"] = np.where(rng.random(len(frame)) < 0.6, code, rng.integers(1, 31, len(frame)))
        frame.loc[:19, "days"] = 77
    answered = a[20:]
    return a, b, np.average(answered.days.replace(code, 0), weights=answered.weight)


@pytest.mark.parametrize(("code", "label"), [(88, "None"), (888, "No days"), (-3, "None"), (31, "88. None")])
def test_a_code_labelled_none_is_zero(tmp_path, code, label):
    a, b, mean = days_of_illness(code)
    labels = {"days": {code: label, 77: "Don't know"}}
    drafted = draft(tmp_path, Labelled(a, labels=labels), Labelled(b, labels=labels))

    assert drafted.study["outcomes"]["days"]["probability"]["missing_codes"] == ["Don't know"]
    assert drafted.figure("days") == pytest.approx(mean)
    assert drafted.figure("days", "PL2") == pytest.approx(mean, abs=0.8)


def test_none_is_zero_beside_a_sample_that_stores_zero(tmp_path):
    a, b, mean = days_of_illness()
    drafted = draft(tmp_path, Labelled(a, labels={"days": DAYS}), b.replace({"days": {88: 0}}))
    assert drafted.figure("days") == pytest.approx(mean)
    assert drafted.figure("days", "PL2") == pytest.approx(mean, abs=0.8)


@pytest.mark.parametrize("labels", [{}, {88: "Never"}, {88: "Every day"}, {88: "Less than 1 day"}])
def test_a_common_code_of_unclear_meaning_is_a_question(tmp_path, labels):
    a, b, _ = days_of_illness()
    drafted = draft(tmp_path, *(Labelled(frame, labels={"days": labels} if labels else {}) for frame in (a, b)))

    outcome = drafted.study["outcomes"]["days"]
    assert outcome["probability"]["missing_codes"] == [77]
    assert "holds 88" in outcome["TODO"][0]
    drafted.assert_cannot_run("outcomes.days")


def test_values_below_a_limit_are_kept_once_the_user_agrees(tmp_path):
    rng, a, b = people()
    true_a, true_b = (rng.lognormal(0, 0.8, len(frame)).round(2) for frame in (a, b))
    a["lead"] = np.where(true_a < 0.5, "<0.5", true_a.astype(str))
    b["lead"] = np.where(true_b < 0.5, "<0.5", true_b.astype(str))
    drafted = draft(tmp_path, a, b)

    assert "missing_codes" not in drafted.text
    drafted.assert_cannot_run("outcomes.lead")
    expected = np.average(np.where(true_a < 0.5, 0.25, true_a), weights=a.weight)
    assert drafted.accept().figure("lead") == pytest.approx(expected)


def test_a_few_counts_with_an_open_top_stay_categories(tmp_path):
    rng, a, b = people()
    a, b = (frame.assign(cars=rng.choice(["0", "1", "2", "3+"], len(frame))) for frame in (a, b))
    assert draft(tmp_path, a, b).figure("cars=3+") == pytest.approx(np.average(a.cars == "3+", weights=a.weight))


def test_a_files_missing_code_is_an_answer_where_it_lies_among_the_others(tmp_path):
    rng, a, b = people()
    others = {f"q{number}": {**YES_NO, 99: "Refused"} for number in range(6)}
    a, b = (frame.assign(warmth=rng.integers(0, 101, len(frame)), **dict.fromkeys(others, 1)) for frame in (a, b))
    drafted = draft(tmp_path, Labelled(a, labels=others), Labelled(b, labels=others))
    assert drafted.figure("warmth") == pytest.approx(np.average(a.warmth, weights=a.weight))


def ratings(points):
    """Return both samples with `rating` from 1 up, most of them high."""
    rng, a, b = people()
    chances = np.arange(1, points + 1) ** 2 / (np.arange(1, points + 1) ** 2).sum()
    return [frame.assign(rating=rng.choice(points, len(frame), p=chances) + 1) for frame in (a, b)]


@pytest.mark.parametrize(
    ("points", "labels", "sign", "offset"),
    [
        (5, {1: "Very poor", 5: "Very good"}, -1, 6),
        (5, {1: "Very poor", 5: "Very good"}, 1, -1),
        (5, {1: "Very poor", 5: "Very good"}, 1, -3),
        (5, {1: "Very poor", 3: "Neither", 5: "Very good"}, -1, 5),
        (11, {1: "Extremely dissatisfied", 11: "Extremely satisfied"}, -1, 11),
        (7, {1: "Left", 7: "Right"}, 1, 0),
    ],
)
def test_a_reversed_or_shifted_scale_is_brought_to_sample_as(tmp_path, points, labels, sign, offset):
    a, b = ratings(points)
    stored_b = b.assign(rating=sign * b.rating + offset)
    labels_b = {sign * point + offset: label for point, label in labels.items()}
    drafted = draft(tmp_path, Labelled(a, labels={"rating": labels}), Labelled(stored_b, labels={"rating": labels_b}))

    assert drafted.figure("rating") == pytest.approx(np.average(a.rating, weights=a.weight))
    assert drafted.figure("rating", "IPW2") == pytest.approx(b.rating.mean(), abs=0.03)


def test_a_fully_labelled_scale_in_reverse_is_matched_by_its_labels(tmp_path):
    a, b = ratings(5)
    words = ["Very poor", "Poor", "Fair", "Good", "Very good"]
    drafted = draft(
        tmp_path,
        Labelled(a, labels={"rating": dict(enumerate(words, start=1))}),
        Labelled(b.assign(rating=6 - b.rating), labels={"rating": dict(enumerate(words[::-1], start=1))}),
    )
    assert drafted.figure("rating=Very good", "IPW2") == pytest.approx((b.rating == 5).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("labels_a", "labels_b", "stored_b"),
    [
        ({1: "Very poor", 5: "Very good"}, {}, "6 - rating"),
        ({1: "Very poor", 5: "Very good"}, {1: "Delighted", 5: "Terrible"}, "6 - rating"),
        ({1: "Very poor", 5: "Very good"}, {2: "Very poor", 10: "Very good"}, "2 * rating"),
        ({}, {}, "6 - rating"),
        ({}, {}, "rating - 1"),
    ],
)
def test_scales_that_the_labels_do_not_line_up_are_a_question(tmp_path, labels_a, labels_b, stored_b):
    a, b = ratings(5)
    b["rating"] = b.eval(stored_b)
    samples = [
        Labelled(frame, labels={"rating": ends} if ends else {}) for frame, ends in ((a, labels_a), (b, labels_b))
    ]
    draft(tmp_path, *samples).assert_cannot_run("outcomes.rating")


def immigrants():
    rng, a, b = people()
    for frame in (a, b):
        frame["abroad"] = (rng.random(len(frame)) < 0.15).astype(int)
        frame["arrival"] = np.where(frame.abroad, rng.integers(1960, 2020, len(frame)), np.nan)
    asked = a[a.abroad == 1]
    return rng, a, b, np.average(asked.arrival, weights=asked.weight)


def test_a_question_that_few_were_asked_describes_them(tmp_path):
    _, a, b, mean = immigrants()
    with_filter = draft(tmp_path, a, b)
    assert with_filter.study["outcomes"]["arrival"]["among"] == "abroad == 1"
    assert with_filter.figure("arrival") == pytest.approx(mean)

    without_filter = draft(tmp_path, a.drop(columns="abroad"), b.drop(columns="abroad"))
    assert without_filter.study["outcomes"]["arrival"]["missing"] == "leave-out"
    assert without_filter.figure("arrival") == pytest.approx(mean)


def test_a_question_that_few_were_asked_is_not_among_the_surest(tmp_path):
    rng, a, b, _ = immigrants()
    a, b = (frame.assign(**{name: rng.integers(2, size=len(frame)) for name in "stuxy"}) for frame in (a, b))
    assert "arrival" not in draft(tmp_path, a, b).study["outcomes"]


def test_a_question_put_to_few_in_one_sample_and_to_all_in_the_other_is_a_question(tmp_path):
    rng, a, b = people()
    a, b = with_smoking(rng, a, b)
    draft(tmp_path, a.assign(smokes=a.smokes.where(a.index < 200)), b).assert_cannot_run("outcomes.smokes")
