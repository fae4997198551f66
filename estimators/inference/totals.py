"""Totals: the known size times the headline, for the domains that have one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.numerics.arrays import Table


def totals(headline: Table, domains: Sequence[Domain]) -> Table:
    sizes = {domain.label: domain.size or np.nan for domain in domains}
    size = np.array([sizes[label] for label in headline["domain"].tolist()], dtype=float)
    scaled = {name: headline[name] * size for name in ("estimate", "se", "ci_low", "ci_high")}
    return {name: values[~np.isnan(size)] for name, values in (headline | scaled | {"size": size}).items()}
