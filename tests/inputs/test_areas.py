"""The keys `[multilevel]` and `[areas]`, the file of areas, and the file of shapes."""

import json

import numpy as np
import pandas as pd
import pytest

from support import small_areas
from support.small_areas import AREAS, estimate, figures, samples, square_shapes
from surveyblend import InputError

NUMBERS = ["estimate", "se"]


def with_area_file(folder, table, name="own.csv", areas=None, **settings):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / name, index=False)
    return estimate(folder, areas={"by": "area", "path": str(folder / name)} | (areas or {}), **settings)


def with_shapes(folder, shapes, **settings):
    (folder / "shapes.geojson").write_text(shapes if isinstance(shapes, str) else json.dumps(shapes))
    return with_area_file(folder, small_areas.areas(), areas={"shapes": str(folder / "shapes.geojson")}, **settings)


def warning_codes(results):
    return set(results.findings.query("severity == 'warning'").code)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"waves": {"variable": "age"}}, "no term for time"),
        ({"outcomes": {"bmi": {"family": "gaussian", "quantiles": [0.5]}}}, "models means and not whole distributions"),
        ({"probability": None, "population": {"margins": "margins.csv"}}, "margins do not say how many people"),
        ({"multilevel": None, "nonprobability": {"source": "sex"}}, "source applies only together with"),
        ({"inference": {"headline": "Multilevel"}}, "Add .multilevel., which makes it the headline"),
        ({"outcomes": {"bmi": {"family": "gaussian", "per": "visits"}, "visits": {"family": "poisson"}}}, "a ratio"),
        ({"areas": {"by": "area"}}, "areas needs path"),
        ({"multilevel": {"terms": "age + bmi"}}, 'names "bmi", which cells.csv lacks'),
        ({"multilevel": {"terms": "age + smokes"}}, "smokes"),
        ({"multilevel": {"terms": "age + povrety"}}, "povrety"),
        ({"nonprobability": {"source": "vendor"}}, "vendor"),
        ({"variables": {"poverty": {"type": "numeric", "ordered": True}}}, "ordered is for categories"),
    ],
)
def test_a_study_that_the_model_cannot_serve_is_refused_with_the_reason(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        estimate(tmp_path, **settings)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda areas: areas.iloc[1:], "an area that own.csv does not list"),
        (lambda areas: areas.iloc[:-1], "cells.csv.*an area that own.csv does not list"),
        (lambda areas: pd.concat([areas, areas.head(1)]), "an area has more than one row"),
        (lambda areas: areas.assign(poverty=areas.poverty.mask(areas.index == 3)), "own.csv.*poverty.*missing"),
        (lambda areas: areas.rename(columns={"area": "code"}), 'has no column "area", which areas.by names'),
        (lambda areas: areas.assign(smokes=0.3), '"smokes", which is also an outcome'),
    ],
)
def test_a_faulty_file_of_areas_is_refused_with_the_cause(tmp_path, spoil, words):
    with pytest.raises(InputError, match=words):
        with_area_file(tmp_path, spoil(small_areas.areas()))


def test_a_sound_study_has_its_areas_validated_and_gets_no_warning(tmp_path):
    results = with_shapes(tmp_path, square_shapes(AREAS))
    assert warning_codes(results) == set()
    checks = results.validation[results.validation.place.str.startswith("own.csv")]
    assert set(checks.column) == {"area", "region", "poverty"} and checks.passed.all()


def test_a_numeric_area_variable_with_a_stray_word_is_warned_of(tmp_path):
    areas = small_areas.areas()
    areas["poverty"] = ["(0.5)", *areas.poverty[1:]]
    assert warning_codes(with_area_file(tmp_path, areas)) == {"area_variable_is_mixed"}
    with pytest.raises(InputError, match="not a number in 1 row"):
        with_area_file(tmp_path, areas, variables={"poverty": {"type": "numeric"}})


def test_the_files_order_and_a_column_of_names_change_nothing(tmp_path):
    areas = small_areas.areas()
    named = areas.assign(name="The " + areas.area, year=2020).iloc[::-1]
    plain, changed = (with_area_file(tmp_path, table).headline for table in (areas, named))
    np.testing.assert_allclose(changed[NUMBERS], plain[NUMBERS], rtol=1e-6)


def test_an_area_variable_is_the_same_as_a_column_of_both_samples(tmp_path):
    settings = {"cells": False, "multilevel": {"terms": "age + sex + poverty + region + area"}}
    joined = [sample.merge(small_areas.areas(), how="left") for sample in samples()]
    by_columns = estimate(tmp_path, *joined, areas=None, **settings).headline
    np.testing.assert_allclose(estimate(tmp_path, **settings).headline[NUMBERS], by_columns[NUMBERS], rtol=1e-9)


def test_what_is_known_of_an_area_improves_its_figure(tmp_path):
    true_values = small_areas.truth("smokes", "area")
    informed, bare = (
        (figures(with_area_file(tmp_path, small_areas.areas()[columns])).estimate - true_values).dropna().abs()
        for columns in (["area", "region", "poverty"], ["area", "region"])
    )
    assert informed.mean() < bare.mean()


def test_cells_that_lack_a_variable_are_warned_of(tmp_path):
    a, b = (sample.assign(phone=np.where(sample.index % 2, "yes", "no")) for sample in samples())
    in_model = estimate(tmp_path, a, b, models={"selection": "age + sex + phone"})
    assert "multilevel_leaves_out_terms" in warning_codes(in_model) and "phone" not in set(in_model.terms.term)
    in_domains = estimate(tmp_path, a, b, domains=[{"by": "phone"}])
    assert "multilevel_ignores_cells" in warning_codes(in_domains)
    assert figures(in_domains).estimate.notna().all()


def test_a_level_that_a_sample_lacks_does_not_stop_the_model(tmp_path):
    a, b = samples()
    rows = figures(estimate(tmp_path, a, b[b.age != "65+"], domains=[{"by": "age"}]))
    assert rows.ci_low["age=65+"] < small_areas.truth("smokes", "age")["age=65+"] < rows.ci_high["age=65+"]
    rows = figures(estimate(tmp_path, models={"selection": "age + sex + area"}))
    assert set(rows.estimator) == {"Multilevel"}


def test_the_map_colours_each_area_that_has_a_shape(tmp_path):
    results = with_shapes(tmp_path, square_shapes([*AREAS[2:], "elsewhere"]))
    message = results.findings.set_index("code").message["area_without_shape"]
    assert "2 areas" in message and "area=A00, area=A01" in message
    maps = [axes for axes in results.map().axes if axes.collections or axes.patches]
    assert len(maps) == 2


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ("not json", "is not a GeoJSON FeatureCollection"),
        ({"type": "Topology", "objects": {}}, "is not a GeoJSON FeatureCollection"),
        (json.dumps(square_shapes(AREAS)).replace('"area"', '"code"'), "Its properties are: code"),
        (json.dumps(square_shapes(AREAS)).replace("[1, 1]", "[NaN, 1]"), "is not a GeoJSON FeatureCollection"),
        (square_shapes(["x", "y"]), "No shape in shapes.geojson has the name of an area"),
    ],
    ids=["text", "topojson", "property", "nan", "names"],
)
def test_a_faulty_file_of_shapes_is_refused_with_the_cause(tmp_path, shapes, words):
    with pytest.raises(InputError, match=words):
        with_shapes(tmp_path, shapes)


def test_a_map_needs_shapes_and_areas_that_are_domains(tmp_path):
    with pytest.raises(InputError, match="Give a GeoJSON file in areas"):
        estimate(tmp_path).map()
    with pytest.raises(InputError, match=r'Add \[\[domains\]\] with by = "area"'):
        with_shapes(tmp_path, square_shapes(AREAS), domains=[{"by": "sex"}])
