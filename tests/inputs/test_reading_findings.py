"""What reading a file reports by code, and what it passes over."""

import os

import pytest

from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.partitioned_files import is_data
from surveyblend.inputs.readers.sources import Source, find_source
from surveyblend.inputs.readers.stacking import stacked
from surveyblend.inputs.readers.table import Wanted
from surveyblend.inputs.study.keys import Sample


def read(source):
    return read_table(source, Sample(), Wanted(("x", "y")))


def test_the_choice_of_the_newest_match_is_always_shown(tmp_path):
    for modified, name in enumerate(["panel-b.csv", "panel-a.csv"]):
        (tmp_path / name).write_text("x,y\n1,2\n", encoding="utf-8")
        os.utime(tmp_path / name, (modified, modified))

    (note,) = read(find_source(tmp_path, "panel-*.csv")).findings
    assert (note.severity, note.code, note.always_shown) == ("note", "newest_match_read", True)
    assert note.message.startswith("panel-a.csv is the newest of 2 matches")
    assert read(find_source(tmp_path, "panel-a*.csv")).findings == ()


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"x,y\n1,Qu\xe9bec\n", "encoding_guessed"),
        (b"x,y\nYour age,Your height\n31,170\n45,181\n52,166\n", "question_text_left_out"),
    ],
)
def test_a_guess_about_a_text_file_has_its_code(content, code):
    assert [finding.code for finding in read(Source("a.csv", content)).findings] == [code]


def test_a_column_that_one_delivery_lacks_is_the_subject():
    tables = {"1": read(Source("1.csv", b"x,y\n1,2\n")), "2": read(Source("2.csv", b"x\n3\n"))}
    (warning,) = stacked(tables, "panel", None).findings
    assert (warning.code, warning.subject) == ("column_absent_from_some_files", "y")


@pytest.mark.parametrize("name", ["Thumbs.db", "thumbs.db", "Desktop.ini", ".DS_Store", "._part-0.csv", "_SUCCESS"])
def test_what_systems_leave_in_a_folder_is_not_data(name):
    assert not is_data(name)
    assert not is_data(f"region=North/{name}")
    assert is_data("_region=North/part-0.csv")


def test_study_can_be_imported_from_its_package():
    from surveyblend.inputs.study import Study, keys

    assert Study is keys.Study
