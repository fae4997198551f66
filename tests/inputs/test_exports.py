"""Files as survey platforms, spreadsheets, R and Spark write them."""

import bz2
import gzip
import io
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlsxwriter
import xlwt

from support.commands import surveyblend
from support.formats import WRITERS, with_headings, zipped
from support.generated import assert_same_numbers, estimate, row, said, samples, write_study
from surveyblend import InputError
from surveyblend import estimate as estimate_file
from surveyblend.inputs import limits
from surveyblend.inputs.drafting.draft import draft_study
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source, find_source
from surveyblend.inputs.readers.table import Wanted
from surveyblend.inputs.study.keys import Sample
from surveyblend.inputs.values.categories import as_categories

pytestmark = pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")
WRITTEN_BY_R = Path(__file__).parent / "written-by-r"


def read(content, *names, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Source("data", content), Sample(**options), Wanted(names, everything=not names))


def cells(table, name):
    values = as_categories(table.columns[name].values)
    return [values.levels[code] if code >= 0 else None for code in values.codes]


def assert_clean(study):
    results = estimate_file(study)
    assert_same_numbers(results, estimate(outcomes=["smokes", "bmi"]))
    return results


def test_question_text_under_the_header_is_left_out_and_becomes_the_label(tmp_path):
    study = write_study(tmp_path)
    WRITERS["qualtrics"](samples()[1], tmp_path / "b.csv")
    results = assert_clean(study)
    assert "2 rows of question text or tags" in said(results)
    assert results.labels.set_index("name").label["smokes"] == "What is your smokes,\nif any?"


DATA = "1,30,a\n2,41,b\n3,52,a\n4,63,b\n"


@pytest.mark.parametrize(
    ("head", "title"),
    [
        ("id,age,q\nResponse number,How old are you?,Pick one\n", "How old are you?"),
        ("Response number,How old are you?,Pick one\nid,age,q\n", "How old are you?"),
        ("id,age,q\n{'ImportId': 'a'},{'ImportId': 'b'},{'ImportId': 'c'}\n", ""),
        ("Respondent ID,age,q\n,Open-Ended Response,Response\n", "age"),
    ],
)
@pytest.mark.parametrize("names", [(), ("age", "q")])
def test_other_platforms_layouts(head, title, names):
    table = read(head + DATA, *names)
    assert cells(table, "age") == ["30", "41", "52", "63"] and table.columns["age"].title == title


def test_options_under_one_question_get_names():
    table = read("Respondent ID,Which do you use?,,\n,Radio,TV,Web\n1,Radio,,Web\n2,,TV,\n")
    assert cells(table, "Which do you use? - TV") == [None, "TV"]


@pytest.mark.parametrize("first", ["refused,refused,a", "x,NA,a", ",,b", "none,unknown,a", "0,refused,c"])
def test_a_respondent_is_never_taken_for_a_heading(first):
    table = read(f"id,age,q\n{first}\n{DATA}")
    assert table.row_count == 5 and not table.findings


def test_skip_rows_counts_as_a_spreadsheet_does(tmp_path):
    content = 'id,age,q\n"two\nlines",x,y\n\n' + DATA + "Exported today\n"
    assert cells(read(content, "age", skip_rows=[2, 8]), "age") == ["30", "41", "52", "63"]
    assert read("id,age,q\nNumber,Age,Pick\n" + DATA, "age", skip_rows=[]).row_count == 5
    with pytest.raises(InputError, match="row 9, but data has 8 rows"):
        read(content, "age", skip_rows=[9])
    with_headings(pd.DataFrame({"age": [30, 41]}), str.upper).to_excel(tmp_path / "a.xlsx", index=False)
    assert cells(read((tmp_path / "a.xlsx").read_bytes(), "age", skip_rows=[2]), "age") == ["30", "41"]


def test_a_zip_of_several_files_lists_them_and_member_chooses():
    content = zipped({"one.csv": "x\n1\n", "two.csv.gz": gzip.compress(b"x\n2\n")})
    with pytest.raises(InputError, match=r"several files \(one.csv, two.csv.gz\). Name one as member"):
        read(content, "x")
    assert cells(read(content, "x", member="two.csv.gz"), "x") == ["2"]
    with pytest.raises(InputError, match="truncated"):
        read(content[:-30], "x")
    with pytest.raises(InputError, match="member does not apply"):
        read("x\n1\n", "x", member="one.csv")


@pytest.mark.parametrize("name", ["labelled.rds", "labelled-text.rds", "two.rda"])
def test_files_that_r_wrote(name):
    """make.R, beside the files, has the values."""
    table = read((WRITTEN_BY_R / name).read_bytes(), **{"member": "d"} if name == "two.rda" else {})
    assert {name: cells(table, name) for name in table.columns} == {
        "id": ["1", "2", "3", "4"],
        "sex": ["M", "F", None, "M"],
        "town": ["Montréal", "Zürich", None, "NA"],
        "yes": ["TRUE", None, "FALSE", "TRUE"],
        "q": ["1", "2", None, None],
        "day": ["2026-03-01", None, "1969-12-31", "2026-03-04"],
        "at": ["2026-03-01 23:30:00", None, None, None],
    }
    q = table.columns["q"]
    assert (q.labels, q.title, q.declared_missing) == ({"1": "Yes", "2": "No", "9": "Refused"}, "Do you?", 1)
    assert table.columns["sex"].values.levels == ("M", "F")


def test_a_falling_sequence_from_r_is_whole():
    table = read((WRITTEN_BY_R / "falling.rds").read_bytes(), "rank")
    assert table.row_count == 5 and list(table.columns["rank"].values) == [5, 4, 3, 2, 1]


def test_an_rda_of_several_frames_lists_them():
    with pytest.raises(InputError, match=r"several data frames \(d, e\)"):
        read((WRITTEN_BY_R / "two.rda").read_bytes(), "id")
    with pytest.raises(InputError, match='"nested" holds lists'):
        read((WRITTEN_BY_R / "labelled.rds").read_bytes(), "nested")


@pytest.mark.parametrize("path", ["parts", "parts/*/*.parquet", "flat/part-*.parquet", "spark"])
def test_a_data_set_in_parts_is_read_whole(path, tmp_path):
    b = samples()[1]
    pq.write_to_dataset(pa.Table.from_pandas(b, preserve_index=False), tmp_path / "parts", partition_cols=["region"])
    for folder in ("flat", "spark"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "_SUCCESS").touch()
    for number, part in enumerate((b[:500], b[:0], b[500:])):
        part.to_parquet(tmp_path / "flat" / f"part-{number}.parquet")
        part.to_csv(tmp_path / "spark" / f"part-0000{number}-c000.csv", index=False)
    assert_clean(write_study(tmp_path, reading={"path": path}))
    first = find_source(tmp_path, path)
    assert find_source(Path(), first.location).sha256 == first.sha256


def test_deliveries_are_no_parts_and_the_choice_is_told(tmp_path):
    study = write_study(tmp_path, reading={"path": "part-2026-*.csv"})
    for month in (1, 2):
        samples()[1].to_csv(tmp_path / f"part-2026-0{month}.csv", index=False)
    assert "part-2026-02.csv is the newest of 2 matches" in said(assert_clean(study))


def test_a_parquet_page_with_a_bad_checksum_is_refused():
    content = io.BytesIO()
    options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table({"x": [1.5, 7.25, 9.0], "y": [1, 2, 3]}), content, **options)
    damaged = content.getvalue().replace(struct.pack("<d", 7.25), struct.pack("<d", 7.5))
    assert cells(read(damaged, "y"), "y") == ["1", "2", "3"]
    with pytest.raises(InputError, match="damaged Parquet"):
        read(damaged, "x")


def _workbook(kind, b, path, error):
    rows = [list(b), *b.astype(object).to_numpy().tolist()]
    faults = {(row, list(b).index("smokes")) for row in range(1, 6)}
    if kind == "ods":
        text = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p></table:table-cell>'
        failed = text.format('office:string-value="" calcext:value-type="error"', error)
        body = "".join(
            "<table:table-row>"
            + "".join(failed if (r, c) in faults else text.format("", cell) for c, cell in enumerate(own))
            + "</table:table-row>"
            for r, own in enumerate(rows)
        )
        content = f'<office:document-content><table:table table:name="a">{body}</table:table></office:document-content>'
        kind = "application/vnd.oasis.opendocument.spreadsheet"
        path.write_bytes(zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content}))
        return
    book = xlwt.Workbook() if kind == "xls" else xlsxwriter.Workbook(path)
    sheet = book.add_sheet("a") if kind == "xls" else book.add_worksheet()
    for r, own in enumerate(rows):
        for c, cell in enumerate(own):
            if (r, c) not in faults:
                sheet.write(r, c, cell)
            elif kind == "xls":
                sheet.row(r).set_cell_error(c, error.replace("#N/A", "#N/A!"))
            else:
                sheet.write_formula(r, c, "=Z1", value=error)
    book.save(str(path)) if kind == "xls" else book.close()


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize("error", ["#REF!", "#N/A"])
def test_error_cells_are_refused_only_in_a_column_in_use(kind, error, tmp_path):
    b = samples()[1]
    _workbook(kind, b, tmp_path / "book", error)

    def study(**outcomes):
        return write_study(tmp_path, outcomes=outcomes, reading={"path": "book"})

    told = surveyblend("preview", study(smokes={"family": "binomial"}), status=2).err
    assert "a spreadsheet's error in 5 rows (rows 1, 2, 3, 4, 5)" in told and told.count("error:") == 1
    assert_same_numbers(estimate_file(study(bmi={"family": "gaussian"})), estimate(outcomes=["bmi"]))
    declared = study(smokes={"family": "binomial", "nonprobability": {"missing_codes": [error]}})
    assert_same_numbers(estimate_file(declared), estimate(b=b.assign(smokes=b.smokes.mask(b.index < 5))))


def test_a_stray_byte_in_a_label_refuses_nothing(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 2.0], "town": ["Montréal", "Là"]})
    labels = {"column_labels": {"x": "QQg per litre"}, "variable_value_labels": {"x": {1: "QQg", 2: "déjà"}}}
    for write in (pyreadstat.write_sav, pyreadstat.write_dta):
        write(frame, tmp_path / "a", **labels)
        table = read((tmp_path / "a").read_bytes().replace(b"QQg", b"1\xb5g"))
        assert cells(table, "town") == ["Montréal", "Là"]
        assert table.columns["x"].labels == {"1": "1µg", "2": "déjà"}
    assert cells(read("town,note\nMontréal,a\n".encode() + b"Ottawa,\xb5g\n"), "town") == ["Montréal", "Ottawa"]


@pytest.mark.parametrize("version", [114, 117])
def test_utf_8_in_an_old_stata_file_is_one_level(version, tmp_path):
    towns = [name.encode(encoding).decode("latin-1") for name, encoding in (("Éire", "utf-8"), ("Éire", "latin-1"))]
    frame = pd.DataFrame({"town": [*towns, "Łódź".encode().decode("latin-1")]})
    frame.to_stata(tmp_path / "a.dta", version=version, write_index=False)
    assert cells(read((tmp_path / "a.dta").read_bytes()), "town") == ["Éire", "Éire", "Łódź"]


def test_unused_columns_may_share_a_name_and_a_cell_may_be_long():
    assert cells(read("x,Other,Other\n1,a,b\n", "x"), "x") == ["1"]
    assert list(read("x,Other,Other\n1,a,b\n").columns) == ["x"]
    for length in (140_000, 5_000_000):
        table = read('x,note\n1,"' + "a" * length + '\n"\n2,b\n', "x")
        assert cells(table, "x") == ["1", "2"]


def test_the_new_readers_have_the_size_limits(monkeypatch, tmp_path):
    bomb = b"x\n" + b"1\n" * 2**20
    monkeypatch.setattr(limits, "EXPANSION_FLOOR", 1000)
    for content in (zipped({"a.csv": bomb}), bz2.compress(bomb), zipped({"a.csv.gz": gzip.compress(bomb)})):
        with pytest.raises(InputError, match="decompressed bytes"):
            read(content, "x")
    sequence = gzip.decompress((WRITTEN_BY_R / "labelled.rds").read_bytes())
    with pytest.raises(InputError, match="over the limit"):
        read(sequence.replace(struct.pack(">3d", 4, 1, 1), struct.pack(">3d", 2e9, 1, 1)), "id")
    monkeypatch.setattr(limits, "ROWS", 3)
    rdata.write_rds(tmp_path / "a.rds", pd.DataFrame({"x": np.arange(4.0)}))
    for content in ((tmp_path / "a.rds").read_bytes(), zipped({"part-0.csv": "x\n1\n2\n", "part-1.csv": "x\n3\n4\n"})):
        with pytest.raises(InputError, match=": 4 is over the limit"):
            read(content, "x")


def _seeds():
    yield gzip.decompress((WRITTEN_BY_R / "labelled.rds").read_bytes())
    yield bz2.decompress((WRITTEN_BY_R / "two.rda").read_bytes())
    yield zipped({"r=1/part-0.csv": "id,q\n1,2\n", "r=2/part-1.csv": "id,q\n3,4\n"})
    yield b'id,age,q\nNumber,"Age,\nin years",Pick\n{"ImportId":"a"},{"ImportId":"b"},\n' + DATA.encode()
    yield b'Respondent ID,q,,t\n,Radio,TV,Response\n1,"1,2",(5) x,3/14/2026 1:00 PM\n2,"2,3",10 - y,4/1/2026\n3,1,2,\n'


@pytest.mark.parametrize("seed", range(5))
def test_damaged_files_are_read_or_refused_and_never_crash(seed):
    rng, whole, refused = np.random.default_rng(seed), list(_seeds())[seed], 0
    for _ in range(400):
        content = bytearray(whole)
        for at in rng.integers(len(whole), size=rng.integers(1, 4)):
            content[at : at + rng.integers(3)] = rng.choice([0, 1, 10, 34, 44, 49, 127, 255], rng.integers(3)).tolist()
        try:
            table = read(bytes(content), **{"member": "d"} if seed == 1 else {})
            assert all(len(column.values) == table.row_count for column in table.columns.values())
            assert draft_study([table, table], ["a", "b"])
        except InputError:
            refused += 1
    assert 0 < refused < 400


def test_select_all_cells_are_never_decimals(tmp_path):
    rng, (a, b) = np.random.default_rng(1), samples()
    a, b = (each.assign(q=rng.choice(["1", "2", "3", "1,2", "2,3", "1,3"], len(each))) for each in (a, b))

    def study(expression):
        origin = {"expression": expression}
        outcomes = {"radio": {"family": "binomial", "probability": origin, "nonprobability": origin}}
        return write_study(tmp_path, a, b, outcomes=outcomes)

    found = row(estimate_file(study("has(q, 1)")).estimates, "Hajek").estimate
    assert found == pytest.approx(np.average(a.q.str.contains("1"), weights=a.weight))
    for expression in ("q == 1", "q in [1, 2]", "q > 1"):
        assert "Use has(column, choice)" in surveyblend("preview", study(expression), status=2).err


@pytest.mark.parametrize(
    ("values", "lists"),
    [
        ("1|2|1,2", True),
        ("1|2,1|3,2|3|2", True),
        ("1|1,2,10|NA", True),
        ("1 2|2|3", True),
        ("1|1,5|2,5|5", False),
        ("0,4|1,2|2", False),
        ("1,2|2,2|1", False),
        ("1,25|1,75|2", False),
        ("1,2|17,9|3", False),
        ("1 234|12|999", False),
    ],
)
def test_lists_are_told_from_decimal_commas(values, lists):
    assert read("x;y\n" + "".join(f"{each};a\n" for each in values.split("|")), "x").columns["x"].is_select_all == lists
