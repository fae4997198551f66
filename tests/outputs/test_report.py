"""The report in a real browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from support.commands import surveyblend
from support.generated import samples, write_study
from support.small_areas import AREA_ONLY_IN_B
from surveyblend.outputs.archive import Run
from surveyblend.outputs.report import render_report

HOSTILE = ["<script>document.title='ran'</script>", '"><img src=x onerror=alert(1)>', "{{ 7*7 }} & " + "w" * 150]
COMPARISONS = ("standardised", "differences", "trends")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def opened(browser, path, width=1280):
    page, events = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.parametrize("width", [1280, 375])
def test_it_leads_with_the_answer_and_fits_the_screen(browser, first_run, width):
    page, headline = opened(browser, first_run / "report.html", width), pd.read_csv(first_run / "headline.csv")
    sections = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert sections == ["headline", "evidence", "weighting", "models", "validation", "methods", "lineage"]
    assert page.locator(".headline .main").first.bounding_box()["y"] < 900
    assert page.locator(".headline .main").all_inner_texts()[:6] == [f"{p:.1%}" for p in headline.estimate[:6]]
    assert f"surveyblend verify {first_run.name}" in page.inner_text("#lineage")
    methods = page.inner_text("#methods")
    assert (
        f"n = {len(samples()[1]):,}" in methods
        and "stratification and clustering" in methods
        and "Firth" not in methods
    )


@pytest.mark.parametrize("width", [1280, 375])
def test_the_first_screen_gives_the_figure_the_gain_the_bias_and_what_to_hold_back(
    browser, anchored_run, width, tmp_path
):
    run = Run(anchored_run)
    tables = run.tables()
    headline = tables["headline"]
    headline.loc[(headline.outcome == "bmi") & (headline.domain == "region=east"), "reliability"] = "suppress"
    (tmp_path / "report.html").write_text(render_report(run.manifest, tables), encoding="utf-8")
    row = opened(browser, tmp_path / "report.html", width).locator(".glance tbody tr").last
    figure, added, bias, held = row.locator("td").all_inner_texts()
    assert row.bounding_box()["y"] + row.bounding_box()["height"] < 700
    a, own = samples()[0], headline[headline.outcome == "bmi"].set_index("domain").se[1:]
    alone = tables["estimates"].query("outcome == 'bmi' and estimator == 'Hajek'").set_index("domain").se[1:]
    assert figure.startswith(f"{np.average(a.bmi, weights=a.weight):.2f}") and "Do not publish region=east" in held
    change = (own / alone).median() - 1
    assert f"Error {abs(change):.0%} {'larger' if change > 0 else 'smaller'}" in added
    assert bias.endswith("too high") and float(bias.split()[0]) == pytest.approx(2, abs=0.5)  # 2 was added to B


def test_the_forest_plot_is_drawn_to_its_axis(browser, first_run):
    page, estimates = opened(browser, first_run / "report.html"), pd.read_parquet(first_run / "estimates.parquet")
    forest = page.locator(".forest").first

    def centre(locator):
        box = locator.bounding_box()
        return box["x"] + box["width"] / 2

    ticks = {centre(tick): float(tick.text_content().rstrip("%")) / 100 for tick in forest.locator("thead text").all()}
    to_value = np.poly1d(np.polyfit(list(ticks), list(ticks.values()), 1))
    for series, name in {"naive": "Naive", "alone": "Hajek", "dr": "KH2", "both": "Hajek+KH2:stable"}.items():
        drawn = to_value(centre(forest.locator(f".{series} circle").first))
        assert drawn == pytest.approx(estimates.estimate[estimates.estimator == name].iloc[0], abs=0.002)


def test_it_prints_folded_sections_too(browser, first_run):
    page = opened(browser, first_run / "report.html")
    cell = page.locator("details:not([open]) td").first
    assert not cell.evaluate("cell => cell.checkVisibility()")
    page.emulate_media(media="print")
    assert cell.evaluate("cell => cell.checkVisibility()")


def test_hostile_labels_stay_text(browser, server, tmp_path):
    a, b = (
        frame.replace({"region": dict(zip(("east", "north", "south"), HOSTILE, strict=True))}) for frame in samples()
    )
    origin = {"column": "smokes"}
    outcomes = {HOSTILE[1]: {"family": "binomial", "probability": origin, "nonprobability": origin}}
    study = write_study(tmp_path, a, b, outcomes, name="</title>" + HOSTILE[0], domains=[{"by": "region"}])
    page = opened(browser, surveyblend("run", study, "--archive", tmp_path / "archive").folder / "report.html", 375)
    assert page.locator("script, img").count() == 0 and page.title().startswith("</title><script>")
    assert all(f"region={label}" in page.inner_text("#headline") for label in HOSTILE)


def test_with_500_domains_and_20_outcomes_only_the_first_table_is_unfolded(browser, first_run, tmp_path):
    run = Run(first_run)
    tables = run.tables()
    cells = pd.MultiIndex.from_product(
        [[f"y{n}" for n in range(20)], ["all", *map(str, range(499))]], names=["outcome", "domain"]
    )
    for name in ("headline", "estimates"):
        one = tables[name].query("outcome == 'smokes' and domain == 'all'").drop(columns=["outcome", "domain"])
        tables[name] = cells.to_frame(index=False).merge(one, how="cross")
    tables["differences"] = tables["differences"][:0]
    (tmp_path / "report.html").write_text(render_report(run.manifest, tables), encoding="utf-8")
    page = opened(browser, tmp_path / "report.html")
    assert page.locator(".headline tbody tr").count() == 10_000 and page.locator("details.outcome[open]").count() == 1
    assert (tmp_path / "report.html").stat().st_size < 12e6


@pytest.mark.parametrize("width", [1280, 375])
def test_it_draws_the_bias_and_a_against_b(browser, anchored_run, width):
    page = opened(browser, anchored_run / "report.html", width)
    section, bias = page.locator("#bias details").last, pd.read_parquet(anchored_run / "bias.parquet")
    assert f"{bias.estimate.iloc[-1]:.2f}" in section.locator("tbody tr").last.inner_text()
    points = section.locator(".scatter circle").all()
    # Sample B is too high, so every domain lies above the diagonal.
    assert len(points) == 6 and all(
        float(each.get_attribute("cx")) + float(each.get_attribute("cy")) < 100 for each in points
    )
    assert "on average over a grouping's domains" in page.inner_text("#methods")


@pytest.mark.parametrize("width", [1280, 375])
def test_the_maps_colour_each_area_by_its_figure_and_keep_a_withheld_one_back(browser, multilevel_run, width):
    page = opened(browser, multilevel_run / "report.html", width)
    shapes = page.locator("#maps svg.map").first.locator("use")
    drawn = dict(
        shapes.evaluate_all("all => all.map(use => [use.textContent.split(':')[0], getComputedStyle(use).fill])")
    )
    assert len(drawn) == 30 and shapes.first.bounding_box()["width"] > 20

    areas = pd.read_parquet(multilevel_run / "headline.parquet").query("outcome == 'smokes' and grouping == 'area'")
    in_rising_order = areas.query("reliability == 'show' and n_nonprobability >= 10").sort_values("estimate").domain
    lightness = [sum(map(int, drawn[area][4:-1].split(","))) for area in in_rising_order]
    assert lightness == sorted(lightness, reverse=True) and len(set(lightness)) >= 4
    assert f"area={AREA_ONLY_IN_B}: no figure" in shapes.all_text_contents()  # it has three rows


def test_the_report_shows_how_the_model_fits_and_each_sources_bias(browser, multilevel_run):
    page = opened(browser, multilevel_run / "report.html")
    assert all(words in page.text_content("#fit") for words in ("Hold the modelled figure", "poverty", "web", "app"))
    assert page.locator("#fit svg.scatter").first.locator("circle").count() > 20
    assert all(source in page.text_content("#bias") for source in ("web", "app"))
    assert "multilevel" in page.inner_text("#methods")
    assert "with the model's smoothing" in page.inner_text(".glance")


@pytest.mark.parametrize("width", [1280, 375])
def test_standardised_figures_stand_beside_the_crude_ones(browser, standardised_run, width):
    page = opened(browser, standardised_run / "report.html", width)
    figures, ratios, trends = (pd.read_csv(standardised_run / f"{name}.csv") for name in COMPARISONS)
    shown = page.locator(".headline td.standardised").all_inner_texts()
    assert [float(text.split()[0]) for text in shown if text] == pytest.approx(list(figures.estimate), abs=0.005)

    ratio, trend = (
        page.locator("#headline tr", has_text=words).locator(".main") for words in ("sex=M over", "From age_group")
    )
    assert float(ratio.inner_text()) == pytest.approx(ratios.estimate[0], abs=0.001)
    assert float(trend.inner_text()) == pytest.approx(trends.estimate[0], abs=0.01)
    assert "standardised by age_group, to the standard population in standard.csv" in page.inner_text("#methods")
