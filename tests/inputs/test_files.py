"""Files as users bring them: the clean file's numbers, or a refusal that says what to change."""

import gzip
import io
import json
import os

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from support.commands import surveyblend
from support.formats import WRITERS
from support.generated import estimate, samples, write_study
from surveyblend import InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source, read_source
from surveyblend.inputs.readers.table import Wanted
from surveyblend.inputs.study.keys import Sample
from surveyblend.inputs.values.categories import is_missing


def read(content, *names, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Source("data.csv", content), Sample(**options), Wanted(names or ("x", "y")))


def previewed(study):
    return pd.DataFrame(json.loads(surveyblend("preview", study, "--format", "json").out))


def assert_clean(study):
    expected = estimate(outcomes=["smokes", "bmi"]).headline
    np.testing.assert_allclose(previewed(study)[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-10)


@pytest.mark.parametrize("way", WRITERS)
def test_every_format_gives_the_clean_numbers(way, tmp_path):
    study = write_study(tmp_path)
    for frame, name in zip(samples(), ("a.csv", "b.csv"), strict=True):
        WRITERS[way](frame.replace({"region": {"east": "Éire, €ast" if "stata" not in way else "e"}}), tmp_path / name)
    assert_clean(study)


WORDS = st.text("abcXYZéß ,;\"'&=<", min_size=1, max_size=8).map(lambda word: f"w{word}z")
NUMBERS = st.integers(-(10**9), 10**9).map(lambda number: number / 100) | st.none()


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(st.integers(0, 999), NUMBERS, WORDS), min_size=1, max_size=8),
    way=st.sampled_from(list(WRITERS)),
)
def test_a_table_written_in_any_way_reads_back_the_same(rows, way, tmp_path_factory):
    frame, path = (
        pd.DataFrame(rows, columns=["n", "x", "word"]).astype({"x": float}),
        tmp_path_factory.getbasetemp() / "t.dat",
    )
    WRITERS[way](frame, path)
    table = read_table(read_source(path), Sample(), Wanted(("n", "x", "word")))
    np.testing.assert_allclose([table.find(name).numbers() for name in ("n", "x")], frame[["n", "x"]].T, rtol=1e-14)
    words = table.find("word").values
    assert [words.levels[code] for code in words.codes] == frame.word.tolist()


def test_only_the_columns_in_use_are_read():
    assert list(read("x,secret,y\n1,a,2\n").columns) == ["x", "y"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('x,y\n"1,234.5",1\n"12,000",2\n', {}, [1234.5, 12000]),
        ("x;y\n1.234,5;1\n1 000;2\n", {}, [1234.5, 1000]),
        ("x;y\n1,234;0,5\n2,345;1\n", {}, [1.234, 2.345]),
        ("x;y\n1,234;1\n2,345;1\n", {"decimal": "."}, [1234, 2345]),
        ("x;y\n1,234;1\n2,345;1\n", {"decimal": ","}, [1.234, 2.345]),
        ("x,y\n−1e3,1\n+.5,1\nNA,1\n", {}, [-1000, 0.5, np.nan]),
        ("x,y\n9,9\nx,y\n1,2\n", {"header_row": 3}, [1]),
        ("x:y\n1:2\n", {"delimiter": ":"}, [1]),
        ('x,y\n1,"two\nlines"\n2,5\'11"\n', {}, [1, 2]),
    ],
)
def test_numbers_in_text(content, options, expected):
    np.testing.assert_array_equal(read(content, **options).find("x").numbers(), expected)


def test_an_ambiguous_mark_needs_the_setting(tmp_path):
    a = samples()[0].assign(weight=lambda a: a.weight.map({62.5: "1,062", 125: "1,125"}))
    refusal = surveyblend("preview", write_study(tmp_path, a), status=2).err
    assert 'a.csv, column "weight"' in refusal and "decimal =" in refusal
    assert previewed(write_study(tmp_path, a, design={"decimal": "."})).estimate.notna().all()


def test_a_guessed_encoding_is_reported_and_the_setting_decides():
    content = "x,y\nŁódź,1\n".encode("cp1250")
    assert "Windows-1252" in read(content).findings[0].message
    assert read(content, encoding="cp1250").find("x").values.levels == ("Łódź",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n\n", "is empty"),
        ("x,y\n", "no rows"),
        ("x,y,x\n1,2,3\n", "duplicate column names"),
        ("X,y,Ｘ\n1,2,3\n", "could mean"),
        ("x,y\n1,2\n3\n4,5\n6,7,8\n", r"2 rows without the header's 2 cells \(rows 2, 4\)"),
        ('x,y\n1,2\n3,"open\n4,5\n', "quote in row 2"),
        ('x,y\n1,"a\n2,b\n3,"c\n4,d\n', "quote in row 1"),
        (b"\x00\x01\x02\x00\x00\x00 binary", "none of CSV"),
    ],
)
def test_broken_text_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "way", ["csv", "gzip", "parquet", "excel", "spss", "compressed spss", "stata", "sas transport"]
)
def test_a_truncated_file_is_refused(way, tmp_path):
    study, path = write_study(tmp_path), tmp_path / "b.csv"
    WRITERS[way](samples()[1], path)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"\n", len(content) // 2) + 4 if way == "csv" else len(content) // 2 | 1])
    assert "b.csv" in surveyblend("preview", study, status=2).err


def test_spss_labels_and_declared_missing_codes(tmp_path):
    a = samples()[0]
    coded = a.assign(
        sex=a.sex.map({"F": 1, "M": 2}), smokes=a.smokes.mask(a.index < 5, -9), bmi=a.bmi.mask(a.index < 3, 998)
    )
    study = write_study(tmp_path, domains=[{"by": "sex"}, {"name": "by code", "where": "sex == 2"}])
    missing = {"smokes": [-9], "bmi": [{"lo": 990, "hi": 999}]}
    pyreadstat.write_sav(
        coded, tmp_path / "a.csv", variable_value_labels={"sex": {1: "F", 2: "M"}}, missing_ranges=missing
    )
    blanked = a.assign(smokes=a.smokes.mask(a.index < 5), bmi=a.bmi.mask(a.index < 3))
    expected = estimate(blanked, outcomes=["smokes", "bmi"], domains=[{"by": "sex"}, {"where": "sex == 'M'"}]).headline
    np.testing.assert_allclose(previewed(study).estimate, expected.estimate, rtol=1e-10)
    assert '"smokes": the file declares the code in 5 rows as missing' in surveyblend("check", study).err


def test_stata_tagged_missing_values(tmp_path):
    pyreadstat.write_dta(pd.DataFrame({"x": [1.5, "a", 3.0]}), tmp_path / "t.dta", missing_user_values={"x": ["a"]})
    column = read((tmp_path / "t.dta").read_bytes()).find("x")
    np.testing.assert_array_equal(column.numbers(), [1.5, np.nan, 3])
    assert column.declared_missing == 1


@pytest.mark.parametrize("stored", [[1, "a", 2, None, None], ["a", None, 1, "b", None], [None, 1, "a", None, 2]])
def test_stata_integers_with_both_tagged_and_plain_missing_values(tmp_path, stored):
    pyreadstat.write_dta(pd.DataFrame({"x": stored}), tmp_path / "t.dta", missing_user_values={"x": ["a", "b"]})
    column = read((tmp_path / "t.dta").read_bytes()).find("x")
    np.testing.assert_array_equal(column.numbers(), pd.read_stata(tmp_path / "t.dta").x)
    assert column.declared_missing == stored.count("a") + stored.count("b")


def workbook(*sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for cells in sheets:
            sheet = book.add_worksheet()
            for place, value in cells.items():
                sheet.write(place, value)
    return content.getvalue()


def test_two_likely_sheets_need_the_setting():
    content = workbook({"A1": "x", "A2": 1}, {"A1": "x", "A2": 2})
    with pytest.raises(InputError, match="Set sheet"):
        read(content)
    assert read(content, sheet="Sheet2").find("x").numbers() == [2]


def test_an_option_for_another_format_is_refused():
    with pytest.raises(InputError, match="sheet does not apply"):
        read("x\n1\n", sheet="Data")


def test_oversized_files_are_refused_before_they_are_unpacked(monkeypatch):
    with pytest.raises(InputError, match="decompressed bytes"):
        read(gzip.compress(b"x,y\n" + b"1,2\n" * 2**18) * 2000)
    with pytest.raises(InputError, match="stray cells"):
        read(workbook({"A1": "x", "XFD1048576": 1}))
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(InputError, match="rows: 3 is over the limit of 2"):
        read("x\n1\n2\n3\n")


def test_a_pattern_takes_the_newest_delivery(tmp_path):
    study = write_study(tmp_path / "odd [folder]", reading={"path": "b-*.csv"})
    assert "No file" in surveyblend("preview", study, status=2).err
    (study.parent / "b-2.csv").write_text("old")
    (study.parent / "b-10.csv").write_bytes((study.parent / "b.csv").read_bytes())
    os.utime(study.parent / "b-2.csv", (0, 0))
    assert_clean(study)


def test_single_precision_reads_as_typed(tmp_path):
    frame = pd.DataFrame({"x": np.array([99.9, 0.2, np.nan], dtype="float32")})
    frame.to_stata(tmp_path / "stata", write_index=False)
    frame.to_parquet(tmp_path / "parquet")
    for name in ("stata", "parquet"):
        np.testing.assert_array_equal(read((tmp_path / name).read_bytes()).find("x").numbers(), [99.9, 0.2, np.nan])


@pytest.mark.parametrize(("version", "cut"), [(5, 800), (8, 800), (8, 240)])
def test_a_sas_transport_file_cut_between_records_is_refused(version, cut, tmp_path):
    frame = pd.DataFrame({"x": np.arange(100.0), "y": 1.0, "z": 2.0})
    pyreadstat.write_xport(frame, tmp_path / "t", file_format_version=version)
    content = (tmp_path / "t").read_bytes()
    assert read(content).row_count == 100
    with pytest.raises(InputError, match="truncated"):
        read(content[:-cut])
    with pytest.raises(InputError, match="several data sets"):
        read(content + content[240:])


def test_a_stata_file_cut_inside_its_labels_is_noticed(tmp_path):
    for version in (114, 118):
        frame = pd.DataFrame({"x": pd.Categorical(["No", "Yes"])})
        frame.to_stata(tmp_path / str(version), write_index=False, version=version)
        assert not read((tmp_path / str(version)).read_bytes()).findings
    assert "labels are absent" in read((tmp_path / "114").read_bytes()[:-10]).findings[0].message
    with pytest.raises(InputError, match="truncated"):
        read((tmp_path / "118").read_bytes()[:-45])


def test_durations_over_a_day_do_not_wrap(tmp_path):
    hours = pd.DataFrame({"x": [3600.0, 25 * 3600.0]})
    pyreadstat.write_sav(hours, tmp_path / "t", variable_format={"x": "TIME8"})
    assert read((tmp_path / "t").read_bytes()).find("x").numbers().tolist() == [3600, 90_000]


@pytest.mark.parametrize("span", [{"lo": -np.inf, "hi": -1}, {"lo": -9, "hi": -1}, -9])
@pytest.mark.parametrize("shown_as", ["DATE11", "DATETIME20", "TIME8"])
def test_declared_missing_dates_and_durations(tmp_path, shown_as, span):
    stored = [13e9 if "DATE" in shown_as else 90_000, 86_391, -9, np.nan]  # as a time of day, 86,391 is -9
    options = {"variable_format": {"x": shown_as}}
    pyreadstat.write_sav(pd.DataFrame({"x": stored}), tmp_path / "t", missing_ranges={"x": [span]}, **options)
    column = read((tmp_path / "t").read_bytes()).find("x")
    assert is_missing(column.values).tolist() == [False, False, True, True] and column.declared_missing == 1
    if shown_as == "TIME8":
        assert column.numbers()[:2].tolist() == [90_000, 86_391]


def test_declared_missing_text(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"x": ["a", "refused", "b"]}), tmp_path / "t", missing_ranges={"x": ["refused"]})
    column = read((tmp_path / "t").read_bytes()).find("x")
    assert column.values.levels == ("a", "b") and column.declared_missing == 1


def test_pythons_names_for_encodings_serve_for_stata_too(tmp_path):
    pd.DataFrame({"x": ["Genève"]}).to_stata(tmp_path / "t", write_index=False, version=117)
    assert read((tmp_path / "t").read_bytes(), encoding="latin-1").find("x").values.levels == ("Genève",)
