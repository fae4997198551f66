"""The report: one self-contained HTML file, made from a run's manifest and tables alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined

from surveyblend.errors import printable
from surveyblend.outputs.report import cells, models
from surveyblend.outputs.report.bias import bias_sections
from surveyblend.outputs.report.glance import glance_rows
from surveyblend.outputs.report.methods import methods_paragraph
from surveyblend.outputs.report.summary import summarise
from surveyblend.outputs.report.trend import trend_sections
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.labels import labels_in
from surveyblend.outputs.wording import rows_in_words, sample_names

# With more cells than this, sections start folded, so that the page opens at once.
_UNFOLDED_CELLS = 300


@cache
def _templates() -> Environment:
    loader = FunctionLoader(lambda name: files(__name__).joinpath(name).read_text(encoding="utf-8"))
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"rows_in_words": rows_in_words, "figure": models.figure}
    return environment


def render_report(
    manifest: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    digest: str = "",
    release: str = "",
    suppressed: bool = False,
) -> str:
    """With `suppressed`, the cells with that flag are blank too."""
    study = manifest["study"]
    summary = summarise(tables, study["inference"])
    methods = methods_paragraph(manifest, tables["headline"], summary)
    tables = withhold(tables, suppressed)
    page = (
        _templates()
        .get_template("report.html")
        .render(
            manifest=manifest,
            study=study,
            labels=(labels := labels_in(manifest)),
            digest=digest,
            release=release,
            sample_names=sample_names(manifest["inputs"]),
            level=f"{100 * study['inference']['level']:g}%",
            unfolded=len(tables["headline"]) <= _UNFOLDED_CELLS,
            summary=summary,
            outcomes=cells.outcome_sections(tables, labels),
            glance=glance_rows(tables, labels),
            trends=trend_sections(tables),
            biases=bias_sections(tables),
            differences=cells.difference_rows(tables, labels),
            weighting=models.weighting(tables),
            models=models.fits(tables),
            methods=methods,
        )
    )
    return printable(page)


def render_headline(tables: Mapping[str, pd.DataFrame], level: float, labels: Mapping[str, Mapping[str, str]]) -> str:
    """The headline table alone, for a notebook."""
    template = _templates().get_template("notebook.html")
    return printable(template.render(outcomes=cells.outcome_sections(tables, labels), level=f"{100 * level:g}%"))
