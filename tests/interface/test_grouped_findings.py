"""Findings are merged by their severity and code, and never by their words."""

from support.commands import surveyblend
from support.generated import samples, write_study
from surveyblend.errors import Finding
from surveyblend.grouped_findings import by_cause


def about(subjects, severity="warning", code="blank"):
    return [Finding(severity, f'"{subject}" is blank.', code=code, subject=subject) for subject in subjects]


def test_three_of_one_code_are_merged_whatever_their_words():
    reworded = Finding("warning", "Nobody answered.", code="blank", subject="c")
    (merged,) = by_cause([*about("ab"), reworded])
    assert merged.message == '"a" is blank. Likewise "b", "c": `surveyblend check --all` lists each.'
    assert (merged.severity, merged.code) == ("warning", "blank")


def test_like_words_do_not_merge_other_codes_or_severities():
    findings = [*about("ab"), *about("cd", code="constant"), *about("ef", severity="note")]
    assert by_cause(findings) == findings


def test_errors_and_findings_without_a_subject_are_never_merged():
    nameless = [Finding("warning", f'"{name}" is blank.', code="blank") for name in "abc"]
    findings = [*about("abc", severity="error"), *nameless]
    assert by_cause(findings) == findings


def test_without_merging_findings_are_still_distinct_and_in_order_of_severity():
    notes = about("abc", severity="note")
    errors = about("d", severity="error")
    assert by_cause([*notes, *errors, *notes], merge=False) == [*errors, *notes]


def test_at_most_eight_other_subjects_are_named():
    (merged,) = by_cause(about("abcdefghijk"))
    assert 'Likewise "b", "c", "d", "e", "f", "g", "h", "i", …:' in merged.message


def test_preview_merges_warnings_and_shows_only_the_note_on_the_newest_file(tmp_path):
    a, b = samples()
    questions = {f"q{number}": a.smokes.mask(a.age > 60) for number in range(3)}
    a = a.assign(**questions)
    b = b.assign(**dict.fromkeys(questions, b.smokes))
    outcomes = {name: {"family": "binomial"} for name in questions}
    study = write_study(tmp_path, a, b, outcomes=outcomes)
    study.write_text(study.read_text().replace('"b.csv"', '"b-*.csv"'))
    for month in (1, 2):
        b.to_csv(tmp_path / f"b-{month}.csv", index=False)

    lines = surveyblend("preview", study).err.splitlines()
    (blanks,) = (line for line in lines if "is blank in" in line)
    assert blanks.endswith('Likewise "q1", "q2": `surveyblend check --all` lists each.')
    (note,) = (line for line in lines if line.startswith("note: "))
    assert "b-2.csv is the newest of 2 matches" in note
