"""Decides which standardised figures and trends must not leave the archive.

Each is a weighted sum of cells. With the other cells, it would give a confidential one away, so it is withheld with
any such part. A part that is only imprecise needs no such protection.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.outputs.tables.parts import bands_in
from surveyblend.outputs.tables.schema import CELL, ESTIMATE
from surveyblend.outputs.tables.withheld import Withheld, is_among, second_categories


@dataclass(frozen=True)
class WithheldSums:
    """Judges rows that have an `outcome`, a `domain` and an `estimator`."""

    withheld: Withheld

    def standardised(self, rows: pd.DataFrame) -> Bools:
        """Return whether each row's standardised figure is withheld."""
        if rows.empty:
            return np.zeros(0, dtype=bool)
        return is_among(rows, self._standardised_rows, CELL) | self._has_confidential_band(rows)

    def trends(self, rows: pd.DataFrame) -> Bools:
        """Return whether each row's trend is withheld."""
        if rows.empty:
            return np.zeros(0, dtype=bool)
        points = _parts_of(rows, self.withheld.tables["parts"], on=["domain", "over"])
        of_bands = points["standardised"].to_numpy() & self._has_confidential_band(points)
        return np.isin(np.arange(len(rows)), points.loc[self._is_confidential(points) | of_bands, "row"])

    @cached_property
    def _confidential(self) -> Withheld:
        return replace(self.withheld, suppressed_too=False)

    @cached_property
    def _standardised_rows(self) -> pd.DataFrame:
        table = self.withheld.tables["standardised"]
        primary = self._has_confidential_band(table)
        if self.withheld.suppressed_too:
            primary = primary | (table["reliability"] == "suppress").to_numpy()
        return pd.concat([table[primary], second_categories(table.assign(withheld=primary))])

    def _has_confidential_band(self, rows: pd.DataFrame) -> Bools:
        bands = _parts_of(rows, bands_in(self.withheld.tables["parts"]), on=["domain"])
        return np.isin(np.arange(len(rows)), bands.loc[self._is_confidential(bands), "row"])

    def _is_confidential(self, cells: pd.DataFrame) -> Bools:
        estimates = self._confidential.estimates.dropna(subset="estimate")
        return is_among(cells, self._confidential.cells, CELL) | is_among(cells, estimates, ESTIMATE)


def _parts_of(rows: pd.DataFrame, parts: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """Return a copy of each row for each of its parts, which becomes its `domain`. `row` is the row's position."""
    expanded = rows.assign(row=np.arange(len(rows))).merge(parts[[*on, "part"]], on=on)
    return expanded.assign(domain=expanded["part"]).drop(columns="part")
