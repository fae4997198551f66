"""Checks a population table against what else tells of the population: `population_size`, and the two samples.

An *overcount* is a way in which the table may count people more than once (see overcounts.py).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surveyblend.errors import first_few
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs.cross_checks import Between, CrossCheck
from surveyblend.inputs.population.overcounts import Evidence, Overcount
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import Categories

_SIZE_TOLERANCE = 0.005  # relative, since published figures are rounded
_WEIGHTS_FACTOR = 1.25  # by which sampling error and an older frame may put Sample A's total off
_LARGEST_RESCALING = 1.6  # of weights that already total a population; more suggests that the table counts another
_SMALLEST_MEAN_WEIGHT = 2  # below this, the weights were normalised, and tell nothing of the population's size
_LARGE_SHARE_IN_B = 0.2  # of the population, which takes a tenth off Sample B's standard error
_MOST_ROWS_EXPECTED = 30  # in a level that the samples lack; more cannot be put down to chance, even in clusters


class _KnownTotal(NamedTuple):
    """The population's size according to something other than the table."""

    size: float
    words: str


def table_checks(samples: Samples) -> Iterator[CrossCheck]:
    """Yield the checks of the study's population table; none if it has no table, or that could not be read."""
    study = samples.plan.study
    if not study.population or (samples.population is None and samples.design.weights_if_read is None):
        return
    size = samples.population_size
    if not size or not np.isfinite(size):
        return

    file = samples.population.recoders[0].table.file if samples.population else samples.a.table.file
    overcounts = _likely_overcounts(samples, size)
    if study.population_size:
        yield _stated_size_check(file, size, study.population_size, overcounts)
    if study.population.cells:
        yield _overcount_check(samples, file, size, overcounts)
    if not study.population_size and not overcounts:
        yield from _unit_checks(samples, file, size)
    yield from _unsampled_level_checks(samples, file)


def _total_of_weights(samples: Samples) -> _KnownTotal | None:
    """Return the total of Sample A's last wave before any rescaling; None without weights that total a population."""
    weights = samples.design.weights_if_read
    if not samples.plan.study.has_a or weights is None or not samples.kept_rows_by_wave:
        return None
    kept_weights = weights[samples.kept_rows_by_wave[-1]]
    if not _SMALLEST_MEAN_WEIGHT <= kept_weights.mean() < np.inf:
        return None
    total = float(kept_weights.sum())
    return _KnownTotal(total, f"Sample A's weights total {total:,.0f}")


def _factor_apart(first: float, second: float) -> float:
    return max(first, second) / max(min(first, second), np.finfo(float).eps)


def _likely_overcounts(samples: Samples, size: float) -> list[Overcount]:
    """Return the overcounts that the user should hear of, likeliest first. `size` is what the table counts."""
    stated_size = samples.plan.study.population_size
    if stated_size and abs(stated_size / size - 1) <= _SIZE_TOLERANCE:
        return []
    weights = _total_of_weights(samples)
    known_size = stated_size or (weights.size if weights else None)

    def fits_known_size(share: float) -> bool:
        return known_size is not None and _factor_apart(share * size, known_size) < _WEIGHTS_FACTOR

    likely = []
    for overcount in samples.overcounts:
        is_borne_out = fits_known_size(overcount.true_share)
        is_refuted = fits_known_size(1) and not is_borne_out
        stands_out = is_borne_out and not fits_known_size(1)
        if stands_out or (overcount.evidence > Evidence.NONE and not is_refuted):
            likely.append(overcount)
    # A column that tells the years apart explains a doubled count better than one that tells the sexes apart.
    return [overcount for overcount in likely if overcount.evidence > Evidence.NONE] or likely


def _causes(overcounts: list[Overcount]) -> str:
    """Return the first cause for each column, since a later one only says the same in other words."""
    cause_by_column: dict[str, str] = {}
    for overcount in overcounts:
        cause_by_column.setdefault(overcount.column, overcount.cause)
    return " ".join(cause_by_column.values())


def _stated_size_check(file: str, size: float, stated_size: float, overcounts: list[Overcount]) -> CrossCheck:
    advice = _causes(overcounts) or advice_on_unit(stated_size / size) or "Correct whichever is wrong."
    message = f"population_size is {stated_size:,.0f}, but the population table counts {size:,.0f}, in {file}. {advice}"
    return CrossCheck(
        sample="population",
        place=file,
        column="population_size",
        problem="a count that is not population_size",
        severity="error",
        code="table_differs_from_population_size",
        figures=np.array([stated_size / size]),
        expected=Between(1 - _SIZE_TOLERANCE, 1 + _SIZE_TOLERANCE),
        message=lambda _: message,
    )


def advice_on_unit(true_over_given: float) -> str:
    """Return advice if counts that are this many times too small seem to be in larger units; else an empty text."""
    for unit, words in ((100, "hundreds"), (1000, "thousands"), (1_000_000, "millions")):
        if _factor_apart(true_over_given, unit) < _WEIGHTS_FACTOR:
            return f"The counts seem to be in {words}: multiply them by {unit:,}."
    return ""


def _overcount_check(samples: Samples, file: str, size: float, overcounts: list[Overcount]) -> CrossCheck:
    # With population_size, the check against that gives the causes.
    overcounts = [] if samples.plan.study.population_size else overcounts
    is_certain = any(overcount.evidence == Evidence.CERTAIN for overcount in overcounts)
    weights = _total_of_weights(samples)
    comparison = f", and {weights.words}" if weights else ""
    way_out = "" if is_certain else " If the count is right, give it as population_size."
    message = f"{file} may count people more than once: it counts {size:,.0f}{comparison}. {_causes(overcounts)}"
    return CrossCheck(
        sample="population",
        place=file,
        column=overcounts[0].column if overcounts else "count",
        problem="signs that people are counted more than once",
        severity="error" if is_certain else "warning",
        code="table_may_count_twice",
        figures=np.array([overcount.true_share for overcount in overcounts] or [1.0]),
        expected=Between(lowest=1),
        message=lambda _: message + way_out,
    )


def _unit_checks(samples: Samples, file: str, size: float) -> Iterator[CrossCheck]:
    """Yield a check that the table counts single people, where no other check holds its count against the samples."""
    study = samples.plan.study
    weights = _total_of_weights(samples)
    rows_b = samples.rows_in_largest_wave_of_b
    if weights and (study.probability.rescale_weights or study.probability.rake):
        ratio = weights.size / size
        bounds = Between(1 / _LARGEST_RESCALING, _LARGEST_RESCALING)
        contrast = f"{weights.words} before they are scaled to it"
        advice = advice_on_unit(ratio) or "Does it count other people too, or only some?"
    elif weights is None:
        ratio = rows_b / size
        bounds = Between(highest=_LARGE_SHARE_IN_B)
        contrast = f"Sample B has {rows_b:,} rows"
        advice = "If the counts are in thousands, multiply them by 1,000."
    else:
        return

    message = f"{file} counts {size:,.0f} people, but {contrast}. {advice}"
    is_impossible = size < rows_b
    yield CrossCheck(
        sample="population",
        place=file,
        column="count",
        problem="a count out of scale with the samples",
        severity="error" if is_impossible else "warning",
        code="table_out_of_scale",
        figures=np.array([ratio]),
        expected=bounds,
        message=lambda _: message if is_impossible else f"{message} If the count is right, give it as population_size.",
    )


def _unsampled_level_checks(samples: Samples, file: str) -> Iterator[CrossCheck]:
    """Yield a check for each variable, that the table does not count many people in a level which no sample has."""
    study = samples.plan.study
    real_samples = [samples.a, samples.b] if study.has_a else [samples.b]
    row_count = sum(len(sample.in_use.rows) for sample in real_samples)

    for name, count_by_level in _counts_by_level(samples).items():
        unsampled = dict(count_by_level)
        for sample in real_samples:
            values = sample.in_use.variables[name].values
            assert isinstance(values, Categories)
            for code in np.flatnonzero(values.counts()):
                unsampled.pop(values.levels[code], None)
        shares = {level: count / sum(count_by_level.values()) for level, count in unsampled.items()}
        yield _unsampled_level_check(file, name, shares, row_count)


def _counts_by_level(samples: Samples) -> dict[str, dict[str, float]]:
    """Return the table's count in each level of each categorical variable, unless another check compares those."""
    study = samples.plan.study
    if study.margins_only or study.probability.rake:  # raking refuses a level that has no rows
        return {}

    variables = samples.a.in_use.variables
    categorical = {name: column.values for name, column in variables.items() if isinstance(column.values, Categories)}
    categorical.pop(samples.plan.wave_variable or "", None)
    if study.multilevel and samples.areas:  # that file vouches for each area, and the model needs no rows in it
        categorical.pop(samples.areas.area_variable, None)
    if samples.population is None:
        counts = samples.design.weights[samples.a.in_use.rows]
        return {
            name: dict(zip(values.levels, values.counts(counts), strict=True)) for name, values in categorical.items()
        }
    return {
        margin.name: {level: count for (level,), count in margin.counts.items()}
        for margin in samples.population.margins
        if margin.name in categorical and not margin.is_total
    }


def _unsampled_level_check(file: str, name: str, shares: dict[str, float], row_count: int) -> CrossCheck:
    levels = list(shares)

    def message(positions: Ints) -> str:
        listed = first_few(f'"{levels[position]}" ({shares[levels[position]]:.0%})' for position in positions)
        return (
            f'{file} counts many people in levels of "{name}" that no sample has: {listed}. If they are totals, or '
            f"outside the population, leave them out with population.keep. If the samples code them otherwise, set "
            f"variables.{name}.population.recode."
        )

    return CrossCheck(
        sample="population",
        place=file,
        column=name,
        problem="a large level that no sample has",
        severity="warning",
        code="table_level_not_sampled",
        figures=row_count * np.array(list(shares.values())),
        expected=Between(highest=_MOST_ROWS_EXPECTED),
        message=message,
    )
