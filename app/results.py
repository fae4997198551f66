"""What `surveyblend.estimate` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from surveyblend.errors import InputError, SurveyblendError, first_few, suggestion
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE, Unavailable
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.reasons import Code
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.validation_rules import Verdict
from surveyblend.outputs.tables import appraisal
from surveyblend.outputs.tables.diagnostics import diagnostic_tables
from surveyblend.outputs.tables.fits import fit_tables
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.pipeline import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """Every table is a DataFrame; docs/results.md lists the columns."""

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        harmonised: Harmonised,
        fitted: Fitted,
        cells: Components,
        verdicts: Sequence[Verdict],
        index_b: pd.Index,
    ) -> None:
        self._tables, self._harmonised, self._fitted = tables, harmonised, fitted
        self._cells, self._verdicts, self._index_b = cells, verdicts, index_b
        self.headline, self.estimates = tables["headline"], tables["estimates"]
        self.differences, self.totals = tables["differences"], tables["totals"]
        self.bias, self.changes = tables["bias"], tables["changes"]

    @cached_property
    def _details(self) -> dict[str, pd.DataFrame]:
        return fit_tables(self._cells) | diagnostic_tables(self._fitted.fits)

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate in the population, and in Sample B before and after weighting."""
        return self._details["balance"]

    @property
    def overlap(self) -> pd.DataFrame:
        """The distribution of the propensity in the population and in Sample B."""
        return self._details["overlap"]

    @property
    def weight_summary(self) -> pd.DataFrame:
        """The spread of each sample's weights, and its effective size."""
        return self._details["weight_summary"]

    @property
    def fits(self) -> pd.DataFrame:
        """Every fit, with its attempts and dropped columns."""
        return self._details["fits"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """In the covariates' own units."""
        return self._details["coefficients"]

    @property
    def gain(self) -> pd.DataFrame:
        """Each headline's precision against Sample A alone, also as extra interviews."""
        return appraisal.gain_table(self.headline, self.estimates)

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The bias left in Sample B that would move each headline out of its interval."""
        return appraisal.sensitivity_table(self.headline)

    @property
    def validation(self) -> pd.DataFrame:
        return pd.DataFrame(map(asdict, self._verdicts))

    @property
    def findings(self) -> pd.DataFrame:
        """Warnings, and notes on how the data was read."""
        rows = [(finding.severity, finding.message, finding.code) for finding in self._fitted.findings]
        return pd.DataFrame(rows, columns=["severity", "message", "code"])

    @property
    def labels(self) -> pd.DataFrame:
        """The words for each outcome and domain that has any."""
        rows = [(kind, *item) for kind, own in self._harmonised.labels.items() for item in own.items()]
        return pd.DataFrame(rows, columns=["kind", "name", "label"])

    @property
    def row_counts(self) -> pd.DataFrame:
        return pd.DataFrame(self._harmonised.row_counts).T.rename_axis("sample").reset_index()

    def weights(self, outcome: str | None = None) -> pd.Series:
        """Sample B's weights 1/π, on the index of its DataFrame or by row of its file; NaN for rows left out.

        With `outcome`, they come from the fit on the rows that answered it.
        """
        fits, analysis = self._fitted.fits, self._harmonised.analysis
        weights = np.zeros(len(self._index_b))
        for rows in [each.everyone for each in analysis.waves if len(each.everyone.b)] or [analysis.everyone]:
            own = None if outcome is None else analysis.outcomes[self._position(outcome)]
            rows = fits.answered(rows, own) if own else rows
            try:
                fit = fits.weighting(rows, own)
            except Unavailable as failure:
                raise SurveyblendError(f"Sample B has no weights: {failure}.") from None
            # A row with a count stands for several people, and gets the sum of their weights.
            np.add.at(weights, self._harmonised.rows_b[rows.b], fit.weights(analysis.settings.trim))
        weights[weights == 0] = np.nan
        return pd.Series(weights, index=self._index_b, name="pseudo_weight")

    def plot(self, outcome: str | None = None) -> Figure:
        """A forest plot by domain, of the first outcome unless another is named."""
        from surveyblend.outputs.report.forest_figure import forest_plot

        name = self._harmonised.analysis.outcomes[0 if outcome is None else self._position(outcome)].name
        return forest_plot(self.headline[self.headline["outcome"] == name], self.estimates)

    def _position(self, outcome: str) -> int:
        known = [each.name for each in self._harmonised.analysis.outcomes]
        if outcome not in known:
            raise InputError(f'The study has no outcome "{outcome}".{suggestion(outcome, known)}')
        return known.index(outcome)

    def __repr__(self) -> str:
        columns = ["outcome", "domain", "estimator", "estimate", "ci_low", "ci_high", "status", "reliability"]
        untested = self.headline.loc[rows_with_code(self.headline, Code.SAMPLING_ERROR_ALONE), "outcome"].unique()
        note = f"\nWhere Sample A has no answers to {first_few(untested)}, {SAMPLING_ERROR_ALONE}." * bool(
            len(untested)
        )
        return str(self.headline[columns].to_string(index=False, max_rows=60)) + note

    def _repr_html_(self) -> str:
        from surveyblend.outputs.report import render_headline

        return render_headline(self._tables, self._fitted.study.inference.level, self._harmonised.labels)
