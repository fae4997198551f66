"""Population cells, margins, domain sizes, `population_size` and Sample A's weights must tell of one population."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.census import REGIONS, census, codes, estimate_with, message, saved, with_total
from support.generated import SIZE, estimate, row, samples, write_study

TENURE = {"own": 0.57, "rent": 0.31, "free": 0.12}
ROUND_SHARES = {"own": 0.5, "rent": 0.3, "free": 0.2}
COUNTIES = dict(zip("abcdefghijklmnopqrst", np.linspace(1, 3, 20), strict=True))
ABOUT_TOTALS = {
    "rows_counted_again",
    "table_may_count_twice",
    "table_out_of_scale",
    "table_level_not_sampled",
    "margins_disagree",
    "sizes_differ_from_population_size",
    "sizes_differ_from_table",
    "sizes_differ_from_weights",
}
beside_a_or_not = pytest.mark.parametrize("beside_a", [False, True])


def total_of(results):
    return row(results.totals)


def advised_keep(text):
    return tomllib.loads(re.search(r"population\.keep = '[^']*'", text)[0])["population"]


def two_years(column="year", levels=(2020, 2021)):
    earlier = census(seed=1, size=59_000).assign(**{column: levels[0]})
    return pd.concat([earlier, census().assign(**{column: levels[1]})])


def in_constant_shares(shares):
    cells = census(size=SIZE // 100)
    return pd.concat(
        cells.assign(tenure=level, count=cells["count"] * round(100 * share)) for level, share in shares.items()
    )


def grand_total(**levels):
    return pd.concat([census(), pd.DataFrame([levels | {"count": SIZE}])])


def with_measures(cells):
    return cells.assign(
        line=range(len(cells)), percent=cells["count"] / 600, flag=np.where(cells["count"] < 2000, "E", "")
    )


def county_totals():
    cells = census(tenure=TENURE)
    cells["county"] = cells.pop("tenure") + " " + cells.region
    totals = cells.groupby(["sex", "region"], as_index=False)["count"].sum()
    return pd.concat([cells, totals.assign(county=totals.region)])


FINER = census(tenure=TENURE)
COUNTED_AGAIN = {
    "Total in an unused column": with_total(FINER, "tenure"),
    "Total in a used column": with_total(census(), "region"),
    "a total of two levels": with_total(census(), "sex", "Both sexes"),
    "a word of another language": with_total(in_constant_shares(TENURE), "tenure", "Insgesamt"),
    "a name that says nothing": with_total(FINER, "tenure", "Freedonia"),
    "a code in a used column": with_total(FINER, "region", "00"),
    "a blank level": with_total(FINER, "tenure", None),
    "a blank level in a used column": with_total(census(), "sex", None),
    "totals in every column": with_total(with_total(with_total(FINER, "tenure"), "region", "All"), "sex", None),
    "a grand total alone": grand_total(sex="Total", region="Total"),
    "a blank grand total": grand_total(),
    "a subtotal": with_total(FINER, "tenure", "paying", ["own", "rent"]),
    "a subtotal and a total": with_total(with_total(FINER, "tenure"), "tenure", "paying", ["own", "rent"]),
    "a subtotal in a used column": with_total(FINER, "region", "mainland", ["east", "south"]),
    "a subtotal among many": with_total(census(county=COUNTIES), "county", "coast", list("pqrst")),
    "a subtotal far from its parts": with_total(
        census(county=COUNTIES, age=dict.fromkeys("wxyz", 1)), "county", "coast", list("bkr")
    ),
    "each region above its counties": county_totals(),
    "a code named in another column": with_total(in_constant_shares(TENURE), "tenure", "9").assign(
        label=lambda cells: cells.tenure.replace("9", "Total")
    ),
    "percentages and footnotes": with_measures(with_total(FINER, "tenure")),
    "the table twice": pd.concat([census()] * 2),
    "the table thrice, numbered": with_measures(pd.concat([FINER] * 3)),
    "the table and its totals twice": pd.concat([with_total(FINER, "tenure")] * 2),
}


@beside_a_or_not
@pytest.mark.parametrize("case", COUNTED_AGAIN)
def test_cells_that_count_people_again_give_the_clean_figures(tmp_path, case, beside_a):
    results = estimate_with({"cells": saved(tmp_path, COUNTED_AGAIN[case])}, beside_a)
    assert total_of(results)["size"] == SIZE
    assert codes(results) & ABOUT_TOTALS == {"rows_counted_again"}
    assert results.validation.query("not passed").against.tolist() == ["rows that repeat or add up other rows"]


def test_totals_leave_every_estimate_as_it_is_and_are_named_by_row(tmp_path):
    settings = {"domains": [{"by": "region"}]}
    clean = estimate_with({"cells": saved(tmp_path, FINER)}, **settings)
    results = estimate_with({"cells": saved(tmp_path, with_total(FINER, "region"))}, **settings)
    pd.testing.assert_frame_equal(results.totals, clean.totals)
    assert 'over "region", in 6 rows (rows 19, 20, 21' in message(results, "rows_counted_again")


def test_rounded_totals_are_found(tmp_path):
    cells = with_total(census(county=COUNTIES, tenure=TENURE), "county", "Freedonia")
    cells["count"] = (cells["count"] / 5).round() * 5
    results = estimate_with({"cells": saved(tmp_path, cells)})
    assert total_of(results)["size"] == cells.query("county != 'Freedonia'")["count"].sum()


def test_a_total_among_numbers_leaves_the_variable_numeric(tmp_path):
    cells = census(age=dict.fromkeys(range(18, 81, 2), 1))
    models = {"selection": "sex + age"}
    clean = estimate_with({"cells": saved(tmp_path, cells)}, models=models)
    results = estimate_with({"cells": saved(tmp_path, with_total(cells, "age"))}, models=models)
    assert total_of(results).estimate == pytest.approx(total_of(clean).estimate)


@pytest.mark.parametrize("keep", ["region != 'Total'", "region in ['east', 'north', 'south']"])
def test_a_study_that_already_leaves_the_totals_out_keeps_its_numbers(tmp_path, keep):
    results = estimate_with({"cells": saved(tmp_path, with_total(census(), "region"))}, keep=keep)
    assert total_of(results)["size"] == SIZE and "comparison_with_absent_level" not in codes(results)


CLEAN = {
    "just the study's columns": census(),
    "finer": FINER,
    "finer by two equal halves": census(partner={"yes": 0.5, "no": 0.5}),
    "finer by year of birth": census(birth_year={1980: 1, 1981: 1, 1982: 1}),
    "finer by many": census(county=COUNTIES, tenure=TENURE),
    "a level that is not stated": census(tenure={"own": 0.6, "rent": 0.3, "": 0.1}),
    "a level called both": census(parents={"both": 0.7, "one": 0.2, "none": 0.1}),
    "one year": census().assign(year=2021, nationality="Total"),
    "a column lost": FINER.drop(columns="tenure"),
    "percentages and footnotes": with_measures(FINER),
    "a row a person": census(size=SIZE // 10).pipe(
        lambda cells: cells.loc[cells.index.repeat(cells["count"])].assign(count=10)
    ),
}


@beside_a_or_not
@pytest.mark.parametrize("case", CLEAN)
def test_a_finer_table_is_summed_in_silence(tmp_path, case, beside_a):
    results = estimate_with({"cells": saved(tmp_path, CLEAN[case])}, beside_a)
    assert total_of(results)["size"] == SIZE and not codes(results) & ABOUT_TOTALS
    assert results.validation.passed.all()


def test_a_level_that_holds_exactly_half_is_never_left_out(tmp_path):
    population = {"cells": saved(tmp_path, in_constant_shares(ROUND_SHARES))}
    alone = estimate_with(population)
    assert total_of(alone)["size"] == SIZE and '"own" equals the sum' in message(alone, "table_may_count_twice")
    for confirmed in (estimate_with(population, beside_a=True), estimate_with(population, population_size=SIZE)):
        assert total_of(confirmed)["size"] == SIZE and not codes(confirmed) & ABOUT_TOTALS


SUSPECT = {
    "two years": two_years(),
    "two dates": two_years("ref", ("2020-07-01", "2021-07-01")),
    "two years with totals": with_total(two_years(), "region"),
    "two copies by source": pd.concat([census().assign(source="a"), census().assign(source="b")]),
    "an unnamed total in constant shares": with_total(in_constant_shares(TENURE), "tenure", "Freedonia"),
    "a total of more than is listed": with_total(FINER, "tenure").query("tenure != 'rent'"),
}


@beside_a_or_not
@pytest.mark.parametrize("case", SUSPECT)
def test_a_doubtful_table_is_flagged_and_the_advice_mends_it(tmp_path, case, beside_a):
    population = {"cells": saved(tmp_path, SUSPECT[case])}
    results = estimate_with(population, beside_a)
    assert total_of(results).reliability != "show" and "size_doubtful" in total_of(results).caution_codes

    mended = estimate_with(population | advised_keep(message(results, "table_may_count_twice")), beside_a)
    assert total_of(mended)["size"] == SIZE and "table_may_count_twice" not in codes(mended)


@pytest.mark.parametrize("design", [{}, {"rescale_weights": True}, {"rake": True}])
def test_the_weights_expose_layers_that_have_no_telling_name(tmp_path, design):
    results = estimate_with({"cells": saved(tmp_path, two_years("variant", ("high", "low")))}, True, design=design)
    assert 'the column "variant" (high, low)' in message(results, "table_may_count_twice")


def test_two_years_beside_population_size_are_refused_with_the_cause(tmp_path):
    with pytest.raises(surveyblend.InputError, match=r"counts 119,000.*population.keep = 'year == 2021'"):
        estimate_with({"cells": saved(tmp_path, two_years())}, population_size=SIZE)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (two_years().drop(columns="year"), "Each cell has 2 rows"),
        (pd.concat([census(), census()[4:]]), r"come again in 2 rows \(rows 7, 8\)"),
    ],
)
def test_repeats_that_may_be_meant_are_flagged(tmp_path, cells, cause):
    assert re.search(cause, message(estimate_with({"cells": saved(tmp_path, cells)}), "table_may_count_twice"))


def test_cells_by_wave_serve_each_wave_in_place_of_sample_a_and_are_refused_beside_it(tmp_path):
    a, b = samples()
    a, b = (pd.concat([sample.assign(year=2020), sample.assign(year=2021)]) for sample in (a, b))
    study = {
        "population": {"cells": saved(tmp_path, two_years())},
        "outcomes": {"smokes": {"family": "binomial"}},
        "models": {"selection": "sex + region"},
        "waves": {"variable": "year"},
    }
    with pytest.warns(surveyblend.SurveyblendWarning):
        results = surveyblend.estimate(study, nonprobability=b)
    assert results.totals["size"].tolist() == [59_000, SIZE] and not codes(results) & ABOUT_TOTALS
    with pytest.raises(surveyblend.InputError, match=r"population.keep = 'year == 2021'"):
        surveyblend.estimate(study | {"probability": {"weight": "weight"}}, probability=a, nonprobability=b)


@pytest.mark.parametrize(
    "settings",
    [{}, {"population_size": SIZE}, {"beside_a": True}, {"beside_a": True, "design": {"rescale_weights": True}}],
)
def test_a_table_in_thousands_is_refused_for_that(tmp_path, settings):
    cells = census().assign(count=lambda cells: cells["count"] / 1000)
    with pytest.raises(surveyblend.InputError, match="in thousands"):
        estimate_with({"cells": saved(tmp_path, cells)}, **settings)


def test_a_table_that_is_small_beside_sample_b_is_flagged(tmp_path):
    population = {"cells": saved(tmp_path, census(size=5000))}
    assert "thousands" in message(estimate_with(population), "table_out_of_scale")
    assert not codes(estimate_with(population, population_size=5000)) & ABOUT_TOTALS


def test_a_large_level_that_no_sample_has_is_flagged(tmp_path):
    cells = census(region=REGIONS | {"abroad": 0.1})
    results = estimate_with({"cells": saved(tmp_path, cells)}, beside_a=True)
    assert '"abroad" (9%)' in message(results, "table_level_not_sampled")


def test_population_keep_must_leave_a_row(tmp_path):
    with pytest.raises(surveyblend.InputError, match=r"no row meets population.keep"):
        estimate_with({"cells": saved(tmp_path, two_years()), "keep": "year == 1999"})


SEX = [("sex", "F", 31000), ("sex", "M", 29000)]
REGION = [("region", "east", 9000), ("region", "north", 21000), ("region", "south", 30000)]
JOINT = [
    ("sex:region", f"{sex}:{region}", count * share / SIZE) for _, sex, count in SEX for _, region, share in REGION
]


def margins(folder, rows):
    return {"margins": saved(folder, pd.DataFrame(rows, columns=["variable", "level", "count"]))}


@beside_a_or_not
@pytest.mark.parametrize(
    "totals",
    [
        [("sex", "Total", SIZE), ("region", "Total", SIZE)],
        [("sex", "Personen", SIZE)],
        [("region", None, SIZE)],
        [*JOINT, ("sex:region", "Total", SIZE)],
        [*JOINT, ("sex:region", "F:Total", 31000), ("sex:region", "M:Total", 29000)],
    ],
)
def test_totals_in_margins_are_left_out(tmp_path, totals, beside_a):
    clean = estimate_with(margins(tmp_path, SEX + REGION), beside_a)
    results = estimate_with(margins(tmp_path, SEX + REGION + totals), beside_a)
    assert total_of(results)["size"] == SIZE and total_of(results).estimate == pytest.approx(total_of(clean).estimate)
    assert codes(results) & ABOUT_TOTALS == {"rows_counted_again"}
    assert not codes(clean) & ABOUT_TOTALS  # though the south is exactly the sum of the others


def test_margins_of_two_years_need_population_keep(tmp_path):
    one_year = pd.DataFrame(SEX + REGION, columns=["variable", "level", "count"])
    population = {
        "margins": saved(tmp_path, pd.concat([one_year.assign(year=2020, count=7), one_year.assign(year=2021)]))
    }
    with pytest.raises(surveyblend.InputError, match=r"choose one with population.keep"):
        estimate_with(population)
    assert total_of(estimate_with(population | {"keep": "year == 2021"}))["size"] == SIZE


def test_a_joint_margin_must_agree_with_the_simple_ones(tmp_path):
    results = estimate_with(margins(tmp_path, [("sex", "F", 29000), ("sex", "M", 31000), *JOINT]), beside_a=True)
    assert 'sex and sex:region count "F", "M" differently' in message(results, "margins_disagree")


def by_region(folder, sizes):
    table = pd.DataFrame({"region": list(sizes), "size": list(sizes.values())})
    return [{"by": "region", "sizes": saved(folder, table, "sizes.csv")}]


def true_sizes(factor=1):
    return {region: share * SIZE * factor for region, share in REGIONS.items()}


@pytest.mark.parametrize(("factor", "total"), [(1.27, "76,200"), (0.001, "60")])
def test_sizes_that_cannot_be_the_populations_are_refused(tmp_path, factor, total):
    with pytest.raises(surveyblend.InputError, match=f"sizes total {total}, but population_size is 60,000"):
        estimate(population_size=SIZE, domains=by_region(tmp_path, true_sizes(factor)))


def test_one_size_above_the_populations_is_refused():
    with pytest.raises(surveyblend.InputError, match=r"domains\[1\].size: .* 70,000"):
        estimate(population_size=SIZE, domains=[{"where": "age > 50", "size": 70_000}])


@pytest.mark.parametrize("factor", [1.03, 0.8])
def test_sizes_that_miss_the_populations_are_flagged(tmp_path, factor):
    results = estimate(population_size=SIZE, domains=by_region(tmp_path, true_sizes(factor)))
    assert "sizes_differ_from_population_size" in codes(results) and "show" not in set(results.totals.reliability)


def test_sizes_of_separate_entries_are_added_up_unless_they_overlap():
    domains = [{"where": "age > 50", "size": 35_000}, {"where": "age <= 50", "size": 35_000}]
    assert "70,000" in message(estimate(population_size=SIZE, domains=domains), "sizes_differ_from_population_size")
    domains = [{"where": "age > 40", "size": 38_700}, {"where": "age <= 60", "size": 40_600}]
    assert not codes(estimate(population_size=SIZE, domains=domains)) & ABOUT_TOTALS


def test_sizes_are_held_against_the_weights(tmp_path):
    too_large = estimate(domains=by_region(tmp_path, true_sizes(1.27)))
    assert "all of region (76,200 against" in message(too_large, "sizes_differ_from_weights")
    swapped = estimate(
        population_size=SIZE, domains=by_region(tmp_path, {"east": 9000, "north": 30000, "south": 21000})
    )
    assert "region=" in message(swapped, "sizes_differ_from_weights")


@beside_a_or_not
def test_sizes_are_held_against_the_table(tmp_path, beside_a):
    population = {"cells": saved(tmp_path, census())}
    domains = by_region(tmp_path, {"east": 11000, "north": 21000, "south": 28000})
    assert "east (11,000 against" in message(
        estimate_with(population, beside_a, domains=domains), "sizes_differ_from_table"
    )
    assert not codes(estimate_with(population, beside_a, domains=by_region(tmp_path, true_sizes()))) & ABOUT_TOTALS


@pytest.mark.parametrize("name", ["Total", "Freedonia", None])
def test_a_total_among_sizes_is_no_domain(tmp_path, name):
    results = estimate(population_size=SIZE, domains=by_region(tmp_path, true_sizes() | {name: SIZE}))
    assert results.totals["size"].tolist() == [SIZE, 9000, 21000, 30000]
    assert codes(results) & ABOUT_TOTALS == {"rows_counted_again"}


def test_sizes_may_list_domains_that_keep_leaves_out(tmp_path):
    results = estimate(population_size=51_000, keep="region != 'east'", domains=by_region(tmp_path, true_sizes()))
    assert not codes(results) & ABOUT_TOTALS


def test_great_expectations_gives_the_same_verdicts_and_words(tmp_path):
    from surveyblend.expectations.suites import judge_with_expectations
    from surveyblend.inputs.readers.sources import read_sources
    from surveyblend.inputs.reading_samples import read_samples
    from surveyblend.inputs.study.loading import load_study
    from surveyblend.inputs.validation_rules import judge_directly
    from surveyblend.validation import inspect

    population = {"cells": saved(tmp_path, with_total(two_years(), "region"))}
    study_file = load_study(write_study(tmp_path, population=population, domains=by_region(tmp_path, true_sizes())))
    read = read_samples(study_file.study, read_sources(study_file.study, study_file.folder), {})
    direct, by_library = (inspect(read, judge) for judge in (judge_directly, judge_with_expectations))

    assert by_library.findings == direct.findings
    assert [verdict.passed for verdict in by_library.verdicts] == [verdict.passed for verdict in direct.verdicts]
    assert sum(not verdict.passed for verdict in by_library.verdicts) == 5
    assert {verdict.applied_by for verdict in by_library.verdicts} == {"great_expectations"}
