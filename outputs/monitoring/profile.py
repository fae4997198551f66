"""What a run's inputs looked like, as aggregates with their sampling errors. The next run is compared with it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.values.categories import Categories, as_categories, is_missing

Kind = Literal["rows", "levels", "missingness", "covariates", "answers", "weights"]
_FEWEST_ROWS = 30  # behind a mean, so that it is near normal and tells of nobody
# Two levels of like size show a swap of their codes only in their answers.
_CROSSED_LEVELS, _CROSSED_OUTCOMES = 12, 5


@dataclass(frozen=True)
class Measure:
    sample: str
    kind: Kind
    what: str
    scale: Literal["count", "share", "mean", "ratio"]
    value: float
    se: float
    df: float
    rows: int
    sd: float = 0.0
    of: str = ""  # the variable whose level this is
    wave: str = ""


@dataclass(frozen=True)
class _Drawn:
    """Some rows of a sample, and how they were drawn. Without a design they are independent."""

    side: str
    rows: Ints  # in the file
    design: Design | None
    positions: Ints  # in the design
    weights: Floats
    df: float

    def variance(self, own: Ints, z: Floats) -> float:
        """Of the weighted total of z, which is zero on the other rows."""
        return float(self.design.covariance(self.positions[own], z[None], [None])[0, 0]) if self.design else 0.0

    def mean(self, kind: Kind, what: str, y: Floats, own: Ints | None = None) -> Iterator[Measure]:
        """`y` is on these rows, and `own` chooses among them."""
        own = np.flatnonzero(np.isfinite(y)) if own is None else own[np.isfinite(y[own])]
        if len(own) >= _FEWEST_ROWS:
            y, shares = y[own], self.weights[own] / self.weights[own].sum()
            mean = float(shares @ y)
            spread = float(shares @ (y - mean) ** 2)
            variance = max(self.variance(own, (y - mean) / self.weights[own].sum()), spread * float(shares @ shares))
            scale: Literal["share", "mean"] = "share" if ((y == 0) | (y == 1)).all() else "mean"
            yield Measure(self.side, kind, what, scale, mean, variance**0.5, self.df, len(own), spread**0.5)

    def shares(self, name: str, values: Categories) -> Iterator[Measure]:
        codes = values.codes[self.rows]
        own = np.flatnonzero(codes >= 0)
        if len(own) >= _FEWEST_ROWS:
            codes, total = codes[own], self.weights[own].sum()
            independent = float(np.square(self.weights[own] / total).sum())
            for at, share in enumerate(np.bincount(codes, self.weights[own], len(values.levels)) / total):
                variance = self.variance(own, ((codes == at) - share) / total) if self.design else 0.0
                se = max(variance, share * (1 - share) * independent) ** 0.5
                what = f"the share of {name}={values.levels[at]}"
                yield Measure(
                    self.side, "covariates", what, "share", float(share), float(se), self.df, len(own), of=name
                )

    def count(self, what: str) -> Measure:
        count = len(self.rows)
        variance = count + self.variance(np.arange(count), 1 / self.weights)
        return Measure(self.side, "rows", what, "count", count, variance**0.5, self.df, count)


def profile_of(samples: Samples, design: Design) -> list[Measure]:
    """By sample, and then by wave in their order."""
    found: list[Measure] = []
    wave = samples.plan.wave_variable
    for sample in (samples.b,) if samples.plan.study.margins_only else (samples.a, samples.b):
        codes, of_a = samples.waves(sample), design if sample is samples.a else None
        blanks = {name: is_missing(column.values) for name, column in sample.variables.items() if name != wave}
        for at in np.unique(codes[sample.kept & (codes >= 0)]):
            drawn = _drawn(sample, np.flatnonzero(sample.kept & (codes == at)), of_a)
            own = [drawn.count("the number of rows"), *_of_columns(samples, sample, drawn, blanks)]
            if of_a:
                own += _of_weights(samples.design.numbers[samples.plan.study.probability.weight][drawn.rows], drawn)
            label = f"{wave}={as_categories(sample.variables[wave].values).levels[at]}" if wave else ""
            found += [replace(each, wave=label) for each in own]
    return [each for each in found if np.isfinite([each.value, each.se, each.sd]).all()]


def _drawn(sample: Sample, rows: Ints, design: Design | None) -> _Drawn:
    people = sample.people
    if design:
        rows = positions = rows[design.weights[rows] > 0]
    else:
        rows = rows.repeat(people.counts[rows]) if people and people.counts is not None else rows
        positions = np.arange(len(rows))
        if people and people.clusters is not None and np.ptp(people.clusters[rows]):
            design = Clusters(people.clusters[rows] + 1)
    try:
        df = min(design.degrees_of_freedom(positions), len(rows)) if design else len(rows)
    except Unavailable:
        design, df = None, 1
    weights = design.weights[positions] if design else np.ones(len(rows))
    return _Drawn(sample.side, rows, design, positions, weights, float(df))


def _of_columns(samples: Samples, sample: Sample, drawn: _Drawn, blanks: dict[str, Bools]) -> Iterator[Measure]:
    answers = [(each, each.b if sample is samples.b else each.a) for each in samples.answers]
    asked = {each.name: y[drawn.rows] for each, y in answers if y is not None}
    for entry, y in {each.entry: y for each, y in answers if y is not None}.items():
        yield from drawn.mean("missingness", f"the share of blanks in {entry}", np.isnan(y[drawn.rows]).astype(float))
    for name, y in asked.items():
        yield from drawn.mean("answers", f"the mean of {name}", y)
    for name, blank in blanks.items():
        values = sample.variables[name].values
        yield from drawn.mean("missingness", f"the share of blanks in {name}", blank[drawn.rows].astype(float))
        if not isinstance(values, Categories):
            yield from drawn.mean("covariates", f"the mean of {name}", values[drawn.rows])
            continue
        yield from drawn.shares(name, values)
        codes = values.codes[drawn.rows]
        for at, level in enumerate(values.levels if len(values.levels) <= _CROSSED_LEVELS else ()):
            own = np.flatnonzero(codes == at)
            for outcome, y in list(asked.items())[:_CROSSED_OUTCOMES]:
                yield from drawn.mean("answers", f"the mean of {outcome} in {name}={level}", y, own)


def _of_weights(as_given: Floats, drawn: _Drawn) -> Iterator[Measure]:
    count, total = len(drawn.rows), float(as_given.sum())
    relative = drawn.variance(np.arange(count), np.full(count, 1 / drawn.weights.sum())) ** 0.5
    yield Measure(drawn.side, "weights", "the total of the weights", "ratio", total, total * relative, drawn.df, count)
    # Their weighted mean over their plain one is Kish's design effect.
    for each in drawn.mean("weights", "the design effect of the weights", as_given * (count / total)):
        yield Measure(each.sample, "weights", each.what, "ratio", each.value, each.se, each.df, count)
