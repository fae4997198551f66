"""A Sample A that repeats people, stacks imputed copies or survey years, or has weights on two scales."""

import numpy as np
import pandas as pd
import pytest

from support import design_cases
from support.clean_designs import clean_study, design_warnings
from support.generated import SIZE, assert_same_numbers, estimate, row, said, samples, study
from support.shared import DATA, needs_shared
from surveyblend import InputError

NO_DESIGN = {"strata": None, "clusters": None}


def warned(a, b=None, **settings):
    """Return the messages of the warnings about Sample A's design, by code."""
    return design_warnings(study(**settings), a, samples()[1] if b is None else b)


def unclustered():
    a = samples()[0].drop(columns=["psu", "stratum"])
    return a.assign(weight=a.weight * np.random.default_rng(0).lognormal(0, 0.2, len(a)))


def imputed_copies(a, count=5, share=0.3, imputed=("smokes",)):
    """Return copies of `a` end to end, in which the same rows have values drawn anew."""
    rng = np.random.default_rng(5)
    is_gap = {name: rng.random(len(a)) < share for name in imputed}
    copies = []
    for number in range(1, count + 1):
        filled = {name: a[name].mask(is_gap[name], rng.choice(a[name], len(a))) for name in imputed}
        copies.append(a.assign(id=np.arange(len(a)), implicate=number, **filled))
    return pd.concat(copies, ignore_index=True)


COLUMNS = {
    "named": lambda a: a,
    "other names": lambda a: a.rename(columns={"id": "YY1", "implicate": "draw"}),
    "id alone": lambda a: a.drop(columns="implicate"),
    "number alone": lambda a: a.drop(columns="id"),
    "neither": lambda a: a.drop(columns=["id", "implicate"]),
    "neither, shuffled": lambda a: a.drop(columns=["id", "implicate"]).sample(frac=1, random_state=1),
}


@pytest.mark.parametrize("divisor", [1, 5])
@pytest.mark.parametrize("columns", COLUMNS)
@pytest.mark.parametrize("clustered", [False, True])
def test_imputed_copies_are_noticed(columns, divisor, clustered):
    a = COLUMNS[columns](imputed_copies(samples()[0] if clustered else unclustered()))
    messages = warned(a.assign(weight=a.weight / divisor), design={} if clustered else NO_DESIGN)
    assert list(messages) == ["stacked_copies"]
    assert all(words in messages["stacked_copies"] for words in ("5 copies", "not supported", "Rubin's rules"))


@pytest.mark.parametrize(("count", "share"), [(2, 0.3), (3, 0), (5, 1), (10, 0.5), (20, 0.2)])
@pytest.mark.parametrize("equal_weights", [False, True])
def test_copies_show_without_any_column_however_many_and_however_coarse(count, share, equal_weights):
    a, b = (
        sample.assign(age=(sample.age // 21).astype(int).astype(str) + "x") for sample in (unclustered(), samples()[1])
    )
    a = COLUMNS["neither, shuffled"](imputed_copies(a.assign(weight=100) if equal_weights else a, count, share))
    assert f"{count} copies" in warned(a, b, design=NO_DESIGN)["stacked_copies"]


def test_copies_show_when_covariates_are_imputed_too():
    a = imputed_copies(unclustered(), share=0.15, imputed=("smokes", "age", "region"))
    assert "YY1" in warned(COLUMNS["other names"](a), design=NO_DESIGN)["stacked_copies"]
    assert "imputed copies" in warned(COLUMNS["neither"](a), design=NO_DESIGN)["repeated_rows_in_a"]


def test_copies_need_review_and_the_advice_gives_one_copys_figure():
    a = imputed_copies(unclustered())
    results = estimate(a, design=NO_DESIGN)
    assert row(results.headline).reliability == "review"
    assert "repeated_people_in_a" in row(results.headline).caution_codes
    assert 'probability.keep = "implicate == 5"' in said(results)

    advised = estimate(a, design=NO_DESIGN | {"keep": "implicate == 5", "id": "id"})
    last = a[a.implicate == 5]
    mean = np.average(last.smokes, weights=last.weight)
    se = np.sqrt(np.square(last.weight * (last.smokes - mean)).sum()) / last.weight.sum()
    assert not said(advised)
    assert tuple(row(advised.estimates, "Hajek")[["estimate", "se"]]) == pytest.approx((mean, se), rel=1e-3)


def test_weights_that_total_several_populations_point_to_stacking():
    with pytest.raises(InputError, match="If it stacks imputed copies"):
        estimate(imputed_copies(samples()[0], count=6), population_size=SIZE)
    message = said(estimate(population_size=1.5 * SIZE))
    assert "population_size is" in message and "stacks" not in message


def test_keep_is_not_advised_where_the_other_copies_would_distort_the_design():
    message = warned(imputed_copies(samples()[0]), design={"clusters": None})["stacked_copies"]
    assert "in a file of its own" in message and "probability.keep" not in message


def test_a_repeated_id_is_refused_unless_the_clusters_cover_it():
    a = unclustered().assign(person=lambda a: a.index)
    assert_same_numbers(estimate(a, design=NO_DESIGN | {"id": "person"}), estimate(a, design=NO_DESIGN))

    a.loc[7, "person"] = 3
    with pytest.raises(InputError, match=r'"person": an id repeats in 1 row \(row 8\).*clusters = \["person"\]'):
        estimate(a, design=NO_DESIGN | {"id": "person"})
    assert not warned(a, design={"strata": None, "clusters": "person", "id": "person"})
    assert not warned(a.assign(weight=a.weight.mask(a.index == 7, 0)), design=NO_DESIGN | {"id": "person"})


def test_an_id_in_two_clusters_is_refused():
    a = samples()[0].assign(person=lambda a: a.index)
    a.loc[a.index[a.psu != a.psu[0]][0], "person"] = 0
    with pytest.raises(InputError, match="keep each person in one cluster"):
        estimate(a, design={"id": "person"})


def test_declared_copies_are_refused_or_if_covered_draw_a_warning():
    a = COLUMNS["id alone"](imputed_copies(samples()[0]))
    with pytest.raises(InputError, match="imputed copies, their variance is not supported"):
        estimate(a, design=NO_DESIGN | {"id": "id"})
    assert "stacked_copies" in warned(a, design={"id": "id"})
    assert "stacked_copies" in warned(a.assign(id=a.index), design={"id": "id"})


def test_a_row_for_each_day_is_no_copy():
    diaries = COLUMNS["id alone"](imputed_copies(samples()[0], count=3, share=1))
    assert not warned(diaries, design={"id": "id"})


def test_replicate_weights_cover_a_repeat_only_if_they_treat_its_rows_alike():
    a = unclustered().assign(person=lambda a: a.index.where(a.index != 7, 3))
    factors = np.random.default_rng(2).uniform(0.5, 1.5, (6, len(a)))
    design = NO_DESIGN | {"id": "person", "replicates": {"columns": "rep*", "method": "bootstrap"}}

    def with_replicates(drawn_by):
        return a.assign(**{f"rep{number}": a.weight * column[drawn_by] for number, column in enumerate(factors)})

    assert not warned(with_replicates(a.person), design=design)
    with pytest.raises(InputError, match="counts them as separate draws"):
        estimate(with_replicates(a.index), design=design)


def test_person_numbers_within_households():
    a = unclustered().assign(household=lambda a: a.index // 3, pid=lambda a: a.index % 3 + 1)
    assert not warned(a, design=NO_DESIGN)
    assert not warned(a, design=NO_DESIGN | {"id": ["household", "pid"]})
    assert not warned(a, design={"strata": None, "clusters": "household", "id": "pid"})
    with pytest.raises(InputError, match=r'probability.id = \["COLUMN", "pid"\]'):
        estimate(a, design=NO_DESIGN | {"id": "pid"})


def test_a_panel_may_repeat_people_between_waves_and_its_id_links_them():
    a, b = unclustered().assign(id=lambda a: a.index), samples()[1]
    a, b = (pd.concat([sample.assign(month=1), sample.assign(month=2)], ignore_index=True) for sample in (a, b))
    a.loc[a.index % 10 == 0, "smokes"] = 1
    waves = {"waves": {"variable": "month", "drift": 0.05}}
    assert not warned(a, b, design=NO_DESIGN, **waves)

    def se_of_change(design):
        return estimate(a, b, design=NO_DESIGN | design, **waves).changes.se.item()

    assert se_of_change({"id": "id"}) == pytest.approx(se_of_change({"clusters": "id"}))
    assert se_of_change({"id": "id"}) < 0.8 * se_of_change({})
    with pytest.raises(InputError, match="an id repeats in 1 row"):
        estimate(a.assign(id=a.id.mask(a.index == 1, 0)), b, design=NO_DESIGN | {"id": "id"}, **waves)


def test_some_people_entered_twice():
    a = unclustered().assign(respondent_id=lambda a: a.index)
    a = pd.concat([a, a[::4]], ignore_index=True)
    assert 'probability.id = "respondent_id"' in warned(a, design=NO_DESIGN)["undeclared_id_in_a"]
    assert "repeated_rows_in_a" in warned(a.drop(columns="respondent_id"), design=NO_DESIGN)


def test_unused_columns_can_hold_anything():
    a = imputed_copies(unclustered()).assign(notes=lambda a: [[number] for number in a.index], wave=1j)
    assert not warned(a[a.implicate == 1], design=NO_DESIGN)
    assert "stacked_copies" in warned(a, design=NO_DESIGN)


def two_years():
    """Return two draws of 14 strata with two clusters each, end to end and cluster by cluster."""
    years = []
    for year, seed in ((2023, 1), (2024, 2)):
        a = samples(seed)[0][:560]
        years.append(a.assign(year=year, stratum=a.index // 40, psu=a.index // 20 % 2 + 1, share=0.5))
    return pd.concat(years, ignore_index=True)


@pytest.mark.parametrize(
    ("rearranged", "name"),
    [
        (lambda a: a, "year"),
        (lambda a: a.sample(frac=1, random_state=1), "year"),
        (lambda a: a.assign(SDDSRVYR=a.year - 2015).drop(columns="year").sort_values("psu"), "SDDSRVYR"),
        (lambda a: a.sort_values(["year", "age"]).rename(columns={"year": "jaar"}), "jaar"),
        (lambda a: a.drop(columns="year"), "year"),
    ],
)
def test_cluster_codes_that_start_again_are_noticed(rearranged, name):
    messages = warned(rearranged(two_years()))
    assert list(messages) == ["cluster_codes_start_again"]
    assert f'probability.strata = ["{name}", "stratum"]' in messages["cluster_codes_start_again"]


def test_pooled_years_have_the_degrees_of_freedom_of_both():
    a = two_years()
    pooled = estimate(a, design={"strata": ["year", "stratum"], "weight": ["weight", "share"]})
    assert (row(estimate(a).estimates, "Hajek").df, row(pooled.estimates, "Hajek").df) == (14, 28)
    assert not said(pooled)


def test_years_that_the_design_already_tells_apart_or_joins_are_quiet():
    a = two_years()
    assert not warned(a.assign(stratum=a.stratum + 100 * a.year))
    assert not warned(a.assign(psu=a.psu + 100 * a.year))
    assert not warned(a.drop(columns="year").sort_values(["sex", "stratum", "psu"]))
    same_places = estimate(a, design={"clusters": ["psu", "year"]})
    assert not said(same_places)
    assert_same_numbers(same_places, estimate(a))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("light", "heavy"), [(1, 267), (1, 30), (1, 3000), (0.267, 267), (5, 500), (267, 267_000)])
@pytest.mark.parametrize("spread", [0, 0.1, 0.5])
def test_weights_on_two_scales(share, light, heavy, spread):
    a = samples()[0]
    scale = np.where(a.index < share * len(a), light, heavy)
    weights = scale * np.random.default_rng(4).lognormal(0, spread, len(a))
    assert "times apart" in warned(a.assign(weight=weights))["weights_far_apart"]


def test_rescaling_does_not_hide_two_scales():
    a = samples()[0].assign(weight=lambda a: np.where(a.index % 2, 1, 267))
    assert "weights_far_apart" in warned(a, design={"rescale_weights": True}, population_size=SIZE)


def test_a_stratum_with_weights_of_mean_one_is_no_take_all_stratum():
    a = samples()[0]
    assert not warned(a.assign(weight=a.weight.mask(a.stratum < 2, 1)))
    normalised = a.weight.mask(a.stratum < 2, a.weight / a.weight.mean())
    assert "under 1" in warned(a.assign(weight=normalised))["weights_far_apart"]


def test_a_variable_accounts_for_a_take_all_part_only_if_sample_b_fits_into_it():
    a, b = samples()
    a = a.assign(weight=a.weight.mask(a.age < 40, 1))
    assert "weights_far_apart" in warned(a, b)
    assert not warned(a, b[(b.age >= 40) | (b.index % 10 == 0)])


@needs_shared
@pytest.mark.parametrize(
    ("folder", "design", "outcome", "model"),
    [
        ("jobs", {"weight": "weight", "strata": "size"}, "single_shift", "region + private + nace + size"),
        ("jobs", {"weight": "weight", "id": "id"}, "single_shift", "private"),
        ("canada", {"weight": "weight", "strata": "province"}, "born_canada", "age_group + sex + education + region"),
        ("espacov", {"weight": "weight"}, "health", "age1 + age2 + educ + gender"),
        (
            "election",
            {"weight": "wt", "strata": "stratum", "clusters": "psu", "lonely_clusters": "adjust"},
            "trump",
            "age + sex + eth + state",
        ),
    ],
)
def test_real_surveys_are_quiet(folder, design, outcome, model):
    a, b = (pd.read_csv(DATA / folder / f"{side}.csv") for side in ("probability", "nonprobability"))
    if folder == "election":
        b = b[b.state.isin(a.state)]
    settings = {"probability": design, "outcomes": {outcome: {"family": "binomial"}}, "models": {"selection": model}}
    assert not design_warnings(settings, a, b)


@needs_shared
@pytest.mark.parametrize("name", [name for name in design_cases.CASES if not name.startswith("lonely_fail")])
def test_textbook_designs_are_quiet(name, tmp_path):
    _, settings, frames = design_cases.prepare(name, tmp_path)
    settings = {key: value for key, value in settings.items() if value is not None}
    assert not design_warnings(settings, frames["probability"], frames["nonprobability"])


@pytest.mark.long
def test_clean_samples_seldom_draw_a_warning():
    alarms = [seed for seed in range(500) if design_warnings(*clean_study(seed))]
    assert len(alarms) <= 2
