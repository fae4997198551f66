"""Describes a run's inputs by a profile: counts, shares and means, each with its sampling error.

The profile is archived with the run, and the next run's is compared with it to catch a faulty delivery of data. It
holds only aggregates. Sample A's are weighted, with errors from its design. Sample B's are unweighted, with errors
that allow for its clusters.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surveyblend.estimators.designs.base import Design
from surveyblend.estimators.designs.clustering import Clusters
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.domains.waves import wave_label
from surveyblend.inputs.population.stand_in import distinct_samples
from surveyblend.inputs.samples import Sample, Samples
from surveyblend.inputs.values.categories import Categories, is_missing

Kind = Literal["rows", "levels", "missingness", "covariates", "answers", "weights"]
ROW_COUNT = "the number of rows"

_FEWEST_ROWS = 30  # behind a mean, so that it is near normal and tells of nobody
# Two levels of like size show a swap of their codes only in their answers. So the first few outcomes are also
# measured within each level of the variables that have few levels.
_MOST_CROSSED_LEVELS = 12
_CROSSED_OUTCOMES = 5


@dataclass(frozen=True)
class Measure:
    """One aggregate of one sample in one wave. Its fields are the columns of the archived table `profile`."""

    sample: str  # "probability" or "nonprobability"
    kind: Kind
    # Such as "the mean of age". This also pairs it with the measure in an archived run, so its wording must not change.
    what: str
    scale: Literal["count", "share", "mean", "ratio"]  # a ratio is a positive figure whose relative change matters
    value: float
    se: float
    df: float  # the degrees of freedom of `se`
    rows: int  # behind the value
    sd: float = 0.0  # of the rows' values, if this is their mean
    of: str = ""  # the variable, if this is the share of one of its levels
    wave: str = ""


def profile_of(samples: Samples, design: Design) -> list[Measure]:
    """Return the measures, by sample and then by wave in their order. `design` is Sample A's."""
    profile = []
    for sample in distinct_samples(samples):
        blanks = {
            name: is_missing(column.values)
            for name, column in sample.variables.items()
            if name != samples.plan.wave_variable
        }
        wave_of_row = samples.waves(sample)
        for wave in np.unique(wave_of_row[sample.kept & (wave_of_row >= 0)]):
            rows = np.flatnonzero(sample.kept & (wave_of_row == wave))
            label = wave_label(samples, sample, wave)
            measures = _measures_in_wave(samples, sample, design, rows, blanks)
            profile += [replace(measure, wave=label) for measure in measures]

    return [measure for measure in profile if np.isfinite([measure.value, measure.se, measure.sd]).all()]


@dataclass(frozen=True)
class _Delivery:
    """One sample's rows in one wave, and how they were drawn."""

    side: str
    rows: Ints  # in the file
    design: Design | None  # None if the rows are taken as independent
    positions_in_design: Ints
    weights: Floats
    df: float

    def design_variance(self, z: Floats, subset: Ints) -> float:
        """Return the design's variance of the weighted total of z; 0 if there is no design.

        `subset` chooses among this delivery's rows. z is given on those, and is zero on the others.
        """
        if self.design is None:
            return 0.0
        return float(self.design.covariance(self.positions_in_design[subset], z[None], [None])[0, 0])

    def row_count(self) -> Measure:
        """Return the number of rows, with the variance of a Poisson count plus what unequal clusters add."""
        count = len(self.rows)
        variance = count + self.design_variance(1 / self.weights, np.arange(count))
        return Measure(
            sample=self.side,
            kind="rows",
            what=ROW_COUNT,
            scale="count",
            value=count,
            se=variance**0.5,
            df=self.df,
            rows=count,
        )

    def mean(self, kind: Kind, what: str, y: Floats, subset: Ints | None = None) -> Iterator[Measure]:
        """Yield the weighted mean of y, or nothing if too few rows have a value.

        y is on all of this delivery's rows, and `subset` may choose among them. The variance is the design's, but at
        least that of independent rows.
        """
        answered = np.flatnonzero(np.isfinite(y)) if subset is None else subset[np.isfinite(y[subset])]
        if len(answered) < _FEWEST_ROWS:
            return

        y = y[answered]
        total_weight = self.weights[answered].sum()
        weight_shares = self.weights[answered] / total_weight
        mean = float(weight_shares @ y)
        variance_of_y = float(weight_shares @ (y - mean) ** 2)

        independent_variance = variance_of_y * float(weight_shares @ weight_shares)
        variance = max(self.design_variance((y - mean) / total_weight, answered), independent_variance)
        is_binary = ((y == 0) | (y == 1)).all()
        yield Measure(
            sample=self.side,
            kind=kind,
            what=what,
            scale="share" if is_binary else "mean",
            value=mean,
            se=variance**0.5,
            df=self.df,
            rows=len(answered),
            sd=variance_of_y**0.5,
        )

    def level_shares(self, name: str, variable: Categories) -> Iterator[Measure]:
        """Yield each level's weighted share, as `mean` would, but in one pass over rows that have no design."""
        codes = variable.codes[self.rows]
        answered = np.flatnonzero(codes >= 0)
        if len(answered) < _FEWEST_ROWS:
            return

        codes = codes[answered]
        weights = self.weights[answered]
        total_weight = weights.sum()
        shares = np.bincount(codes, weights, len(variable.levels)) / total_weight
        inverse_effective_size = float(np.square(weights / total_weight).sum())

        for code, share in enumerate(shares):
            variance = share * (1 - share) * inverse_effective_size
            if self.design is not None:
                variance = max(self.design_variance(((codes == code) - share) / total_weight, answered), variance)
            yield Measure(
                sample=self.side,
                kind="covariates",
                what=f"the share of {name}={variable.levels[code]}",
                scale="share",
                value=float(share),
                se=float(max(0.0, variance) ** 0.5),
                df=self.df,
                rows=len(answered),
                of=name,
            )


def _measures_in_wave(
    samples: Samples, sample: Sample, design_of_a: Design, rows: Ints, blanks: Mapping[str, Bools]
) -> Iterator[Measure]:
    """Yield every measure of these rows. `blanks` marks the missing values of each variable to be measured."""
    is_sample_a = sample is samples.a
    delivery = _delivery_of_a(sample, rows, design_of_a) if is_sample_a else _delivery_of_b(sample, rows)
    yield delivery.row_count()

    # A categorical question has an outcome for each category, but its blanks are measured once.
    answers_by_question = {}
    answers_by_outcome = {}
    for answers in samples.answers:
        y = answers.a if is_sample_a else answers.b
        if y is not None:
            answers_by_outcome[answers.name] = y[delivery.rows]
            answers_by_question[answers.entry] = answers_by_outcome[answers.name]
    for question, y in answers_by_question.items():
        yield from delivery.mean("missingness", f"the share of blanks in {question}", np.isnan(y).astype(float))
    for outcome, y in answers_by_outcome.items():
        yield from delivery.mean("answers", f"the mean of {outcome}", y)

    for name, is_blank in blanks.items():
        yield from delivery.mean("missingness", f"the share of blanks in {name}", is_blank[delivery.rows].astype(float))
        values = sample.variables[name].values
        if isinstance(values, Categories):
            yield from delivery.level_shares(name, values)
            yield from _answers_by_level(delivery, name, values, answers_by_outcome)
        else:
            yield from delivery.mean("covariates", f"the mean of {name}", values[delivery.rows])

    if is_sample_a:
        weights_in_file = samples.design.weights
        yield from _weight_measures(delivery, weights_in_file[delivery.rows])


def _delivery_of_a(sample: Sample, rows: Ints, design: Design) -> _Delivery:
    weighted_rows = rows[design.weights[rows] > 0]
    return _delivery(sample, weighted_rows, design, positions_in_design=weighted_rows)


def _delivery_of_b(sample: Sample, rows: Ints) -> _Delivery:
    """Return the delivery with a row for each person. Its design is its clusters, if it has more than one."""
    people = sample.people
    if people and people.counts is not None:
        rows = rows.repeat(people.counts[rows])

    design = None
    if people and people.clusters is not None and np.ptp(people.clusters[rows]) > 0:
        design = Clusters(people.clusters[rows] + 1)  # a missing cluster's code is −1
    return _delivery(sample, rows, design, positions_in_design=np.arange(len(rows)))


def _delivery(sample: Sample, rows: Ints, design: Design | None, positions_in_design: Ints) -> _Delivery:
    df = float(len(rows))
    if design is not None:
        try:
            df = float(min(design.degrees_of_freedom(positions_in_design), df))
        except Unavailable:
            # The rows lie in one cluster, so nothing measures their error. One degree of freedom keeps alerts rare.
            design = None
            df = 1.0

    weights = np.ones(len(rows)) if design is None else design.weights[positions_in_design]
    return _Delivery(
        side=sample.side, rows=rows, design=design, positions_in_design=positions_in_design, weights=weights, df=df
    )


def _answers_by_level(
    delivery: _Delivery, name: str, variable: Categories, answers_by_outcome: Mapping[str, Floats]
) -> Iterator[Measure]:
    if len(variable.levels) > _MOST_CROSSED_LEVELS:
        return
    first_outcomes = list(answers_by_outcome.items())[:_CROSSED_OUTCOMES]
    codes = variable.codes[delivery.rows]
    for code, level in enumerate(variable.levels):
        rows_in_level = np.flatnonzero(codes == code)
        for outcome, y in first_outcomes:
            yield from delivery.mean("answers", f"the mean of {outcome} in {name}={level}", y, rows_in_level)


def _weight_measures(delivery: _Delivery, weights_in_file: Floats) -> Iterator[Measure]:
    """Yield the total and the design effect of Sample A's weights as delivered, before any rescaling or raking."""
    count = len(delivery.rows)
    total = float(weights_in_file.sum())
    relative_variance = delivery.design_variance(np.full(count, 1 / delivery.weights.sum()), np.arange(count))
    # Calibration fixes the total, and rounding can then leave its variance just below zero.
    relative_variance = max(relative_variance, 0.0)
    yield Measure(
        sample=delivery.side,
        kind="weights",
        what="the total of the weights",
        scale="ratio",
        value=total,
        se=total * relative_variance**0.5,
        df=delivery.df,
        rows=count,
    )

    # The weights' weighted mean over their plain mean is Kish's design effect.
    relative_weights = weights_in_file * (count / total)
    for design_effect in delivery.mean("weights", "the design effect of the weights", relative_weights):
        yield replace(design_effect, scale="ratio", rows=count, sd=0.0)
