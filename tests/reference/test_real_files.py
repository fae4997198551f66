"""Files written by SPSS, Stata and SAS themselves, and the jobs data saved in every way."""

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.formats import WRITERS
from support.shared import DATA, needs_shared, reference
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import read_source
from surveyblend.inputs.readers.table import Wanted
from surveyblend.inputs.study.keys import Sample

pytestmark = needs_shared


def read(name, catalog=None):
    catalog = catalog and read_source(DATA / "formats" / catalog)
    return read_table(read_source(DATA / "formats" / name), Sample(), Wanted(everything=True), catalog)


@pytest.mark.parametrize("suffix", ["sav", "zsav", "dta", "sas7bdat", "xpt"])
def test_same_values_as_the_csv(suffix):
    table, expected = read(f"sample.{suffix}"), pd.read_csv(DATA / "formats" / "sample.csv")
    np.testing.assert_allclose(
        [table.find(name).numbers() for name in ("mynum", "myord")], expected[["mynum", "myord"]].T
    )
    assert table.find("mychar").values.levels == tuple(expected.mychar)


def test_declared_and_tagged_missing_codes():
    table, expected = (
        read("sample_missing.sav"),
        pd.read_csv(DATA / "formats" / "sample_missing.csv", na_values="#NULL!"),
    )
    for name in ("mynum", "mylabl", "myord"):
        np.testing.assert_allclose(table.find(name).numbers(), expected[name])
    assert table.find("mynum").declared_missing == 2
    assert read("missing_char.sav").find("mychar").values.levels == ("a",)
    for name, tagged in (("missing_test.dta", 6), ("missing_test.sas7bdat", 7)):
        columns = list(read(name).columns.values())
        assert sum(column.declared_missing for column in columns) == tagged
        np.testing.assert_array_equal([column.numbers()[0] for column in columns], [np.nan] * 8 + [1])


def test_labels_from_a_sas_catalog():
    assert read("test_data_linux.sas7bdat", "test_formats_linux.sas7bcat").find("SEXA").labels == {
        "1": "Male",
        "2": "Female",
    }


@pytest.mark.parametrize("way", WRITERS)
def test_jobs_saved_in_every_way(way, tmp_path):
    study = {
        "probability": {"path": tmp_path / "probability.dat", "weight": "weight", "strata": "size"},
        "nonprobability": {"path": tmp_path / "nonprobability.dat"},
        "outcomes": {"single_shift": {"family": "binomial", "probability": False}},
        "models": {"selection": "region + private + nace + size"},
    }
    for side in ("probability", "nonprobability"):
        # One file keeps its leading zeros, and the other has lost them, as in a spreadsheet.
        frame = pd.read_csv(DATA / "jobs" / f"{side}.csv", dtype={"region": str if side == "probability" else int})
        WRITERS[way](frame, study[side]["path"])
    found = surveyblend.estimate(study).estimates.set_index("estimator")
    for name in ("PL2", "KH2"):
        expected = reference("jobs")["second_implementation"]["all, binomial"][name]
        assert found.loc[name, ["estimate", "se"]].to_dict() == pytest.approx(expected, abs=1e-9)
