"""What `surveyblend.estimate` returns: a study's result tables, with its diagnostics a call away.

Sample A is the probability sample, and Sample B the nonprobability sample. A cell is one outcome in one domain, and its
headline is the estimate that is chosen for publication.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from surveyblend.errors import InputError, SurveyblendError, first_few, suggestion
from surveyblend.estimators.analysis import Outcome
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, Unavailable
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.reasons import Code
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.tables import appraisal
from surveyblend.outputs.tables.declarations import result_tables
from surveyblend.outputs.tables.diagnostics import diagnostic_tables
from surveyblend.outputs.tables.fits import fit_tables
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.pipeline import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINTED_COLUMNS = ["outcome", "domain", "estimator", "estimate", "ci_low", "ci_high", "status", "reliability"]
_MOST_PRINTED_ROWS = 60


class Results:
    """One study's results. Every table is a DataFrame, with nothing withheld; docs/results.md lists the columns."""

    # Every declared result table is an attribute. They are named here for editors and type checkers.
    headline: pd.DataFrame
    estimates: pd.DataFrame
    differences: pd.DataFrame
    totals: pd.DataFrame
    bias: pd.DataFrame
    changes: pd.DataFrame
    terms: pd.DataFrame
    standardised: pd.DataFrame
    trends: pd.DataFrame

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        harmonised: Harmonised,
        fitted: Fitted,
        cells: Components,
        verdicts: Sequence[Verdict],
        index_b: pd.Index,
    ) -> None:
        """Keep what the stages gave. `index_b` labels the rows of Sample B as the user supplied them."""
        self._tables = tables
        self._harmonised = harmonised
        self._fitted = fitted
        self._cells = cells
        self._verdicts = verdicts
        self._index_b = index_b
        for declaration in result_tables():
            setattr(self, declaration.name, tables[declaration.name])

    @cached_property
    def _details(self) -> dict[str, pd.DataFrame]:
        """Return the tables of fits and diagnostics, which are built only if somebody asks for one."""
        return fit_tables(self._cells) | diagnostic_tables(self._fitted.fits)

    @property
    def balance(self) -> pd.DataFrame:
        """Return each covariate's mean in the population, and in Sample B before and after weighting."""
        return self._details["balance"]

    @property
    def overlap(self) -> pd.DataFrame:
        """Return the distribution of the chance of being in Sample B, in the population and in Sample B."""
        return self._details["overlap"]

    @property
    def weight_summary(self) -> pd.DataFrame:
        """Return the spread of each sample's weights, and its effective size."""
        return self._details["weight_summary"]

    @property
    def fits(self) -> pd.DataFrame:
        """Return every fit of a model, with its attempts and the columns that it dropped."""
        return self._details["fits"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """Return every fit's coefficients, in the covariates' own units."""
        return self._details["coefficients"]

    @property
    def gain(self) -> pd.DataFrame:
        """Return each headline's precision against Sample A alone, as a ratio and as extra interviews."""
        return appraisal.gain_table(self.headline, self.estimates)

    @property
    def sensitivity(self) -> pd.DataFrame:
        """Return the bias left in Sample B that would move each headline out of its interval."""
        return appraisal.sensitivity_table(self.headline)

    @property
    def model_fit(self) -> pd.DataFrame:
        """Return, for each outcome and grouping, how far the multilevel model agrees with Sample A's own estimates."""
        return appraisal.model_fit_table(self.headline, self.estimates)

    @property
    def validation(self) -> pd.DataFrame:
        """Return the result of each check on the data."""
        return pd.DataFrame(map(asdict, self._verdicts))

    @property
    def findings(self) -> pd.DataFrame:
        """Return the warnings, and the notes on how the data was read."""
        rows = [(finding.severity, finding.message, finding.code) for finding in self._fitted.findings]
        return pd.DataFrame(rows, columns=["severity", "message", "code"])

    @property
    def labels(self) -> pd.DataFrame:
        """Return the words for each outcome and domain that has any."""
        rows = []
        for kind, labels_by_name in self._harmonised.labels.items():
            rows += [(kind, name, label) for name, label in labels_by_name.items()]
        return pd.DataFrame(rows, columns=["kind", "name", "label"])

    @property
    def row_counts(self) -> pd.DataFrame:
        """Return how many rows of each sample were read, left out for each cause, and used."""
        return pd.DataFrame(self._harmonised.row_counts).T.rename_axis("sample").reset_index()

    def weights(self, outcome: str | None = None) -> pd.Series:
        """Return Sample B's weights: 1 over each row's chance of being in it, and NaN for a row that was left out.

        The weights are on the index of Sample B's DataFrame, or by row of its file. With `outcome`, they come from the
        fit on the rows that answered that outcome. With waves, each wave is weighted to its own population.
        """
        fits = self._fitted.fits
        analysis = self._harmonised.analysis
        chosen_outcome = None if outcome is None else self._outcome_named(outcome)
        populations = [wave.everyone for wave in analysis.waves if len(wave.everyone.b)] or [analysis.everyone]

        weights = np.zeros(len(self._index_b))
        for everyone in populations:
            rows = everyone if chosen_outcome is None else fits.rows_for(everyone, chosen_outcome)
            try:
                fit = fits.weighting(rows, chosen_outcome)
            except Unavailable as failure:
                raise SurveyblendError(f"Sample B has no weights: {failure}.") from None
            # A row with a count stands for several people, and gets the sum of their weights.
            np.add.at(weights, self._harmonised.rows_b[rows.b], fit.weights(analysis.settings.trim))

        weights[weights == 0] = np.nan
        return pd.Series(weights, index=self._index_b, name="pseudo_weight")

    def plot(self, outcome: str | None = None) -> Figure:
        """Return a forest plot by domain, of the first outcome unless another is named."""
        from surveyblend.outputs.report.forest_figure import forest_plot  # matplotlib is slow to import

        shown = self._harmonised.analysis.outcomes[0] if outcome is None else self._outcome_named(outcome)
        return forest_plot(self.headline[self.headline["outcome"] == shown.name], self.estimates)

    def map(self, outcome: str | None = None) -> Figure:
        """Return maps of the areas' headlines and margins of error, for the first outcome unless another is named."""
        from surveyblend.outputs.report.map_figure import map_figure  # matplotlib is slow to import
        from surveyblend.outputs.report.maps import atlas_of

        shown = self._harmonised.analysis.outcomes[0] if outcome is None else self._outcome_named(outcome)
        tables = {"shapes": self._tables["shapes"], "headline": self.headline[self.headline["outcome"] == shown.name]}
        atlas = atlas_of(tables, self._harmonised.labels)
        if atlas is None:
            raise InputError("A map needs the areas' shapes. Give a GeoJSON file in areas.shapes.")
        if not atlas.outcomes:
            raise SurveyblendError(f'No area has a figure for "{shown.name}".')
        return map_figure(atlas, atlas.outcomes[0])

    def _outcome_named(self, name: str) -> Outcome:
        outcomes = {outcome.name: outcome for outcome in self._harmonised.analysis.outcomes}
        if name not in outcomes:
            raise InputError(f'The study has no outcome "{name}".{suggestion(name, outcomes)}')
        return outcomes[name]

    def __repr__(self) -> str:
        """Return the headline table as text, with a note on the outcomes that nothing tests for bias."""
        text = str(self.headline[_PRINTED_COLUMNS].to_string(index=False, max_rows=_MOST_PRINTED_ROWS))
        untested = self.headline.loc[rows_with_code(self.headline, Code.SAMPLING_ERROR_ALONE), "outcome"].unique()
        if len(untested):
            text += f"\nWhere Sample A has no answers to {first_few(untested)}, {SAMPLING_ERROR_ALONE}."
        return text

    def _repr_html_(self) -> str:
        """Return the headline table as HTML, which a notebook shows."""
        from surveyblend.outputs.report import render_headline  # only a notebook needs the templates

        return render_headline(self._tables, self._fitted.study, self._harmonised.labels)
