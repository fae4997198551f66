"""Each variable and outcome in both samples, for a person to compare."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.coding.samples import Samples
from surveyblend.inputs.values import Categories, Values, is_missing, on_rows

HEADINGS = ["variable", "level", "rows in A", "A, weighted", "rows in B", "B"]
_MOST_LEVELS = 40


def side_by_side(samples: Samples) -> Iterator[list[str]]:
    """Over the rows that `keep` leaves, before any are dropped for missing values."""
    weights = samples.design.numbers.get(samples.plan.study.probability.weight, np.full(samples.a.table.length, np.nan))
    pairs: list[tuple[str, Values | None, Values]] = [
        (name, column.values, samples.b.variables[name].values) for name, column in samples.a.variables.items()
    ]
    pairs += [(f"{each.name} (outcome)", each.a, each.b) for each in samples.answers]
    for name, a, b in pairs:
        in_b = _summary(b, samples.b.kept, np.ones(len(b)))
        in_a = {} if a is None or samples.plan.study.margins_only else _summary(a, samples.a.kept, weights)
        levels = [level for level in in_b if any(own.get(level, ["0"])[0] != "0" for own in (in_a, in_b))]
        hidden = levels[_MOST_LEVELS:-1]
        for position, level in enumerate(levels[:_MOST_LEVELS] + levels[max(_MOST_LEVELS, len(levels) - 1) :]):
            yield ["" if position else name, level, *in_a.get(level, ["", ""]), *in_b[level]]
        if hidden:
            yield ["", f"({len(hidden):,} more levels)", "", "", "", ""]


@np.errstate(all="ignore")
def _summary(values: Values, kept: Bools, weights: Floats) -> dict[str, list[str]]:
    values, weights = on_rows(values, np.flatnonzero(kept)), weights[kept]
    missing, total = is_missing(values), weights.sum()
    if isinstance(values, Categories):
        shares = zip(values.levels, values.counts(), values.counts(weights) / total, strict=True)
        rows = {level: [f"{count:,.0f}", _shown(share, ".1%")] for level, count, share in shares}
    else:
        present, own = values[~missing], weights[~missing]
        mean = (own * present).sum() / own.sum()
        deviation = np.sqrt((own * (present - mean) ** 2).sum() / own.sum())
        rows = {"(mean)": [f"{len(present):,}", _shown(mean, ",.4g")], "(sd)": ["", _shown(deviation, ",.4g")]}
    return rows | {"(missing)": [f"{missing.sum():,}", _shown(weights[missing].sum() / total, ".1%")]}


def _shown(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else ""
