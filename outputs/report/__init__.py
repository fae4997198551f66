"""The report: one self-contained HTML file, made from a run's manifest and tables alone.

Each module here works out what one part of the page shows, and the Jinja templates beside it lay that out.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined

from surveyblend.errors import printable
from surveyblend.inputs.study.keys import Study
from surveyblend.outputs.report.bias import bias_sections
from surveyblend.outputs.report.cells import outcome_sections
from surveyblend.outputs.report.differences import difference_rows
from surveyblend.outputs.report.fits import fits_section
from surveyblend.outputs.report.glance import glance_rows
from surveyblend.outputs.report.maps import atlas_of
from surveyblend.outputs.report.methods import methods_paragraph
from surveyblend.outputs.report.model_fit import fit_sections
from surveyblend.outputs.report.slopes import slope_rows
from surveyblend.outputs.report.summary import summarise, untested_questions
from surveyblend.outputs.report.trend import trend_sections
from surveyblend.outputs.report.weighting import figure, weighting_section
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.labels import Labels, labels_in
from surveyblend.outputs.tables.outcome_names import DeclaredOutcomes
from surveyblend.outputs.wording import rows_in_words, sample_names

# With more cells than this, sections start folded, so that the page opens at once.
_UNFOLDED_CELLS = 300


def render_report(
    manifest: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    digest: str = "",
    release: str = "",
    suppressed: bool = False,
) -> str:
    """Return the report's HTML, from tables in which nothing is withheld yet.

    Figures that rest on a few answers are always blank. With `suppressed`, so are the cells with that flag. Only an
    export has a `digest` and a `release` to give: the archived report is part of what the digest covers.
    """
    study = manifest["study"]
    labels = labels_in(manifest)

    # These two count the cells of each kind, so they come before any is withheld. All else reads `shown`.
    summary = summarise(tables, study["inference"])
    methods = methods_paragraph(manifest, tables["headline"], summary)
    shown = withhold(tables, suppressed)

    template = _templates().get_template("report.html")
    page = template.render(
        manifest=manifest,
        study=study,
        labels=labels,
        digest=digest,
        release=release,
        sample_names=sample_names(manifest["inputs"]),
        level=_as_percentage(study["inference"]["level"]),
        unfolded=len(shown["headline"]) <= _UNFOLDED_CELLS,
        summary=summary,
        untested=untested_questions(tables["headline"]),
        outcomes=outcome_sections(shown, labels, DeclaredOutcomes(study["outcomes"])),
        glance=glance_rows(shown, labels),
        trends=trend_sections(shown),
        atlas=atlas_of(shown, labels),
        model_fits=fit_sections(shown),
        biases=bias_sections(shown),
        differences=difference_rows(shown, labels, "difference"),
        ratios=difference_rows(shown, labels, "ratio"),
        slopes=slope_rows(shown, labels),
        weighting=weighting_section(shown),
        fits=fits_section(shown),
        methods=methods,
    )
    return printable(page)


def render_headline(tables: Mapping[str, pd.DataFrame], study: Study, labels: Labels) -> str:
    """Return the headline table alone as HTML, for the analyst's own notebook. Nothing is withheld."""
    declared = DeclaredOutcomes({key: outcome.model_dump() for key, outcome in study.outcomes.items()})
    template = _templates().get_template("notebook.html")
    page = template.render(
        outcomes=outcome_sections(tables, labels, declared), level=_as_percentage(study.inference.level)
    )
    return printable(page)


def _as_percentage(level: float) -> str:
    return f"{100 * level:g}%"


@cache
def _templates() -> Environment:
    """Return the templates in this folder. They escape every value, since labels come from users' data."""
    loader = FunctionLoader(lambda name: files(__name__).joinpath(name).read_text(encoding="utf-8"))
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"rows_in_words": rows_in_words, "figure": figure}
    return environment
